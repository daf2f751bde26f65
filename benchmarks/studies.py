"""The applications as users run them, under `mpirun -n 2`, and the paper's tables from them."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bluest
from bluest.mlblue.allocation.comparison import Comparison
from bluest.support.display import duration, rounded

import stand_ins
from harness import ENVIRONMENT, mpirun, published_statistics, timed
from printing import header, main, note, row

ROOT = Path(__file__).parents[1]
PAPER = ROOT / "runs" / "paper"
METHODS = ("mlblue", "mlmc", "mfmc")
TABLE_2 = {  # the paper's evaluations by each method
    "hh_pde_128": (626, 11_959, 3_561),
    "hh_pde_32": (24_527, 169_150, 43_181),
    "hh_pde_8": (1_249_805, 3_856_682, 1_792_145),
    "fn_pde_128": (0, 0, 0),
    "fn_pde_32": (0, 0, 0),
    "fn_pde_8": (95_652, 0, 0),
    "_ode_": (6_762_240, 0, 0),
}


def run(name, folder, *options):
    """The seconds that the study takes at the paper's size."""
    line = [*mpirun(2), ROOT / "applications" / name, "--preset", "paper", "--output", folder]
    how = {"env": ENVIRONMENT, "stdout": sys.stderr, "check": True}
    return timed(subprocess.run, [*line, *options], **how)[0]


def planned(name, variant=None):
    """The folder of its figures and plans, from the shipped statistics."""
    folder, options = PAPER / name, ["--statistics", "shipped", "--plan-only"]
    if variant:
        folder, options = PAPER / f"{name}_{variant}", [*options, "--variant", variant]
    run(name, folder, *options)
    return folder


def plans_of(*study):
    return Comparison.load(planned(*study) / "comparison.json")


def costs():
    header("Cost ÷ MLBLUE's", "MLMC", "MFMC", "In the paper")
    for label, study, theirs in (
        ("Navier–Stokes, Figure 3", ["navier_stokes"], "about 3 and 2"),
        ("Hodgkin–Huxley, Figure 5", ["hodgkin_huxley"], "about 5 and 2"),
        ("Hodgkin–Huxley, the `printed` variant", ["hodgkin_huxley", "printed"], ""),
    ):
        plans = plans_of(*study)
        row(label, *(plans[each].cost / plans["mlblue"].cost for each in METHODS[1:]), theirs)
    shutil.copy(PAPER / "navier_stokes" / "costs.png", ROOT / "docs" / "figures")
    note("![The cost of each method on the Navier–Stokes problem](figures/costs.png)")


def table_2():
    plans = plans_of("hodgkin_huxley")
    header("Model", "MLBLUE", "MLMC", "MFMC")
    for part, theirs in TABLE_2.items():
        ours = [sum(n for m, n in plans[each].evaluations.items() if part in m) for each in METHODS]
        label = "The six ODEs" if part == "_ode_" else f"`{part}`"
        row(label, *map("{:,} ({:,})".format, ours, theirs))


def figure_7():
    folder = planned("diffusion")
    shutil.copy(folder / "restrictions.png", ROOT / "docs" / "figures")
    note("![Efficiency with capped high-fidelity models](figures/restrictions.png)")
    header("Covariances", "n_HF = 2", "4", "8", "16")
    efficiency = json.loads((folder / "restrictions.json").read_text())["efficiency"]
    for approach, by_cap in efficiency.items():
        label = approach.replace("extrapolated_", "(b) extrapolated, d = ")
        cells = (f"{np.median(each):.2f} ({min(each):.2f})" for each in by_cap.values())
        row(
            label.replace("pilot", "(a) pilot of all models"), *(c.replace("-", "−") for c in cells)
        )


def authors():
    """It needs their covariances, which are no part of this project."""
    header("Plans", "MLBLUE", "MLMC", "MFMC")
    covariances = published_statistics()
    for name, label, theirs in (
        ("navier_stokes", "Navier–Stokes", (2_553_327, 7_471_381, 4_344_162)),
        ("hodgkin_huxley", "Hodgkin–Huxley", (60_627, 307_379, 105_739)),
    ):
        plans = bluest.compare(covariances[name], normalized_tolerance=1e-3, max_group_size=7)
        row(f"{label}, the paper's", *theirs)
        row("Ours", *(plans[method].cost for method in METHODS))


def against_quadrature(name, results):
    """`results` are by label. The quadrature is over the table of the finest model's solves."""
    hierarchy = getattr(stand_ins, name)()
    header("Output", "Quadrature", *results)
    for output, exact in zip(hierarchy.outputs, hierarchy.mean):
        cells = []
        for result in results.values():
            mean, error = result.mean[output], result.stderr[output]
            cells.append(f"{rounded(mean, error)} ± {error:.2g} ({(mean - exact) / error:+.1f})")
        row(f"`{output}`", f"{exact:.6g}", *cells)


def at_full_size(name, methods):
    results, times = {}, []
    for label, options in methods.items():
        with tempfile.TemporaryDirectory() as folder:
            times.append(duration(run(name, folder, *options)))
            results[label] = bluest.Estimate.load(Path(folder, "estimate.json"))
    against_quadrature(name, results)
    row("Time", "", *times)


def navier_stokes():
    at_full_size("navier_stokes", {"Adaptive": ["--adaptive"]})


def hodgkin_huxley():
    at_full_size("hodgkin_huxley", {"Adaptive": ["--adaptive"], "Fixed plan": []})


def navier_stokes_fixed():
    """It keeps its folder, so that this long run resumes."""
    run("navier_stokes", folder := PAPER / "navier_stokes_fixed")
    result = bluest.Estimate.load(folder / "estimate.json")
    against_quadrature("navier_stokes", {"Fixed plan": result})


if __name__ == "__main__":
    main(
        __doc__,
        [costs, table_2, figure_7, authors, navier_stokes, hodgkin_huxley, navier_stokes_fixed],
    )
