"""Closes the designs whose points we no longer generate, and fills in inputs that were not kept."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ....inputs.drawing import examples
from ....inputs.inputs import Cube, Inputs
from ....inputs.samplers import inputs_of
from ....problem import Problem
from ... import columns
from ...blocks import LEADING, SLICES
from ...columns import Columns
from ...design import CLOSED, IMPORTED, SOBOL, Design, Stream
from ...draws import Draws, batch_of_points
from ...rows import Record, Rows
from ...runs import Saved
from ...sobol import BITS, MOST_DIMENSIONS, places_in_slices
from ...sums import stretches
from .. import changes
from .frames import SCRAMBLINGS

MOST_NUMBERS = 1 << 22  # in the points of a closed design; no surrogate learns from further ones


class OldDesign:
    """The `saved` records of one design. `content` is that of store.json."""

    def __init__(
        self,
        saved: Sequence[Saved],
        seed: int,
        content: dict[str, Any],
        problem: Problem | None,
        path: Path,
    ) -> None:
        self._saved, self._seed, self._problem = saved, seed, problem
        self._old = self.design = old = saved[0].stream.design
        self._lacks_inputs = content.get("older_runs", True)
        self._inputs: Columns = {}  # of a closed design's first samples
        self._has_first_map = content.get("cube_map", 1) == 1
        cube = inputs_of(problem.sampler).cube if problem else None
        has_other_map = self._has_first_map or (problem is not None and cube is None)
        if old.kind == SCRAMBLINGS or (old.kind == SOBOL and has_other_map):
            self.design = Design(CLOSED, (), old.grain, old.thin, CLOSED)
            if problem and cube:
                self._close(problem, cube)
                self._require_same_inputs(path)

    def _close(self, problem: Problem, cube: Cube) -> None:
        """Give the design its points, or take its runs for imported if they missed their law."""
        count = max(sum(each.spans[-1]) for each in self._saved)
        count = min(max(count, LEADING), max(MOST_NUMBERS // cube.dimension, 2))
        size = batch_of_points(problem.sampler, cube)
        batches = [range(start, min(start + size, count)) for start in range(0, count, size)]
        points = np.vstack([self._old.cube_points(self._seed, cube.dimension, b) for b in batches])
        if self._old.kind == SCRAMBLINGS:
            _scramble(points[:, :MOST_DIMENSIONS], self._seed, self._old.grain)
        parts = [columns.of_block(cube.transform(points[batch])) for batch in batches]
        self._inputs = present = columns.join(parts, np.concatenate)
        if self._has_first_map and len(present) == cube.dimension:
            self._inputs, is_right = _first_map(inputs_of(problem.sampler), points, present)
            if not is_right:
                self.design = Design(IMPORTED, grain=1, digest=CLOSED)
                return
            if not all(map(np.array_equal, self._inputs.values(), present.values())):
                points = cube.locate(columns.as_block(self._inputs, cube.example))[0]
        self.design = replace(self.design, points=points)

    def _require_same_inputs(self, path: Path) -> None:
        count = min(map(len, self._inputs.values()), default=0)
        for saved in (each for each in self._saved if each.spans[0][0] < min(count, LEADING)):
            for rows in (own.cut(count, 0) for own in saved.read().rows if own.inputs):
                changes.require_equal(columns.select(self._inputs, rows.numbers), rows.inputs, path)

    def translated(self) -> Iterator[Saved]:
        for saved in self._saved:
            stream = Stream(self.design, saved.stream.models)
            yield saved._replace(stream=stream, read=partial(self._read, saved.read, stream))

    def _read(self, read: Callable[[], Record], stream: Stream) -> Record:
        record = read()._replace(stream=stream)
        if self.design.kind == IMPORTED:  # such runs are never averaged
            record = record._replace(sums=())
        if self._lacks_inputs and self._old.shared:
            return record._replace(rows=[self._with_inputs(own, stream) for own in record.rows])
        return record

    def _with_inputs(self, rows: Rows, stream: Stream) -> Rows:
        problem = self._problem
        if rows.inputs or not problem or not {*self.design.group} <= {*problem.names}:
            return rows
        if self.design.digest:
            inputs = {
                n: own[rows.numbers]
                for n, own in self._inputs.items()
                if rows.numbers[-1] < len(own)
            }
            return rows._replace(inputs=inputs)
        draws, spans = (
            Draws(problem, self._seed, stream),
            stretches(rows.numbers, np.ones_like(rows.numbers)),
        )
        parts = [draws.columns(span)[0] for span in spans]
        return rows._replace(inputs=columns.joined(parts, list(map(len, spans))))


def _scramble(points: np.ndarray, seed: int, grain: int) -> None:
    """Overwrite these points, so that each slice is a Sobol sequence of its own."""
    from scipy.stats import qmc  # slow to load

    count, dimension = points.shape
    slices, within = places_in_slices(np.arange(count), grain)
    for number, child in enumerate(
        np.random.SeedSequence(seed, spawn_key=[dimension]).spawn(SLICES)
    ):
        engine = qmc.Sobol(dimension, bits=BITS, seed=np.random.default_rng(child))
        sequence = engine.random_base2(int(within.max()).bit_length()) + 0.5 / 2**BITS
        points[slices == number] = sequence[within[slices == number]]


def _first_map(inputs: Inputs, points: np.ndarray, present: Columns) -> tuple[Columns, bool]:
    """Turn the `present` map's inputs into those of the first, and say if they follow the laws.

    That map took a normal vector's principal axes, which can lose a small variance. It took SciPy's
    `ppf` for all other laws, which leaves an angle unwrapped.
    """
    found, names, is_right, start = dict(present), list(present), True, 0
    for law in inputs.laws.values():
        own = slice(start, start := start + examples(law, 2)[0].size)
        if type(law).__name__ == "multivariate_normal_frozen":
            variances, axes = np.linalg.eigh(law.cov)
            factor = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
            scales = np.sqrt(np.outer(np.diag(law.cov), np.diag(law.cov)))
            is_right &= not np.any(
                (abs(factor @ factor.T - law.cov) > 1e-4 * scales) & (scales > 0)
            )
            found.update(zip(names[own], (law.mean + ndtri(points[:, own]) @ factor.T).T))
        elif getattr(getattr(law, "dist", None), "name", "") in ("vonmises", "wrapcauchy"):
            angles = law.ppf(points[:, own]).T
            is_right &= np.allclose(angles, [present[name] for name in names[own]], atol=1e-5)
            found.update(zip(names[own], angles))
    return found, is_right
