"""An adaptive estimate from a `Source`: on the given finest model, or on the one that it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from ..estimators.adaptive.goal import Goal
from ..estimators.adaptive.loop import adapt
from ..estimators.adaptive.quantities.answer import Answer
from ..estimators.adaptive.table import Table
from ..estimators.source import Series, Source
from ..questions.estimate import conclude
from ..questions.fields import with_fields
from ..questions.mesh import MeshGoal, with_mesh_errors_of_runs
from ..questions.total_goal import TotalGoal
from ..support.errors import InfeasibleError, InputError
from ..values.estimate import Estimate, Round
from ..values.problem import Problem
from .rounds import Rounds


def estimate_adaptively(source: Source, request: Mapping[str, Any]) -> Estimate:
    if "total_tolerance" in request:
        return _refining(source, request)
    goal = MeshGoal(request, source.problem)
    rounds = Rounds(source, goal)
    return concluded(rounds, goal, *adapt(rounds, goal))


def concluded(
    rounds: Rounds,
    goal: Goal,
    table: Table,
    answers: Mapping[str, Answer],
    history: Sequence[Round],
) -> Estimate:
    """The estimate, with all that else follows from its table of runs."""
    result = with_mesh_errors_of_runs(conclude(table, answers, goal, history), table)
    return with_fields(result, answers, rounds.whole())


def _refining(source: Source, request: Mapping[str, Any]) -> Estimate:
    """As in Giles's multilevel algorithm: add a finer mesh while the bias is too large."""
    problem, memory = source.problem, dict[str, Any]()
    TotalGoal(request, problem, last=True)  # finds a mistake before anything runs
    candidates = _candidates(problem)
    begun = Rounds(source, Goal({"budget": 1e300, "points": request.get("points")}, problem)).finest
    candidates = candidates[candidates.index(begun) if begun in candidates else 0 :]
    result, missed = None, list[str]()
    for finest in candidates:
        stage = _Stage(source, up_to(problem, finest), memory)
        caps = {m: n for m, n in request.get("max_samples", {}).items() if m in stage.problem.names}
        goal = TotalGoal(
            {**request, "max_samples": caps}, stage.problem, last=finest == candidates[-1]
        )
        rounds = Rounds(stage, goal)
        try:
            table, answers, history = adapt(rounds, goal)
        except InfeasibleError:
            if result is None:
                raise
            limit = "budget" if "budget" in request else "max_samples"
            return _falling_short(result, missed, f"the {limit} allows no finer mesh", limit)
        missed = goal.missed(table, answers)
        result = concluded(rounds, goal, table, answers, history)
        unused = dict.fromkeys(problem.names, 0)
        result = replace(result, evaluations={**unused, **result.evaluations})
        if not missed or not (goal.is_futile(answers) or goal.is_met(answers)):
            return result
    assert result is not None
    cause = f"the finest mesh, {result.finest!r}, is too coarse. Add a finer model, and run again"
    return _falling_short(result, missed, cause, "mesh")


def _falling_short(result: Estimate, names: Sequence[str], cause: str, stop: str) -> Estimate:
    warning = f"The total error of {', '.join(map(repr, names))} is above its tolerance: {cause}."
    others = [each for each in result.warnings if "above its tolerance" not in each]
    return replace(result, stopped_by=stop, warnings=(warning, *others))


def _candidates(problem: Problem) -> list[str]:
    """From coarse to fine, the sized models that have enough below them to tell their error."""
    names = list(problem.mesh_sizes)
    if len(names) < (2 if problem.order else 3):
        raise InputError(
            "total_tolerance needs a mesh_size for the first model and two more, or for one more "
            "if the Problem has an order."
        )
    return names[: max(len(names) - 2, 1)][::-1]


def up_to(problem: Problem, finest: str) -> Problem:
    """The problem without the meshes that are finer than this one, which comes first."""
    sizes = problem.mesh_sizes
    others = [
        n for n in problem.names if n != finest and sizes.get(n, float("inf")) > sizes[finest]
    ]
    return problem._with_models([finest, *others])


class _Stage:
    """A `Source` for some of the models. It remembers from one stage to the next."""

    def __init__(self, source: Source, problem: Problem, memory: dict[str, Any]) -> None:
        self._source, self.problem, self._memory = source, problem, memory
        self._places = [source.problem.names.index(name) for name in problem.names]

    def __getattr__(self, name: str) -> Any:
        return getattr(self._source, name)

    def _whole(self, series: Series) -> Series:
        group = tuple(sorted(self._places[model] for model in series.group))
        return replace(series, model=self._places[series.model], group=group)

    def sample_blocks(self, series: Sequence[Series], label: str) -> Any:
        return self._source.sample_blocks(list(map(self._whole, series)), label)

    def whole_blocks(self, series: Series) -> Any:
        return self._source.whole_blocks(self._whole(series))

    def missing(self, requests: Sequence[Any]) -> list[int]:
        return self._source.missing(list(map(self._whole, requests)))

    def valued(self, series: Sequence[Series]) -> int:
        return self._source.valued(list(map(self._whole, series)))

    def stored(self, series: Series) -> int:
        return self._source.stored(self._whole(series))

    def seconds(self, series: Series) -> float:
        return self._source.seconds(self._whole(series))

    def recall(self, name: str, key: Any, kind: Any) -> Any:
        return self._memory.get(repr(key)) or self._source.recall(name, key, kind)

    def remember(self, name: str, key: Any, value: Any) -> None:
        self._memory[repr(key)] = replace(value, history=list(value.history))
        self._source.remember(name, key, value)
