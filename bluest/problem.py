"""What the user describes: models, their outputs and their random input."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from .inputs.samplers import as_sampler
from .support import checks
from .support.errors import InputError
from .support.frozen import settle

SERIES = 2048  # entries of all the fields that formulas can use, which every run's row keeps


@dataclass(frozen=True, eq=False)
class Model:
    """A function from one input to its outputs, with what bluest needs to know of it.

    Args:
        function: Takes one input. It returns a sequence in the order of the outputs, anything that
            labels them by name, or a bare number if there is one output.
        name: By default the function's own name.
        cost: Of one evaluation, in any unit that all models share. By default it is timed.
        outputs: The names of its outputs, in the order that it returns them. By default all.
        vectorized: It takes n inputs stacked on the first axis, and returns the shape (n, outputs)
            or a mapping of arrays of length n. A sample must not depend on its batch.
        batch_size: The most inputs in one vectorised call. By default it grows with the samples.
        lazy: `function` takes no input and returns the model. A process calls it once, untimed,
            when it first needs the model.
        parallel: `function` gets its team's MPI communicator as a last argument, and all ranks
            of the team call it together.
        timeout: The most seconds that one call may take. A Python model then runs in a forked
            process, so that a hang or a crash is a failed sample. By default there is no limit.
        mesh_size: Any step that goes to zero as the model converges, such as a cell's size or a
            time step. Models that have one must differ only in that. It gives the mesh's error.
    """

    function: Callable[..., Any]
    _: KW_ONLY
    name: str | None = None
    cost: float | None = None
    outputs: Sequence[str] | None = None
    vectorized: bool = False
    batch_size: int | None = None
    lazy: bool = False
    parallel: bool = False
    timeout: float | None = None
    mesh_size: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise InputError(f"A Model needs a function, not {self.function!r}.")
        label = f"the model {self.name or getattr(self.function, '__name__', '')!r}"
        for key in ("cost", "timeout", "mesh_size"):
            if (given := getattr(self, key)) is not None:
                settle(self, **{key: checks.positive(given, f"The {key} of {label}")})
        if self.outputs is not None:
            settle(self, outputs=checks.names(self.outputs, f"the outputs of {label}"))
        if self.batch_size is not None:
            checks.whole(self.batch_size, f"batch_size of {label}", 1)
            if not self.vectorized:
                raise InputError(f"batch_size of {label} needs vectorized=True.")


@dataclass(frozen=True, eq=False)
class Field:
    """An output that is an array of the same shape in every model.

    Args:
        name: The output's name.
        shape: The array's length, or a tuple of lengths.
        inner_product: Defines the norm that errors are measured in. It is a symmetric positive
            semidefinite matrix of the shape (size, size) on the flattened array, dense or sparse,
            or weights of the shape (size,). By default the norm is Euclidean.
        axis: The time or the place of each entry along the first axis, which figures plot against.
    """

    name: str
    shape: int | tuple[int, ...]
    _: KW_ONLY
    inner_product: Any = None
    axis: Any = None

    def __post_init__(self) -> None:
        lengths = self.shape if isinstance(self.shape, Sequence) else [self.shape]
        shape = tuple(checks.whole(n, f"The shape of {self.name!r}", 1) for n in lengths)
        settle(self, shape=shape)
        if self.axis is not None:
            axis = checks.array(self.axis, f"The axis of {self.name!r}")
            if axis.shape != shape[:1] or not np.isfinite(axis).all():
                raise InputError(f"The axis of {self.name!r} must be {shape[0]} finite numbers.")
            settle(self, axis=axis)
        if self.inner_product is None:
            return
        if not hasattr(self.inner_product, "shape"):
            settle(self, inner_product=np.asarray(self.inner_product, dtype=float))
        if self.inner_product.shape not in ((self.size,), (self.size, self.size)):
            raise InputError(
                f"inner_product of {self.name!r} has the shape {self.inner_product.shape}; it must "
                f"be ({self.size},) or ({self.size}, {self.size})."
            )
        probes = np.random.default_rng(0).normal(size=(4, self.size))
        gram = self.gram(probes, symmetrize=False)
        if not (np.all(abs(gram - gram.T) <= 1e-8 * abs(gram).max()) and np.diag(gram).min() > 0):
            raise InputError(f"inner_product of {self.name!r} is not symmetric and positive.")

    @property
    def size(self) -> int:
        return math.prod(np.atleast_1d(self.shape).tolist())

    def gram(self, vectors: np.ndarray, *, symmetrize: bool = True) -> np.ndarray:
        """Return the inner products of some fields with each other, in the shape (n, n).

        Args:
            vectors: Flattened fields, in the shape (n, size).
            symmetrize: Whether to remove the asymmetry that rounding leaves.
        """
        gram = np.einsum("ik,jk->ij", vectors, np.ascontiguousarray(self._images(vectors)))
        return (gram + gram.T) / 2 if symmetrize else gram

    def _diagonal(self) -> np.ndarray:
        """Return the diagonal of the inner product, or ones if an operator does not tell it."""
        weights = 1.0 if self.inner_product is None else self.inner_product
        if np.ndim(weights) == 2:
            weights = getattr(weights, "diagonal", lambda: 1.0)()
        return np.broadcast_to(np.ravel(weights), self.size)

    def _images(self, vectors: np.ndarray) -> np.ndarray:
        """Return the inner product's matrix times each of these flattened fields."""
        weights = 1.0 if self.inner_product is None else self.inner_product
        if len(np.shape(weights)) < 2:
            return vectors * weights
        return np.asarray(self.inner_product @ vectors.T).T


class Discretisation:
    """What models on meshes tell their `Problem`, beyond the values of their outputs.

    `bluest.fenics` derives from this class, and gives its object to each model's function as the
    attribute `discretisation`. The class itself stands for models that have nothing to tell.

    Attributes:
        order: The order of convergence that the user expects.
        caveats: The warnings that every result of these models carries.
        fixed_settings: The names of the settings that are the same on every mesh.
        hides_its_error: Whether the meshes share an error, which their differences cannot show.
        if_constant: The advice to give about an output that never varies.
    """

    order: float | None = None
    caveats: tuple[str, ...] = ()
    fixed_settings: tuple[str, ...] = ()
    hides_its_error: bool = False
    if_constant = ""

    @property
    def fields(self) -> dict[str, Field]:
        """The outputs that are arrays, by name."""
        return {}

    @property
    def spaces(self) -> dict[str, Any]:
        """The function space of each output that is a field on a mesh."""
        return {}

    def rehearse(self, models: Sequence[Model]) -> list[str]:
        """Try the models on the root before sampling, and return any warnings about them."""
        return []

    def picture(self, problem: "Problem", result: Any) -> Any:
        """Return a figure of an estimate's fields on the mesh, or None if it has none."""
        return None


class Problem:
    """Models of the same outputs under the same random input.

    Args:
        models: A list of `Model`. The first is the high-fidelity one, whose mean is estimated.
        sampler: Draws the input. It is a function from a NumPy Generator to one input; one, a list
            or a mapping of `scipy.stats` distributions; a `CubeSampler`, a `BatchSampler` or a
            `GroupSampler`.
        outputs: A name for each output that is a number, and a `Field` for each array.
        order: The order of convergence that you expect of the outputs as `mesh_size` goes to zero.
    """

    def __init__(
        self,
        models: Sequence[Model],
        sampler: Any,
        outputs: Sequence[str | Field] = ("output",),
        *,
        order: float | None = None,
    ) -> None:
        if not isinstance(models, Sequence) or not all(isinstance(m, Model) for m in models):
            raise InputError(f"models must be a list of bluest.Model, not {models!r}.")
        if isinstance(outputs, str) or not isinstance(outputs, Sequence):
            raise InputError(f"outputs must be a list of names, not {outputs!r}.")
        self.models = tuple(models)
        self.names = checks.names(_model_names(models), "models")
        self.sampler = as_sampler(sampler)
        own = getattr(models[0].function, "discretisation", None)
        self.discretisation = own if isinstance(own, Discretisation) else Discretisation()
        known = self.discretisation.fields
        order = self.discretisation.order if order is None else order
        outputs = [known.get(each, each) if isinstance(each, str) else each for each in outputs]
        self.fields = {output.name: output for output in outputs if isinstance(output, Field)}
        self.outputs = checks.names([getattr(o, "name", o) for o in outputs], "outputs")
        off_meshes = [f for f in self.fields.values() if f.name not in self.discretisation.spaces]
        self._series = _smallest(off_meshes)
        self._inherited: Mapping[str, Any] = {}  # by model, rows of the problem it derives from
        self._ancestors: tuple[Any, ...] = ()  # the samplers of all that it derives from
        for model, name in zip(models, self.names):
            for output in model.outputs or ():
                checks.position(output, self.outputs, f"output of the model {name!r}:")
        if lacking := [o for o in self.outputs if o not in (models[0].outputs or self.outputs)]:
            raise InputError(f"The high-fidelity model {self.names[0]!r} lacks {lacking[0]!r}.")
        self.order = None if order is None else checks.positive(order, "order")
        self.mesh_sizes = _mesh_sizes(self.models, self.names)

    def _with_models(self, names: Sequence[str], **changes: Any) -> "Problem":
        """Return the problem with only the models of these `names`, and any `changes` to each."""
        places = [checks.position(name, self.names, "model") for name in names]
        twin = copy.copy(self)
        models = [replace(self.models[k], **changes) if changes else self.models[k] for k in places]
        twin.models = tuple(models)
        twin.names = tuple(names)
        twin.mesh_sizes = _mesh_sizes(twin.models, twin.names)
        return twin

    def _derived(self, sampler: Any, runs: Mapping[str, Any]) -> "Problem":
        """Return the problem with another sampler. Its surrogates also learn from these `runs`."""
        twin = copy.copy(self)
        twin.sampler = sampler
        twin._inherited = runs
        twin._ancestors = (*self._ancestors, self.sampler)
        return twin

    def __repr__(self) -> str:
        return f"Problem(models={list(self.names)}, outputs={list(self.outputs)})"


def checked_problem(given: Any) -> Problem:
    if not isinstance(given, Problem):
        raise InputError(f"This call needs a bluest.Problem, not {type(given).__name__}.")
    return given


def _smallest(fields: Sequence[Field]) -> list[str]:
    """Return the names of the smallest fields, which have at most `SERIES` entries in all."""
    ordered = sorted(fields, key=lambda field: field.size)
    totals = np.cumsum([field.size for field in ordered])
    return [field.name for field, total in zip(ordered, totals) if total <= SERIES]


def _model_names(models: Sequence[Model]) -> list[str]:
    """Return each model's given name, or else its function's if no other has that, or a number."""
    own = [model.name or getattr(model.function, "__name__", "") for model in models]
    return [
        name if model.name or (name.isidentifier() and own.count(name) == 1) else f"model_{i}"
        for i, (model, name) in enumerate(zip(models, own))
    ]


def _mesh_sizes(models: Sequence[Model], names: Sequence[str]) -> dict[str, float]:
    """Return the sizes by name, from the finest on, or none if the first model has no size."""
    sized = sorted((m.mesh_size, name) for m, name in zip(models, names) if m.mesh_size)
    for (size, name), (other_size, other) in zip(sized, sized[1:]):
        if size == other_size:
            raise InputError(
                f"The models {name!r} and {other!r} have the same mesh_size. Give it only to "
                "models that differ in nothing else."
            )
    if models[0].mesh_size and sized[0][1] != names[0]:
        raise InputError(
            f"The first model must have the smallest mesh_size, but {sized[0][1]!r} has. List the "
            "finest model first, and give the size of a cell, not the number of cells."
        )
    return {name: size for size, name in sized if models[0].mesh_size}
