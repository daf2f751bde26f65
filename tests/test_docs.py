"""The manual's examples run, and its links lead somewhere."""

import json
import re
import shlex
from pathlib import Path

import pytest

import bluest
from bluest.cli import main

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)


def run_examples(page):
    names = {"__name__": "__main__"}
    for language, file, text in BLOCK.findall((ROOT / page).read_text()):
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
    return names


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_readme():
    result = run_examples("README.md")["result"]
    low, high = result.interval()["growth"]
    assert low < 1.7182818 < high
    assert result.stderr["growth"] <= 2e-3


def test_tutorial():
    names = run_examples("docs/tutorial.md")
    assert names["tighter"].stderr["height"] <= 0.005 < names["result"].stderr["height"]
    assert "A thrown ball" in Path("throws/report.html").read_text()
    assert Path("plate/study.py").exists()


def test_interface():
    names = run_examples("docs/interface.md")
    assert names["result"].mean["curve"].shape == (11,)
    assert names["capped"].evaluations["n64"] <= 4
    text = (ROOT / "docs/interface.md").read_text()
    assert [name for name in bluest.__all__ if name not in text] == []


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
