"""Fits the finest model's surrogate to all the runs that a store holds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..problem import Field
from ..runs.blocks import LEADING
from ..runs.runs import Runs
from ..support.errors import StoreError
from .blend import Blender
from .constants import FEWEST_RUNS, SEPARATE_OUTPUTS
from .gathered import RunCollector, basis_for
from .predictor import OutputSurrogate, Predictor
from .surrogate import SampledDesign

POOR = 0.1  # of an output's variance, that a surrogate may miss without a warning


class Training:
    """The runs that the finest model's surrogate is fitted to, and the fits that were made of them.

    Attributes:
        design: The runs' points, which begin with those of the finest model.
        values: Models × those points × the outputs that are numbers.
        inputs: The columns of the inputs there.
        parts: The surrogates so far, in the order of their outputs.
        unexplained: By output, the share of its variance that its surrogate misses.
    """

    def __init__(self, runs: Runs, names: Sequence[str], *, partial: bool) -> None:
        basis = basis_for(runs, "A surrogate needs")
        self._collector = RunCollector(runs, names, targeted=True, partial=partial)
        found = self._collector.all
        ran = found.ran | (found.regular & ~found.failed)
        if (count := ran[0].sum()) < FEWEST_RUNS:
            raise StoreError(
                f"The store has {count} runs of {names[0]!r} within the inputs' laws, and a "
                f"surrogate needs at least {FEWEST_RUNS}."
            )
        order = np.lexsort((~found.regular.any(axis=0), -ran.sum(axis=0), ~ran[0]))
        self._rows = rows = order[ran.any(axis=0)[order]][:LEADING]
        points, _, self.values, _, regular, self.inputs = found.take(rows)
        self.design = SampledDesign(
            basis, lambda samples: points[samples.start : samples.stop], LEADING
        )
        self._regular = regular[0]
        self._blender = Blender(self.design, for_means=False)
        self.parts: list[OutputSurrogate] = []
        self.unexplained: dict[str, float] = {}
        self._warnings: list[str] = []
        if failures := found.failed[0].sum():
            self._warnings.append(
                f"{failures} runs of {names[0]!r} failed. The surrogate goes on smoothly where the "
                "model fails."
            )

    def fit_numbers(self, names: Sequence[str], values: np.ndarray) -> None:
        """Fit the outputs of these names, whose values are models × rows × outputs."""
        if len(names) > SEPARATE_OUTPUTS:
            self._fit(names, dict(enumerate(values)), None)
        else:
            for k, name in enumerate(names):
                self._fit([name], dict(enumerate(values[..., [k]])), None)

    def fit_field(self, field: Field) -> None:
        """Fit a field, or warn that the store has too few of its single samples."""
        stored: dict[int, dict[int, np.ndarray]] = defaultdict(dict)
        for model, rows, entries in self._collector.fields(field.name):
            stored[model].update(zip(rows, entries))
        if np.isin(list(stored[0]), self._rows).sum() < FEWEST_RUNS:
            self._warnings.append(
                f"The surrogate lacks the field {field.name!r}. It needs {FEWEST_RUNS} samples of "
                "an adaptive estimate. Where the fields have over 20,000 entries in all, it must "
                "have at most 4,096 itself."
            )
            return
        absent = np.full(field.size, np.nan)
        values = {}
        for model, own in stored.items():
            # A field is large, so its rows end with the last one that it has.
            last = np.flatnonzero(np.isin(self._rows, list(own))).max(initial=0)
            values[model] = np.array([own.get(row, absent) for row in self._rows[: last + 1]])
        self._fit([field.name], values, field._diagonal())

    def _fit(
        self, names: Sequence[str], values: Mapping[int, np.ndarray], weights: np.ndarray | None
    ) -> None:
        """Fit these outputs together. `values` and `weights` are as `Blender.fit` takes them."""
        whole = {
            model: np.isfinite(own).all(axis=1, keepdims=True) for model, own in values.items()
        }
        counts = {model: each.sum() for model, each in whole.items()}
        helpers = sorted((m for m in values if counts[m] > counts[0]), key=counts.__getitem__)
        runs = {model: np.where(whole[model], values[model], np.nan) for model in [0, *helpers]}
        # With equal counts, the blend weighs a helper's error at an input like the model's own.
        everywhere = np.full(len(self.values), len(self._rows))
        shapes, fits = self._blender.fit(runs, weights, everywhere, runs)
        part = OutputSurrogate(self.design, shapes, fits[0], runs[0], self._regular)
        self.parts.append(part)

        squares = np.array([part.missed, part.variances])
        if weights is not None:
            squares = squares @ abs(weights)[:, None]
        for name, (missed, variance) in zip(names, squares.T):
            self.unexplained[name] = float(missed / (variance or 1))

    def warnings(self) -> list[str]:
        """Return what a user of the fits so far must know."""
        poor = [f"{s:.0%} of {name!r}" for name, s in self.unexplained.items() if s > POOR]
        if not poor:
            return self._warnings
        return [
            *self._warnings,
            f"The surrogate is poor, and misses much of the variance ({', '.join(poor[:10])}). "
            "More runs help, unless the output jumps or depends on very many numbers.",
        ]


def surrogate_of(runs: Runs, names: Sequence[str]) -> tuple[Predictor, list[str]]:
    """Fit a surrogate to the runs, and return it with the warnings of the fit."""
    training = Training(runs, names, partial=True)  # its error is infinite where no runs are
    training.fit_numbers(runs.identity.scalars, training.values)
    for field in runs.problem.fields.values():
        training.fit_field(field)
    if not training.parts:
        raise StoreError(" ".join(training.warnings()))
    cube = runs.inputs.require_cube()
    shapes = {name: runs.layout.shapes[name] for name in training.unexplained}
    points = training.design.leading
    predictor = Predictor(training.parts, shapes, training.unexplained, cube, points)
    return predictor, training.warnings()
