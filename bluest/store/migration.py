"""Translates a store of version 1 to 4. Nothing else knows those formats.

A call that only reads gets the translation in memory. One that runs models verifies the runs, and
then writes them as one new journal. The store stays the old one until store.json is replaced, and
the old files are removed only after that.
"""

import contextlib
import hashlib
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..laws.drawing import examples
from ..laws.inputs import Cube
from ..laws.words import laws_in_words
from ..runs import columns
from ..runs.blocks import LEADING, SLICES
from ..runs.columns import Columns
from ..runs.design import CLOSED, IMPORTED, SOBOL, Design, Stream
from ..runs.draws import Draws
from ..runs.identity import Identity
from ..runs.rows import Record, Rows
from ..runs.runs import Runs, Saved
from ..runs.sobol import BITS, MOST_DIMENSIONS, places_in_slices
from ..runs.sums import Subtrees, stretches
from ..support import files
from ..support.errors import InputError, StoreError
from ..support.privacy import without_passwords
from ..values.estimate import Estimate
from ..values.problem import Problem
from ..values.samplers import CubeSampler, batch_size, inputs_of
from . import changes, records
from .journal import SUFFIX, encode_entry, encode_record, spans_of
from .records import Frame

HEX = "[0-9a-f]"
JOURNALS = [f"samples/{HEX * 32}.{kind}" for kind in ("runs", "journal")]
JOURNALS += [f"samples/{HEX * 24}.{kind}" for kind in ("points", "imported")]
REQUESTS = f"requests/*-{HEX * 16}.json"
MOST_NUMBERS = 1 << 22  # in the points of a closed design; no surrogate learns from further ones


def identity_of(content: dict[str, Any]) -> Identity:
    """Old digests cannot be compared with new ones, so it has none until its runs are verified."""
    models = {**content["models"], **content.get("added", {})}
    known = content["seed"], content["outputs"], content["inner_products"]
    versions, shift = dict.fromkeys(models, ""), content.get("shift", 0)
    return Identity(*known, {}, {}, models, list(content["models"]), {}, versions, shift)


def read(path: Path, identity: Identity, content: dict[str, Any], problem: Problem | None) -> Runs:
    """With the `problem`, we check its laws, and fill in the inputs that were not kept."""
    frames, points = defaultdict[str, list[Frame]](list), {}
    for file in (file for pattern in JOURNALS for file in sorted(path.glob(pattern))):
        for frame in records.read(file):
            if frame.header["kind"] == "points":
                points[file.stem] = frame.arrays()[0]
            else:
                frames[frame.header["stream"]].append(frame)
    if problem:
        _require_same_laws(path, content, problem)
        identity.laws = inputs_of(problem.sampler).record()
    first_map = content.get("cube_map", 1) == 1
    streams = [OldStream(name, own, identity, problem, first_map) for name, own in frames.items()]
    for old in streams:
        longest = max(each.count for each in streams if each.design == old.design)
        old.translate_design(points.get(old.design.digest), longest, path)
    runs = Runs(identity, [saved for old in streams for saved in old.saved()], points)
    runs.checkpoint |= {d.digest: d.points for d in runs.designs if d.points is not None}
    for file in path.glob(REQUESTS):
        with contextlib.suppress(InputError, ValueError, KeyError):  # it can be decided again
            runs.checkpoint |= _entries(file, runs)
    if not problem and content.get("older_runs", True):
        runs.notices.append("An earlier version made runs, and the table lacks the inputs of some.")
    return runs


def _require_same_laws(path: Path, content: dict[str, Any], problem: Problem) -> None:
    """Compare what an older store does say of its laws."""
    inputs, then = inputs_of(problem.sampler), dict(content.get("measured", {}))
    now = {
        name: hashlib.sha256(np.sort(law.values).astype("<f8").tobytes()).hexdigest()[:16]
        for name, law in inputs.measured.items()
    }
    changes.require_same_laws(then, now, path)
    with contextlib.suppress(InputError):
        words, then = laws_in_words(inputs), Estimate.load(path / "estimate.json").inputs
        named = [
            name for name in then if name in inputs.laws and hasattr(inputs.laws[name], "dist")
        ]
        changes.require_same_laws({n: then[n] for n in named}, {n: words[n] for n in named}, path)


class OldStream:
    """The frames of one stream, which were of eight kinds."""

    def __init__(
        self,
        name: str,
        frames: list[Frame],
        identity: Identity,
        problem: Problem | None,
        first_map: bool,
    ) -> None:
        self._frames, self._identity, self._problem = frames, identity, problem
        self._first_map = first_map
        purpose, *models = json.loads(name)
        self.models = tuple(sorted(models, key=list(identity.models).index))
        self.design = (
            Stream.of_group(purpose, self.models).design
            if isinstance(purpose, str)
            else _design_of(*purpose)
        )
        self.stream = Stream(self.design, self.models)
        self._old_inputs: Columns | None = None  # of the first samples, if the design is closed
        self._spans = [spans_of(self._record(frame)) for frame in frames]
        self.count = max((start + size for own in self._spans for start, size in own), default=0)

    def translate_design(self, points: np.ndarray | None, count: int, path: Path) -> None:
        """Close it if we no longer generate its points. `count` is that of its longest stream."""
        design, problem = replace(self.design, points=points), self._problem
        if design.kind == "sobol" or (design.kind == SOBOL and self._first_map):
            design = Design(CLOSED, (), design.grain, design.thin, CLOSED)
            if problem and isinstance(cube := inputs_of(problem.sampler).cube, Cube):
                design = self._closed(design, problem, cube, count, path)
        self.stream = Stream(design, self.models)

    def _closed(
        self, design: Design, problem: Problem, cube: Cube, count: int, path: Path
    ) -> Design:
        size = (
            problem.sampler.size
            if isinstance(problem.sampler, CubeSampler)
            else batch_size(cube.dimension)
        )
        count = min(max(count, LEADING), max(MOST_NUMBERS // cube.dimension, 2))
        points = _old_points(self.design, self._identity.seed, cube.dimension, count, size)
        batches = (cube.transform(points[k : k + size].copy()) for k in range(0, count, size))
        self._old_inputs = inputs = columns.join(
            list(map(columns.of_block, batches)), np.concatenate
        )
        is_right = True
        if self._first_map and len(inputs) == cube.dimension:
            values, is_right = _first_map(problem, points, np.column_stack(list(inputs.values())))
            self._old_inputs = {n: v.astype(inputs[n].dtype) for n, v in zip(inputs, values.T)}
            if is_right and not all(map(np.allclose, self._old_inputs.values(), inputs.values())):
                points = cube.locate(columns.as_block(self._old_inputs, cube.example))[0]
        for frame in self._frames[:1]:
            rows = [own.cut(count, 0) for own in self._record(frame).rows[:1] if own.inputs]
            for own in rows:
                changes.require_equal(
                    columns.select(self._old_inputs, own.numbers), own.inputs, path
                )
        if is_right:
            return replace(design, points=points)
        return Design(IMPORTED, grain=1, digest=CLOSED)  # they are runs, but no samples of the law

    def saved(self) -> Iterator[Saved]:
        listed = [
            s
            for f, own in zip(self._frames, self._spans)
            if f.header["kind"] == "runs"
            for s in own
        ]
        ends = np.ravel([(s.start, s.stop) for s in stretches(*np.reshape(listed, (-1, 2)).T)])
        versions = [""] * len(self.models)
        for frame, spans in zip(self._frames, self._spans):
            if spans:
                yield Saved(self.stream, versions, spans, partial(self._completed, frame, ends))
        if self.design.shared and len(failed := self._unlisted_failures()):
            values = np.full((len(failed), len(self._identity.scalars)), np.nan)
            causes = [(number, "its cause was not recorded") for number in failed.tolist()]
            record = Record(self.stream, [Rows(failed, values, failed >= 0, {}, causes)])
            yield Saved(self.stream, versions, spans_of(record), partial(self._with_inputs, record))

    def _unlisted_failures(self) -> np.ndarray:
        """A "tried" frame marks a stretch in which all samples without a sum have failed."""
        known = stretches(*np.reshape(list(chain(*self._spans)), (-1, 2)).T)
        ends, found = np.ravel([(each.start, each.stop) for each in known]), [np.zeros(0, int)]
        for header in (frame.header for frame in self._frames if frame.header["kind"] == "tried"):
            numbers = header["start"] + np.arange(header["size"])
            gaps = numbers[~_within(numbers, ends)]
            if len(gaps) < max(len(numbers), 256):  # of a long one, no sums at all were saved
                found.append(gaps)
        return np.unique(np.concatenate(found))

    def _completed(self, frame: Frame, listed: np.ndarray) -> Record:
        """Return its record without the rows that are `listed` with their inputs elsewhere."""
        record = self._record(frame)
        if self.stream.design.kind == IMPORTED:
            record = record._replace(
                sums=(),
                rows=[
                    r._replace(values=r.values[:, : len(self._identity.scalars)])
                    for r in record.rows
                ],
            )
        if frame.header["kind"] == "blocks":
            record = record._replace(
                rows=[r.take(~_within(r.numbers, listed)) for r in record.rows]
            )
        return self._with_inputs(record)

    def _with_inputs(self, record: Record) -> Record:
        """Draw the inputs of a shared design's rows again, if they have none."""
        if (
            not (self._problem and self.design.shared and record.rows)
            or record.rows[0].inputs
            or self.design.digest
        ):
            return record
        [rows] = record.rows
        if self._old_inputs:
            if rows.numbers.max(initial=0) >= len(next(iter(self._old_inputs.values()))):
                return record
            return record._replace(
                rows=[rows._replace(inputs=columns.select(self._old_inputs, rows.numbers))]
            )
        if self.stream.design.digest or not {*self.design.group} <= {*self._problem.names}:
            return record
        spans = stretches(rows.numbers, rows.numbers * 0 + 1)
        parts = [self._draws.columns(span)[0] for span in spans]
        return record._replace(
            rows=[rows._replace(inputs=columns.joined(parts, list(map(len, spans))))]
        )

    @cached_property
    def _draws(self) -> Draws:
        assert self._problem
        return Draws(self._problem, self._identity.seed, self.stream)

    def _record(self, frame: Frame) -> Record:
        header, arrays, stream = frame.header, frame.arrays(), self.stream
        match header["kind"]:
            case "moments":
                timings, spans, *sums = arrays
                parts = [*spans.T, *(np.moveaxis(each, -1, 0) for each in sums)]
                return Record(stream, (), [Subtrees(*parts).take(np.argsort(spans[:, 0]))], timings)
            case "blocks":
                timings, *parts = arrays
                rows = [Rows.of(*parts[5:7])] if len(parts[5]) else []
                return Record(
                    stream, rows, [Subtrees(*own) for own in (parts[:5], parts[7:]) if own], timings
                )
            case "witness":
                return Record(stream, _rows(np.array([header["start"]]), arrays[0][None]))
            case "witnesses":
                return Record(stream, _rows(*arrays))
            case "imported":
                numbers, values, *inputs = arrays
                rows = _rows(
                    numbers, np.nan_to_num(values)[:, None], dict(zip(header["inputs"], inputs))
                )
                return Record(stream, [rows[0].take(np.argsort(numbers))])
            case "samples":
                timings, values, succeeded, *leaves = arrays
                drawn = dict(zip(map(json.dumps, header["inputs"]), leaves))
                named = {
                    ".".join(path) or "input": own for path, own in zip(header["inputs"], leaves)
                }
                numbers = header["start"] + np.arange(len(values))
                failures = [(n, 0, "it or its group failed") for n in numbers[~succeeded].tolist()]
                rows = _rows(numbers, values, columns.of_block(named), failures)
                return Record(stream, rows, (), timings, bool(drawn) or "outputs", drawn)
            case "runs":
                values, *inputs = arrays
                numbers = header["start"] + np.arange(len(values))
                return Record(
                    stream,
                    _rows(numbers, values, dict(zip(header["inputs"], inputs)), header["failures"]),
                )
        return Record(stream)


def _design_of(kind: str, grain: int, group: list[str], *further: Any) -> Design:
    digest = "".join(word for word in further if isinstance(word, str) and word != "thin")
    shift = sum(word for word in further if isinstance(word, int))
    return Design(kind, tuple(group), grain, "thin" in further, digest, shift)


def _rows(
    numbers: np.ndarray, values: np.ndarray, inputs: Mapping[str, np.ndarray] = {}, failures: Any = ()
) -> list[Rows]:
    """Split samples × models × width by model. Each failure has a sample, a place and a cause."""
    found = []
    for place in range(values.shape[1]):
        causes = [
            (n, without_passwords(cause)) for n, culprit, cause in failures if culprit == place
        ]
        failed = np.isin(numbers, [number for number, _ in causes])
        later = np.isin(numbers, [number for number, culprit, _ in failures if culprit < place])
        own = {name: each[:, place] if each.ndim > 1 else each for name, each in inputs.items()}
        rows = Rows(
            numbers, np.where(failed[:, None], np.nan, values[:, place]), failed, own, causes
        )
        found.append(rows.take(failed | (~later & np.isfinite(values[:, place]).all(axis=1))))
    return found


def _within(numbers: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Tell which numbers lie in the stretches that have these starts and stops."""
    return np.searchsorted(ends, numbers, side="right") % 2 == 1


def _old_points(design: Design, seed: int, dimension: int, count: int, size: int) -> np.ndarray:
    """Return the first points of a design. Each slice was once a scrambling of its own."""
    from scipy.stats import qmc  # slow to load

    batches = (range(k, min(k + size, count)) for k in range(0, count, size))
    points = np.vstack([design.cube_points(seed, dimension, batch) for batch in batches])
    if design.kind == SOBOL:
        return points
    slices, within = places_in_slices(np.arange(count), design.grain)
    own = min(dimension, MOST_DIMENSIONS)
    for number, child in enumerate(np.random.SeedSequence(seed, spawn_key=[own]).spawn(SLICES)):
        engine = qmc.Sobol(own, bits=BITS, seed=np.random.default_rng(child))
        sequence = engine.random_base2(int(within.max()).bit_length()) + 0.5 / 2**BITS
        points[slices == number, :own] = sequence[within[slices == number]]
    return points


def _first_map(problem: Problem, points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Turn the present map's `values` into those of the first, and say if they follow the laws.

    That map took a normal vector's principal axes, which can lose a small variance. It took SciPy's
    `ppf` for all other laws, which leaves an angle unwrapped.
    """
    inputs, values, is_right, start = inputs_of(problem.sampler), 1.0 * values, True, 0
    for law in () if inputs.joint else inputs.laws.values():
        own = slice(start, start := start + np.size(examples(law, 2)[0]))
        if hasattr(law, "cov") and hasattr(law, "dim"):
            variances, axes = np.linalg.eigh(law.cov)
            factor = (axes * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
            scales = np.sqrt(np.outer(np.diag(law.cov), np.diag(law.cov)))
            is_right &= not np.any(
                (abs(factor @ factor.T - law.cov) > 1e-4 * scales) & (scales > 0)
            )
            values[:, own] = law.mean + ndtri(points[:, own]) @ factor.T
        elif getattr(getattr(law, "dist", None), "name", "") in ("vonmises", "wrapcauchy"):
            angles = law.ppf(points[:, own])
            is_right &= np.allclose(angles, values[:, own], atol=1e-5)
            values[:, own] = angles
    return values, is_right


def _entries(file: Path, runs: Runs) -> dict[str, Any]:
    """Return the checkpoint's entry for the rounds of an estimate, or for its search."""
    content = json.loads(files.read_bytes(file))
    if content["format"] == "bluest-search":
        for batch in content["batches"]:
            batch["draws"] = [
                [own[key] for key in ("model", "digest", "places", "weights")]
                for own in batch["draws"]
            ]
        return {"search": {"batches": content["batches"]}}
    if content["format"] != "bluest-course":  # a plan is made again from the same statistics
        return {}
    names = list(runs.identity.began_with)
    if "steps" in content:  # version 1 has every round's counts, and the models by their places
        last = content["steps"][-1]
        content["costs"], content["counts"] = (
            dict(zip(names, own)) for own in (content["costs"], last["counts"])
        )
        content["order"], content["chain"] = (
            [names[m] for m in own] for own in (content["order"], last["chain"])
        )
        content |= {"finished": content["counts"], "probes": []}
    label = runs.identity.label
    state = {
        key: [label(name) for name in content.get(key, ())]
        for key in ("order", "chain", "retained")
    }
    state |= {
        key: {label(n): v for n, v in content[key].items()}
        for key in ("costs", "finished", "counts")
    }  # type: ignore[misc]
    state["probes"] = [(label(name), sample) for name, sample in content["probes"]]  # type: ignore[misc]
    return {
        design.key: state for design in runs.designs if file.stem.endswith(tuple(_old_keys(design)))
    }


def _old_keys(design: Design) -> Iterator[str]:
    for kind in ("sobol", SOBOL) if design.kind == CLOSED else (design.kind,):
        key = [kind, bool(design.group), "thin" if design.thin else None]
        yield hashlib.sha256(json.dumps(key).encode()).hexdigest()[:16]


def write(runs: Runs, folder: Path) -> None:
    """Write the translated runs as a journal in this folder, and check that it can be read."""
    path = folder / f"migrated{SUFFIX}"

    def frames() -> Iterator[bytes]:
        yield from (encode_entry(key, value, 0) for key, value in runs.checkpoint.items())
        for saved in chain(*runs.saved.values()):
            record = saved.read()
            if record.sums:  # a frame has either rows or sums
                yield encode_record(Record(record.stream, record.rows), saved.versions)
                record = record._replace(rows=())
            yield encode_record(record, saved.versions)

    try:
        path.unlink(missing_ok=True)
        records.append(path, frames())
    except OSError:
        path.unlink(missing_ok=True)
        raise
    if sum(frame.size for frame in records.read(path)) != path.stat().st_size:
        raise StoreError(f"{path} cannot be read back. The older files are left as they were.")
    runs.identity.sizes[path.name] = path.stat().st_size


def remove_older_files(store: Path) -> None:
    for path in [path for pattern in (*JOURNALS, REQUESTS) for path in store.glob(pattern)]:
        path.unlink()
        with contextlib.suppress(OSError):  # it holds more
            path.parent.rmdir()
