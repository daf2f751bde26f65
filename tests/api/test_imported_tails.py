"""Far quantiles from imported runs alone."""

import numpy as np
import pandas
from scipy import stats

import bluest


def test_intervals_allow_for_a_surrogate_that_flattens_beyond_the_runs(tmp_path):
    def model(given):
        return np.exp(0.5 * sum(given[name] for name in "abcde") / 5**0.5)

    inputs = dict.fromkeys("abcde", stats.norm())
    problem = bluest.Problem([bluest.Model(model, cost=1)], inputs, ["y"])
    held = []
    for seed in range(4):
        scores = stats.norm.ppf(stats.qmc.LatinHypercube(5, seed=seed).random(100))
        table = pandas.DataFrame(scores, columns=list(inputs))
        bluest.import_runs(problem, tmp_path / str(seed), table.assign(y=model(table)))
        asked = {"q": bluest.Quantile("y", 0.9999)}
        low, high = bluest.analyze(problem, tmp_path / str(seed), quantities=asked).interval()["q"]
        held.append(low < stats.lognorm(0.5).ppf(0.9999) < high < 15)
    assert sum(held) >= 3
