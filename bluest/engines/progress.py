"""A bar with the time left on a terminal; in a batch log, plain lines that grow sparser."""

import io
import os
import sys
from time import monotonic

from tqdm import tqdm

from ..support.display import duration
from .bulletin import Bulletin

FIRST_LINE = 10.0  # seconds; each later line waits half as long again, up to LONGEST_SILENCE
LONGEST_SILENCE = 900.0


class Progress:
    """Lasts for a whole call, so that many short rounds show as much as one long one."""

    def __init__(self, shown: bool, bulletin: Bulletin | None = None) -> None:
        self._bulletin = bulletin
        self._label, self._samples, self._shown = "", 0, shown
        self._opened = self._began = monotonic()
        self._due, self._terminal = FIRST_LINE, shown and _on_terminal()
        self._bar: tqdm | None = None

    def start(self, label: str, samples: int) -> None:
        self._label, self._samples, self._began = label, samples, monotonic()
        if self._bulletin:
            self._bulletin.update(label, None, anyway=True)

    def update(self, unfinished: int, seconds_left: float | None) -> None:
        if self._bulletin:
            self._bulletin.update(self._label, seconds_left)
        now = monotonic()
        elapsed, age = now - self._began + 1e-9, now - self._opened
        if not self._shown or age < (0.5 if self._terminal else self._due):
            return
        # Progress is in time, since samples differ in cost by orders of magnitude.
        share = 0.0 if seconds_left is None else elapsed / (elapsed + seconds_left)
        status = f"{self._samples - unfinished:,} of {self._samples:,} samples"
        if seconds_left is not None:
            status += f", about {duration(seconds_left)} left"
        if self._terminal:
            if self._bar is None:
                layout = "{desc} {percentage:3.0f}%|{bar:12}|{postfix}"
                self._bar = tqdm(desc=self._label, total=1, bar_format=layout, leave=False)
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.miniters = 0
            self._bar.update(max(share - self._bar.n, 0))
        else:
            print(f"{self._label}: {share:.0%}, {status}", file=sys.stderr, flush=True)
            self._due = age + min(max(age / 2, FIRST_LINE), LONGEST_SILENCE)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


def _on_terminal() -> bool:
    """A launcher gives its ranks pipes, so on Linux we also look at where it writes itself."""
    if "ipykernel" in sys.modules or sys.stderr.isatty():
        return True
    try:
        if sys.stderr.fileno() != 2 or not any(k.startswith(("PMI", "OMPI_")) for k in os.environ):
            return False
        process = os.getppid()
        for _ in range(3):
            with open(f"/proc/{process}/stat") as stat:
                name, _, rest = stat.read().rpartition(")")
            if name.partition("(")[2].startswith(("mpirun", "mpiexec", "prterun")):
                return os.readlink(f"/proc/{process}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
            process = int(rest.split()[1])
    except (OSError, ValueError, io.UnsupportedOperation):
        pass
    return False
