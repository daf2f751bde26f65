"""Models that live outside this process, and so can be checked first and can time themselves."""

from collections.abc import Callable, Mapping
from typing import Any

from ..problem import Model, Problem
from ..runs.draws import example_draws
from ..runs.layout import Layout
from ..support.errors import InputError, ModelError
from ..support.fingerprint import Parts

Shapes = Mapping[str, tuple[int, ...]]  # of a model's outputs, in its order
MOST_NAMED = 10  # inputs in one warning


class Unavailable(ModelError):
    """A failure that is not the sample's, so that no policy may skip it."""


class External:
    """A model that lives outside this process, such as a command or a server."""

    def __call__(self, given: Any) -> Any:
        return self._evaluate(given, None, None)

    def _evaluate(self, given: Any, shapes: Shapes | None, timeout: float | None) -> Any:
        raise NotImplementedError

    def _expect_timeouts(self, example: Callable[[], Any]) -> None:
        """Prepare a worker for calls with a timeout. `example` draws an input."""

    def _check(self, example: Any, shapes: Shapes) -> None:
        """Raise an InputError if it cannot run."""
        raise NotImplementedError

    def _digest_parts(self) -> Parts:
        """Yield by name what decides its results, for a store's digest. Nothing may be run."""
        raise NotImplementedError

    def _unused(self, example: Any) -> set[str]:
        """Return the entries of the input that are never handed to the solver."""
        return set()


def shapes_of(model: Model, layout: Layout) -> Shapes:
    return {output: layout.shapes[output] for output in model.outputs or layout.outputs}


def example_inputs(problem: Problem, seed: int = 0) -> Any:
    """Return one input for each model, which no run uses."""
    return example_draws(problem, seed).one(0)


def check_externals(problem: Problem) -> None:
    """Find the mistakes in external models before anything runs."""
    examples = None
    for place, (name, model) in enumerate(zip(problem.names, problem.models)):
        if isinstance(model.function, External):
            try:
                if model.vectorized or model.parallel or model.lazy:
                    raise InputError("It takes one input at a time, and is not lazy or parallel.")
                examples = examples or example_inputs(problem)
                model.function._check(examples[place], shapes_of(model, Layout(problem)))
            except InputError as error:
                raise InputError(f"The model {name!r} cannot run. {error}") from None


def unused_input_warnings(problem: Problem) -> list[str]:
    """Name the inputs that the first model does not use. A cheaper one may do without them."""
    first = problem.models[0].function
    if not isinstance(first, External):
        return []
    examples = example_inputs(problem)
    unused = first._unused(examples[0])
    if not unused:
        return []
    everywhere = all(
        isinstance(model.function, External) and unused <= model.function._unused(examples[k])
        for k, model in enumerate(problem.models)
    )
    names = sorted(unused, key=lambda name: (len(name), name) if name.isdecimal() else (0, name))
    listed = ", ".join(map(repr, names[:MOST_NAMED]))
    if len(names) > MOST_NAMED:
        listed += ", …"
    subject = f"The input {listed} reaches" if len(names) == 1 else f"The inputs {listed} reach"
    where = "no solver" if everywhere else f"no solver of the first model, {problem.names[0]!r}"
    return [
        f"{subject} {where}, so the result leaves out that uncertainty. Write "
        f"{{{{ {names[0]} }}}} in a template or in the command, or remove the input."
    ]
