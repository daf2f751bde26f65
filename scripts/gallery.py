"""Runs the gallery's studies on two ranks, and keeps each one's printed answer and picture.

Name some of them to run only those.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import bluest
from bluest import plots

GALLERY = Path(__file__).parents[1] / "docs" / "gallery"
MPIRUN = [Path(sys.executable).with_name("mpirun"), "-n", "2", sys.executable]
APPLICATIONS = {"navier_stokes": "flow", "hodgkin_huxley": "traces", "diffusion": "sample"}
STARTING_POINTS = ("plate", "aquifer", "cylinders", "elasticity", "reaction")


def run(name, folder):
    line = ["-m", "bluest", "example", name, "--adaptive"]
    if name in STARTING_POINTS:
        subprocess.run([sys.executable, "-m", "bluest", "new", folder, "--like", name], check=True)
        line = ["study.py"]
    printed = subprocess.check_output([*MPIRUN, *line, "--output", "out"], cwd=folder, text=True)
    answer = re.search(r"^Estimate with.*?\n(?=\n)", printed, re.DOTALL | re.MULTILINE)
    (GALLERY / f"{name}.txt").write_text(answer[0])

    picture = folder / "out" / f"{APPLICATIONS.get(name, 'fields')}.png"
    if not picture.exists():
        ranked = bluest.Sensitivity.load(folder / "out" / "sensitivity.json")
        picture.write_bytes(plots.png(plots.sensitivity(ranked)))
    Image.open(picture).convert("RGB").quantize(256).save(GALLERY / f"{name}.png", optimize=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or [*APPLICATIONS, *STARTING_POINTS]:
        with tempfile.TemporaryDirectory() as folder:
            run(name, Path(folder))
