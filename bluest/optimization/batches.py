"""The runs at all designs. A batch's points are those of the cube, and then the design."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..adaptive.derived import evaluated
from ..emulation.batches import Batches
from ..emulation.constants import BATCH, MOST_STORED
from ..emulation.table import ModelRuns, PairedRuns, stored_rows
from ..runs import columns
from ..runs.design import DESIGN, Design
from ..runs.identity import version_of
from ..runs.rows import Rows
from ..runs.source import Source
from ..support.errors import InputError
from ..support.formulas import formula_of
from .request import DesignRequest


def of_places(places: np.ndarray) -> np.ndarray:
    """Return the standardised variables of some designs, which come before those of the inputs."""
    return (places - 0.5) * 12**0.5


class ResponseTable(PairedRuns):
    """Its columns are the request's texts, whose units differ."""

    def _share_left(self, explained: np.ndarray, squares: np.ndarray) -> float:
        return float(np.mean((squares - explained) / (squares + 1e-300)))

    def require_margins(self, request: DesignRequest, model: str) -> None:
        """Refuse a probability whose output does not tell how near a safe run is to failing."""
        for name, quantity in request.quantities.items():
            if quantity._is_probability:
                values = self.values[model][self.ran(model), request.texts.index(quantity.output)]
                distinct, counts = np.unique(values, return_counts=True)
                gap = abs(distinct[counts.argmax()] - request.edge(name)[1])
                is_flat = gap <= 1e-3 * np.ptp(values) and 4 * counts.max() > len(values)
                if len(values) >= BATCH and (is_flat or len(distinct) == 2):
                    raise InputError(
                        f"The output of {name!r} is the same in many runs, so it does not tell how "
                        "near a safe run is to failing. Use a margin that goes on beyond its "
                        "threshold, such as the stress in place of the plastic strain."
                    )


class DesignBatches(Batches):
    """Runs the models that have all the needed outputs. A run's values are the request's texts."""

    def __init__(self, source: Source, request: DesignRequest) -> None:
        problem = source.problem
        identity = source.runs.identity
        used = [[t] if t in problem.outputs else formula_of(t).names for t in request.texts]
        names = list(dict.fromkeys(name for own in used for name in own))
        outputs = {*names} & {*problem.outputs}
        able = [name for name in problem.names if outputs <= {*identity.models[name]}]
        super().__init__(source, able, request.key, len(request.texts), "A design")
        self.runs.kept_inputs = tuple(name for name in names if name not in identity.scalars)
        del self.meshes[3:]  # the finest three give the mesh's error
        self.request = request
        self._ours = frozenset(self.design_of(self.points(batch)).digest for batch in self.all)

    def inputs_at(self, points: np.ndarray) -> Any:
        in_cube, designs = np.hsplit(points, [-len(self.request.ranges)])
        return super().inputs_at(in_cube) | dict(zip(self.request.ranges.ends, designs.T))

    def design_of(self, points: np.ndarray) -> Design:
        digest = version_of([Design.at(points).digest, *self.request.ranges.ends])
        return Design(DESIGN, grain=1, digest=digest, inputs=self.inputs_at(points))

    def points_at(
        self, places: np.ndarray, scores: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Return the points of runs at these scores, and at one design or at one for each."""
        points = self.prior.seeded_points(scores, rng)
        values = self.request.ranges.values(places)
        return np.hstack([points, np.broadcast_to(values, (len(points), values.shape[-1]))])

    def _values_of(self, rows: Rows, model: str) -> np.ndarray:
        scalars = self.runs.identity.scalars
        texts = self.request.texts
        return np.transpose([evaluated(t, scalars, rows.values, rows.inputs.copy) for t in texts])

    def _located(self, model: str, points: np.ndarray, values: np.ndarray) -> ModelRuns:
        """Return runs whose points end in their designs."""
        in_cube, designs = np.hsplit(points, [-len(self.request.ranges)])
        x, seeds = self.prior.located(in_cube)
        places = self.request.ranges.places(designs)
        return ModelRuns(model, np.hstack([of_places(places), x]), seeds, values)

    @functools.cached_property
    def stored(self) -> list[ModelRuns]:
        """The runs within the ranges that other calls have left, or that the problem inherits."""
        return [runs for model in self.names for runs in self._stored_of(model)]

    def _stored_of(self, model: str) -> Iterator[ModelRuns]:
        cube = self.prior.cube
        ranges = self.request.ranges
        every = [rows for _, rows in stored_rows(self.runs, model, self._ours)]
        if model in (inherited := self.source.problem._inherited):
            every.append(inherited[model])
        for rows in every:
            has_fields = {*self.runs.kept_inputs} <= rows.inputs.keys()
            if has_fields and columns.fill(rows.inputs, cube.example):
                rows = rows.take(slice(MOST_STORED))
                block = columns.as_block(rows.inputs, cube.example)
                designs = np.transpose([block[name] for name in ranges.ends])
                usual = {name: cube.example[name].repeat(len(designs)) for name in ranges.ends}
                points, within = cube.locate(block | usual)
                within &= np.all(abs(ranges.places(designs) - 0.5) <= 0.5 + 1e-9, axis=1)
                points = np.hstack([points, designs])[within]
                yield self._located(model, points, self._values_of(rows, model)[within])

    def table(self) -> ResponseTable:
        """Return the table of the stored runs and of the finished batches."""
        none = np.zeros((0, self.prior.cube.dimension + len(self.request.ranges)))
        parts = [self._located(self.finest, none, np.zeros((0, self._width))), *self.stored]
        for batch in self.all:
            for model, count in batch.counts.items():
                points = self.points(batch)[:count]
                parts.append(self._located(model, points, self.values(batch, model)))
        return ResponseTable(self.names, parts, np.arange(self._width))
