"""The tuned numbers of the search for a design, each with its reason."""

TOLERANCE = 0.01  # of the objective, if no goal is given
MOST_VARIABLES = 10  # of a design; a few hundred runs cannot learn more

# The search.
WIDTH = 1.5  # times the inputs' scores in the first runs, so that some of them lie in the tails
# The runs that look for other ways to fail: the first plus two a score, up to the second.
WIDENED_RUNS = 12, 28
SPREADS = 0.03, 0.15  # of a round's designs around the best one, in their ranges: least and most
CANDIDATES = 32  # designs all over the ranges, which each round looks at
EXPLORING = 6  # rounds, in which a design that may be better keeps the search from ending
MOST_ROUNDS = 16  # of the search, before its best design is confirmed anyway
MOST_TRAINING = 320  # runs of a model that a process is fitted to
PLAIN_POINTS, TAIL_POINTS = 1024, 2048  # at which the surrogate gives a quantity at any design

# A *slack* is how far a limit is kept, in deviations of the output that it is about.
MARGIN = 0.15  # of slack, which is enough to confirm a limit; it lowers a risk by a third
SPENT = 0.6  # of the tolerance at most, that the objective may rise by for that margin
ACTIVE = 1.0  # the slack beyond the margin, up to which a limit gets runs of its own
PENALTY = 100  # of a lack of slack, in relative changes of the objective

# The confirmation.
CONFIRMING = 12  # runs of the finest model for a quantity that matters, or two thirds with helpers
CONFIRMING_POOL = 1 << 14  # points, whose own error is then about 1% of a probability
CERTAINTY = 8  # times a surrogate's error over the root of the runs: the margin that they confirm
MOST_CONFIRMING = 200  # times the finest model's cost, for one round of a quantity
MOST_CONFIRMATIONS = 8  # rounds, at all designs together
