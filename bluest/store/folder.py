"""A folder that keeps a study's finished work. Only the root process opens it.

store.json says whose it is, samples/ has one journal for each process that ever worked, and
requests/ remembers the measured costs and the plans.
"""

import contextlib
import hashlib
import json
import secrets
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import fasteners
import numpy as np

from ..evaluation.block_sums import Values
from ..evaluation.jobs import Job
from ..laws.cube import FIRST_MAP, LATEST_MAP
from ..laws.empirical import measured_in
from ..laws.first_map import unwrapped_angle, wrong_law
from ..support import files
from ..support.errors import InputError, StoreError, warn
from ..values.blocks import LEADING, MOST_SAMPLES
from ..values.layout import Layout
from ..values.problem import Problem
from . import records, run_log
from .tally import SUMS, Tally

AFRESH = "Use another store, or delete this one to start afresh."

_open_here: set[Path] = set()  # file locks do not keep out the process that holds them
_opening = threading.Lock()


def fresh_seed() -> int:
    return secrets.randbits(48)  # small enough for any JSON reader


class Store:
    def __init__(self, path: files.PathLike, digests: Sequence[str]) -> None:
        """`digests` are of the code and files as they are now: the whole, and then each model's."""
        self._digests = list(digests)
        self.path = Path(path).absolute()  # a model may change the working directory
        self.journals = self.path / "samples"
        self.identity: dict[str, Any] = {}
        self._earlier: list[Path] = []
        self._new: dict[str, list[str]] = {}  # the models that it has not seen, and their outputs

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """The system drops the lock when its process dies, so a killed run leaves none behind."""
        busy = StoreError(f"The store {self.path} is in use by a live run. Wait, or use another.")
        with self._writing():
            self.journals.mkdir(parents=True, exist_ok=True)
        resolved = self.path.resolve()
        with _opening:
            if resolved in _open_here:
                raise busy
            _open_here.add(resolved)
        try:
            lock = fasteners.InterProcessLock(self.path / "lock")
            try:
                # A moment's wait, for the processes of a run that has just been killed.
                held = lock.acquire(timeout=1)
            except (OSError, threading.ThreadError) as error:
                raise StoreError(
                    f"Cannot lock the store {self.path} ({error}). Put it in a folder that you can "
                    "write to, on a file system with locks."
                ) from None
            if not held:
                raise busy
            try:
                yield
            finally:
                lock.release()
        finally:
            _open_here.discard(resolved)

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise StoreError(
                f"Cannot write to the store {self.path}: {error.strerror}. Nothing saved is lost."
            ) from None

    def claim(self, problem: Problem, seed: int | None, *, adaptive: bool) -> int:
        """Check that the store is this study's, or make it so; return the seed."""
        if not any(self.journals.glob("*.journal")):  # nothing finished, so nothing to protect
            for path in (
                *self.journals.glob(f"*{run_log.SUFFIX}"),
                *self.path.glob("requests/course-*"),
            ):
                path.unlink()
            self.identity = {**_study(problem), "added": {}, "older_runs": False, "digests": []}
            self.identity.update(seed=fresh_seed() if seed is None else seed, cube_map=LATEST_MAP)
            self.accept()
            return self.identity["seed"]
        self.open(problem)
        if not adaptive and problem.names != tuple(self.identity["models"]):
            raise StoreError(
                f"The store {self.path} belongs to another problem: its models are "
                f"{list(self.identity['models'])}, not {list(problem.names)}. Only an adaptive "
                f"estimate can change its models. {AFRESH}"
            )
        if seed not in (None, self.identity["seed"]):
            raise StoreError(
                f"The store {self.path} has the seed {self.identity['seed']}, not {seed}. {AFRESH}"
            )
        return self.identity["seed"]

    def open(self, problem: Problem) -> None:
        """Read what the store is about, and check it. Models may have come and gone."""
        self._earlier = sorted(self.journals.glob("*.journal"))
        self.identity, study = read_identity(self.path), _study(problem)
        known = {**self.identity["models"], **self.identity["added"]}
        stored = {**self.identity, "models": known}
        if known.keys() & study["models"].keys():
            stored["models"] = {name: known.get(name, own) for name, own in study["models"].items()}
        for key in ("models", "outputs", "inner_products"):
            ours, theirs = (json.dumps(side[key]) for side in (study, stored))
            if ours != theirs:
                raise StoreError(
                    f"The store {self.path} belongs to another problem: its {key} are "
                    f"{theirs:.300}, not {ours:.300}. {AFRESH}"
                )
        for name, _ in sorted(study["measured"].items() ^ self.identity["measured"].items()):
            raise StoreError(
                f"The store {self.path} belongs to another problem: the measured values of "
                f"{name!r} have changed. {AFRESH}"
            )
        self._new = {name: own for name, own in study["models"].items() if name not in known}
        if self.identity["cube_map"] == FIRST_MAP:
            self._check_first_map(getattr(problem.sampler, "draw", None))

    def _check_first_map(self, draw: Any) -> None:
        """Do not carry on in silence with Sobol points that miss their law."""
        fault, angle = wrong_law(draw), unwrapped_angle(draw)
        if not (fault or angle):
            return
        begun = f"The store {self.path} was begun by an earlier bluest, whose Sobol points"
        streams = (header.get("stream", "") for header, _ in self.earlier())
        if not any(stream.startswith('[["sobol"') for stream in streams):
            self.identity["cube_map"] = LATEST_MAP  # no sample depends on it yet
        elif fault:
            raise StoreError(f"{begun} {fault}, so its estimates are wrong. {AFRESH}")
        else:
            cause = f"did not wrap {angle} around the circle, as random points do"
            warn([f"{begun} {cause}. That is harmless only if the models are periodic. {AFRESH}"])

    @property
    def changed(self) -> bool:
        """Whether the code of any model with stored runs seems to be another."""
        whole, *each = self._digests
        seen = {digest for digest in each if digest.rpartition(":")[0] not in self._new}
        return whole not in self.identity["digests"] and bool(seen - {*self.identity["digests"]})

    def earlier(self) -> Iterator[records.Record]:
        """The records that were here when the store was claimed."""
        for journal in self._earlier:
            yield from records.read(journal)

    def accept(self) -> None:
        """Record that the samples here are those of the problem as it is now."""
        present = {digest.rpartition(":")[0] for digest in self._digests}
        others = [d for d in self.identity["digests"] if d.rpartition(":")[0] not in present]
        self.identity["digests"] = [*self._digests, *others]
        self.identity["added"].update(self._new)
        with self._writing():
            files.write_document(self.path / "store.json", "store", self.identity)

    def load(self, jobs: Sequence[Job], tallies: Sequence[Tally], keep: bool | str) -> None:
        """Add what earlier runs finished of these jobs. With `keep`, only kept samples count."""
        wanted = {job.stream: (job, tally) for job, tally in zip(jobs, tallies)}
        untimed = {stream for stream, (_, tally) in wanted.items() if not tally.timings.any()}
        series = {job.stream: job.kept for job in jobs if job.grain and not keep}
        listed = list(self._values(series))
        for stream in series:
            wanted[stream][1].sums.list_values([values for own, values in listed if own == stream])
        for header, arrays in self.earlier():
            kept = header["kind"] == "samples" and (keep is not True or header["inputs"])
            usable = kept or (not keep and header["kind"] in (*SUMS, "samples"))
            if usable and header["stream"] in wanted:
                job, tally = wanted[header["stream"]]
                tally.add_record((header, arrays), job.samples)
                tally.timings += arrays[0] * (job.stream in untimed)

    def _values(self, wanted: Mapping[str, int]) -> Iterator[tuple[str, Values]]:
        """The listed outputs of so many of each series' first samples."""
        listed = {stream: most for stream, most in wanted.items() if most > LEADING}
        for record in run_log.read(self.path) if listed else ():
            if record[0]["start"] < listed.get(record[0]["stream"], 0):
                numbers, outputs = run_log.successes(record)
                yield record[0]["stream"], Values(numbers, outputs[:, 0])

    def valued(self, streams: Collection[str]) -> int:
        """The first sample that one of these series has in its sums, but without its values."""
        known = {stream: [np.zeros(0, int)] for stream in streams}
        trees = {stream: [np.zeros((2, 0), int)] for stream in streams}
        for stream, values in self._values(dict.fromkeys(streams, MOST_SAMPLES)):
            known[stream].append(values.numbers)
        for header, arrays in self.earlier():
            if header["kind"] == "blocks" and header["stream"] in streams:
                trees[header["stream"]].append(np.array(arrays[1:3]))
                known[header["stream"]] += arrays[6:7]
        first = MOST_SAMPLES
        for stream in streams:
            starts, sizes = np.hstack(trees[stream])
            numbers = np.unique(np.concatenate(known[stream]))
            held = np.searchsorted(numbers, starts + sizes) - np.searchsorted(numbers, starts)
            first = int(starts[held < sizes].min(initial=first))
        return first

    def finished(self) -> dict[tuple[str, ...], int]:
        """For each group of the runs so far: its samples up to the first gap."""
        spans: dict[str, list[list[int]]] = {}
        for header, arrays in read_journals(self.path):
            if header["kind"] == "moments":
                spans.setdefault(header["stream"], []).extend(arrays[1].tolist())
            elif header["kind"] == "samples":
                spans.setdefault(header["stream"], []).append([header["start"], len(arrays[1])])
            elif header["kind"] == "tried":
                spans.setdefault(header["stream"], []).append([header["start"], header["size"]])
        counts = {}
        for stream in sorted(spans):
            (purpose, *names), reached = json.loads(stream), 0
            for start, size in sorted(spans[stream]):
                reached = max(reached, start + size) if start <= reached else reached
            if purpose == "run" and reached:
                counts[tuple(names)] = reached
        return counts

    def request(self, kind: str, description: Any) -> Path:
        """Where the answer to a request is remembered."""
        digest = hashlib.sha256(json.dumps(description).encode()).hexdigest()[:16]
        return self.path / "requests" / f"{kind}-{digest}.json"

    def recall(self, name: str, description: Any, kind: Any) -> Any:
        """What was saved at a `request`, unless it is absent or damaged; it can be made again."""
        try:
            return kind.load(self.request(name, description))
        except InputError:
            return None

    def save(self, value: Any, path: Path) -> None:
        with self._writing():
            value.save(path)


def _study(problem: Problem) -> dict[str, Any]:
    layout, models = Layout(problem), zip(problem.names, problem.models)
    return {
        "models": {name: list(model.outputs or problem.outputs) for name, model in models},
        "outputs": [[name, list(shape)] for name, shape in layout.shapes.items()],
        "inner_products": [_probe(field) for field in layout.fields],
        "measured": {name: law._digest() for name, law in measured_in(problem.sampler).items()},
    }


def find_store(folder: files.PathLike) -> Path:
    """The folder itself, or the store inside a study's output folder."""
    for path in (Path(folder), Path(folder, "store")):
        if (path / "store.json").exists():
            return path
    raise StoreError(f"{folder} has no store.json, so it is no store and no study's output folder.")


def _probe(field: Any) -> str:
    """An inner product, to the digits that do not depend on the machine."""
    return f"{field.gram(np.cos(np.arange(field.size) ** 2.0)[None]).item():.6e}"


def read_identity(path: Path) -> dict[str, Any]:
    if not (path / "store.json").exists():
        raise StoreError(f"{path} has no store.json, so it is not a store that can be read.")
    with files.read_document(path / "store.json", "store") as content:
        cube_map = content.get("cube_map", FIRST_MAP)
        if cube_map not in (FIRST_MAP, LATEST_MAP):
            raise InputError(f"its cube_map, {cube_map!r}, is not known. Upgrade bluest.")
        keys = ("models", "outputs", "inner_products", "seed", "digests")
        later = {"added": content.get("added", {}), "older_runs": content.get("older_runs", True)}
        later["measured"] = content.get("measured", {})
        return {**{key: content[key] for key in keys}, "cube_map": cube_map, **later}


def read_journals(path: Path) -> Iterator[records.Record]:
    for journal in sorted((path / "samples").glob("*.journal")):
        yield from records.read(journal)
