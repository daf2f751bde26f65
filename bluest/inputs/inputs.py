"""A problem's laws by name, with their map from the unit cube and back."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..support.errors import InputError
from .copula import Correlated, JointMap, is_input
from .drawing import (
    NoQuantiles,
    draw,
    examples,
    family_of,
    in_cube,
    is_distribution,
    law_name,
    trying,
)
from .empirical import Empirical, Pinned
from .factors import MOST_NUMBERS, Declaration, Factors, Transform, factors_of
from .inverse import Inverse
from .record import record_of

FURTHEST = 5  # deviations from an input's mean; a run further out would only bend the fits
EXACT_ENOUGH = 0.02  # deviations, by which a point may miss the input that it stands for


class Cube:
    """A map from the unit cube. `declare` tells how the inputs follow from its coordinates."""

    def __init__(
        self, transform: Transform, dimension: int, declare: Callable[[], Declaration]
    ) -> None:
        self.transform = transform
        self.dimension = dimension
        self._declare = declare

    @cached_property
    def factors(self) -> Factors | None:
        """The factors, which tell the inputs apart, or None if there are none."""
        try:
            return self._new_factors()
        except NoQuantiles:
            return None

    def require_factors(self) -> Factors:
        """Return the factors, or raise an `InputError` whose text is a clause that says why not."""
        return self.factors or self._new_factors()

    def _new_factors(self) -> Factors:
        if self.dimension > MOST_NUMBERS:
            raise NoQuantiles(
                f"it takes {self.dimension:,} random numbers, and the most is {MOST_NUMBERS:,}"
            )
        with trying():
            return factors_of(self._declare(), self.transform)

    @cached_property
    def inverse(self) -> Inverse:
        return Inverse(self.require_factors(), self.example)

    @cached_property
    def example(self) -> Any:
        """A batch of one input, which shows their form."""
        return self.transform(np.full((1, self.dimension), 0.5))

    def draw(self, rng: np.random.Generator, count: int) -> Any:
        return self.transform(in_cube(rng, count, self.dimension))

    def locate(self, block: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the points that give these inputs, and whether each input lies within the laws.

        One coordinate can only choose among the rows of a table. So where measured inputs are
        drawn by the row, their own values follow as further columns, which `transform` and the
        surrogates take in place of the row's. `factors.widened` adds those to any other points.
        """
        inverse = self.inverse
        entries = inverse.entries(block)
        near = abs(entries - inverse.centres) <= FURTHEST * inverse.scales
        near[:, list(inverse.listed)] = True  # a rare value may lie far out, and still counts
        exact = inverse.misses(entries, self.require_factors()) <= EXACT_ENOUGH
        return inverse.points(entries), near.all(axis=1) & exact

    def uncovered(self, block: Any) -> list[str]:
        """Return the inputs of whose laws these runs leave out much, given their number.

        Held-out runs tell nothing of a tail, of the gap between two levels, or of the combinations
        that a sweep leaves out when it raises several inputs together.
        """
        factors = self.require_factors()
        drawn = self.inverse.entries(self.draw(np.random.default_rng(0), 4096))
        own = self.inverse.entries(block)
        gaps = np.array(list(map(_widest_gap, np.sort(own.T), np.sort(drawn.T))))
        short = gaps > (5 + np.log(own.size)) / len(own) + 0.005
        if 1 < own.shape[1] < len(own):
            with np.errstate(all="ignore"):
                links = [np.corrcoef(each.T) for each in (own, drawn)]
            short |= ((abs(links[0]) > 0.9) & (abs(links[1]) < 0.5)).any(axis=1)
        inputs = {each.input for each in factors.factors if short[each.entries].any()}
        return [factors.names[k] for k in sorted(inputs)]


def _widest_gap(runs: np.ndarray, drawn: np.ndarray) -> float:
    """Return the largest share of the law between two neighbouring runs, or beyond the last."""
    below = np.append(np.searchsorted(drawn, runs, "left"), len(drawn))
    through = np.append(0, np.searchsorted(drawn, runs, "right"))
    return float((below - through).max() / len(drawn))


class Inputs:
    """One, a list or a mapping of laws and plain numbers. Call it to draw from them.

    A sampler that is a function has no laws that we know of, but may have a `cube`. `joint` tells
    whether random inputs are made from points of the cube, and not each by its own law.
    """

    posterior_error: float | None = None  # if the inputs are a posterior's draws

    def __init__(self, given: Any = None, cube: Cube | None = None) -> None:
        self._given = given
        self._cube = cube
        self._name = "{!s}"  # of an input in a table of runs, from its key
        keyed = {} if given is None else given
        if is_distribution(given):
            self._name = "input"
            keyed = {0: given}
        elif isinstance(given, tuple):
            self._name = "input[{}]"
            keyed = dict(enumerate(given))
        self._all = keyed if isinstance(keyed, Correlated) else Correlated(keyed, {})
        self.joint = self._all is given or bool(self._all._tables)

    @classmethod
    def of(cls, given: Any) -> "Inputs | None":
        """Return the inputs, or None unless all that is given is distributions and numbers."""
        if is_distribution(given) or (isinstance(given, Correlated) and given):
            return cls(given)
        if isinstance(given, Mapping) and given and all(map(is_input, given.values())):
            return cls(dict(given))
        if isinstance(given, Sequence) and given and all(map(is_input, given)):
            return cls(tuple(given))
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return Inputs, (self._given, self._cube)

    def __call__(self, rng: np.random.Generator, count: int) -> Any:
        mapped = self._map(in_cube(rng, count, self._map.dimension)) if self.joint else {}
        return self._assembled(
            {
                key: mapped[key] if key in mapped else draw(law, rng, count)
                for key, law in self._all._laws.items()
            }
        )

    def pinned_at(self, values: Mapping[str, float]) -> "Inputs":
        """Return these named inputs, with other values for some of the plain numbers."""
        return Inputs(self._given | values)

    def _assembled(self, values: dict[Any, np.ndarray]) -> Any:
        """Return the values in the form that the laws were given in."""
        if isinstance(self._given, tuple):
            return np.column_stack(list(values.values()))
        return values if isinstance(self._given, Mapping) else values[0]

    @cached_property
    def _map(self) -> JointMap:
        return JointMap(self._all)

    @property
    def laws(self) -> dict[str, Any]:
        """The laws by their names in a table of runs. A plain number's is `Pinned`."""
        return {self._name.format(key): law for key, law in self._all._laws.items()}

    @property
    def measured(self) -> dict[str, Empirical]:
        return {
            name: law
            for name, law in self.laws.items()
            if isinstance(law, Empirical) and not isinstance(law, Pinned)
        }

    @property
    def pinned(self) -> dict[Any, float]:
        laws = self._all._laws.items()
        return {key: law.values.item() for key, law in laws if isinstance(law, Pinned)}

    @property
    def correlations(self) -> dict[tuple[str, str], float]:
        return self._all.correlations

    @property
    def tables(self) -> list[list[str]]:
        """The names of the inputs that are drawn by the row, for each table."""
        return [list(map(self._name.format, keys)) for keys in self._all._tables]

    def _described(self, key: Any) -> str:
        label = "" if self._name == "input" else f" {key!r}"
        return f"the input{label} ({law_name(self._all[key])})"

    def check(self) -> None:
        """Refuse inputs that cannot be drawn, or that a table could not tell apart."""
        laws = self._all._laws
        if all(isinstance(law, Pinned) for law in laws.values()):
            raise InputError(
                "All inputs are plain numbers, so there is nothing to estimate. Give at least one "
                "a distribution, or list a sample's values in bluest.Measured."
            )
        columns = list(map(str, laws))
        bracketed = {name.partition("[")[0] for name in columns if "[" in name}
        for key, law in laws.items():
            # SciPy accepts a negative scale, and complains only when it draws, without a name.
            try:
                if family_of(law) and np.isnan(law.support()).any():
                    examples(law, 1)  # a scale of 0 has no support either, but is a constant
            except (ValueError, TypeError, OverflowError) as error:
                name = self._described(key)
                raise InputError(f"The parameters of {name} are not valid. {error}") from None
            if str(key).partition("[")[0] in bracketed and (shape := examples(law, 2).shape[1:]):
                columns += [f"{key}" + "".join(f"[{k}]" for k in at) for at in np.ndindex(shape)]
        name, count = Counter(columns).most_common(1)[0]
        if count > 1:
            raise InputError(
                f"Two inputs would share the column {name!r} in the table of runs. Rename one."
            )

    def record(self) -> dict[str, str]:
        """Return each law with its parameters, as a text that differs whenever the law does."""
        return dict(self._record)

    @cached_property
    def _record(self) -> dict[str, str]:
        return record_of(self.laws, self.correlations, self.tables)

    @cached_property
    def cube(self) -> Cube | None:
        """The map from the unit cube, or None if there is none."""
        try:
            return self._cube or self._new_cube()
        except NoQuantiles:
            return None

    def require_cube(self) -> Cube:
        """Return the cube, or raise an `InputError` whose text is a clause that says why not."""
        return self.cube or self._new_cube()

    def _new_cube(self) -> Cube:
        if self._given is None:
            raise NoQuantiles("it is a function of a random generator")
        if self._map.refused:
            key, reason = next(iter(self._map.refused.items()))
            raise NoQuantiles(f"for {self._described(key)}, {reason}")
        return Cube(self._transform, self._map.dimension, self._map.declaration)

    def _transform(self, points: np.ndarray) -> Any:
        return self._assembled(self._map(points))
