"""The call `calibrate`: its refusals, limits, stores, ranks, predictions and studies."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import bluest
from bluest.cli import main
from bluest.report import write_report
from bluest.studies import Preset, Study

from helpers import CALLS, STOP_AT, forget_calls, launch, record_call, run_study

TIMES = np.linspace(0, 1, 5)
DATA = {"sag": [1.32, 1.26], "history": [0, 0.3, np.nan, 1.0, 1.3]}
NOISE = {"sag": 0.05, "history": 0.05}
INPUTS = {"E": stats.lognorm(0.2), "load": stats.norm(1, 0.2), "wind": stats.gumbel_r(), "n": 2}


def beam(bias):
    def solve(given):
        record_call(given)
        sag = given["load"] / given["E"] + bias
        return {"sag": sag, "history": sag * TIMES, "stress": given["load"] + given["wind"]}

    return solve


def problem(bias=0.01, costs=(1, 0.1), inputs=INPUTS):
    models = [
        bluest.Model(beam(0), name="fine", cost=costs[0], mesh_size=1),
        bluest.Model(beam(bias), name="coarse", cost=costs[1], mesh_size=2),
    ]
    return bluest.Problem(models, inputs, ["sag", "stress", bluest.Field("history", 5, axis=TIMES)])


def calibrate(of=None, data=DATA, **options):
    options = {"noise": NOISE, "seed": 0, "store": False, "progress": False, **options}
    return bluest.calibrate(of or problem(), data, **options)


def same(first, second):
    return pickle.dumps(first._content()["samples"]) == pickle.dumps(
        second._content()["samples"]
    ) and (first.error, first.evaluations) == (second.error, second.evaluations)


@pytest.fixture(autouse=True)
def no_calls():
    forget_calls()


@pytest.fixture(scope="module")
def posterior():
    return calibrate()


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"data": {"sagg": 1}}, "Did you mean 'sag'"),
        ({"data": [1.3]}, "must map outputs"),
        ({"data": DATA | {"history": [1, 2]}}, r"shape \(2,\), but must have the shape \(5,\)"),
        ({"data": DATA | {"sag": [[1, 2]]}}, "a list of repeated readings"),
        ({"data": DATA | {"sag": "high"}}, "must be numbers"),
        ({"data": DATA | {"sag": np.inf}}, "must be finite"),
        ({"data": {"sag": np.nan}, "noise": 1}, "no reading"),
        ({"noise": 0.1}, "noise for each"),
        ({"noise": {"sag": 0.1}}, "no value for the measured output 'history'"),
        ({"noise": NOISE | {"stress": 1}}, "Unknown measured output in noise"),
        ({"noise": NOISE | {"sag": 0}}, "must be a positive number"),
        ({"noise": NOISE | {"sag": None}}, "must be a positive number"),
        ({"noise": NOISE | {"sag": [1, 2, 3]}}, r"has the shape \(3,\)"),
        ({"noise": NOISE | {"sag": stats.norm()}}, "law of one positive number"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"budget": 5}, "at least 8"),
        ({"tolerence": 1}, "Unknown argument"),
        ({"of": problem(inputs=lambda rng: rng.random())}, "function of a random generator"),
    ],
)
def test_a_faulty_call_is_refused_before_any_solve(changes, message):
    with pytest.raises(bluest.BluestError, match=message):
        calibrate(**changes)
    assert not CALLS


@pytest.mark.parametrize(
    "data, message",
    [
        (DATA | {"history": [0, 0.3, 2, 1.0, 0.1]}, "No input .* most of that is in 'history'"),
        (DATA | {"sag": [0.8, 1.8]}, "No input .* most of that is in 'sag'"),
        ({"sag": 9, "history": 9 * TIMES}, "far outside the prior.* 'E' at the lower end"),
    ],
)
def test_data_that_the_model_cannot_have_given_are_refused(data, message):
    with pytest.raises(bluest.InputError, match=message):
        calibrate(data=data)
    assert len(CALLS) < 600


def test_meshes_that_differ_by_more_than_the_noise_are_named(posterior):
    assert posterior.warnings == ()
    for costs in (1, 0.1), (1, 0.9):
        [warning] = calibrate(problem(bias=0.2, costs=costs)).warnings
        assert "'fine' and 'coarse' differ by up to 5.7 times the noise of 'sag'" in warning


@pytest.mark.parametrize("budget", [8, 11, 19, 40])
def test_a_budget_is_kept_and_counts_every_run(budget):
    found = calibrate(budget=budget, tolerance=0.01 if budget < 40 else None)
    assert found.total_cost <= budget and sum(found.evaluations.values()) == len(CALLS)
    assert abs(found.mean["E"] - 0.88) < 0.2 and found.error < 1e6


def test_timed_models_get_costs_in_seconds():
    found = calibrate(problem(costs=(None, None)))
    assert found.cost_unit == "s" and 0 < found.total_cost < 5 and found.error <= 0.25


@pytest.mark.parametrize("stop", [5, 20, -3])
def test_it_resumes_with_the_same_bits(posterior, tmp_path, stop):
    runs = sum(posterior.evaluations.values())
    STOP_AT[0] = stop % runs
    with pytest.raises(bluest.Interrupted):
        calibrate(store=tmp_path)
    STOP_AT[0] = np.inf
    assert same(calibrate(store=tmp_path, trust_changes=["fine", "coarse"]), posterior)
    assert len(CALLS) <= runs + 6
    assert same(calibrate(store=tmp_path, trust_changes=["fine", "coarse"]), posterior)
    assert same(bluest.Posterior.load(tmp_path / "posterior.json"), posterior)


def test_workers_and_ranks_give_the_same_bits(posterior, tmp_path):
    with ThreadPoolExecutor(3) as executor:
        assert same(calibrate(executor=executor), posterior)
    script = (
        f"import sys; sys.path[:0] = {[str(Path(__file__).parents[k]) for k in (0, 1)]}\n"
        f"sys.path.append({str(Path(__file__).parents[2] / 'benchmarks')!r})\n"
        "import bluest, test_calibrate\n"
        "found = test_calibrate.calibrate(store='store')\n"
        "bluest.estimate(found.problem, budget=20, store=False)"
    )
    launch("-c", script, ranks=3, cwd=tmp_path)
    assert same(bluest.Posterior.load(tmp_path / "store/posterior.json"), posterior)


def plain(given):
    return {
        "sag": given["load"] / given["E"],
        "history": np.outer(given["load"] / given["E"], TIMES),
    }


PLAIN = bluest.Problem(
    [bluest.Model(plain, cost=1, vectorized=True)], INPUTS, ["sag", bluest.Field("history", 5)]
)


def test_stored_and_imported_runs_are_used_and_new_ones_are_never_averaged(tmp_path):
    before = bluest.estimate(PLAIN, budget=64, seed=0, store=tmp_path / "a")
    alone = calibrate(PLAIN)
    found = calibrate(PLAIN, store=tmp_path / "a")
    assert found.total_cost == 8 < alone.total_cost and found.stored == before.evaluations
    assert found.mean["E"] == pytest.approx(alone.mean["E"], abs=0.15 * alone.std["E"])
    assert bluest.analyze(PLAIN, tmp_path / "a").mean["sag"] == before.mean["sag"]
    assert np.sum(bluest.read_runs(tmp_path / "a")["purpose"] == "calibration") == 8

    bluest.import_runs(PLAIN, tmp_path / "b", tmp_path / "a")
    assert calibrate(PLAIN, {"sag": 1.3}, noise=0.05, store=tmp_path / "b").total_cost == 8
    assert calibrate(PLAIN, store=tmp_path / "b").stored.keys() == {"plain"}


def test_predictions_have_the_joint_posterior_and_use_its_runs(posterior):
    draws = posterior.samples
    asked = {"spread": bluest.Std("sag"), "risk": bluest.Probability("stress", above=12)}
    found = bluest.estimate(posterior.problem, budget=150, quantities=asked, seed=0, store=False)
    sag = draws["load"] / draws["E"]
    assert found.mean["history"] == pytest.approx(sag.mean() * TIMES, abs=1e-3)
    assert found.value["spread"] == pytest.approx(sag.std(), rel=0.03)
    # The data say nothing of the wind, so it keeps its tail beyond all the draws.
    risk = stats.gumbel_r.sf(12 - draws["load"]).mean()
    assert found.value["risk"] == pytest.approx(risk, rel=0.3) and risk < 1 / len(sag)
    assert found.imported["fine"] >= 4 and "the posterior's error" in repr(found)
    assert all(given["n"] == 2 for given in CALLS)


@pytest.mark.parametrize(
    "sampler",
    [
        stats.norm(),
        [stats.norm(), 0.5, stats.uniform()],
        {"x": stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])},
        {"x": bluest.RandomField([(0, 1)], 1.0, 2.5)},
        bluest.Measured.jointly({"x": np.linspace(-2, 2, 40), "z": np.cos(np.arange(40))}),
        bluest.CubeSampler(lambda u: np.repeat(4 * u - 2, 50, axis=1), 2),
    ],
)
def test_any_sampler_with_laws_hands_its_posterior_on(sampler):
    def first(given):
        values = given["x"] if isinstance(given, dict) else given
        return values.reshape(len(values), -1)[:, 0]

    of = bluest.Problem([bluest.Model(first, cost=1, vectorized=True)], sampler, ["y"])
    found = calibrate(of, {"y": 1.0}, noise=0.2)
    assert first(found.samples).mean() == pytest.approx(0.98, abs=0.04) and repr(found)
    predicted = bluest.estimate(found.problem, budget=64, seed=0)
    assert predicted.mean["y"] == pytest.approx(first(found.samples).mean(), abs=0.02)


def test_predictions_may_share_the_calibrations_store(tmp_path):
    found = calibrate(PLAIN, store=tmp_path)
    first, again = (bluest.estimate(found.problem, budget=20, store=tmp_path) for _ in range(2))
    assert again.reused == 20 and first.store.is_relative_to(tmp_path)
    assert bluest.analyze(found.problem, tmp_path).mean["sag"] == first.mean["sag"]
    assert same(calibrate(PLAIN, store=tmp_path), found)


def test_a_large_field_may_be_measured(tmp_path):
    places = np.linspace(0, 1, 300_000)
    model = bluest.Model(lambda a: a * places, cost=1)
    of = bluest.Problem([model], stats.norm(), [bluest.Field("u", len(places))])
    data = np.where(np.arange(len(places)) % 100 == 0, 0.7 * places, np.nan)
    first, again = (calibrate(of, {"u": data}, noise=1, store=tmp_path) for _ in range(2))
    assert (first.mean, first.std) == pytest.approx((0.7, 1001**-0.5), abs=0.003)
    assert same(first, again)


def test_the_report_shows_the_posterior_and_keeps_names_as_text(tmp_path):
    inputs = {"<b>$E": stats.norm(), "k": bluest.RandomField([(0, 1), (0, 1)], 1.0, 2.5)}
    model = bluest.Model(lambda given: given["<b>$E"] + given["k"][:, 0], cost=1, vectorized=True)
    calibrate(bluest.Problem([model], inputs, ["y"]), {"y": 1}, noise=0.3, store=tmp_path)
    page = write_report(tmp_path).read_text()
    assert "&lt;b&gt;$E" in page and page.count("<img") == 4 and "unfinished" not in page


def test_a_preset_calibrates_and_then_predicts(tmp_path, capsys):
    def study(sag, **request):
        asked = {"data": {"sag": sag}, "noise": 0.05}
        presets = {"": Preset(calibrate=asked, request=request)}
        return Study(name="beam", problem=lambda _: PLAIN, presets=presets)

    assert run_study(study(1.3), "--output", tmp_path, "--budget", 12) == 0
    assert bluest.Posterior.load(tmp_path / "posterior.json").total_cost <= 12
    assert not (tmp_path / "predictions").exists()
    for sag, folder in (1.3, "predictions"), (0.9, "predictions-2"):
        assert run_study(study(sag, budget=20), "--output", tmp_path) == 0
        saved = bluest.Estimate.load(tmp_path / folder / "estimate.json")
        assert saved.mean["sag"] == pytest.approx(sag, abs=0.02)
    assert "<h2>Predictions" in (tmp_path / "report.html").read_text()
    capsys.readouterr()
    flags = "--analyze", "--quantity", "end=mean:history[-1]"
    assert run_study(study(0.9, budget=20), "--output", tmp_path, *flags) == 0
    assert "end: mean of history[-1]  " in capsys.readouterr().out
    assert run_study(study(1.1, budget=20), "--output", tmp_path, "--analyze") == 2
    assert "has not finished this very question" in capsys.readouterr().err


def test_a_studys_file_takes_its_data_from_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("readings.csv").write_text("time;Height\n0;1,02\n1;\n2;2,98\n")
    Path("alone.csv").write_text("height\n0.98\n\n3.02\n")
    Path("study.toml").write_text(
        """
        outputs = [{ name = "height", shape = 3, axis = [0, 1, 2] }]
        [inputs]
        speed = { distribution = "normal", mean = 0, std = 2 }
        [calibrate]
        noise = { distribution = "lognormal", mean = 0.05, std = 0.02 }
        data.height = [{ file = "readings.csv", column = "height" }, { file = "alone.csv" }]
        [[models]]
        name = "line"
        cost = 1
        command = ["awk", "-v", "v={{ speed }}", 'BEGIN { print "height", 1, 1 + v, 1 + 2 * v }']
        """
    )
    assert main(["run", "study.toml", "--output", "out"]) == 0, capsys.readouterr().err
    found = bluest.Posterior.load("out/posterior.json")
    assert (
        found.mean["speed"] == pytest.approx(1, abs=0.005) and 0.02 < found.noise["height"] < 0.06
    )
    assert found.bands["height"].places.tolist() == [0, 2]
