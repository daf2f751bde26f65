"""The adaptive estimator against a plain implementation of docs/method.md."""

import numpy as np
import pytest
import scipy.stats as st
from scipy import optimize

import bluest
from bluest.runs.blocks import block_of

import hierarchies

PENALTIES = [1e-8, 1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1e3, 1e6]


def ridge(y, z, guesses):
    """Each row is one sample. Gives the slopes, the leave-one-out errors and the pulls."""
    rows, centred, y = len(y), z - z.mean(axis=0), y - y.mean()
    guess = min(guesses, key=lambda slopes: np.sum((y - centred @ slopes) ** 2))

    def fit(inverse):
        slopes = guess + inverse @ centred.T @ (y - centred @ guess)
        leverages = 1 / rows + np.diag(centred @ inverse @ centred.T)
        return slopes, np.sqrt(1 - 1 / rows) * (y - centred @ slopes) / (1 - leverages)

    inverses = [np.linalg.inv(centred.T @ centred + p * np.eye(z.shape[1])) for p in PENALTIES]
    scores = np.array([np.sum(fit(inverse)[1] ** 2) for inverse in inverses])
    scores[np.array(PENALTIES) < scores.min() / (y @ y)] = np.inf
    best = inverses[scores.argmin()]
    return *fit(best), centred @ best @ z.mean(axis=0)


def missed(samples, probes):
    """The variance of one missed event, from a level's residuals."""
    furthest = np.max(abs(np.append(samples, probes) - samples.mean()))
    return (max(furthest - 3 * samples.std(), 0) / samples.size) ** 2


def plain_estimate(outputs, counts):
    """`outputs` is samples × the chain's models. Each level is a combination of the models."""
    models = len(counts)
    levels, means, deviations, variances = np.eye(models), *np.zeros((3, models))
    for k in reversed(range(models)):
        y, below = np.nan_to_num(outputs[: counts[k]]), slice(k + 1, None)
        z = (y @ levels[below].T - means[below]) / deviations[below]
        plain = [np.zeros(models), *np.eye(models)[below]]
        if k + 2 < models:
            plain.append(np.roll(np.eye(models)[k + 1] - levels[k + 1], -1))
        guesses = [np.linalg.solve(levels.T, each)[below] * deviations[below] for each in plain]
        slopes, errors, pulls = ridge(y[:, k], z, guesses)
        levels[k] -= slopes / deviations[below] @ levels[below]
        means[k] = np.mean(y @ levels[k])
        deviations[k] = max(np.std(y @ levels[k]), np.sqrt(np.mean(errors**2)))
        variances[k] = errors**2 @ (1 / counts[k] ** 2 + pulls**2)
        later = outputs[counts[k] :, k:] @ levels[k, k:]
        variances[k] += missed(y @ levels[k], later[np.isfinite(later)])
    g = np.linalg.solve(levels.T, np.eye(models)[0])
    return g @ means, np.sqrt(g**2 @ variances)


@pytest.mark.parametrize("seed", range(5))
def test_the_mean_and_its_error_with_random_points(tmp_path, seed):
    problem = hierarchies.tunable().problem
    request = {
        "budget": 45,
        "max_samples": {"m1": 256, "m2": 256},
        "points": "random",
        "seed": seed,
    }
    result = bluest.estimate(problem, adaptive=True, store=tmp_path, keep=True, **request)
    chain = next(iter(result.samples)).split(" + ")
    counts = [sum(n for group, n in result.samples.items() if m in group) for m in chain]
    outputs = np.full((256, len(chain)), np.nan)
    for k, model in enumerate(chain):
        kept = bluest.read_samples(tmp_path)[model,]
        outputs[kept.numbers, k] = kept.outputs["y"][:, 0]
    expected = plain_estimate(outputs, counts)
    assert len(chain) > 1
    assert (result.mean["y"], result.stderr["y"]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_error_of_sobol_points(tmp_path, seed):
    problem = bluest.Problem([bluest.Model(lambda x: x[0] * x[1], cost=1)], [st.expon()] * 2)
    request = {"budget": 70, "learn": False, "seed": seed}
    result = bluest.estimate(problem, adaptive=True, store=tmp_path, keep=True, **request)
    [kept] = bluest.read_samples(tmp_path).values()
    nets = kept.outputs["output"][:64, 0].reshape(4, 16)
    one, two, four = (nets.reshape(-1, k, 16).mean(axis=1).var(ddof=1) for k in (1, 2, 4))
    rate = np.clip(min(np.log2(one / two), np.log2(one / four) / 2), 1, 3)
    variance = max(four, one / 4**rate) / 16 * 64 / 63  # the last is the leave-one-out factor
    variance += missed(nets, kept.outputs["output"][64:, 0])
    assert result.mean["output"] == pytest.approx(nets.mean())
    assert result.stderr["output"] == pytest.approx(np.sqrt(variance))


def test_the_counts_approach_the_classical_ones():
    deviations, costs = np.array([0.05, 0.3, 1]), np.array([1, 0.1, 0.01])
    models = [
        bluest.Model(lambda z, k=k: z[:, k:] @ deviations[k:], cost=cost, vectorized=True)
        for k, cost in enumerate(costs)
    ]
    problem = bluest.Problem(models, st.norm(np.zeros(3)))
    result = bluest.estimate(problem, budget=1e4, adaptive=True, points="random", seed=0)
    classical = deviations / np.sqrt(costs) * 1e4 / (deviations @ np.sqrt(costs))
    assert list(result.evaluations.values()) == pytest.approx(classical, rel=0.1)


def plain_polynomial(x, y, folds):
    """Legendre's polynomials of one uniform input, by forward selection in each fold."""
    terms = np.polynomial.legendre.legvander(x / 3**0.5, 20) * np.sqrt(2 * np.arange(21) + 1)
    errors, found = np.zeros(len(y)), np.zeros((8, 21))
    for fold, coefficients in enumerate(found):
        a, b, chosen, totals = terms[folds != fold], y[folds != fold], [0], [0.0]

        def squares(places, a=a, b=b):
            return np.sum((b - a[:, places] @ np.linalg.lstsq(a[:, places], b)[0]) ** 2)

        while len(chosen) < min(np.sum(folds != k) for k in range(8)) // 2:
            gains = {
                j: (len(b) - len(chosen)) * np.log(squares(chosen) / squares([*chosen, j]))
                - (2 if j - 1 in chosen else 4) * np.log(j + 1)
                for j in set(range(21)) - set(chosen)
            }
            chosen.append(max(gains, key=gains.get))
            totals.append(totals[-1] + gains[chosen[-1]])
        kept = chosen[: np.argmax(totals) + 1]
        coefficients[kept] = np.linalg.lstsq(a[:, kept], b)[0]
        errors[folds == fold] = (y - terms @ coefficients)[folds == fold]
    return errors, terms @ found.mean(axis=0), found[:, 0].mean()


def plain_process(x, y, smooth):
    """Each run is held out by a whole new fit."""

    def kernel(first, second, length):
        a = abs(first[:, None] - second) / length
        return (
            np.exp(-a * a / 2)
            if smooth
            else (1 + 5**0.5 * a + 5 * a * a / 3) * np.exp(-(5**0.5) * a)
        )

    def solved(logs, x, y):
        matrix = kernel(x, x, np.exp(logs[0])) + np.exp(logs[1]) * np.eye(len(x))
        ones = np.linalg.solve(matrix, np.ones(len(x)))
        constant = ones @ y / ones.sum()
        weights = np.linalg.solve(matrix, y - constant)
        loss = (len(x) - 1) * np.log((y - constant) @ weights) + np.linalg.slogdet(matrix)[1]
        loss += np.log(ones.sum()) + ((logs[0] - np.log(3)) / 2) ** 2
        return loss, lambda new: constant + kernel(new, x, np.exp(logs[0])) @ weights

    def fit(x, y, start=(0, -8)):
        bounds = [(-4, 8), (np.log(1e-11), 2)]
        logs = optimize.minimize(lambda t: solved(t, x, y)[0], start, bounds=bounds).x
        return solved(logs, x, y)[1], logs

    whole, logs = fit(x, y)
    errors = [(y - fit(x[k], y[k], logs)[0](x))[~k][0] for k in ~np.eye(len(y), dtype=bool)]
    return np.array(errors), whole(x), whole(3**0.5 * np.linspace(-1, 1, 4001)[1::2]).mean()


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(k, marks=pytest.mark.full) for k in (2, 3))])
def test_the_default_estimator(tmp_path, seed):
    model = bluest.Model(lambda u: np.sin(5 * u) + 0.3 * abs(np.sin(11 * u)), cost=1)
    problem = bluest.Problem([model], st.uniform(), ["y"])
    result = bluest.estimate(problem, budget=31, adaptive=True, seed=seed, store=tmp_path)
    runs, [count] = bluest.read_runs(tmp_path), result.samples.values()
    x, y, slices = 12**0.5 * (runs["input"] - 0.5), runs["y"], block_of(runs["sample"], 64) % 16
    means = np.array([y[slices % 8 != fold].mean() for fold in range(8)])
    fits = [(y - means[slices % 8], 0 * y, 0), plain_polynomial(x, y, slices % 8)]
    fits += [plain_process(x, y, smooth) for smooth in (True, False)]
    errors, fitted, integrals = map(np.array, zip(*fits))
    centred = errors - errors.mean(axis=1, keepdims=True)
    weights = optimize.nnls(np.vstack([centred.T, np.full(4, 1e3)]), [*0 * y, 1e3])[0]
    mean = weights @ integrals + np.mean((y - weights @ fitted)[:count])
    held_out = weights @ errors
    samples = held_out[:count] - held_out[:count].mean()
    across = np.bincount(slices[:count], samples).var(ddof=1) * 16 / count**2
    variance = 1.25**2 * across + missed(held_out[:count], held_out[count:])
    assert result.learned == ("y",)
    # The package refits no kernel, and stops its search early, so they agree only nearly.
    assert result.mean["y"] == pytest.approx(mean, abs=0.15 * result.stderr["y"])
    assert result.stderr["y"] == pytest.approx(np.sqrt(variance), rel=0.3)
