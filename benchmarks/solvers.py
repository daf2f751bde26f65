"""The applications' models against the plain way of solving the same equations in DOLFINx."""

from mpi4py import MPI

import numpy as np

from bluest_applications.diffusion import inputs
from bluest_applications.diffusion import models as diffusion
from bluest_applications.hodgkin_huxley import models as neurons
from bluest_applications.navier_stokes.channel import CHANNELS
from bluest_applications.navier_stokes.models import SPEED, VISCOSITY, NavierStokes
from bluest_applications.navier_stokes.newton import TOLERANCE

from harness import peak_megabytes, timed
from plain_hodgkin_huxley import PublishedLoop
from plain_navier_stokes import PlainFlow
from printing import figure, header, main, note, row


def compare(model, other, ours, theirs):
    row(model, other, f"{figure(1e3 * ours)} ms", f"{figure(1e3 * theirs)} ms", theirs / ours)


def flow(name, count):
    model, plain = NavierStokes(CHANNELS[name]), PlainFlow(CHANNELS[name], TOLERANCE)
    plain.solve(0.01, 1)
    seconds = []
    for nu, u in np.random.default_rng(0).uniform(*zip(VISCOSITY, SPEED), size=(count, 2)):
        ours = timed(model, {"viscosity": nu, "speed": u})[0]
        seconds.append([ours, timed(plain.solve, nu / u, 1)[0]])  # the very same equations
    other = "A cold `NonlinearProblem` with MUMPS, to the same residual"
    compare(f"Navier–Stokes, `{name}`", other, *np.mean(seconds, axis=0))


def neuron(batch=64):
    given = neurons.draw(np.random.default_rng(0), batch)
    loop, model = PublishedLoop(128, reduced=False), neurons.Neuron(neurons.KINDS[0], "published")
    samples = list(zip(*map(given.get, neurons.INPUTS)))[:3]
    plain = np.median([timed(loop, *sample)[0] for sample in samples])
    ours = np.median([timed(model, given)[0] for _ in range(3)]) / batch
    compare("Hodgkin–Huxley, `hh_pde_128`", "A time loop in plain DOLFINx", ours, plain)


def field(name):
    rng = np.random.default_rng(0)
    samples = [inputs.draw(rng, (name,))[0] for _ in range(20)]
    both = [diffusion.Diffusion(inputs.CELLS[name], s, MPI.COMM_SELF) for s in ("direct", "amg")]
    seconds = [np.median([timed(model, x)[0] for x in samples]) for model in both]
    compare(f"Diffusion, `{name}`", "`--solver amg`", *seconds)


def speed():
    flows = [NavierStokes(channel) for channel in CHANNELS.values()]
    for model in flows:
        model({"viscosity": VISCOSITY[0], "speed": SPEED[1]})
    peak = peak_megabytes()
    header("Model", "Against", "Ours", "The other", "Times as fast")
    flow("16_neither", 50)
    flow("64_both", 5)
    neuron()
    field("cells_16")
    field("cells_128")
    note(f"With all twelve Navier–Stokes models, a rank's peak memory is {peak:.0f} MB.")


if __name__ == "__main__":
    main(__doc__, [speed])
