"""The tuned numbers that a calibration and a design share, each with its reason."""

BATCH = 8  # runs at least; fewer would hardly test an emulator
SMALLEST_BATCH = 4  # that a budget may cut a round down to
GROWTH = 1 / 4  # of a model's runs so far, for one round
MOST_RUNS = 400  # of one model; a Gaussian process of more takes seconds to fit
MOST_STORED = 200  # runs of one model that were made for another question
CHEAPER = 2  # times, that a model must be to help another
MOST_HELPERS = 3  # each is one more Gaussian process to evaluate
