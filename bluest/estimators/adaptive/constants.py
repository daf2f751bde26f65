"""The adaptive estimator's tuned numbers, each with what goes wrong without it.

`benchmarks/safeguards.py` switches each off in turn, on the case that it is there for.
"""

# The finest model's least runs. With fewer, a run sees a perfect fit and stops.
FINEST_RUNS = {"random": 40, "sobol": 64}
FINEST_SHARE = {"random": 0.25, "sobol": 2 / 3}  # of a budget, at most, for reaching them
EFFECT = 0.25  # in deviations: an effect this large on one input in N must fit in a tolerance
TAIL_RUNS = 3  # expected beyond a quantile, which is otherwise an extrapolation
SEARCH = 1024  # runs, before an output that never varied is taken for a constant

# Probes. Without them, an effect that only the finest model has goes unseen.
PROBES = 1 / 8  # for each sample of the finest model
PROBES_TO_STOP = 8  # allowed for a tolerance or beside cheaper models, however few the samples are
MOST_PROBES = 1 / 6  # of the finest runs that a budget would buy
PROBE_SHARE = 1 / 1024  # of the inputs; a rarer tail says little of a mean from few samples
PROBE_REACH = 16  # times further than many samples reach, where a surrogate only extrapolates

# What a level's samples understate.
USUAL = 3  # in deviations: a residual beyond this shows a tail, in which a stop comes too early
MISSED_EVENTS = 0.5  # on each level of a discrete target, whose models seldom disagree
JUMP = 4  # in deviations: the height of a jump that an output with a gap may have missed
SLIVER = 0.04  # in a residual's deviations: the most that such jumps move its mean
SHARED_FITS = 0.25  # added to a held-out error, since the blend has seen the runs; it fades later
LEARNED_DEGREES = 4  # of freedom at most; a polynomial leaves a skewed error, in few far runs
JOINED_SLICES = 3  # of the 16, whose gain in one net we count on; all would leave no margin

# Planning.
TRIAL_SHARE = 0.06  # of the cost, for judging cheaper models; a few runs can hide their worth
JOINING = {"random": 1.0, "sobol": 1.25}  # the least gain of a new link; less is often luck
AIM = 0.95  # of the tolerated variance, so that noise seldom asks for yet another round
NEAR = 1.1  # times the least variance that the caps allow, which is otherwise chased for ever

# Warnings of a heavy tail.
FEW_DEGREES = 4  # of freedom, when a few runs make up the variance
LONG_TAIL = 40  # a cheap model's kurtosis

# Learning.
SEPARATE_OUTPUTS = 8  # that get surrogates of their own; more share their modes, to save time
RUNS_FOR_MODES = 64  # of each model; more would take longer and find the same
SAMPLES_FOR_SQUARES = 128  # of a surrogate for each finest run, to integrate its square
