import json

import pytest
from matplotlib.image import imread

import bluest
from bluest.cli import main
from bluest.mlblue.allocation.comparison import Comparison, Frontier

from harness import hierarchy


@pytest.fixture(autouse=True)
def statistics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plain = hierarchy(3, 2)
    named = bluest.Statistics(
        plain.covariance, plain.costs, models=["fine", r"$\bad{$", "_é<b>"], outputs=["a", "$b_$"]
    )
    named.save("s.json")
    return named


def test_allocate_gives_the_plan_of_the_library(statistics, capsys):
    options = "--tolerance a=0.01,$b_$=0.02 --max-samples fine=40 --costs fine=2 --output p.json"
    assert main(["allocate", "s.json", *options.split(), "--plot", "plan.svg"]) == 0
    expected = bluest.allocate(
        statistics.with_costs({"fine": 2}), tolerance=[0.01, 0.02], max_samples={"fine": 40}
    )
    assert bluest.Plan.load("p.json") == expected
    assert capsys.readouterr().out == f"{expected}\n"


def test_compare_and_pareto_write_json_and_plots():
    options = "--budget 100 --output c.json --plot c.png --plot-correlations r.png"
    assert main(["compare", "s.json", *options.split()]) == 0
    assert main(["pareto", "s.json", "--output", "f.json", "--plot", "f.png"]) == 0
    assert list(Comparison.load("c.json")) == ["mlblue", "mlmc", "mfmc", "mc"]
    frontier = Frontier.load("f.json")
    assert frontier.costs == sorted(frontier.costs)
    assert frontier.errors == sorted(frontier.errors, reverse=True)
    assert all(imread(f"{name}.png").std() > 0.05 for name in "crf")


def test_compare_names_a_method_that_cannot_keep_the_limits(capsys):
    assert main(["compare", "s.json", "--tolerance", "0.01", "--max-samples", "fine=50"]) == 0
    assert "Monte Carlo: No plan reaches the tolerance" in capsys.readouterr().out


@pytest.mark.parametrize(
    "line, message",
    [
        ("allocate s.json", "one of the arguments"),
        ("allocate none.json --budget 5", "Cannot read none.json"),
        ("allocate s.json --budget 0.1", "smallest feasible budget is 1"),
        ("allocate s.json --tolerance 1 --max-samples 4", "not MODEL=N"),
        ("allocate s.json --tolerance 1 --max-samples fin=4", "Did you mean 'fine'"),
        ("allocate s.json --tolerance 1 --output s.json", "would overwrite"),
        ("allocate s.json --tolerance 1 --output s.json/plan.json", "cannot write"),
        ("pareto s.json --plot f.doc", "must end in"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(line, message, capsys):
    assert main(line.split()) == 2
    [printed] = capsys.readouterr().err.splitlines()
    assert message in printed
    with open("s.json") as untouched:
        assert json.load(untouched)["format"] == "bluest-statistics"
