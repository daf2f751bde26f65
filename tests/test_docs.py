"""The manual's examples run, and its links lead somewhere."""

import contextlib
import importlib
import inspect
import io
import json
import math
import re
import shlex
from pathlib import Path

import pytest

import bluest
from bluest.cli import main

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)


def run_block(language, file, text, names):
    if language == "python":
        exec(text, names)
    elif language == "sh":
        for program, *arguments in map(shlex.split, text.splitlines()):
            assert (program, main(arguments)) == ("bluest", 0)
    elif language == "json":
        kind = json.loads(text)["format"].removeprefix("bluest-")
        Path("example.json").write_text(text)
        names[kind] = getattr(bluest, kind.title()).load("example.json")
    elif file:
        Path(file).write_text(text)


def first_words(text):
    """Counts and digits may differ between machines, so only the first line's words must agree."""
    return re.findall(r"[a-z]{2,}", next(x for x in text.splitlines() if "note:" not in x))


def run_examples(page):
    names, printed = {"__name__": "__main__"}, ""
    for language, file, text in BLOCK.findall((ROOT / page).read_text()):
        if language == "text" and not file:
            assert first_words(printed) == first_words(text)
        with contextlib.redirect_stdout(io.StringIO()) as output:
            run_block(language, file, text, names)
        printed = output.getvalue()
    return names


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_readme():
    result = run_examples("README.md")["result"]
    low, high = result.interval(total=True)["size"]
    assert low < 1.5 * math.exp(1 + 0.3**2 / 2) < high < low + 0.02


def test_tutorial():
    assert run_examples("docs/tutorial.md")["result"].stderr["height"] <= 0.001
    assert "A thrown ball" in Path("throws/report.html").read_text()


def test_plans():
    names = run_examples("docs/plans.md")
    assert names["result"].mean["area"] == pytest.approx(8 / 15, abs=0.003)
    assert names["capped"].evaluations["n64"] <= 4


@pytest.mark.parametrize(
    "page",
    [
        "problems",
        "inputs",
        "adaptive",
        "solvers",
        "blueproblem",
        "studies",
        "stores",
        "runs",
        "mesh",
        "sensitivity",
        "clusters",
    ],
)
def test_a_page_prints_what_it_shows(page):
    assert "```text" in (ROOT / f"docs/{page}.md").read_text()
    run_examples(f"docs/{page}.md")


@pytest.mark.parametrize(
    "module", ["bluest", "bluest.plots", "bluest.report", "bluest.studies", "bluest.fenics"]
)
def test_the_reference_describes_every_argument(module):
    module = importlib.import_module(module)
    for value in (getattr(module, name) for name in module.__all__):
        if not (isinstance(value, type) and issubclass(value, BaseException)):
            for argument in inspect.signature(value).parameters:
                assert re.search(f"{argument}[:`]", value.__doc__), (value, argument)


def test_files():
    names = run_examples("docs/files.md")
    assert names["plan"].variance(names["statistics"])["lift"] == pytest.approx(0.1414**2, rel=1e-3)


def test_spreadsheets():
    run_examples("docs/spreadsheets.md")
    estimate = bluest.Estimate.load("estimate.json")
    assert abs(estimate.mean["drag"] - 5.5) < 3 * estimate.stderr["drag"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^#)]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_reference_lists_every_public_name():
    listed = re.findall(
        r"auto(?:class|function|exception):: (\w+)$",
        (ROOT / "docs/reference.md").read_text(),
        re.MULTILINE,
    )
    assert sorted(listed) == sorted(bluest.__all__)
