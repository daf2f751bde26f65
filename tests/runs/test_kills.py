"""A study with an import, a mean and a rare failure ends with the same bits after any kills."""

import contextlib
import os
import pickle
import signal
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path

import killed_study
import numpy as np
import pytest

import bluest

from harness import ENVIRONMENT
from helpers import command, launch, numbers

STAGES = ["import", "samples", "verification", "search", "last fit", "last save"]


@dataclass(frozen=True)
class Unbroken:
    """The study without a kill: the lines that it printed, their times, and what it gave."""

    lines: list[str]
    times: list[float]
    answer: dict
    table: dict

    def places_of(self, purpose):
        """Return the places among the lines of the runs that had this purpose."""
        chosen = self.table["purpose"] == purpose
        runs = zip(self.table["model"][chosen], self.table["size"][chosen].tolist())
        return [self.lines.index(f"{model} {size!r}") for model, size in runs]

    def moment_in(self, stage, rng):
        """Draw a moment as the place of a line, and the seconds that pass after that line.

        To wait for a line keeps the moment within its stage, however busy the machine is.
        """
        estimate, save = self.lines.index("estimate"), self.lines.index("save")
        if stage == "import":
            return 0, rng.uniform(0, self.times[estimate] - self.times[0])
        if stage == "verification":  # a resumed estimate begins with stored runs
            return estimate + 1, rng.uniform(0, 0.02)
        if stage == "last fit":
            return save - 1, rng.uniform(0, self.times[save] - self.times[save - 1])
        if stage == "last save":
            return save, rng.uniform(0, 0.02)
        purpose = "sample" if stage == "samples" else "targeted"
        return rng.choice(self.places_of(purpose)), rng.uniform(0, 0.05)


def start(folder, ranks):
    words = command(killed_study.__file__, folder, ranks=ranks)
    return subprocess.Popen(words, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)


def outcome(folder):
    result = pickle.loads((folder / "result.pickle").read_bytes())
    return numbers(result), bluest.read_runs(folder / "store")


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    lines, times = [], []
    with start(folder, None) as process:
        for line in process.stdout:
            lines.append(line.strip())
            times.append(time.monotonic())
    assert process.returncode == 0
    answer, table = outcome(folder)
    exact = {"mean": killed_study.SIZE.mean(), "risk": killed_study.SIZE.sf(killed_study.THRESHOLD)}
    for name, value in exact.items():
        assert answer["value"][name] == pytest.approx(value, abs=4 * answer["stderr"][name])
    assert {"imported", "sample", "targeted"} <= set(table["purpose"])
    return Unbroken(lines, times, answer, table)


def family_of(pid):
    """Return a process and all that descend from it."""
    family = [pid]
    with contextlib.suppress(FileNotFoundError, ProcessLookupError):
        for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
            family += family_of(int(child))
    return family


def kill_at(moment, unbroken, folder, ranks):
    """Start or resume the study, kill it at that moment, and say whether it was still at work."""
    place, pause = moment
    later = set(unbroken.lines) - set(unbroken.lines[:place])
    with start(folder, ranks) as process:
        reached = next((line for line in process.stdout if line.strip() in later), None)
        assert reached, "The study ended by itself, with an error."
        family = family_of(process.pid)
        time.sleep(pause)
        for member in reversed(family):
            with contextlib.suppress(ProcessLookupError):
                os.kill(member, signal.SIGKILL)
        return "done" not in (reached + process.stdout.read()).split()


def assert_resumes_to_the_same_bits(unbroken, folder, ranks):
    launch(killed_study.__file__, folder, ranks=ranks)
    answer, table = outcome(folder)
    np.testing.assert_equal(answer, unbroken.answer)
    np.testing.assert_equal(table, unbroken.table)


@pytest.mark.parametrize("ranks, stages", [(None, ["import", "search"]), (2, ["samples"])])
def test_a_killed_study_ends_with_the_same_bits(unbroken, tmp_path, ranks, stages):
    rng = np.random.default_rng(0)
    for stage in stages:
        assert kill_at(unbroken.moment_in(stage, rng), unbroken, tmp_path, ranks)
    assert_resumes_to_the_same_bits(unbroken, tmp_path, ranks)


@pytest.mark.full
@pytest.mark.parametrize("ranks", [None, 2])
def test_fifty_kills_all_over_the_study_leave_the_same_bits(unbroken, tmp_path, ranks):
    """Each study is killed once in every stage. A kill that came too late does not count."""
    rng, kills = np.random.default_rng(ranks or 1), 0
    for study in range(20):
        folder = tmp_path / str(study)
        for stage in STAGES:
            kills += kill_at(unbroken.moment_in(stage, rng), unbroken, folder, ranks)
        assert_resumes_to_the_same_bits(unbroken, folder, ranks)
        if kills >= 50:
            break
    assert kills >= 50
