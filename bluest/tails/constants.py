"""The search's tuned numbers, each with its reason."""

# The first runs.
WIDEST = 2.5  # times the inputs' normal scores; further out, solvers fail and nothing is likely
REACH = 1.3  # widened deviations, at which the threshold should lie
NARROWEST = 1.3  # of a widening; less would add nothing to the samples
WIDENED_RUNS = 20, 40  # of the finest model: the first plus two for each score, up to the second
FURTHEST = 7  # normal score; the laws' tables end there
RAREST = 1.3e-12  # the probability beyond that score, which no estimate can be sure of

# The rounds.
LEAST_BATCH = 8  # runs of the finest model for one quantity; fewer would hardly test the guide
GROWTH = 1 / 3  # of the cost so far, for one round
WINDOW = 3  # latest batches that make the estimate; earlier ones had much worse guides
LARGEST_SHARE = 2 / 3  # of the latest in a decision to stop, which one lucky batch must not make
EVENTS = 3  # that the finest model must have shown on each side of a threshold
PATIENCE = 6  # batches, in which a guide must have found the event and learnt its border
REFUTING = 2  # times an interval's upper end, that the runs in the event must weigh to refute it
COMMON = 0.01  # an event that is likelier may be left to ordinary samples, if they do as well
LEAST_BUDGET = 40  # runs of the finest model, for the first samples and three batches
FREEDOM = 15  # degrees of it, in an error that is partly predicted and partly seen
MOST_HELPERS = 3  # each is one more wait in a round

# The guide.
TUNING = 96  # runs that a Gaussian process's kernel is tuned on
TRAINING = 256  # runs that it is fitted to; more take seconds a round
RECENT = 24  # runs at least, whose held-out errors set a guide's width

# A poor guide.
POOR = 25  # times the squared probability: the variance of one run that cross-entropy would beat
LEVEL = 0.15  # of the runs at least, the nearest to the event, that show where it lies
SLACK = 20  # times the chance that those runs give an input, before the guide's own is lowered
PLANES = 48  # that stand for the ways to fail
SHARPNESS = 4  # of the edges where they meet, in the margin's deviations
SPARSENESS = 0.2  # the lasso's penalty on their slopes
RUNS_FOR_PLANES = 6  # for each score, once a guide proves poor; fewer do not show a second plane

# The pool of weighted points.
POOL, LARGEST_POOL = 1 << 13, 1 << 23  # its least points, and its most numbers
TRIAL_POOL = 1 << 11  # points of each step towards the event
MOST_STEPS = 12  # each goes a normal score or more, so these reach any event
MOST_CENTRES = 64  # each is a region of failure, or a part of one
VARIANCES = 0.6, 9  # of a component; with less than a half, the weights would have no variance
NARROWING = 4  # times its mean variance, which a component's least may fall to
DEFENCE = 0.1  # of the pool's points and of the draws, for each thing that the guide may have wrong
