"""bluest new and bluest example."""

import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bluest
from bluest.cli import main

from harness import ENVIRONMENT
from helpers import launch, run_study

SMALL = ["--normalized-tolerance", "3e-2", "--pilot-samples", "20"]


def test_a_script_from_the_earlier_template_runs_from_its_job_script_and_takes_another_equation(
    tmp_path, capsys
):
    folder = tmp_path / "my study"
    assert main(["new", str(folder)]) == 0
    shutil.copy(Path(__file__).with_name("square_template.py"), folder / "study.py")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        ["bash", "job.sbatch", "--preset", "paper", *SMALL, "--output", "first"],
        env={**ENVIRONMENT, "PATH": path, "SLURM_NTASKS": "2"},
        cwd=folder,
        check=True,
    )
    page = (folder / "first/report.html").read_text()
    assert "<h1>Heat in a random plate</h1>" in page
    assert "mpirun -n 2 python study.py --preset paper" in page

    script = folder / "study.py"
    script.write_text(script.read_text().replace("0.2 * z[0] + 0.6 * waves", "0.2 * z[0]"))
    refused = launch(script, *SMALL, "--output", "first", status=2, cwd=folder)
    assert "--output" in refused.stderr
    assert (
        run_study(runpy.run_path(str(script))["STUDY"], *SMALL, "--output", folder / "second") == 0
    )
    estimate = bluest.Estimate.load(folder / "second/estimate.json")
    # Now u = (f / k) w with −Δw = 1, and ∫ w has a Fourier series. The mesh adds 0.3%.
    m, n = np.meshgrid(*[np.arange(1.0, 200, 2)] * 2)
    exact = 10 * np.exp(0.02) * np.sum(64 / (np.pi**6 * m**2 * n**2 * (m**2 + n**2)))
    error = abs(estimate.mean["temperature"] - exact)
    assert error < 3 * estimate.stderr["temperature"] + 0.004 * exact

    edited = script.read_text().replace("solution * dx", "u * dx")
    script.write_text(edited)
    assert run_study(runpy.run_path(str(script))["STUDY"], "--output", folder / "third") == 2
    assert "made of `solution`" in capsys.readouterr().err
    assert main(["new", str(folder)]) == 2
    assert script.read_text() == edited


def test_example_is_the_application(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [])  # the command replaces it
    options = ["--statistics", "shipped", "--plan-only", "--normalized-tolerance", "1e-4"]
    with pytest.raises(SystemExit, match="0"):
        main(["example", "Diffusion", *options])
    plan = bluest.Plan.load("runs/diffusion-quick-shipped/plan.json")
    assert plan.high_fidelity == "cells_128"
    assert main(["example", "difusion"]) == 2
    assert "Did you mean" in capsys.readouterr().err
