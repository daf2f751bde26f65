"""Whose runs a store holds: its laws, its models and its outputs."""

import hashlib
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from ..inputs.samplers import inputs_of
from ..problem import Problem
from ..support.fingerprint import digest_of
from .layout import Layout

SAMPLER = "sampler"  # what `trust_changes` calls a sampler that is a function
Digest = dict[str, str | None]  # by part; None for one that changes as the model runs


@dataclass
class Identity:
    """A store keeps this as store.json.

    Each run is saved with its model's version. A model gets a new version when it changes, which
    sets its earlier runs aside. Its digest is empty until its runs have been verified.
    """

    seed: int
    outputs: list[Any]  # each one's name and shape, with the numbers first
    inner_products: list[str]
    laws: dict[str, str]
    sampler: Digest  # of one that is a function
    models: dict[str, list[str]]  # and the outputs of each
    began_with: list[str]  # the models that a fixed plan must have
    digests: dict[str, Digest] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=dict)
    set_aside: list[str] = field(default_factory=list)  # imports with a run that did not repeat
    shift: int = 0  # of the Sobol points' seed, so that they are not those of imported runs
    sizes: dict[str, int] = field(default_factory=dict)  # of the journals, after the last success

    @classmethod
    def of(cls, problem: Problem, seed: int) -> Self:
        layout, models = Layout(problem), dict(zip(problem.names, problem.models))
        laws, sampler = laws_of(problem.sampler)
        digests = {name: Digest(digest_of(model.function)) for name, model in models.items()}
        # Each inner product is kept to the digits that do not depend on the machine.
        probes = [f.gram(np.cos(np.arange(f.size) ** 2.0)[None]).item() for f in layout.fields]
        return cls(
            seed,
            outputs=[[name, list(shape)] for name, shape in layout.shapes.items()],
            inner_products=[f"{probe:.6e}" for probe in probes],
            laws=laws,
            sampler=sampler,
            models={name: list(model.outputs or problem.outputs) for name, model in models.items()},
            began_with=list(models),
            digests=digests,
            versions={name: version_of(digest) for name, digest in digests.items()},
        )

    @property
    def scalars(self) -> list[str]:
        return [name for name, shape in self.outputs if not shape]

    def label(self, model: str) -> str:
        """Return a name for this model that differs between its versions."""
        return f"{model} {self.versions[model]}"


def laws_of(sampler: Any) -> tuple[dict[str, str], Digest]:
    """Return the record of a sampler's laws, and its digest if it has no such record."""
    laws = inputs_of(sampler).record()
    return laws, {} if laws else Digest(digest_of(sampler))


def version_of(content: object) -> str:
    """Return a short text for this content. A model's comes back if a change is undone."""
    return hashlib.sha256(repr(content).encode()).hexdigest()[:16]
