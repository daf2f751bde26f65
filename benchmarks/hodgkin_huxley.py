"""The compiled steppers against a plain DOLFINx time loop, and their time for a node and step."""

from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np

from bluest_applications.hodgkin_huxley.models import INPUTS, KINDS, VARIANTS, Neuron, draw

from harness import timed
from plain_hodgkin_huxley import PublishedLoop


def seconds_each(model, count):
    given = draw(np.random.default_rng(0), count)
    return np.median([timed(model, given)[0] for _ in range(3)]) / count


inputs = draw(np.random.default_rng(0), 3)
loop = PublishedLoop(128, reduced=False)
plain = np.median([timed(loop, *given)[0] for given in zip(*map(inputs.get, INPUTS))])
ours = seconds_each(Neuron(KINDS[0], "published"), 64)
print(
    f"finest model: plain {1e3 * plain:.0f} ms, ours {1e3 * ours:.1f} ms: {plain / ours:.0f} times"
)
print("ns for a node and step:", *VARIANTS)
for kind in KINDS:
    models = [Neuron(kind, variant) for variant in VARIANTS]
    count = 64 if kind.nodes > 9 else 512
    times = [1e9 * seconds_each(model, count) / model.steps / kind.nodes for model in models]
    print(f"{kind.name:23} {times[0]:9.1f} {times[1]:7.1f}")
