"""Launches of a user's script in real processes."""

import json
import subprocess
from pathlib import Path

from harness import ENVIRONMENT
from helpers import command, launch

SCRIPT = Path(__file__).with_name("study_script.py")


class Attempt:
    """One launch of the script, and what it logged."""

    def __init__(self, log, ranks, settings):
        log.mkdir()
        self.log, self.ranks = log, ranks
        self.arguments = SCRIPT, json.dumps({"log": str(log), **settings}, default=str)

    def finish(self, **environment):
        self.done = launch(*self.arguments, ranks=self.ranks, **environment)
        return self

    def start(self):
        arguments = command(*self.arguments, ranks=self.ranks)
        return subprocess.Popen(arguments, env=ENVIRONMENT, stderr=subprocess.PIPE, text=True)

    @property
    def pids(self):
        return [int(path.name.partition("-")[2]) for path in self.log.glob("calls-*")]

    @property
    def calls(self):
        """(model, rank, input, time) of every evaluation."""
        lines = [
            line for path in self.log.glob("calls-*") for line in path.read_text().splitlines()
        ]
        return [fields for fields in map(str.split, lines) if len(fields) == 4]

    @property
    def outcome(self):
        """What every rank got, which must be the same."""
        outcomes = [json.loads(path.read_text()) for path in self.log.glob("outcome-*")]
        assert outcomes == outcomes[:1] * (self.ranks or 1)
        return outcomes[0]
