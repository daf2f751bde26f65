"""Measures the manual's tables, and writes each into its page. This is `make benchmarks`.

A table stands between `<!-- measured by SCRIPT PART -->` and `<!-- end -->`, and is what that
command prints. Finished ones are kept in build/benchmarks until the code behind them changes, so a
stopped run resumes. A table that is too slow for every run, or needs files from elsewhere, is
`measured on request by` its command.
"""

import argparse
import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

from bluest.support.display import duration
from bluest.support.files import write_atomically

from harness import timed

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"(<!-- measured (on request )?by (.+?) -->\n)(?s:.*?)(<!-- end -->)")
IMPORT = re.compile(r"^ *(?:from|import) (\w+)", re.MULTILINE)


def sources_of(script):
    """The script, and the scripts beside it that it imports at any depth."""
    found = [script]
    for path in found:
        beside = (path.with_name(f"{name}.py") for name in IMPORT.findall(path.read_text()))
        found += [each for each in dict.fromkeys(beside) if each.exists() and each not in found]
    return found


def place_of(command, root):
    """Where a table is kept. The name changes with the code that the table depends on."""
    product = (root / folder for folder in ("bluest", "applications", "meshes"))
    paths = [p for folder in product for p in folder.rglob("*.*") if p.suffix != ".pyc"]
    digest = hashlib.sha256(command.encode())
    for path in sorted([*paths, *sources_of(root / command.split()[0])]):
        digest.update(path.read_bytes())
    return root / "build" / "benchmarks" / f"{digest.hexdigest()[:16]}.md"


def measured(command, root, *, slow):
    """What the command prints, and a line that says how to repeat it."""
    line = [sys.executable, *command.split()]
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
    seconds, printed = timed(subprocess.check_output, line, cwd=root, env=environment)
    time = "" if slow else f" in {duration(seconds)}"  # a slow one may have resumed
    return f"{printed.decode().strip()}\n\n*Measured by `python {command}`{time}.*"


def fill(page, command, table):
    def filled(block):
        return f"{block[1]}\n{table}\n\n{block[4]}" if block[3] == command else block[0]

    write_atomically(page, BLOCK.sub(filled, page.read_text("utf-8")).encode())


def is_named(block, word):
    """A slow table needs its whole name, so that nobody starts it by accident."""
    return word in (block[3].split()[-1:] if block[2] else block[3])


def main(arguments=None, root=ROOT):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="measure anew the tables whose commands have one")
    words = parser.parse_args(arguments).words
    pages = sorted((root / "docs").rglob("*.md"))
    blocks = [(page, each) for page in pages for each in BLOCK.finditer(page.read_text("utf-8"))]
    for word in words:
        if not any(is_named(block, word) for _, block in blocks):
            parser.error(f"no table's command has {word!r}")
    tables = [
        (page, block[3], bool(block[2]))
        for page, block in blocks
        if (any(is_named(block, word) for word in words) if words else not block[2])
    ]
    failed = []
    for number, (page, command, slow) in enumerate(tables, 1):
        place = place_of(command, root)
        done = place.exists() and not words
        print(f"{number} of {len(tables)}: {command}{', done before' * done}", flush=True)
        if not done:
            try:
                table = measured(command, root, slow=slow)
            except subprocess.CalledProcessError:
                failed.append(command)
                continue
            write_atomically(place, table.encode())
        fill(page, command, place.read_text("utf-8"))
    if failed:
        sys.exit(f"These failed, and their pages keep the earlier figures: {', '.join(failed)}")


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to resume.")
