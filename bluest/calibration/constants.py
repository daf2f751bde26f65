"""The calibration's tuned numbers, each with its reason."""

TOLERANCE = 0.25  # posterior deviations, by which a mean may be off if no goal is given
MOST_READINGS = 20_000  # measured entries, since each run's misfits are kept in memory

# The rounds.
FLATTER = 0.25  # the likelihood's power in the flatter posterior, and its share of a batch
SETTLED = 1.0  # the error below which a round's inputs were near the posterior
HOPELESS = 4  # tests in a row that come no nearer to the data, before they count as unexplained
WIDE = 1.5  # times the scores, for the runs that look for another fit before data are refused
DENIED = 9  # the χ² by which a run may be worse than the emulator takes it to be
PATIENCE = 3  # times the runs after which the error last fell, before we give up

# The share of a misfit's variance beyond which the data also choose among a random field's seeds.
SEEDS_MATTER = 0.1

# The sampler.
POPULATIONS = 4, 64  # independent ones for the answer: the least, and the most
DRAWS = 1024  # of the prior and of the posterior, for a figure or for a test of an input

# Data are refused if chance would give as poor a fit, or as unlikely an input, this rarely.
IMPLAUSIBLE = 1e-5
