"""`make benchmarks` fills the manual's pages, resumes, and never passes off old figures as new."""

import re

import pytest

import measure
from helpers import ROOT

PAGE = """Before.
<!-- measured by scripts/count.py first -->
old
<!-- end -->
Between.
<!-- measured by scripts/count.py second -->
<!-- end -->
<!-- measured on request by scripts/count.py slow -->
kept
<!-- end -->
"""
SCRIPT = r"""import os, sys
import part
open("calls", "a").write(sys.argv[1] + " ")
assert not os.path.exists(sys.argv[1])
print(sys.argv[1], part.VALUE, r"\\1")
"""


@pytest.fixture
def project(tmp_path):
    files = {"docs/page.md": PAGE, "scripts/count.py": SCRIPT, "scripts/part.py": "VALUE = 1"}
    for name, text in {**files, "bluest/core.py": ""}.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def calls_of(project, *words):
    (project / "calls").write_text("")
    measure.main(words, project)
    return (project / "calls").read_text().split()


def test_a_failed_table_keeps_its_figures_and_only_it_is_measured_again(project):
    (project / "first").touch()
    with pytest.raises(SystemExit, match="count.py first"):
        calls_of(project)
    page = (project / "docs/page.md").read_text()
    assert "old" in page and r"second 1 \\1" in page
    (project / "first").unlink()
    assert calls_of(project) == ["first"] and calls_of(project) == []
    page = (project / "docs/page.md").read_text()
    assert "old" not in page and page.count("first 1") == 1
    assert all(text in page for text in ("Before.", "Between.", "kept"))


@pytest.mark.parametrize("changed", ["bluest/core.py", "scripts/part.py"])
def test_changed_code_is_measured_anew(project, changed):
    calls_of(project)
    (project / changed).write_text("VALUE = 22")
    assert calls_of(project) == ["first", "second"]


def test_a_word_chooses_tables_to_measure_anew(project, capsys):
    assert calls_of(project, "slow") == calls_of(project, "slow") == ["slow"]
    assert calls_of(project, "count") == ["first", "second"]
    with pytest.raises(SystemExit):
        calls_of(project, "slwo")
    assert "no table's command has 'slwo'" in capsys.readouterr().err


def test_every_table_of_the_manual_has_been_measured_by_a_script_that_exists():
    pages = [path.read_text() for path in (ROOT / "docs").rglob("*.md")]
    blocks = [block for page in pages for block in measure.BLOCK.finditer(page)]
    assert len(blocks) == sum(page.count("<!-- measured") for page in pages) > 30
    for block in blocks:
        script, *arguments = block[3].split()
        assert f"Measured by `python {block[3]}`" in block[0]
        assert all(each in (ROOT / script).read_text() for each in arguments), block[3]


def rows_of(command):
    page = (ROOT / "docs/benchmarks.md").read_text()
    [block] = (each[0] for each in measure.BLOCK.finditer(page) if each[3].endswith(command))
    return block, [line[2:-2].split(" | ") for line in block.splitlines() if line[:2] == "| "][1:]


def test_the_readme_repeats_the_measured_figures():
    readme = " ".join((ROOT / "README.md").read_text().split())
    block, hierarchies = rows_of("honesty.py standard")
    silent = re.search(r"On average, (\S+)", block)[1]
    assert f"On {len(hierarchies)} test problems, {silent} of" in readme
    assert f"about {rows_of('savings')[1][1][3]} times less" in readme
    at_100 = rows_of("against_peers")[1][1]
    assert f"our error was {at_100[2]} times" in readme
    assert f"over {at_100[1]} problems" in readme
    ours = [row for row in rows_of("probabilities")[1] if len(row) == 8]
    costs = [int(row[3].replace(",", "")) for row in ours]
    low = [cost for cost in costs if cost < 1000]
    assert f"{min(low)} to {max(low)} runs on {len(low)} of {len(costs)}" in readme
    calibrations = [int(row[2]) for row in rows_of("against_chains")[1]]
    calibrations += [int(row[1]) for row in rows_of("against_closed_forms")[1]]
    assert f"A calibration took {min(calibrations)} to {max(calibrations)} runs" in readme
    designs = [int(cell) for row in rows_of("under_risks")[1] for cell in row[2:4]]
    assert f"a design {min(designs)} to {max(designs)}." in readme
