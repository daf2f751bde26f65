"""Run the paper's pilots again, and replace the statistics that ship with the applications."""

import json
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
PILOTS = {
    "diffusion/statistics.json": "",
    "navier_stokes/statistics.json": "",
    "hodgkin_huxley/statistics-published.json": " --variant published",
    "hodgkin_huxley/statistics-printed.json": " --variant printed",
}

for name in sys.argv[1:] or PILOTS:
    application = f"applications/{Path(name).parent}"
    command = f"mpirun -n 2 python {application} --preset paper --plan-only{PILOTS[name]}"
    with tempfile.TemporaryDirectory() as output:
        subprocess.run([*shlex.split(command), "--output", output], cwd=ROOT, check=True)
        statistics = json.loads(Path(output, "statistics.json").read_text())
        if (pilots := Path(output, "pilots.json")).exists():
            shutil.copyfile(pilots, ROOT / application / pilots.name)
    text = json.dumps({"command": command, **statistics}, indent=1)
    (ROOT / "applications" / name).write_text(f"{text}\n")
