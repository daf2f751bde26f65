"""A study of explicit points in rounds, each chosen from the values of the one before."""

from dataclasses import replace

import numpy as np
from scipy import stats

import bluest
from bluest.execution.engines.conduct import Method, conduct
from bluest.execution.engines.options import Options
from bluest.runs.design import Design, Stream, Stretch


def problem(factor=1.0):
    def solve(given):
        y = factor * np.exp(given["a"]) if given["b"] < 0.9 else np.nan
        return {"y": y, "u": np.array([given["a"], given["b"]])}

    models = [bluest.Model(solve, name=name, cost=1) for name in ("f", "g")]
    return bluest.Problem(
        models, {"a": stats.norm(), "b": stats.uniform()}, ["y", bluest.Field("u", 2)]
    )


def study(problem, rounds=3, **options):
    """The estimate holds every run's outputs, and every point."""

    def method(source):
        points, found = np.random.default_rng(0).random((13, 2)), []
        for _ in range(rounds):
            design = replace(Design.at(points), grain=16)
            tallies = source.sample([Stretch(Stream(design, (m,)), 13) for m in "fg"], "Points")
            found.append(np.hstack([points, *(tally.blocks(13).means for tally in tallies)]))
            points = (points + found[-1][:, 2].mean()) % 1
        values, errors = {"runs": np.vstack(found)}, {"runs": 0.0}
        return bluest.Estimate(mean=values, stderr=errors, predicted_stderr=errors, cost=1, seed=0)

    options = Options(seed=0, on_failure="skip", progress=False, **options)
    return conduct(problem, options, lambda *_: Method(method, adaptive=True))
