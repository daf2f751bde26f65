"""The problems of the stores in tests/formats, with their requests and their exact answers.

Each store was made by the release whose format its name gives. The file `recorded.json` beside
them has what the last code that wrote version 4 read and answered from each.
"""

import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

import bluest

FORMATS = Path(__file__).parents[1] / "formats"
CALLS = []  # the model's name and its value of y, for each run in this process


def model(name, cost, function, factor=1.0):
    """Return a model that logs its runs in `CALLS`, and whose output y is scaled by `factor`."""

    def solve(given):
        outputs = function(given)
        if not isinstance(outputs, dict):
            outputs = {"y": outputs}
        outputs["y"] = factor * outputs["y"]
        CALLS.append((name, float(outputs["y"])))
        return outputs

    return bluest.Model(solve, name=name, cost=cost)


# Each problem takes a `factor` on its finest model, and a `stretch` of one input's law.


def powers(factor=1.0, stretch=1.0):
    models = [model("fine", 30, lambda x: x**3, factor), model("coarse", 1, lambda x: x**2)]
    return bluest.Problem(models, stats.uniform(0, stretch), ["y"])


def logarithm(x):
    return np.log1p(x) if x > -1 else np.nan


def exponential(law, factor):
    models = [model("fine", 10, np.exp, factor), model("coarse", 1, logarithm)]
    return bluest.Problem(models, law, ["y"])


def of_a_normal(factor=1.0, stretch=1.0):
    return exponential(stats.norm(0, 0.6 * stretch), factor)


def of_a_uniform(factor=1.0, stretch=1.0):
    return exponential(stats.uniform(0, stretch), factor)


def growth_laws(stretch):
    """Return laws whose names are not in alphabetical order. No output depends on `gap`."""
    return {
        "rate": stats.norm(0, 0.4 * stretch),
        "load": stats.lognorm(0.3, scale=2),
        "gap": stats.uniform(),
    }


def grown(given):
    return given["load"] * np.exp(given["rate"])


def grown_in(steps):
    return lambda given: given["load"] * (1 + given["rate"] / steps) ** steps


def growth_models(factor):
    return [model("fine", 10, grown, factor), model("coarse", 1, grown_in(2))]


def growth(factor=1.0, stretch=1.0):
    return bluest.Problem(growth_models(factor), growth_laws(stretch), ["y"])


def growth_by_function(factor=1.0, stretch=1.0):
    def draw(rng):
        return {"rate": rng.normal(0, 0.4 * stretch), "load": 2 * rng.lognormal(0, 0.3)}

    return bluest.Problem(growth_models(factor), draw, ["y"])


def failing(function):
    """Return a function that fails where the gap is wide, which leaves the law of y as it is."""

    def solve(given):
        if given["gap"] > 0.9:
            raise RuntimeError("The gap is too wide.")
        return function(given)

    return solve


def growth_with_failures(factor=1.0, stretch=1.0):
    models = [model("fine", 10, failing(grown), factor), model("coarse", 1, failing(grown_in(2)))]
    return bluest.Problem(models, growth_laws(stretch), ["y"])


PROFILE = np.array([0.25, 0.5, 1.0])


def with_profile(function):
    return failing(lambda given: {"y": function(given), "profile": function(given) * PROFILE})


def profiles(factor=1.0, stretch=1.0, added=False):
    models = [
        model("fine", 10, with_profile(grown), factor),
        model("coarse", 1, with_profile(grown_in(1))),
    ]
    if added:
        models.insert(1, model("medium", 3, with_profile(grown_in(4))))
    laws = growth_laws(stretch) | {"gap": bluest.Measured(np.linspace(0.02, 0.97, 20))}
    return bluest.Problem(models, laws, ["y", bluest.Field("profile", 3)])


def profiles_with_a_third_model(factor=1.0, stretch=1.0):
    return profiles(factor, stretch, added=True)


def modes(factor=1.0, stretch=1.0):
    def draw(rng, models):
        every = rng.normal(size=3 if "fine" in models else 1) * stretch
        return [every if name == "fine" else every[:1] for name in models]

    def solve(given):
        return 2 * np.exp(given @ np.array([0.48, 0.112, 0.084])[: len(given)])

    models = [model("fine", 10, solve, factor), model("coarse", 1, solve)]
    return bluest.Problem(models, bluest.GroupSampler(draw), ["y"])


def of_a_vector(law, weights, factor):
    models = [
        model("fine", 10, lambda given: np.exp(given["x"] @ weights), factor),
        model("coarse", 1, lambda given: (1 + given["x"] @ weights / 2) ** 2),
    ]
    return bluest.Problem(models, {"x": law}, ["y"])


def vector(factor=1.0, stretch=1.0):
    """Return a problem whose log y has the mean -0.1 and the variance 0.098."""
    law = stats.multivariate_normal([1, 2], stretch**2 * np.array([[1, 0.6], [0.6, 2]]))
    return of_a_vector(law, np.array([0.3, -0.2]), factor)


SCALES = np.array([1e10, 1e-5, 1e3, 1e-9])


def graded_vector(factor=1.0, stretch=1.0):
    """Return a problem whose log y has the mean 0 and the variance 0.44."""
    root = stretch * SCALES[:, None] * np.linalg.cholesky(0.5 + np.eye(4))
    law = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(root))
    return of_a_vector(law, np.array([0.1, 0.5, 0, 0]) / SCALES, factor)


def angle(factor=1.0, stretch=1.0):
    """Return a problem whose models are not periodic, so that the angle's turn matters."""
    models = [
        model("fine", 10, lambda given: given["angle"], factor),
        model("coarse", 1, lambda given: given["angle"] + 0.2 * np.sin(given["angle"])),
    ]
    return bluest.Problem(models, {"angle": stats.wrapcauchy(0.5 / stretch, loc=2)}, ["y"])


def wrapped_angle():
    """Return the law of that angle between 0 and 2π, by the midpoint rule."""
    edges = np.linspace(0, 2 * np.pi, 4001)
    middles = (edges[1:] + edges[:-1]) / 2
    return stats.rv_histogram((1 / (1.25 - np.cos(middles - 2)), edges), density=False)


@dataclass(frozen=True)
class OldStore:
    """A store in tests/formats.

    Args:
        name: Its folder.
        problem: Builds its problem, from an optional `factor` and `stretch`.
        request: The arguments of the last estimate that worked on it, without the quantities.
        law: The exact law of the finest model's y.
        product: An input's name in a formula, and the exact mean of its product with y.
        own: The quantities of that estimate, each as its class's name and its keywords.
        wrong_law: Whether its Sobol points missed the law of the inputs.
    """

    name: str
    problem: Callable[..., Any]
    request: dict[str, Any]
    law: Any
    product: tuple[str, float] | None
    own: dict[str, Any] = field(default_factory=dict)
    wrong_law: bool = False

    def copy(self, folder):
        """Copy the store into a folder, and return the copy."""
        return Path(shutil.copytree(FORMATS / self.name, Path(folder, "store")))

    def arguments(self, **changes):
        """Return the arguments that repeat its last estimate."""
        arguments = {**self.request, "progress": False, **changes}
        if self.own:
            arguments["quantities"] = self.own_quantities()
        return arguments

    def own_quantities(self):
        return {
            name: getattr(bluest, kind)("y", **keywords)
            for name, (kind, keywords) in self.own.items()
        }

    def questions(self):
        """Return the quantities to ask of it by topic. One topic's refusal leaves the others."""
        threshold = round(float(self.law.ppf(0.7)), 2)
        questions = {
            "means": None,
            "spread": {
                "std": bluest.Std("y"),
                "quantile": bluest.Quantile("y", level=0.75),
                "probability": bluest.Probability("y", above=threshold),
            },
        }
        if self.product:
            questions["formula"] = {"product": bluest.Mean(f"y * {self.product[0]}")}
        if self.own:
            questions["own"] = self.own_quantities()
        return questions

    def exact(self, name, quantity=None):
        """Return the exact value of an output's mean, or of one of the quantities above."""
        if name == "profile":
            return self.law.mean() * PROFILE
        if name == "product":
            return self.product[1]
        if isinstance(quantity, bluest.Std):
            return self.law.std()
        if isinstance(quantity, bluest.Quantile):
            return self.law.ppf(quantity.level)
        if isinstance(quantity, bluest.Probability):
            return self.law.sf(quantity.above)
        return self.law.mean()


def lognormal(mean, variance, name, input_mean, covariance):
    """Return the law of y from the moments of its logarithm, and the mean of y times an input.

    The input and the logarithm are jointly normal, so Stein's lemma gives that mean.
    """
    law = stats.lognorm(np.sqrt(variance), scale=np.exp(mean))
    return law, (name, law.mean() * (input_mean + covariance))


CUBE = stats.beta(1 / 3, 1), ("input", 1 / 5)
GROWTH = lognormal(np.log(2), 0.25, "rate", 0, 0.16)
VECTOR = lognormal(-0.1, 0.098, "`x[1]`", 2, -0.22)
ANGLE = wrapped_angle()
ADAPTIVE, SKIP = {"adaptive": True}, {"on_failure": "skip"}
SOBOL = ADAPTIVE | {"points": "sobol"}
PLAN = {"adaptive": False, "pilot_samples": 12}

STORES = [
    # A fixed plan, of whose pilot all inputs and outputs were kept.
    OldStore("store-1", powers, PLAN | {"pilot_samples": 6, "budget": 400}, *CUBE),
    # A fixed plan with skipped failures, of which only the sums were kept.
    OldStore("store-1-failures", growth_with_failures, PLAN | SKIP | {"budget": 400}, *GROWTH),
    OldStore(
        "store-2",
        powers,
        ADAPTIVE | {"budget": 3000},
        *CUBE,
        own={"q": ("Quantile", {"level": 0.9}), "s": ("Std", {})},
    ),
    # The first map from the cube made a normal vector along its principal axes.
    OldStore("store-2-vector", vector, SOBOL | {"budget": 400}, *VECTOR),
    # That store, after version 4 had taken it further with the same map.
    OldStore("store-2-extended", vector, SOBOL | {"budget": 600}, *VECTOR),
    # The first map lost the small variances.
    OldStore(
        "store-2-wrong-covariance",
        graded_vector,
        SOBOL | {"budget": 400},
        *lognormal(0, 0.44, "`x[2]`", 0, 300),
        wrong_law=True,
    ),
    # The first map let the angle pass 2π, where its law wraps it around.
    OldStore(
        "store-2-unwrapped-angle",
        angle,
        SOBOL | {"budget": 400},
        ANGLE,
        ("angle", ANGLE.moment(2)),
        wrong_law=True,
    ),
    OldStore("store-3", powers, ADAPTIVE | {"budget": 1500}, *CUBE),
    OldStore(
        "store-3-failures",
        of_a_normal,
        ADAPTIVE | SKIP | {"budget": 500, "max_samples": {"fine": 40}},
        *lognormal(0, 0.36, "input", 0, 0.36),
        own={"p": ("Probability", {"above": 1.5})},
    ),
    # Sobol points of named inputs, from which the estimate learnt a surrogate.
    OldStore("store-3-surrogate", growth, ADAPTIVE | {"budget": 600}, *GROWTH),
    OldStore(
        "store-4",
        of_a_uniform,
        ADAPTIVE | {"budget": 600},
        stats.loguniform(1, np.e),
        ("input", 1.0),
        own={"p": ("Probability", {"above": 2.7})},
    ),
    # A table was imported first, which shifted the Sobol points. Samples, probes and targeted
    # runs followed.
    OldStore(
        "store-4-imported",
        growth,
        ADAPTIVE | {"budget": 800},
        *GROWTH,
        own={"m": ("Mean", {}), "p": ("Probability", {"above": 11.0})},
    ),
    # Two MPI ranks were killed in the middle of a round, which left gaps among the runs.
    OldStore("store-4-killed", growth, ADAPTIVE | {"budget": 800}, *GROWTH),
    # A fixed plan with a field, a measured input and skipped failures.
    OldStore("store-4-field", profiles, PLAN | SKIP | {"budget": 200}, *GROWTH),
    # That store, after an adaptive estimate with one more model.
    OldStore(
        "store-4-added", profiles_with_a_third_model, ADAPTIVE | SKIP | {"budget": 350}, *GROWTH
    ),
    OldStore("store-4-function", growth_by_function, ADAPTIVE | {"budget": 350}, *GROWTH),
    OldStore("store-4-groups", modes, ADAPTIVE | {"budget": 350}, GROWTH[0], None),
]
BY_NAME = {store.name: store for store in STORES}
