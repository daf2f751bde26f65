"""The surrogates' tuned numbers, each with its reason."""

FEWEST_RUNS = 16  # for a fit of its own; fewer often miss an end of the range, where a fit strays
MODES = 32  # of a field or of many outputs; what they leave is sampled like any residual
RUNS_FOR_MODES = 64  # of each model; more would take longer and find the same

# The Gaussian process. Its work grows with the cube of the runs.
TUNING_RUNS = 128  # that its lengths are fitted to
TRAINING_RUNS = 384  # that it passes through
MOST_VARIABLES = 32  # a few hundred runs cannot fit more lengths
LENGTH = 3  # the median of the lengths' prior, over √d
LENGTH_SPREAD = 2  # the deviation of their logarithms in that prior
HOPELESS = 10  # times the best error so far: where a polynomial leaves that, no process is tried
MOST_PREDICTED = 1 << 14  # samples of a model; at more, predicting would take seconds

# The polynomial.
TERMS = 500  # in all, which bounds the memory of its normal equations
HIGHEST = 20  # degree in one factor
HYPERBOLIC = 0.75  # the norm of the degrees that orders the terms; below 1, interactions come late
TERMS_FOR_A_RUN = 4  # that are candidates; among more, some fit by luck
KURTOSIS_FOR_A_RUN = 10  # a term with more lives in tails where these runs have not been
MOST_CHOSEN = 160  # terms, which bounds the time of a fit
PATIENCE = 3  # steps without a better fit, before the search ends
FOLDS = 8  # each fit leaves out one of them
MANY_RUNS = 384  # from here on the folds are left out in pairs, which takes half the time
MOST_SUMMED = 1 << 19  # samples of a model; at more, summing the terms would take seconds
PRECISION = 1e-7  # of a surrogate's mean, in the output's deviations
SEPARATE_OUTPUTS = 8  # that get surrogates of their own; more share their modes, to save time
