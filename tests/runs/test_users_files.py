"""We replace or delete only files that we wrote."""

import base64
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bluest
from bluest import plots, studies
from bluest.cli import main
from bluest.report import save_figure, write_report

from helpers import ROOT

STATISTICS = ROOT / "tests" / "formats" / "statistics-1.json"
MINE = '{"load": [98.2, 103.5]}'


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def problem(solves):
    return bluest.Problem([bluest.Model(lambda x: solves.append(x) or x, cost=1)], stats.uniform())


def estimate(store, solves=None):
    asked = problem([] if solves is None else solves)
    return bluest.estimate(asked, budget=20, adaptive=True, seed=0, store=store)


def run_study(solves, figures=None):
    presets = {"quick": studies.Preset(request={"budget": 20})}
    study = studies.Study(
        name="s", problem=lambda _: problem(solves), presets=presets, figures=figures
    )
    with pytest.raises(SystemExit) as ended:
        studies.main(study, ["--adaptive", "--output", "."])
    return ended.value.code


def drawing():
    figure = Figure(figsize=(1, 1))
    figure.text(0, 0, "mine")
    return figure


@pytest.mark.parametrize("name", ["store", "status", "statistics", "plan", "estimate", "run"])
def test_a_store_is_refused_before_its_solves(name):
    Path(f"{name}.json").write_text(MINE)
    with pytest.raises(bluest.StoreError, match=f"{name}.json is not a file that bluest wrote"):
        estimate(".", solves := [])
    assert solves == []
    assert {path.name: path.read_text() for path in Path().iterdir()} == {f"{name}.json": MINE}


def test_a_store_leaves_the_other_files_of_its_folder_alone():
    own = [Path(name) for name in ("samples/march.runs", "requests/course-notes.txt", "notes.txt")]
    for path in own:
        path.parent.mkdir(exist_ok=True)
        path.write_text(MINE)
    first = estimate(".")
    assert estimate(".").reused == sum(first.evaluations.values())
    assert [path.read_text() for path in own] == [MINE] * 3


@pytest.mark.parametrize("name", ["estimate.json", "sensitivity.json", "plan.json", "report.html"])
def test_a_study_is_refused_before_its_solves(name, capsys):
    Path(name).write_text(MINE)
    assert run_study(solves := []) == 2
    assert f"{name} is not a file that bluest wrote" in capsys.readouterr().err
    assert solves == []
    assert Path(name).read_text() == MINE


def test_a_studys_own_files_go_beside_the_users_and_replace_its_earlier_ones():
    drawing().savefig("flow.png", metadata={"Description": "private"})
    picture = Path("flow.png").read_bytes()
    Path("parameters.txt").write_text(MINE)
    texts = iter(["first", "second"])

    def figures(context):
        context.save("flow", drawing(), text := next(texts))
        context.write("parameters.txt", text)
        context.write("log.txt", text)

    assert run_study([], figures) == run_study([], figures) == 0
    assert (Path("flow.png").read_bytes(), Path("parameters.txt").read_text()) == (picture, MINE)
    assert Path("parameters.bluest.txt").read_text() == Path("log.txt").read_text() == "second\n"
    page = Path("report.html").read_text()
    assert base64.b64encode(Path("flow.bluest.png").read_bytes()).decode() in page
    assert base64.b64encode(picture).decode() not in page


def test_a_study_replaces_what_it_wrote_with_an_earlier_release():
    Path("run.json").write_bytes(STATISTICS.with_name("run-1.json").read_bytes())
    Path("log.txt").write_text("old\n")
    assert run_study([], lambda context: context.write("log.txt", "new")) == 0
    assert Path("log.txt").read_text() == "new\n"


@pytest.mark.parametrize(
    "command",
    [
        "export s out.csv",
        "report s",
        "allocate s.json --budget 1e4 --output out.json",
        *(f"allocate s.json --budget 1e4 --plot out.{form}" for form in ("png", "pdf", "svg")),
    ],
)
def test_a_command_replaces_its_own_file_or_an_empty_one_and_no_other(command, capsys):
    estimate("s")
    Path("s.json").write_bytes(STATISTICS.read_bytes())
    words = command.split()
    path = Path("s/report.html" if command == "report s" else words[-1])
    if "--plot" in words:
        drawing().savefig(path, dpi=130)
    else:
        path.write_text(MINE)
    before = path.read_bytes()
    assert main(words) == 2
    assert f"{path} is not a file that bluest wrote" in capsys.readouterr().err
    assert path.read_bytes() == before
    path.write_text("")
    assert main(words) == main(words) == 0
    assert path.stat().st_size > 100


def test_an_export_with_a_column_of_the_users_is_theirs():
    estimate("s")
    assert main(["export", "s", "runs.csv"]) == 0
    edited = Path("runs.csv").read_bytes().replace(b"\r\n", b",checked\r\n")
    Path("runs.csv").write_bytes(edited)
    assert main(["export", "s", "runs.csv"]) == 2
    assert Path("runs.csv").read_bytes() == edited


def test_save_follows_a_link_to_our_file_but_not_to_the_users():
    statistics = bluest.Statistics.load(STATISTICS)
    Path("target").write_text(MINE)
    Path("link.json").symlink_to("target")
    with pytest.raises(bluest.InputError, match="not a file that bluest wrote"):
        statistics.save("link.json")
    assert Path("target").read_text() == MINE
    Path("target").write_bytes(STATISTICS.with_name("plan-1.json").read_bytes())
    statistics.save("link.json")
    assert np.array_equal(bluest.Statistics.load("target").costs, statistics.costs)


def test_standard_output_that_goes_to_a_log_is_added_to():
    script = f"import bluest; bluest.Statistics.load({str(STATISTICS)!r}).save('/dev/stdout')"
    Path("job.log").write_text("started\n")
    with Path("job.log").open("a") as log:
        subprocess.run([sys.executable, "-c", script], stdout=log, check=True)
    first, rest = Path("job.log").read_text().split("\n", 1)
    assert (first, json.loads(rest)["format"]) == ("started", "bluest-statistics")


@pytest.mark.parametrize("form", ["png", "pdf", "svg"])
def test_a_plot_that_the_user_saved_is_theirs_though_it_looks_like_ours(form):
    path = Path(f"costs.{form}")
    comparison = bluest.compare(bluest.Statistics.load(STATISTICS), budget=1e4)
    plots.costs(comparison).savefig(path, dpi=130)
    before = path.read_bytes()
    assert main(["compare", str(STATISTICS), "--budget", "1e4", "--plot", path.name]) == 2
    assert path.read_bytes() == before


def test_the_figures_of_an_earlier_release_are_shown_and_replaced():
    estimate(".")
    drawing().savefig("flow.png", dpi=130, metadata={"Description": "The flow at ν = 1."})
    assert "The flow at ν = 1." in write_report(".").read_text()
    save_figure(drawing(), "flow.png", "The new flow.")
    assert "The new flow." in write_report(".").read_text()
