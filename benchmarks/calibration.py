"""What a calibration costs and how far it is off, against long chains and closed forms."""

import time

import inverse_problems
import numpy as np
from scipy import stats
from sklearn.gaussian_process.kernels import Matern

import bluest

from printing import header, main, note, row
from repeats import repeat

COLUMNS = "Median cost", "Worst mean", "Worst deviation", "Stated error", "Within twice that"


def cells(results, draws, mean, std):
    """The columns for these results, whose `draws` should have this mean and this deviation."""
    of_means = [abs((each.mean(axis=0) - mean) / std).max() for each in draws]
    of_stds = [abs(each.std(axis=0) / std - 1).max() for each in draws]
    errors = np.array([result.error for result in results])
    cost = np.median([result.total_cost for result in results])
    held = np.mean(of_means < 2 * errors)
    return cost, np.median(of_means), f"{np.median(of_stds):.0%}", np.median(errors), f"{held:.0%}"


def results_of(calibrate, repeats):
    """The posteriors for the first seeds, without their problems, which cannot be pickled."""

    def saved(seed):
        found = calibrate(seed)
        return type(found)(**vars(found) | {"problem": None})

    return repeat(saved, repeats)


def against_chains(repeats=20):
    header("Problem", "Inputs, models, data", *COLUMNS)
    for make in inverse_problems.TUNED + inverse_problems.SET_ASIDE:
        case = make()
        chain = case.chain()
        for models in dict.fromkeys([len(case.models), 1]):
            results = results_of(case._replace(models=case.models[:models]).calibrate, repeats)
            draws = [result.samples for result in results]
            sizes = f"{case.inputs}, {models}, {len(case.data)}"
            row(f"`{make.__name__}`", sizes, *cells(results, draws, chain.mean(0), chain.std(0)))
        if make is inverse_problems.mirrored:
            exact, *shares = (np.mean(each[:, 0] > 0.3) for each in (chain, *draws))
            off = abs(np.array(shares) - exact).max()
    case = inverse_problems.layers(wells=50)
    seconds = []
    for seed in range(5):
        began = time.perf_counter()
        case.calibrate(seed)
        seconds.append(time.perf_counter() - began)
    note(
        f"Each row has {repeats} repeats. The weights of the modes of `mirrored` are off by at "
        f"most {off:.2f}. With 50 wells in `layers`, the slowest of five calls took "
        f"{max(seconds):.0f} s."
    )


def against_closed_forms(repeats=20):
    header("Linear model", *COLUMNS)
    options = {"store": False, "progress": False}
    places = np.array([0.2, 0.5, 0.8])
    data = np.array([1.0, 0.2, 1.5])
    for name, length, smoothness in ("smooth", 0.5, 2.5), ("rough", 0.1, 0.5):
        field = bluest.RandomField([(0, 1)], length, smoothness)
        at = field.at(places, spacing=0.001)
        between = field.at([0.35, 0.65], spacing=0.001)
        model = bluest.Model(lambda g, at=at: at(g["k"]) + 3 * g["a"] * places, cost=1)
        problem = bluest.Problem([model], {"k": field, "a": stats.norm()}, [bluest.Field("y", 3)])
        results = results_of(
            lambda seed, of=problem: bluest.calibrate(
                of, {"y": data}, noise=0.1, seed=seed, **options
            ),
            repeats,
        )
        kernel = Matern(length, nu=smoothness)
        of_data = kernel(places[:, None]) + 9 * np.outer(places, places) + 0.01 * np.eye(3)
        links = np.vstack([3 * places, kernel([[0.35], [0.65]], places[:, None])])
        gains = np.linalg.solve(of_data, links.T).T
        draws = [np.column_stack([r.samples["a"], between(r.samples["k"])]) for r in results]
        std = np.sqrt(1 - (gains * links).sum(axis=1))
        row(f"A slope and a {name} field", *cells(results, draws, gains @ data, std))

    readings = 0.7 + 0.3 * np.random.default_rng(0).normal(size=8)
    law = stats.lognorm(1, scale=0.1)
    problem = bluest.Problem([bluest.Model(float, cost=1)], stats.norm(), ["y"])
    results = results_of(
        lambda seed: bluest.calibrate(problem, {"y": readings}, noise=law, seed=seed, **options),
        repeats,
    )
    grid = np.reshape(np.meshgrid(np.linspace(-1, 2, 600), np.linspace(0.05, 3, 600)), (2, -1))
    logs = stats.norm(*grid).logpdf(readings[:, None]).sum(axis=0) + law.logpdf(grid[1])
    weights = np.exp(logs) * stats.norm.pdf(grid[0])
    mean = np.average(grid, axis=1, weights=weights)
    std = np.sqrt(np.diag(np.cov(grid, aweights=weights)))
    draws = [np.column_stack([r.samples, r.noise_samples["y"]]) for r in results]
    row("A constant and an unknown noise", *cells(results, draws, mean, std))
    note(f"Each row has {repeats} repeats. A field is judged at two points between the readings.")


if __name__ == "__main__":
    main(__doc__, [against_chains, against_closed_forms])
