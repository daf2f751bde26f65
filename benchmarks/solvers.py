"""The applications' models against the templates, which solve the same in plain DOLFINx."""

from pathlib import Path

from mpi4py import MPI

import numpy as np

from bluest import fenics
from bluest_applications.diffusion import inputs
from bluest_applications.diffusion.models import Diffusion
from bluest_applications.hodgkin_huxley import models as neurons
from bluest_applications.navier_stokes.channel import CHANNELS
from bluest_applications.navier_stokes.models import SPEED, VISCOSITY, NavierStokes
from bluest_applications.template import cylinders, diffusion, neuron

from harness import peak_megabytes, timed
from printing import figure, header, main, note, row


def compare(model, other, ours, theirs):
    row(model, other, f"{figure(1e3 * ours)} ms", f"{figure(1e3 * theirs)} ms", theirs / ours)


def plain_seconds(equations, geometry, size, laws, samples):
    """The median time of a template's sample, after the first has set it up."""
    [model] = fenics.problem(equations, geometry, sizes=[size], inputs=laws).models
    solve = model.function(MPI.COMM_SELF)
    solve(samples[0])
    return np.median([timed(solve, given)[0] for given in samples])


def flow(name, count):
    drawn = np.random.default_rng(0).uniform(*zip(VISCOSITY, SPEED), size=(count, 2))
    samples = [{"viscosity": nu, "speed": u} for nu, u in drawn]
    cells, refined = name.split("_")
    file = Path(cylinders.__file__).with_stem(refined.replace("both", "cylinders"))
    geometry = file.with_suffix(".geo")
    plain = plain_seconds(cylinders.flow, geometry, 1 / int(cells), cylinders.INPUTS, samples)
    model = NavierStokes(CHANNELS[name])
    ours = np.median([timed(model, given)[0] for given in samples])
    compare(f"Navier–Stokes, `{name}`", "`--like cylinders`", ours, plain)


def spike(batch=64):
    given = neurons.draw(np.random.default_rng(0), batch)
    samples = [{name: values[k] for name, values in given.items()} for k in range(3)]
    plain = plain_seconds(neuron.fibre, neuron.interval, 1 / 128, neuron.INPUTS, samples)
    model = neurons.Neuron(neurons.KINDS[0], "published")
    ours = np.median([timed(model, given)[0] for _ in range(3)]) / batch
    compare("Hodgkin–Huxley, `hh_pde_128`", "`--like neuron`", ours, plain)


def field(name):
    rng, cells = np.random.default_rng(0), inputs.CELLS[name]
    samples = [inputs.draw(rng, (name,))[0] for _ in range(20)]
    both = [Diffusion(cells, solver, MPI.COMM_SELF) for solver in ("direct", "amg")]
    ours, amg = (np.median([timed(model, x)[0] for x in samples]) for model in both)
    compare(f"Diffusion, `{name}`", "`--solver amg`", ours, amg)
    fields = diffusion.COEFFICIENT.rvs(len(samples), random_state=0)
    samples = [{"theta": given.theta, "a": a} for given, a in zip(samples, fields)]
    laws = diffusion.INPUTS
    plain = plain_seconds(diffusion.diffusion, diffusion.square, 1 / cells, laws, samples)
    compare(f"Diffusion, `{name}`", "`--like diffusion`", ours, plain)


def speed():
    flows = [NavierStokes(channel) for channel in CHANNELS.values()]
    for model in flows:
        model({"viscosity": VISCOSITY[0], "speed": SPEED[1]})
    peak = peak_megabytes()
    header("Model", "Against", "Ours", "The other", "Times as fast")
    flow("16_neither", 50)
    flow("64_both", 5)
    spike()
    field("cells_16")
    field("cells_128")
    note(f"With all twelve Navier–Stokes models, a rank's peak memory is {peak:.0f} MB.")


if __name__ == "__main__":
    main(__doc__, [speed])
