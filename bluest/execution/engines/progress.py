"""A bar with the time left on a terminal; in a batch log, plain lines that grow sparser."""

import sys
from time import monotonic

from tqdm import tqdm

from ...support.display import duration

FIRST_LINE = 10.0  # seconds; each later line waits half as long again, up to LONGEST_SILENCE
LONGEST_SILENCE = 900.0


class Progress:
    """Lasts for a whole call, so that many short rounds show as much as one long one."""

    def __init__(self, shown: bool) -> None:
        self._shown = shown
        self._label = ""
        self._samples = 0
        self._opened = self._began = monotonic()
        self._terminal = shown and ("ipykernel" in sys.modules or sys.stderr.isatty())
        self._due = 0.5 if self._terminal else FIRST_LINE
        self._bar: tqdm | None = None

    def start(self, label: str, samples: int) -> None:
        """Begin a round of so many samples."""
        self._label = label
        self._samples = samples
        self._began = monotonic()

    def update(self, unfinished: int, seconds_left: float | None) -> None:
        now = monotonic()
        age = now - self._opened
        if not self._shown or age < self._due:
            return
        share = 0.0
        status = f"{self._samples - unfinished:,} of {self._samples:,} samples"
        if seconds_left is not None:
            # Progress is in time, since samples differ in cost by orders of magnitude.
            elapsed = now - self._began + 1e-9
            share = elapsed / (elapsed + seconds_left)
            status += f", about {duration(seconds_left)} left"
        if self._terminal:
            if self._bar is None:
                layout = "{desc} {percentage:3.0f}%|{bar:12}|{postfix}"
                self._bar = tqdm(
                    desc=self._label, total=1, bar_format=layout, leave=False, miniters=0
                )
            self._bar.set_postfix_str(status, refresh=False)
            self._bar.update(max(share - self._bar.n, 0))
        else:
            print(f"{self._label}: {share:.0%}, {status}", file=sys.stderr, flush=True)
            self._due = age + min(max(age / 2, FIRST_LINE), LONGEST_SILENCE)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
