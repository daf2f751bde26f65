"""The estimate with its measured error."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import numpy as np

from ..quantities import Mean, Quantity, Uncertainty, as_json, from_json, with_means
from ..support import checks
from ..support.display import Displayed, Printout
from ..support.errors import InputError
from ..support.frozen import settle
from ..support.schemas import JsonDocument, ReadAs, Value, validated
from .estimate_text import printout
from .mesh_error import MeshError


def _with_arrays(content: Any) -> Any:
    """Return a saved input as the models get it, with arrays in place of lists."""
    if isinstance(content, Mapping):
        return {name: _with_arrays(each) for name, each in content.items()}
    return np.array(content) if isinstance(content, list) else content


Cost = Annotated[float, ReadAs(float, partial(checks.positive, what="It"))]
SavedQuantity = Annotated[Quantity, ReadAs(dict, from_json)]
SavedInput = Annotated[Any, ReadAs(Any, _with_arrays)]


class Round(NamedTuple):
    """The state after one round: the cost so far, and the estimates and their errors by name."""

    cost: float
    value: Mapping[str, float]  # fields are left out
    stderr: Mapping[str, float]


class Distribution(NamedTuple):
    """The probability that an output is at most each of `thresholds`, and its standard error."""

    thresholds: tuple[float, ...]
    probabilities: tuple[float, ...]
    stderr: tuple[float, ...]


class Searched(NamedTuple):
    """The finest model's `runs` for one quantity, and two probabilities that its error leaves out.

    A separate region of up to `missable` may have gone unseen, and the solver fails on `unsolved`.
    """

    runs: int
    missable: float
    unsolved: float


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Estimate(Displayed, JsonDocument):
    """The result of a run, with errors that are measured on its own samples.

    Args:
        mean: By output, a number, or an array of a field's shape.
        stderr: By output, the standard error. For a field it is that of the error's norm.
        predicted_stderr: By output, the standard error that the plan predicted.
        cost: Of a plan's samples, without its pilot; or of all that an adaptive estimate ran.
        seed: The seed that repeats the run.
        degrees_of_freedom: By output, those of Student's distribution in `interval`.
        samples: By group, the number of samples. A fixed plan counts only the successful ones.
        failures: The failed samples that were skipped: by group, or by model if it is adaptive.
        failed_probes: By model, the probes of an adaptive estimate that failed and were skipped.
        unmeasured: The groups with too few samples for their share of the error to be trusted.
        warnings: What needs care.
        unseen: By output, how far one missed rare event would move the mean. It is given where a
            model hardly varied or two hardly disagreed, and `interval` allows for it.
        unbounded: The quantiles that lie beyond the samples, whose intervals have no outer end.
        reused: How many runs came from the store, or for a fixed plan how many samples.
        checked: How many stored samples were evaluated again to verify it. No cost counts them.
        evaluations: By model, how often it was evaluated, pilot included.
        costs: By model, the cost of one evaluation, with the high-fidelity model first.
        pilot_cost: The pilot's cost, or None if it is not known.
        monte_carlo_cost: What plain Monte Carlo would cost for the same largest normalised error.
        history: The `cost`, `value` and `stderr` after each round of an adaptive estimate.
        points: "random" or "sobol".
        learned: The outputs whose means also drew on a surrogate of the inputs.
        stopped_by: What ended an adaptive estimate: "tolerance", "budget", "max_samples", "mesh",
            "zero" for a value that is too near zero for its relative tolerance, or "size" for our
            own limit on the samples that a quantity can use.
        value: By name, the estimates of the `quantities`, or the means if there are none.
        quantities: What was asked for, by name. `stderr` and `interval` cover these names too.
        distributions: For each output that a probability or a quantile was asked of, its
            distribution function, as `thresholds`, `probabilities` and `stderr`.
        model_means: By model and output, that model's own mean. Fields are left out.
        inputs: By input, its law in words, as far as the sampler tells it.
        goal: The tolerance, the budget and the caps that were asked for.
        tolerances: By name, an adaptive estimate's tolerance in the unit of the value.
        cost_unit: "s" if the costs are measured times, and otherwise empty.
        mesh_error: By name, the `bound` on the finest mesh's error, and the `order` and the `limit`
            if the meshes converge regularly. A name is absent if its mesh error is not known.
        mesh_sizes: By model, from the finest on, the sizes that were given.
        pointwise_stderr: By field of an adaptive estimate, its mean's standard error at each entry.
        measured: By input that is `Measured`, how many values it has.
        posterior_error: If the inputs are a posterior's draws, its `error`. No interval has that.
        likeliest: By probability, the likeliest input in its rare event that the finest model has
            run, as the models get it. By quantile or CVaR, the same beyond the quantile.
        searches: By quantity that chose its own runs, the finest model's `runs` for it, the
            probability of a region that is `missable`, and of the inputs that stay `unsolved`.
        imported: By model, the runs that only its surrogate learnt from. No cost counts those
            that `import_runs` brought.
        fixed_settings: A DOLFINx problem's settings that are the same on all meshes, in words.
        norms: By name, the norm of each estimate that is a field, to compare its errors with.
        on_a_mesh: The fields whose entries are the nodes of a DOLFINx mesh.
        axes: By field that has one, its `axis`.
        half_error_cost: If the budget ended the run, about what half the errors would cost in all.
        random_fields: By input, the arguments of its `RandomField`, for the report to draw it.
        store: The folder that holds the runs, or None if there is none. It is not saved.
    """

    _format = "estimate"

    mean: Mapping[str, Value]
    stderr: Mapping[str, float]
    predicted_stderr: Mapping[str, float]
    cost: Cost
    seed: int | None
    degrees_of_freedom: Mapping[str, float] = field(default_factory=dict)
    samples: Mapping[str, int] = field(default_factory=dict)
    failures: Mapping[str, int] = field(default_factory=dict)
    failed_probes: Mapping[str, int] = field(default_factory=dict)
    unmeasured: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unseen: Mapping[str, float] = field(default_factory=dict)
    unbounded: tuple[str, ...] = ()
    reused: int = 0
    checked: int = 0
    evaluations: Mapping[str, int] = field(default_factory=dict)
    costs: Mapping[str, Cost] = field(default_factory=dict)
    pilot_cost: float | None = None
    monte_carlo_cost: float | None = None
    history: tuple[Round, ...] = ()
    points: str = "random"
    stopped_by: str | None = None
    value: Mapping[str, Value] = field(default_factory=dict)
    quantities: Mapping[str, SavedQuantity] = field(default_factory=dict)
    distributions: Mapping[str, Distribution] = field(default_factory=dict)
    model_means: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    goal: Mapping[str, Any] = field(default_factory=dict)
    cost_unit: str = ""
    mesh_error: Mapping[str, MeshError] = field(default_factory=dict)
    mesh_sizes: Mapping[str, float] = field(default_factory=dict)
    pointwise_stderr: Mapping[str, Value] = field(default_factory=dict)
    measured: Mapping[str, int] = field(default_factory=dict)
    posterior_error: float | None = None
    learned: tuple[str, ...] = ()
    tolerances: Mapping[str, float] = field(default_factory=dict)
    likeliest: Mapping[str, SavedInput] = field(default_factory=dict)
    searches: Mapping[str, Searched] = field(default_factory=dict)
    imported: Mapping[str, int] = field(default_factory=dict)
    fixed_settings: tuple[str, ...] = ()
    norms: Mapping[str, float] = field(default_factory=dict)
    on_a_mesh: tuple[str, ...] = ()
    axes: Mapping[str, Value] = field(default_factory=dict)
    half_error_cost: Cost | None = None
    random_fields: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    store: Path | None = None

    def __post_init__(self) -> None:
        if not self.quantities:
            settle(self, value=self.mean)

    @property
    def total_cost(self) -> float:
        """The cost of all `evaluations`, with the pilot where it is known."""
        return self.cost + (self.pilot_cost or 0)

    @property
    def finest(self) -> str:
        """The name of the model that the estimate is about."""
        return next(iter(self.costs), "the first model")

    @property
    def conditional(self) -> bool:
        """Whether failed samples were skipped, so that the means are conditional on success."""
        return bool(self.failures or self.failed_probes)

    def interval(
        self, confidence: float = 0.95, *, total: bool = False
    ) -> dict[str, tuple[float, float]]:
        """Return each name's interval at this `confidence`, as (low, high). Fields have none.

        With `total` it is for the limit of ever finer meshes: each end moves out by the mesh
        error's bound, or to infinity where that is not known.
        """
        if total and not self.mesh_error:
            raise InputError(
                "No mesh error is known. It needs a mesh_size and some runs of three models, or of "
                "two if the Problem has an order."
            )
        if not 0 < checks.number(confidence, "confidence") < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}.")
        intervals = {}
        for name, value in {**self.mean, **self.value}.items():
            if np.ndim(value):
                continue
            quantity = self.quantities.get(name) or Mean(name)
            error = Uncertainty(
                self.stderr[name],
                self.degrees_of_freedom.get(name, 1e12),
                self.unseen.get(name, 0),
                self.searches[name].unsolved if name in self.searches else 0,
                name in self.unbounded,
            )
            low, high = quantity._interval(value, error, confidence)
            if total:
                bound = self._mesh_bound(name, math.inf)
                low, high = low - bound, high + bound
                if bound < math.inf:
                    low, high = np.clip([low, high], *quantity._range).tolist()
            intervals[name] = low, high
        return intervals

    def to_frame(self) -> Any:
        """Return a pandas table with a row for each quantity. A field's row has only its error."""
        import pandas

        intervals = self.interval()
        rows = []
        for name, quantity, value in self._answers():
            low, high = intervals.get(name, (np.nan, np.nan))
            number = np.nan if np.ndim(value) else value
            bound = self._mesh_bound(name, np.nan)
            rows.append([name, str(quantity), number, self.stderr[name], low, high, bound])
        columns = ["name", "quantity", "value", "stderr", "low", "high", "mesh_error"]
        frame = pandas.DataFrame(rows, columns=columns)
        return frame if self.mesh_sizes else frame.drop(columns="mesh_error")

    def _mesh_bound(self, name: str, unknown: float) -> float:
        return self.mesh_error[name].bound if name in self.mesh_error else unknown

    def _answers(self) -> list[tuple[str, Quantity, Any]]:
        """Return the name, the quantity and the value of each row of its table."""
        values = {**self.mean, **self.value}
        shown = with_means(self.quantities, self.mean)
        return [(name, quantity, values[name]) for name, quantity in shown.items()]

    def _content(self) -> dict[str, Any]:
        content = vars(self) | {
            "quantities": {name: as_json(each) for name, each in self.quantities.items()},
            "mesh_error": {name: each._content() for name, each in self.mesh_error.items()},
            # Named tuples would be written as lists.
            "history": [each._asdict() for each in self.history],
            "distributions": {name: each._asdict() for name, each in self.distributions.items()},
            "searches": {name: each._asdict() for name, each in self.searches.items()},
            "conditional": self.conditional,
            "total_cost": self.total_cost,
        }
        del content["store"]
        if not self.quantities:
            del content["value"]
        return content

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        result = validated(cls, content)
        for name in {**result.mean, **result.value, **result.quantities}:
            if name not in result.stderr or name not in result.predicted_stderr:
                raise InputError(f"stderr and predicted_stderr must both have {name!r}.")
        if "evaluations" not in content:  # the first release saved only the groups' samples
            evaluations = Counter[str]()
            for group, count in [*result.samples.items(), *result.failures.items()]:
                evaluations.update(dict.fromkeys(group.split(" + "), count))
            settle(result, evaluations=dict(evaluations))
        return result

    def _tables(self) -> list[Printout]:
        return [printout(self)]
