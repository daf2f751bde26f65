"""The calibration's tuned numbers, each with its reason."""

TOLERANCE = 0.25  # posterior deviations, by which a mean may be off if no goal is given
MOST_READINGS = 20_000  # measured entries, since each run's misfits are kept in memory

# The rounds.
BATCH = 8  # runs at least; fewer would hardly test the emulator
SMALLEST_BATCH = 4  # that a budget may cut a round down to
GROWTH = 1 / 4  # of a model's runs so far, for one round
FLATTER = 0.25  # the likelihood's power in the flatter posterior, and its share of a batch
SETTLED = 1.0  # the error below which a round's inputs were near the posterior
PATIENCE = 3  # times the runs after which the error last fell, before we give up
MOST_RUNS = 400  # of one model; a Gaussian process of more takes seconds to fit
MOST_STORED = 200  # runs of one model that were not made for these data

# The cheaper models.
CHEAPER = 2  # times, that a model must be to help another
MOST_HELPERS = 3  # each is one more Gaussian process for the sampler to evaluate

# The share of a misfit's variance beyond which the data also choose among a random field's seeds.
SEEDS_MATTER = 0.1

# The sampler.
POPULATIONS = 4, 64  # independent ones for the answer: the least, and the most
DRAWS = 1024  # of the prior and of the posterior, for a figure or for a test of an input

# Data are refused if chance would give as poor a fit, or as unlikely an input, this rarely.
IMPLAUSIBLE = 1e-5
