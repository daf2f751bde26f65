"""Formulas, bands, the surrogate and imported runs, over seeded repeats against closed forms."""

import functools
import tempfile

import numpy as np
from scipy import stats

import bluest

import peers
from harness import timed
from honesty import hierarchy_of
from printing import figure, header, main, note, row, shares
from repeats import Errors, estimates, repeat
from tails import SMOOTH

FINEST = 1 + 0.05**2  # what the finest mesh multiplies the exact outputs by
OLD, NEW = FINEST * np.exp(0.5**2 / 2), FINEST * np.exp(0.51**2 / 2)
LAW = stats.lognorm(0.5, scale=FINEST)
LIKELIHOOD = "exp(-(a + b - 1) ** 2 / 2)"
QUESTIONS = {
    "gain": (bluest.Mean("new - old"), NEW - OLD),
    "ratio": (bluest.Ratio("new", "old"), NEW / OLD),
    "linked": (bluest.Covariance("old", "a"), OLD / 2),
    "between": (bluest.Probability("old", above=1, below=2), LAW.cdf(2) - LAW.cdf(1)),
    "worst": (bluest.CVaR("old", 0.9), OLD * stats.norm.sf(stats.norm.ppf(0.9) - 0.5) / 0.1),
    "posterior": (bluest.Ratio(f"old * {LIKELIHOOD}", LIKELIHOOD), FINEST * np.exp(1 / 4)),
}
BAND = {"low": 0.05, "high": 0.95}


def designs():
    """Two designs that differ by 2%, on three meshes."""

    def mesh(h):
        def solve(given):
            error = 1 + h**2 * (1 + (h > 0.1) * 0.3 * np.sin(given["b"]))
            return {
                "old": np.exp(0.5 * given["a"]) * error,
                "new": np.exp(0.51 * given["a"]) * error,
            }

        return bluest.Model(solve, name=f"h{h}", cost=(0.05 / h) ** 2, mesh_size=h, vectorized=True)

    laws = {"a": stats.norm(), "b": stats.norm()}
    return bluest.Problem([*map(mesh, (0.05, 0.2, 0.8))], laws, ["old", "new"], order=2)


def history(entries=50):
    """A lognormal curve over time, and its quantiles."""
    times = np.linspace(0, 1, entries)

    def model(bias, cost):
        def solve(x):
            return np.exp(
                np.outer(0.3 * x[:, 0], times) + np.outer(0.2 * x[:, 1], np.sin((3 + bias) * times))
            )

        return bluest.Model(lambda x: {"history": solve(x)}, cost=cost, vectorized=True)

    problem = bluest.Problem(
        [model(0, 1), model(0.2, 0.05)], [stats.norm()] * 2, [bluest.Field("history", entries)]
    )
    deviations = np.hypot(0.3 * times, 0.2 * np.sin(3 * times))
    return problem, {
        name: np.exp(stats.norm.ppf(level) * deviations) for name, level in BAND.items()
    }


def quantities(repeats=50):
    asked, truth = ({name: each[k] for name, each in QUESTIONS.items()} for k in range(2))
    (curves, exact), gains = history(), []
    band = {name: bluest.Quantile("history", level) for name, level in BAND.items()}
    names = "A difference", "A ratio", "A covariance", "A probability between limits", "A CVaR"
    header("Coverage of", *names, "A posterior mean", "A band")
    for points in ("sobol", "random"):
        request = {"adaptive": True, "budget": 200, "points": points}
        results = estimates(designs(), repeats, quantities=asked, **request)
        apart = [np.hypot(r.stderr["old"], r.stderr["new"]) / r.stderr["gain"] for r in results]
        gains.append(figure(np.median(apart)))
        bands = estimates(curves, repeats, quantities=band, **request)
        held = [
            np.linalg.norm(r.value[n] - exact[n]) < 2 * r.stderr[n] for r in bands for n in band
        ]
        row(
            f"{points.title()} points",
            *map(shares, [*Errors(results, truth).coverage, np.mean(held)]),
        )
    note(
        f"Each row has {repeats} repeats. The difference's error is {gains[0]} times below that "
        f"from the two separate means, and {gains[1]} times with random points."
    )


def predictions(name, seed):
    """Mean squared errors of ours and of the peers, our coverage, and our seconds for 100,000."""
    hierarchy, rng = hierarchy_of(name), np.random.default_rng(seed)
    cube = rng.random((100_000, len(hierarchy.inputs)))
    x = np.transpose([law.ppf(u) for law, u in zip(hierarchy.inputs, cube.T)])
    with tempfile.TemporaryDirectory() as store:
        request = {"adaptive": True, "budget": 100, "seed": seed, "progress": False}
        bluest.estimate(hierarchy.problem, store=store, **request)
        guess = bluest.surrogate(hierarchy.problem, store)
    seconds, found = timed(guess, x)
    y, scores = hierarchy.functions[0](x[:2000]), peers.standardised(hierarchy, cube[:2000])
    chaos = np.ravel(peers.chaos_of(hierarchy, 100, seed).getMetaModel()(scores))
    process = peers.process_of(hierarchy, 100, seed).predict(scores)
    errors = np.array([found["y"][:2000], chaos, process]) - y
    held = np.mean(abs(errors[0]) <= 2 * guess.error(x[:2000])["y"])
    return *(errors**2).mean(axis=1) / y.var(), held, seconds


def surrogate(repeats=10):
    names = "Error ÷ the better peer's", "Points within two errors", "Seconds for 100,000 points"
    header("Hierarchy", *names)
    for name in SMOOTH:
        found = np.mean(repeat(functools.partial(predictions, name), repeats), axis=0)
        errors = np.sqrt(found[:3])
        row(f"`{name}`", errors[0] / errors[1:].min(), shares(found[3]), f"{found[4]:.1f}")
    note(f"Each row has {repeats} repeats.")


def with_imports(name, count, seed):
    """The cost of a tolerance after an import, and whether its interval and the import's hold."""
    hierarchy = hierarchy_of(name)
    cube = stats.qmc.LatinHypercube(len(hierarchy.inputs), seed=seed).random(max(count, 1))
    x = np.transpose([law.ppf(u) for law, u in zip(hierarchy.inputs, cube.T)])
    table = {f"input[{k}]": column for k, column in enumerate(x.T)} | {
        "y": hierarchy.functions[0](x)
    }
    with tempfile.TemporaryDirectory() as store:
        results = []
        if count:
            bluest.import_runs(hierarchy.problem, store, table)
            results.append(bluest.analyze(hierarchy.problem, store))
        request = {"adaptive": True, "normalized_tolerance": 2e-3, "seed": seed, "progress": False}
        results.append(bluest.estimate(hierarchy.problem, store=store, **request))
    intervals = [each.interval()["y"] for each in (results[-1], results[0])]
    return results[-1].cost, *(low <= hierarchy.mean <= high for low, high in intervals)


def imports(repeats=10):
    header("Hierarchy", "Cost without", "Cost with", "Coverage", "From the imported runs alone")
    for name in ("borehole", "currin", "column", "piston", "seepage"):
        assert hierarchy_of(name).mean  # once, before the processes part
        plain, helped = (
            np.mean(repeat(functools.partial(with_imports, name, count), repeats), axis=0)
            for count in (0, 200)
        )
        row(f"`{name}`", plain[0], helped[0], *map(shares, helped[1:]))
    note(f"Each row has {repeats} repeats.")


if __name__ == "__main__":
    main(__doc__, [quantities, surrogate, imports])
