"""Small problems with known answers, and independent ways to check a plan."""

import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import bluest
from bluest import studies

from harness import ENVIRONMENT, mpirun

ROOT = Path(__file__).parents[1]
POWERS = np.array([5, 4, 3, 2, 1])
CALLS = []  # the inputs that `record_call` has seen
STOP_AT = [np.inf]  # the call from which on it acts as Ctrl-C


def record_call(given):
    CALLS.append(given)
    if len(CALLS) >= STOP_AT[0]:
        raise KeyboardInterrupt


def forget_calls():
    CALLS.clear()
    STOP_AT[0] = np.inf


def power(exponent, x):
    return x**exponent


def monomials(models=5, **options):
    """x⁵ … x of a uniform x. The mean is 1/6."""
    return bluest.Problem(
        [
            bluest.Model(partial(power, p), name=f"x{p}", cost=10.0**-i, **options)
            for i, p in enumerate(POWERS[:models].tolist())
        ],
        scipy.stats.uniform(),
        ["y"],
    )


def monomial_statistics(models=5, costs=None):
    p = POWERS[:models]
    covariance = 1 / (p[:, None] + p + 1) - 1 / np.outer(p + 1, p + 1)
    costs = 10.0 ** -np.arange(models) if costs is None else costs
    return bluest.Statistics(covariance, costs, models=[f"x{k}" for k in p], outputs=["y"])


def hand_plan(groups, outputs=("y",)):
    """From (models, samples, weights)."""
    return bluest.Plan(
        method="mlmc",
        groups=[bluest.Group(m, n, dict.fromkeys(outputs, w)) for m, n, w in groups],
        cost=1.0,
        stderr=dict.fromkeys(outputs, 1.0),
        gap=0.0,
    )


def audit(plan, statistics):
    """Assert that a plan is unbiased and truthful; return its variances, computed afresh."""
    variances = []
    for output, covariance in zip(statistics.outputs, statistics.covariance):
        sums, sizes, variance = np.zeros(len(covariance)), np.ones(len(covariance)), 0.0
        for group in plan.groups:
            weights = np.array(group.weights[output], dtype=np.longdouble)
            rows = np.array([statistics.models.index(model) for model in group.models])
            sums[rows] += weights
            sizes[rows] += abs(weights)
            rows, weights = rows[weights != 0], weights[weights != 0]
            variance += weights @ covariance[np.ix_(rows, rows)] @ weights / group.samples
        assert np.all(abs(sums - np.eye(len(sums))[0]) <= 1e-13 * sizes)
        assert variance <= plan.stderr[output] ** 2 * (1 + 1e-9) + 1e-20 * covariance[0, 0]
        variances.append(float(variance))
    costs = dict(zip(statistics.models, statistics.costs))
    cost = sum(group.samples * costs[model] for group in plan.groups for model in group.models)
    assert abs(cost - plan.cost) <= 1e-12 * cost
    return np.array(variances)


def command(*arguments, ranks=None):
    return [*(mpirun(ranks) if ranks else [sys.executable]), *map(str, arguments)]


def launch(*arguments, ranks=None, status=0, cwd=None, timeout=300, **environment):
    """Run Python in real processes."""
    done = subprocess.run(
        command(*arguments, ranks=ranks),
        env={**ENVIRONMENT, **{k: str(v) for k, v in environment.items()}},
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert status is None or done.returncode == status, done.stdout + done.stderr
    return done


def run_study(study, *arguments):
    """Run a study's command line in this process, and return its exit status.

    A new process takes seconds to import DOLFINx, so `launch` one only where it is the subject.
    """
    with pytest.raises(SystemExit) as ended:
        studies.main(study, list(map(str, arguments)))
    return ended.value.code


def numbers(estimate):
    """All of an estimate that does not depend on what a store held."""
    return {k: v for k, v in vars(estimate).items() if k not in ("reused", "checked", "store")}


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
