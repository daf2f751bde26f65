"""Compares a store with the problem as it is now, as far as that can be done without a model."""

import json
import secrets
from collections.abc import Collection
from pathlib import Path

import numpy as np

from ...support import checks
from ...support.errors import StoreError
from ..blocks import LEADING
from ..columns import select
from ..design import CLOSED
from ..draws import Draws
from ..identity import SAMPLER, Digest, Identity, version_of
from ..runs import Runs

AFRESH = "Use another store, or delete this one to start afresh."


def compare(runs: Runs, path: Path, trusted: Collection[str]) -> None:
    """Refuse the store if its laws or its finest model have changed.

    A cheaper model that has changed has its runs set aside, and a new one joins the identity.
    """
    stored, present = runs.identity, Identity.of(runs.problem, runs.seed)
    for name in trusted:
        checks.position(
            name, [*(present.models | stored.models), SAMPLER], "model in trust_changes:"
        )
    _require_same("models", _known_models(stored, present), present.models, path)
    _require_same_laws(stored.laws, present.laws, path)
    if SAMPLER not in trusted and (parts := changed_parts(stored.sampler, present.sampler)):
        raise _refusal(path, "The sampler", SAMPLER, parts)
    _require_same_inputs(runs, path)
    for name, digest in present.digests.items():
        if name not in stored.models:
            stored.models[name], stored.versions[name] = present.models[name], version_of(digest)
        parts = changed_parts(stored.digests.get(name, {}), digest)
        if parts and name not in trusted:
            if name == finest_with_runs(runs):
                raise _refusal(path, f"The model {name!r}", name, parts)
            set_aside(runs, name, f"has changed in {parts}", version_of(digest))
            stored.digests[name] = digest
    _require_same("outputs", stored.outputs, present.outputs, path)
    _require_same("fields' inner products", stored.inner_products, present.inner_products, path)


def finest_with_runs(runs: Runs) -> str | None:
    """Return the model whose runs the answers rest on. A total tolerance may leave out meshes."""
    problem = runs.problem
    return next(filter(runs.has_run, problem.mesh_sizes or problem.names[:1]), None)


def set_aside(runs: Runs, model: str, cause: str, version: str = "") -> None:
    """Give the model another version, so that its stored runs no longer count."""
    if runs.has_run(model):
        runs.notices.append(
            f"The model {model!r} {cause}, so its stored runs are set aside and not used. They "
            "stay in the store."
        )
    runs.identity.versions[model] = version or secrets.token_hex(4)


def adopt_digests(runs: Runs, models: Collection[str], *, used: bool = False) -> None:
    """Record the present digests of these models, whose runs have been verified.

    Once the models have been `used`, a part that differs is a cache or a log, and no longer counts.
    """
    stored, present = runs.identity, Identity.of(runs.problem, runs.seed)
    stored.sampler = _adopted(stored.sampler, present.sampler, used)
    for name in models:
        stored.digests[name] = _adopted(stored.digests.get(name, {}), present.digests[name], used)


def _adopted(stored: Digest, present: Digest, used: bool) -> Digest:
    if used:
        return {
            part: own if own == present.get(part, own) else None for part, own in stored.items()
        }
    return {part: own if stored.get(part, own) else None for part, own in present.items()}


def changed_parts(stored: Digest, present: Digest) -> str:
    """Name the parts that differ. One that is absent now, as a solver may be, does not."""
    parts = [part for part, own in present.items() if stored.get(part) not in (None, own)]
    return " and ".join(list(dict.fromkeys(part.partition(", as Python")[0] for part in parts))[:3])


def _refusal(path: Path, subject: str, name: str, parts: str) -> StoreError:
    return StoreError(
        f"{subject} has changed in {parts} since the runs in the store {path} were made. If the "
        f"stored results are still right, give trust_changes=[{name!r}] or --trust-changes {name}. "
        "Otherwise use another store."
    )


def _known_models(stored: Identity, present: Identity) -> dict[str, list[str]]:
    """Return the models as the store knows them. If it knows any, others may come and go."""
    if not stored.models.keys() & present.models.keys():
        return stored.models
    return {name: stored.models.get(name, own) for name, own in present.models.items()}


def _require_same(what: str, then: object, now: object, path: Path) -> None:
    if then != now:
        raise StoreError(
            f"The store {path} belongs to another problem: its {what} are "
            f"{json.dumps(then):.300}, not {json.dumps(now):.300}. {AFRESH}"
        )


def other_laws(name: str, path: Path, evidence: str) -> StoreError:
    return StoreError(
        f"The input {name!r} has changed since the runs in the store {path} were made. {evidence} "
        "Use another store. If the models are the same, bluest.import_runs can "
        "bring these runs into it."
    )


def _require_same_laws(stored: dict[str, str], present: dict[str, str], path: Path) -> None:
    for name in {**stored, **present}:
        then, now = stored.get(name, "absent"), present.get(name, "absent")
        if then != now:
            raise other_laws(name, path, f"It was {then}, and is now {now}.")
    if list(stored) != list(present):
        raise StoreError(
            f"The runs in the store {path} were made with the inputs in another order, which "
            f"decides the samples. List them as {', '.join(stored):.300}."
        )


def _require_same_inputs(runs: Runs, path: Path) -> None:
    """Draw the first inputs again, since no digest sees a file that a sampler reads."""
    if not runs.cube:
        return
    streams = {s.design: s for s in runs.streams if s.design.follows_the_laws}
    for design, stream in streams.items():
        rows = runs.rows(stream, LEADING)[0]
        if design.kind != CLOSED and rows.inputs:
            drawn = Draws(runs.problem, runs.seed, stream).columns(range(rows.numbers[-1] + 1))[0]
            require_equal(select(drawn, rows.numbers), rows.inputs, path)


def require_equal(drawn: dict[str, np.ndarray], stored: dict[str, np.ndarray], path: Path) -> None:
    """Refuse the store unless these columns of inputs agree up to rounding."""
    for name in {**stored, **drawn}:
        if not (name in drawn and name in stored and _agree(drawn[name], stored[name])):
            evidence = "The seed gives other values, as it also does if the inputs' order changes."
            raise other_laws(name, path, evidence)


def _agree(drawn: np.ndarray, stored: np.ndarray) -> bool:
    if {drawn.dtype.kind, stored.dtype.kind} & {"U", "O"}:
        return np.array_equal(drawn, stored)
    known = np.isfinite(stored)  # another SciPy may invert a law a little differently
    return np.allclose(drawn[known], stored[known], rtol=1e-9, atol=1e-4 * np.std(stored[known]))
