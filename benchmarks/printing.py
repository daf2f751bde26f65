"""A benchmark's command line, and its tables in Markdown."""

import argparse
import inspect
import warnings

import bluest


def figure(value):
    """With few digits, since some tens of repeats can tell no more."""
    if abs(value) >= 10 or isinstance(value, int):
        return f"{value:,.0f}"
    return f"{value:.2f}" if abs(value) >= 0.1 or not value else f"{value:.2g}"


def figures(values):
    return ", ".join(map(figure, values))


def shares(*values):
    return ", ".join(f"{value:.0%}" for value in values)


def row(*cells):
    """One line of a table in Markdown."""
    shown = (cell if isinstance(cell, str) else figure(cell) for cell in cells)
    print(f"| {' | '.join(shown)} |", flush=True)


def header(*names):
    row(*names)
    print("|---" * len(names) + "|")


def note(text):
    """A paragraph after a table."""
    print(f"\n{text}\n", flush=True)


def main(description, parts):
    """A command line that runs all the parts of a benchmark, or the named ones."""
    named = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=", ".join(named))
    parser.add_argument("--repeats", type=int, help="by default as many as the manual has")
    options = parser.parse_args()
    for name in set(options.parts) - set(named):
        parser.error(f"there is no part {name!r}; choose from {', '.join(named)}")
    warnings.simplefilter("ignore", bluest.BluestWarning)
    for part in map(named.get, options.parts or named):
        repeated = options.repeats and "repeats" in inspect.signature(part).parameters
        part(options.repeats) if repeated else part()
