"""What running an executable costs beyond starting it, and two workers against one."""

import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from scipy import stats

import bluest

from harness import timed

BUSY = "BEGIN { for (i = 0; i < 1e6; i++) s += i; print {{ x }} }"


def seconds(command, samples, **options):
    problem = bluest.Problem([bluest.Model(command, timeout=60)], {"x": stats.uniform()})
    with tempfile.TemporaryDirectory() as store:
        return timed(bluest.pilot, problem, samples, store=store, progress=False, **options)[0]


with tempfile.TemporaryDirectory() as folder:
    (template := Path(folder, "template")).write_text("{{ x }}\n")
    ours = seconds(bluest.Command(["cat", "in"], templates={"in": template}), 2000) / 2
    bare = timed(lambda: [subprocess.run(["cat", "/dev/null"]) for _ in range(2000)])[0] / 2
    print(f"an evaluation: {ours:.2f} ms, of which {bare:.2f} ms start the program")

busy = bluest.Command(["awk", BUSY])
with ThreadPoolExecutor(2) as pool:
    ratios = [seconds(busy, 60) / seconds(busy, 60, executor=pool) for _ in range(5)]
print(
    f"two workers against one: {sum(ratios) / 5:.2f} times as fast;", *(f"{r:.2f}" for r in ratios)
)
