"""A problem's laws by name, with their map from the unit cube and back."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..support.errors import InputError
from .copula import Correlated
from .drawing import draw, examples, in_cube, is_distribution, law_name, tables_in
from .empirical import Empirical
from .factors import Factors, Transform, factors_of
from .inverse import Inverse
from .maps import NoQuantiles
from .quantiles import quantile_map

FURTHEST = 5  # deviations from an input's mean; a run further out would only bend the fits
EXACT_ENOUGH = 0.02  # deviations, by which a point may miss the input that it stands for
# The forms that laws are given in. Their texts are part of every store's digest of its sampler.
ONE, COLUMNS, NAMED, JOINT = ["_draw_one"], ["_draw_columns"], ["_draw_named"], ["_draw_together"]


class Cube:
    """A map from the unit cube. `sizes` tell how many columns of a plain array each input has."""

    def __init__(self, transform: Transform, dimension: int, sizes: tuple[int, ...] = ()) -> None:
        self.transform, self.dimension, self._sizes = transform, dimension, sizes

    @cached_property
    def factors(self) -> Factors | str:
        """They tell the inputs apart; or why they cannot."""
        return factors_of(self.transform, self.dimension, self._sizes)

    @cached_property
    def inverse(self) -> Inverse:
        assert not isinstance(self.factors, str)
        return Inverse(self.factors)

    @cached_property
    def example(self) -> Any:
        """A batch of one input, which shows their form."""
        return self.transform(np.full((1, self.dimension), 0.5))

    def draw(self, rng: np.random.Generator, count: int) -> Any:
        return self.transform(in_cube(rng, count, self.dimension))

    def locate(self, block: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the points that give these inputs, and whether each input lies within the laws."""
        assert not isinstance(self.factors, str)
        inverse = self.inverse
        entries = inverse.entries(block)
        near = (abs(entries - inverse.centres) <= FURTHEST * inverse.scales)[:, inverse.moved]
        within = near.all(axis=1) & (inverse.misses(entries, self.factors) <= EXACT_ENOUGH)
        return inverse.points(entries), within

    def uncovered(self, block: Any) -> list[str]:
        """Return the inputs of whose laws these runs leave out much, given their number.

        Held-out runs tell nothing of a tail, of the gap between two levels, or of the combinations
        that a sweep leaves out when it raises several inputs together.
        """
        assert not isinstance(self.factors, str)
        drawn = self.inverse.entries(self.draw(np.random.default_rng(0), 4096))
        own = self.inverse.entries(block)
        gaps = np.array(list(map(_widest_gap, np.sort(own.T), np.sort(drawn.T))))
        short = gaps > (5 + np.log(own.size)) / len(own) + 0.005
        if 1 < own.shape[1] < len(own):
            with np.errstate(all="ignore"):
                links = [np.corrcoef(each.T) for each in (own, drawn)]
            short |= ((abs(links[0]) > 0.9) & (abs(links[1]) < 0.5)).any(axis=1)
        inputs = {each.input for each in self.factors.factors if short[each.entries].any()}
        return [self.factors.names[k] for k in sorted(inputs)]


def _widest_gap(runs: np.ndarray, drawn: np.ndarray) -> float:
    """Return the largest share of the law between two neighbouring runs, or beyond the last."""
    below = np.append(np.searchsorted(drawn, runs, "left"), len(drawn))
    through = np.append(0, np.searchsorted(drawn, runs, "right"))
    return float((below - through).max() / len(drawn))


class Inputs:
    """One, a list or a mapping of laws. Call it to draw from them.

    A sampler that is a function has no laws that we know of, but may have a `cube`.
    """

    def __init__(self, given: Any = None, cube: Cube | None = None) -> None:
        self._given, self._cube = given, cube
        self.joint = given if isinstance(given, Correlated) else None
        self._form, self._keyed = ONE, dict[Any, Any]({} if given is None else {None: given})
        if isinstance(given, Mapping):
            self._form, self._keyed = JOINT if self.joint else NAMED, dict(given)
        elif isinstance(given, tuple):
            self._form, self._keyed = COLUMNS, dict(enumerate(given))

    @classmethod
    def of(cls, given: Any) -> "Inputs | None":
        """None unless all that is given is distributions."""
        parts = list(given.values()) if isinstance(given, Mapping) else given
        if is_distribution(given):
            return cls(given)
        if not (isinstance(parts, Sequence) and parts and all(map(is_distribution, parts))):
            return None
        if isinstance(given, Correlated):
            return cls(given)
        if isinstance(given, Mapping):
            return cls(Correlated(given, {}) if tables_in(given) else dict(given))
        return cls(tuple(given))

    def __reduce__(self) -> tuple[Any, ...]:
        return Inputs, (self._given, self._cube)

    def _fingerprint_parts(self) -> tuple[Any, ...]:
        return self._form, (self._given,), {}

    def __call__(self, rng: np.random.Generator, count: int) -> Any:
        if self.joint:
            return self.joint._from_cube(in_cube(rng, count, self.joint._dimension), random=True)
        return self._assembled([draw(law, rng, count) for law in self._keyed.values()])

    def _assembled(self, values: Sequence[np.ndarray]) -> Any:
        if self._form is NAMED:
            return dict(zip(self._keyed, values))
        return values[0] if self._form is ONE else np.column_stack(values)

    @property
    def laws(self) -> dict[str, Any]:
        """By their names in a table of runs."""
        name = "input" if self._form is ONE else "input[{}]" if self._form is COLUMNS else "{!s}"
        return {name.format(key): law for key, law in self._keyed.items()}

    @property
    def described(self) -> dict[str, Any]:
        """Those that are drawn apart, by their names in a message."""
        name = "the input ({1})" if self._form is ONE else "the input {!r} ({})"
        apart = {} if self.joint else self._keyed
        return {name.format(key, law_name(law)): law for key, law in apart.items()}

    @property
    def measured(self) -> dict[str, Empirical]:
        return {name: law for name, law in self.laws.items() if isinstance(law, Empirical)}

    def check(self) -> None:
        """SciPy accepts a negative scale, and complains only when it draws, without a name."""
        for name, law in self.described.items():
            if type(law).__module__.startswith("scipy.stats") and hasattr(law, "dist"):
                try:
                    if np.isnan(law.support()).any():
                        examples(law, 1)  # a scale of 0 has no support either, but is a constant
                except (ValueError, TypeError, OverflowError) as error:
                    raise InputError(f"The parameters of {name} are not valid. {error}") from None

    def record(self) -> dict[str, str]:
        """Return each law with its parameters, as a text that differs whenever the law does."""
        from .words import laws_in_words

        return laws_in_words(self)

    @cached_property
    def cube(self) -> Cube | str:
        """The map from the unit cube, or why there is none."""
        if self._cube:
            return self._cube
        if self.joint:
            return Cube(self.joint._from_cube, self.joint._dimension)
        if not self._keyed:
            return "it is a function of a random generator"
        maps = {}
        for name, law in self.described.items():
            try:
                maps[name] = quantile_map(law)
            except NoQuantiles as reason:
                return f"for {name}, {reason}"
        ends = np.cumsum([each.size for each in maps.values()])

        def transform(points: np.ndarray) -> Any:
            values = []
            for name, part in zip(maps, np.split(points, ends, axis=1)):
                try:
                    values.append(maps[name](part))
                except NoQuantiles as reason:
                    raise ValueError(f"for {name}, {reason}; ask for points='random'") from None
            return self._assembled(values)

        unnamed = () if self._form is NAMED else self._keyed.values()
        return Cube(transform, int(ends[-1]), tuple(examples(law, 2)[0].size for law in unnamed))
