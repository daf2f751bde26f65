"""The manual's examples run, and its links lead somewhere."""

import importlib
import inspect
import io
import json
import os
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal
from pathlib import Path

import pytest

import bluest
from bluest.cli import main

from helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?")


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


def assert_prints(printed, shown):
    """Every word, and every number but a time. … stands for any lines.

    Another processor rounds otherwise, and that moves a fit. So estimates are held to 0.5% or
    their last digit, and costs and the figures that have up to three digits to 10%.
    An error below 1e-6 is partly rounding itself, and is held to 50%.
    """
    printed, shown = ([words_of(x) for x in t.splitlines() if x.strip()] for t in (printed, shown))
    if ["…"] in shown:
        gap = shown.index(["…"])
        printed[gap : len(printed) - len(shown[gap + 1 :])] = [["…"]]
    assert [[NUMBER.sub("#", w) for w in x] for x in printed] == [
        [NUMBER.sub("#", w) for w in x] for x in shown
    ]
    for lines in zip(printed, shown):
        for pair in zip(*(NUMBER.findall(" ".join(line)) for line in lines)):
            ours, theirs = (Decimal(each.replace(",", "")) for each in pair)
            digit = Decimal(10) ** min(theirs.as_tuple().exponent, -1)
            rough = len(theirs.normalize().as_tuple().digits) <= 3 or "cost:" in lines[1]
            parts = 200 if not rough else 2 if abs(theirs) < 1e-6 else 10
            assert abs(ours - theirs) <= max(abs(theirs) / parts, digit), lines


def words_of(line):
    line = re.sub("--+", "--", line)  # a table's rule is as long as its numbers
    return re.sub(r"[\d.,e-]+ (m?s|min)\b", "a time", line).split()


def run_examples(page):
    """With BLUEST_REWRITE_DOCS set, the page gets what its examples print."""
    names, printed, content = {"__name__": "__main__"}, "", (ROOT / page).read_text()
    for language, file, text in BLOCK.findall(content):
        if language == "text" and not file and os.environ.get("BLUEST_REWRITE_DOCS"):
            content = content if "…\n" in text else content.replace(text, printed)
            (ROOT / page).write_text(content)
        elif language == "text" and not file:
            assert_prints(printed, text)
        with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()) as errors:
            run_block(language, file, text, names)
        printed = "".join([*re.findall(r"(?m)^note: .*\n", errors.getvalue()), output.getvalue()])
    return names


@pytest.mark.parametrize(
    "shown", ["y 1.261\nin 9 s", "y 1.4\nin 9 s", "y 1.25\nat 9 s", "y 1.25", "z 1.25\n…"]
)
def test_a_wrong_number_word_or_line_is_noticed(shown):
    assert_prints("y 1.251\nin 2 s\n", "y 1.25\nin 9 s")
    with pytest.raises(AssertionError):
        assert_prints("y 1.251\nin 2 s\n", shown)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "docs")  # for the running example


def test_readme():
    names = run_examples("README.md")
    # A constant conductivity k gives the heat 1 / (3 k), and the mean of 1 / k is 1.09.
    assert 1 / 3 < names["result"].mean["heat"] < 1.09 / 3
    assert names["best"].estimate.interval()["risk"][1] < 1e-3
    assert main(["report", "heat"]) == 0
    assert "Design of the greatest power" in Path("heat/report.html").read_text()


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
        "tails",
        "calibration",
        "design",
        "solvers",
        "studies",
        "stores",
        "runs",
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
