"""Fits the finest model's surrogate to all the runs that a store holds."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ..estimators.adaptive.constants import SEPARATE_OUTPUTS
from ..estimators.adaptive.fitting.fields import diagonal
from ..estimators.adaptive.fitting.learning import modes_of
from ..laws.inputs import Cube
from ..runs.blocks import LEADING
from ..runs.runs import Runs
from ..support.errors import StoreError
from ..surrogates.blend import Blender
from ..surrogates.constants import FEWEST_RUNS, FOLDS, TRAINING_RUNS, TUNING_RUNS
from ..surrogates.gathered import Gathering, basis_for
from ..surrogates.posterior import Posterior
from ..surrogates.predictor import Part, Predictor
from ..surrogates.rare_values import rare_values
from ..surrogates.samples import Sampled
from ..surrogates.variables import Variables

POOR = 0.1  # of an output's variance, that a surrogate may miss without a warning


class Fitting:
    """Its rows begin with the finest model's runs. `values` is models × rows × scalar outputs."""

    def __init__(self, runs: Runs, names: Sequence[str], *, partial: bool = False) -> None:
        self._runs, self._basis = runs, basis_for(runs, "A surrogate needs")
        self._gathering = Gathering(runs, names, targeted=True, partial=partial)
        found, self.warnings = self._gathering.all, list[str]()
        ran = found.ran | (found.regular & ~found.failed)
        self._rows = np.lexsort((~found.regular.any(axis=0), -ran.sum(axis=0), ~ran[0]))[:LEADING]
        self._rows = self._rows[ran.any(axis=0)[self._rows]]
        if (count := ran[0].sum()) < FEWEST_RUNS:
            raise StoreError(
                f"The store has {count} runs of {names[0]!r} within the inputs' laws, and a "
                f"surrogate needs at least {FEWEST_RUNS}."
            )
        self.points, self.values = found.points[self._rows], found.values[:, self._rows]
        self._regular, self._variables = (
            found.regular[0, self._rows],
            Variables(self._basis.factors),
        )
        self._blender = Blender(Sampled.at(self._basis, self.points), for_means=False)
        self._unexplained: dict[str, float] = {}
        if failures := int(found.failed[0].sum()):
            self.warnings.append(
                f"{failures} runs of {names[0]!r} failed. The surrogate goes on smoothly where the "
                "model fails."
            )

    def predictor(self, numbers: Mapping[str, np.ndarray], fields: Sequence[str] = ()) -> Predictor:
        """Of these `numbers`, each models × rows, and of these fields."""
        assert isinstance(cube := self._runs.cube, Cube)
        groups = (
            [[name] for name in numbers] if len(numbers) <= SEPARATE_OUTPUTS else [list(numbers)]
        )
        parts = []
        for group in groups:
            values = np.stack([numbers[name] for name in group], axis=-1)
            spreads = np.nanstd(values[0], axis=0)
            weights = 1 / np.where(spreads > 0, spreads, np.inf)
            parts.append(self._part(dict.fromkeys(group, ()), dict(enumerate(values)), weights))
        parts += [part for name in fields for part in self._of_field(name)]
        if not parts:
            raise StoreError(" ".join(self.warnings))
        if poor := [name for name, share in self._unexplained.items() if share > POOR]:
            shares = ", ".join(f"{self._unexplained[name]:.0%} of {name!r}" for name in poor[:10])
            self.warnings.append(
                f"The surrogate is poor, and misses much of the variance ({shares}). "
                "More runs help, unless the output jumps or depends on very many numbers."
            )
        seen = cube.inverse.entries(cube.transform(self.points.copy()))
        return Predictor(
            parts, self._unexplained, cube.inverse, self._variables, cube.example, seen
        )

    def _of_field(self, name: str) -> Iterator[Part]:
        field, values = self._runs.problem.fields[name], dict[int, np.ndarray]()
        places = np.full(len(self._gathering.all.points), -1)
        places[self._rows] = np.arange(len(self._rows))
        known = [(m, places[rows], own) for m, rows, own in self._gathering.fields(name)]
        length = 1 + max((rows.max(initial=0) for _, rows, _ in known), default=0)
        for model, rows, own in known:
            whole = values.setdefault(model, np.full((length, field.size), np.nan))
            whole[rows[rows >= 0]] = own[rows >= 0]
        if 0 in values and np.isfinite(values[0][:, 0]).sum() >= FEWEST_RUNS:
            yield self._part(
                {name: self._runs.layout.shapes[name]}, values, abs(diagonal(field)) ** 0.5
            )
        else:
            self.warnings.append(
                f"The surrogate lacks the field {name!r}. It needs {FEWEST_RUNS} samples of an "
                "adaptive estimate, whose fields have at most 20,000 entries in all."
            )

    def _part(
        self,
        outputs: Mapping[str, tuple[int, ...]],
        values: Mapping[int, np.ndarray],
        weights: np.ndarray,
    ) -> Part:
        """`values` is rows × entries by model, and `weights` give the entries' norm."""
        counts = {model: np.isfinite(own).all(axis=1).sum() for model, own in values.items()}
        models = sorted(
            (m for m in values if not m or counts[m] > counts[0]), key=counts.__getitem__
        )
        values = {
            m: np.where(np.isfinite(values[m]).all(axis=1)[:, None], values[m], np.nan)
            for m in models
        }
        shapes, duals = modes_of(values, weights)
        shapes, duals = (
            each if len(each) else np.zeros((1, len(weights))) for each in (shapes, duals)
        )
        scores = {model: np.full((len(self.points), len(shapes)), np.nan) for model in values}
        for model, own in values.items():
            scores[model][: len(own)] = own @ duals.T
        # With equal counts, the blend weighs a helper's error at an input like the model's own.
        everywhere = np.full(max(values) + 1, len(self.points))
        surrogate = self._blender.surrogates(scores, everywhere, models)[0]

        rows = np.flatnonzero(np.isfinite(values[0][:, 0]))[:TRAINING_RUNS]
        finest, own = values[0][rows], scores[0][rows]
        offsets = (finest - own @ shapes).mean(axis=0)
        residuals = finest - offsets - (own - surrogate.residuals[rows]) @ shapes
        x, leading = self._variables.at(self.points[rows]), own[:, 0] - own[:, 0].mean()
        tuning = np.arange(min(len(rows), TUNING_RUNS))
        doubt = Posterior(x, leading / (leading.std() or 1), 0 * leading, tuning)
        usual = self._regular[rows] | (self._regular[rows].sum() < FOLDS)
        errors = np.sqrt(np.mean((residuals / doubt.expected[:, None])[usual] ** 2, axis=0))
        spreads = finest[usual].std(axis=0)
        rare = []
        for value in rare_values(self._basis.factors, self.points[rows]):
            worst = np.max(residuals[value.at(self.points[rows])] ** 2, axis=0, initial=0)
            rare.append((value, np.sqrt(worst + value.unseen_effect() * spreads**2)))
        expansion = surrogate.expansion.detached()
        part = Part(outputs, expansion, shapes, offsets, doubt, errors, spreads, rare)
        missed, whole = (
            part.named(each[None] * weights**2, ())
            for each in ((residuals[usual] ** 2).mean(axis=0), spreads**2)
        )
        self._unexplained |= {
            n: float(np.sum(missed[n]) / (np.sum(whole[n]) or 1)) for n in outputs
        }
        return part


def surrogate_of(runs: Runs, names: Sequence[str]) -> tuple[Predictor, list[str]]:
    """Fit a surrogate to the runs, and return it with the warnings of the fit."""
    fitting = Fitting(runs, names, partial=True)  # its error is infinite where no runs are
    numbers = dict(zip(runs.identity.scalars, np.moveaxis(fitting.values, -1, 0)))
    return fitting.predictor(numbers, list(runs.problem.fields)), fitting.warnings
