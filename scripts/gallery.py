"""Runs the gallery's studies on two ranks, and keeps each one's printed answer and picture.

Name some of them to run only those.
"""

import io
import re
import subprocess
import sys
import tempfile
import time
from contextlib import chdir, redirect_stdout
from pathlib import Path

from PIL import Image

import bluest
from bluest import plots
from bluest.report.figures import design
from bluest.report.posterior import of_inputs

GALLERY = Path(__file__).parents[1] / "docs" / "gallery"
MPIRUN = [Path(sys.executable).with_name("mpirun"), "-n", "2", sys.executable]
APPLICATIONS = {"navier_stokes": "flow", "hodgkin_huxley": "traces", "diffusion": "sample"}
TEMPLATES = [
    "plate",
    "elasticity",
    "reaction",
    "aquifer",
    "bracket",
    "cylinders",
    "neuron",
    "diffusion-template",
]
WITHOUT_PICTURE = ("neuron", "diffusion-template")  # they stand beside their application's


def run(name, folder):
    line = ["-m", "bluest", "example", name]
    if name in TEMPLATES:
        like = name.removesuffix("-template")
        subprocess.check_output([sys.executable, "-m", "bluest", "new", folder, "--like", like])
        line = ["study.py"]
    printed = subprocess.check_output([*MPIRUN, *line, "--output", "out"], cwd=folder, text=True)
    answer = re.search(
        r"^(Design of.*?^)?Estimate with.*?\n(?=\n)", printed, re.DOTALL | re.MULTILINE
    )
    (GALLERY / f"{name}.txt").write_text(answer[0])
    if name in WITHOUT_PICTURE:
        return

    picture = folder / "out" / f"{APPLICATIONS.get(name, 'fields')}.png"
    if (folder / "out" / "optimum.json").exists():
        picture.write_bytes(design(bluest.Optimum.load(folder / "out" / "optimum.json"))[0].png)
    elif not picture.exists():
        ranked = bluest.Sensitivity.load(folder / "out" / "sensitivity.json")
        picture.write_bytes(plots.encoded(plots.sensitivity(ranked)))
    Image.open(picture).convert("RGB").quantize(256).save(GALLERY / f"{name}.png", optimize=True)


def calibrate(folder):
    """The aquifer's second preset, in the folder that its first has made."""
    line = ["study.py", "--preset", "calibrate", "--output", "calibrated"]
    subprocess.check_output([*MPIRUN, *line], cwd=folder)
    posterior = bluest.Posterior.load(folder / "calibrated" / "posterior.json")
    (GALLERY / "aquifer-calibrated.txt").write_text(f"{posterior}\n")
    picture = Image.open(io.BytesIO(of_inputs(posterior)[1].png))
    picture.convert("RGB").quantize(256).save(GALLERY / "aquifer-calibrated.png", optimize=True)


def draw_the_readmes_study():
    page, names = (GALLERY.parents[1] / "README.md").read_text(), {}
    with tempfile.TemporaryDirectory() as folder, chdir(folder), redirect_stdout(None):
        exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    figure = names["problem"].discretisation.picture(names["problem"], names["result"])
    picture = Image.open(io.BytesIO(plots.encoded(figure)))
    picture.convert("RGB").quantize(256).save(GALLERY / "heat.png", optimize=True)


if __name__ == "__main__":
    seconds = {}
    for name in sys.argv[1:] or [*APPLICATIONS, *TEMPLATES]:
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            run(name, Path(folder))
            seconds[name] = time.monotonic() - began
            if name == "aquifer":
                calibrate(Path(folder))
    draw_the_readmes_study()  # last, since a process that has loaded MPI cannot start mpirun
    print("| Study | Time |\n|---|---|")
    for name, each in seconds.items():
        print(f"| `{name}` | {each:.0f} s |")
