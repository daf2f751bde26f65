"""The adaptive estimator's tuned numbers, each with what goes wrong without it.

The surrogates' are in `surrogates/constants.py`. `benchmarks/safeguards.py` switches off each
safeguard in turn, on the case that it is there for.
"""

import numpy as np

# The first round.
OPENING = 8  # samples of each model; fewer cannot fit a slope and judge it too
FEWEST = 5  # runs of the finest model that an error is measured on, where a cap allows no more
TIMED = 2  # samples of each model before any cost is known; the first may include a compiler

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
PROBED_INPUTS = 32  # the first ones; a few probes cannot visit more tails

# Discrete inputs. A surrogate would carry over to a rare value what it has learnt at the others.
VALUE_EFFECT = 3  # in deviations: how far the output may differ at a value that no run has met
RUNS_AT_A_VALUE = 4  # that we probe for however rare it is, since its effect may be far larger

# What a level's samples understate.
USUAL = 3  # in deviations: a residual beyond this shows a tail, in which a stop comes too early
WILD = 10  # times as far out as the finest model, on the same runs: no line can follow that
DISCRETE = 3  # an output with at most this many values varies by events
MISSED_EVENTS = 0.5  # on each level of a discrete target, whose models seldom disagree
JUMP = 4  # in deviations: the height of a jump that an output with a gap may have missed
SLIVER = 0.04  # in a residual's deviations: the most that such jumps move its mean
SHARED_FITS = 0.25  # added to a held-out error, since the blend has seen the runs; it fades later
LEARNED_DEGREES = 4  # of freedom at most; a surrogate leaves a skewed error, in few far runs
JOINED_SLICES = 3  # of the 16, whose gain in one net we count on; all would leave no margin

# Planning.
GROWTH = 2.2  # times the cost so far, that one round goes to
HORIZON = 4  # times the cost so far, that the plan of a round looks ahead to
POWER = 8  # the norm that stands for the largest of several variances, but is smooth
TRIAL_RUNS = 256  # of a cheap model at most; more would not judge it better
TRIAL_SHARE = 0.06  # of the cost, for judging cheaper models; a few runs can hide their worth
JOINING = {"random": 1.0, "sobol": 1.25}  # the least gain of a new link; less is often luck
AIM = 0.95  # of the tolerated variance, so that noise seldom asks for yet another round
NEAR = 1.1  # times the least variance that the caps allow, which is otherwise chased for ever

# Learning.
PATTERN = 0.05  # failures that chance would place so close more rarely are taken for a region
SAMPLES_FOR_SQUARES = 128  # of a surrogate for each finest run, to integrate its square
MOST_IMPORTED = 512  # runs that train an estimate's surrogates; each round fits all of them anew

# Further quantities.
CARRIERS = 10  # runs, at least, that share a ratio's denominator before its error is believed
RESAMPLES = 64  # for an error that no formula gives, which they measure to about a tenth
BAND_ENTRIES = 128  # of a field, at which its quantile's error is measured
BAND_NUMBERS = 1 << 24  # that a surrogate predicts for that quantile

# Fitting.
PENALTIES = np.array([1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1e3, 1e6])
ROUNDING = 1e-13  # of a model's values; a residual below it is no residual
NETS = 4  # a slice is cut into four to seven of equal length, the fewest that show their rate
FASTEST = 3  # the rate of scrambled nets on smooth functions (Owen 1997)
SKETCH = 48  # random sums that stand for a field; they keep its inner products to about a fifth
NEAREST = 32  # pairs, at least, in a fit near a probability's threshold
LOGISTIC = 1.7  # makes the logistic function about the normal one
HALVINGS = 7  # of the gap between two of the finest model's values, to place a quantile in it

# Memory.
WIDE = 20_000  # entries of the fields, beyond which whole blocks would take too much
MOST_KEPT = 1 << 21  # samples of one model whose values are kept, for probabilities and quantiles
MOST_NUMBERS = 1 << 23  # in those samples, over all outputs
