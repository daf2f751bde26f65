"""Break the first estimate on copies of an old store, each a little later than the one before.

Usage: python broken_migration.py STORE FOLDER

| Fault | What happens to the n-th copy |
|---|---|
| kill | The process is killed just before its n-th change to the file system. |
| torn | The process is killed in the middle of a write, when a file reaches the n-th size. |
| full | That write fails, as on a full disk. |

Each fault's copies end with the first one whose estimate gets through.
"""

import itertools
import multiprocessing
import os
import resource
import signal
import sys
import warnings
from pathlib import Path

from old_stores import BY_NAME

import bluest

FAULTS = ("kill", "torn", "full")
CHANGES = ("os.rename", "os.remove", "os.mkdir", "os.rmdir", "os.truncate", "os.link")
REFUSED = 3  # the exit status of a process whose estimate raised a StoreError


def die(*_):
    os.kill(os.getpid(), signal.SIGKILL)


def die_before_change(number):
    changes = itertools.count()

    def hook(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if (writes or event in CHANGES) and next(changes) == number:
            die()

    sys.addaudithook(hook)


def break_estimate(old, store, fault, number):
    if fault == "kill":
        die_before_change(number)
    else:
        size = 200 * (4**number - 1)
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
        signal.signal(signal.SIGXFSZ, die if fault == "torn" else signal.SIG_IGN)
    try:
        bluest.estimate(old.problem(), store=store, **old.arguments())
    except bluest.StoreError:
        sys.exit(REFUSED)


def break_copies(old, fault, folder):
    for number in itertools.count():
        store = old.copy(Path(folder, f"{fault}-{number:03}"))
        process = multiprocessing.get_context("fork").Process(
            target=break_estimate, args=(old, store, fault, number)
        )
        process.start()
        process.join()
        if process.exitcode == 0:
            return
        expected = REFUSED if fault == "full" else -signal.SIGKILL
        assert process.exitcode == expected, f"{store} ended with {process.exitcode}."


def main(name, folder):
    old = BY_NAME[name]
    # The forked processes inherit the modules that this loads, and so start at once.
    bluest.estimate(old.problem(), store=old.copy(Path(folder, "unbroken")), **old.arguments())
    for fault in FAULTS:
        break_copies(old, fault, folder)


if __name__ == "__main__":
    sys.dont_write_bytecode = True
    warnings.simplefilter("ignore", bluest.BluestWarning)
    main(*sys.argv[1:])
