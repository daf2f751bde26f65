"""A user's script for the tests with real processes. Its settings come as JSON."""

import json
import os
import sys
import time
from pathlib import Path

import numpy as np

import bluest

SETTINGS = json.loads(sys.argv[1])
RANK = int(os.environ.get("PMI_RANK") or os.environ.get("OMPI_COMM_WORLD_RANK") or 0)


def model(name, exponent):
    def evaluate(x):
        settings = json.loads(sys.argv[1])  # not part of the problem, as far as a store can tell
        with open(Path(settings["log"], f"calls-{os.getpid()}"), "a") as log:
            print(name, RANK, x.hex(), time.time(), file=log)
        time.sleep(settings.get("delay", 0))
        if RANK == 1 and name == "fine" and "fault" in settings:
            return eval(settings["fault"])
        return [x**exponent, np.sin(exponent * x)]

    return evaluate


def main():
    problem = bluest.Problem(
        [
            bluest.Model(model("fine", 3), name="fine", cost=20),
            bluest.Model(model("middle", 2.5), name="middle", cost=4),
            bluest.Model(model("coarse", 2), name="coarse", cost=1),
        ],
        lambda rng: rng.random(),
        ["power", "sine"],
    )
    try:
        if "plan" in SETTINGS:
            result = bluest.run(problem, bluest.Plan.load(SETTINGS["plan"]), **SETTINGS["options"])
        else:
            result = bluest.estimate(problem, **{"adaptive": False, **SETTINGS["options"]})
        outcome = [
            [value.hex() for value in part.values()] for part in (result.mean, result.stderr)
        ]
    except bluest.BluestError as error:
        outcome = f"{type(error).__name__}: {error}"
    Path(SETTINGS["log"], f"outcome-{RANK}").write_text(json.dumps(outcome))


main()
