"""A store knows its laws and its models, and stale work is never passed off as new."""

import configparser
import shutil
import time

import numpy as np
import pytest
import scipy.stats as st
import ufl

import bluest
from bluest.runs.store.changes import changed_parts
from bluest.support.fingerprint import digest_of

from helpers import numbers

CALLS = []
LAWS = {"a": st.uniform(), "b": st.norm()}


def problem(fine=0.0, coarse=0.0, laws=LAWS, label="first"):
    """The mean of y is e - 1 + `fine` / 1000. `label` is a setting that changes no output."""

    def solve(given):
        CALLS.append("fine")
        return np.exp(given["a"]) + given["b"] / 9 + fine * (given["a"] > 0.999) + 0 * len(label)

    def guess(given):
        CALLS.append("coarse")
        return 1 + given["a"] + given["a"] ** 2 / 2 + coarse * given["b"]

    models = [bluest.Model(solve, name="fine", cost=20), bluest.Model(guess, name="coarse", cost=1)]
    return bluest.Problem(models, laws, ["y"])


def estimate(problem, store, **options):
    return bluest.estimate(problem, budget=600, seed=0, store=store, **options)


def table(count=40, scale=1):
    a, b = np.random.default_rng(0).random(count), np.random.default_rng(1).normal(size=count)
    return {"a": a, "b": b, "y": scale * (np.exp(a) + b / 9)}


ANSWERING = {
    "estimate": estimate,
    "analyze": bluest.analyze,
    "sensitivity": bluest.sensitivity,
    "surrogate": bluest.surrogate,
    "forecast": lambda *given, **options: bluest.forecast(*given, budget=4000, **options),
    "import": lambda *given, **options: bluest.import_runs(*given, table(), **options),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    estimate(problem(), folder := tmp_path_factory.mktemp("original"))
    return folder


@pytest.fixture
def store(original, tmp_path):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    CALLS.clear()
    return tmp_path


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*.*")}


@pytest.mark.parametrize(
    "changed, words",
    [
        (problem(fine=100), r"'fine' has changed in .*trust_changes=\['fine'\]"),
        (problem(laws=LAWS | {"b": st.norm(0, 1.000001)}), "'b' has changed.* It was norm"),
        (problem(laws=LAWS | {"c": 3}), "'c' has changed.* It was absent"),
        (problem(laws=dict(reversed(LAWS.items()))), "another order.* as a, b"),
        (problem(laws=bluest.Correlated(LAWS, {("a", "b"): 0.1})), "'a and b' has changed"),
    ],
)
def test_every_call_refuses_a_changed_law_or_finest_model_before_any_run(store, changed, words):
    before = contents(store)
    for call in ANSWERING.values():
        with pytest.raises(bluest.StoreError, match=words):
            call(changed, store)
    assert not CALLS
    assert contents(store) == before


def test_a_trusted_change_is_verified_and_needs_the_option_once(store):
    first, edited = bluest.Estimate.load(store / "estimate.json"), problem(label="second")
    assert bluest.analyze(edited, store, trust_changes="fine").mean == first.mean
    with pytest.raises(bluest.InputError, match="trust_changes"):
        estimate(edited, store, trust_changes=["fien"])
    trusted = estimate(edited, store, trust_changes=["fine"])
    assert (trusted.mean, trusted.warnings) == (first.mean, ())
    assert "fine" in CALLS and len(CALLS) == trusted.checked
    assert numbers(estimate(edited, store)) == numbers(trusted)


def test_trust_does_not_let_other_values_pass(tmp_path):
    def sampled(shift):
        model = bluest.Model(lambda x: x + shift, name="f", cost=1)
        return bluest.Problem([model], st.uniform())

    bluest.estimate(sampled(0), budget=30, store=tmp_path)
    with pytest.raises(bluest.StoreError, match="no longer repeats"):
        bluest.estimate(sampled(1e-4), budget=30, store=tmp_path, trust_changes=["f"])


@pytest.mark.parametrize("options", [{}, {"trust_changes": ["coarse"]}, {"pilot_samples": 10}])
def test_a_changed_cheap_model_has_its_runs_set_aside(tmp_path, options):
    estimate(problem(), tmp_path, **options)
    before = bluest.read_runs(tmp_path)
    found = estimate(problem(coarse=0.1), tmp_path, **options)
    assert "'coarse' has changed" in found.warnings[0] and "set aside" in found.warnings[0]
    assert found.mean["y"] == pytest.approx(np.e - 1, abs=4 * found.stderr["y"])
    runs = bluest.read_runs(tmp_path)
    a, b, y = (runs[column][runs["model"] == "coarse"] for column in "aby")
    assert y == pytest.approx(1 + a + a**2 / 2 + 0.1 * b)
    assert {*before["y"][before["model"] == "fine"]} <= {*runs["y"]}
    assert "set aside" not in str(estimate(problem(coarse=0.1), tmp_path, **options).warnings)


def test_a_question_leaves_out_a_changed_cheap_model_and_undoing_the_change_restores_it(store):
    first = bluest.read_runs(store)
    found = bluest.analyze(problem(coarse=0.1), store)
    assert found.evaluations["coarse"] == 0 and "set aside" in found.warnings[0]
    estimate(problem(coarse=0.1), store)
    estimate(problem(), store)
    assert {*first["y"]} <= {*bluest.read_runs(store)["y"]}


def test_a_model_that_never_succeeded_may_be_mended(tmp_path):
    def broken(given):
        return given["typo"]

    models = [bluest.Model(broken, name="fine", cost=20), problem().models[1]]
    with pytest.raises(bluest.ModelError):
        estimate(bluest.Problem(models, LAWS, ["y"]), tmp_path)
    assert numbers(estimate(problem(), tmp_path)) == numbers(estimate(problem(), False))


def test_a_changed_sampler_is_refused_unless_it_is_trusted(tmp_path):
    def sampled(chance):
        def draw(rng):
            return {"a": rng.random(), "b": 9.0 * (rng.random() < chance)}

        return problem(laws=draw)

    estimate(sampled(1e-9), tmp_path)
    with pytest.raises(bluest.StoreError, match="The sampler has changed"):
        bluest.analyze(sampled(2e-9), tmp_path)
    assert estimate(sampled(2e-9), tmp_path, trust_changes=["sampler"]).reused


def test_a_transform_that_reads_another_file_is_noticed_by_a_question(tmp_path):
    def transform(points):
        return {"a": points[:, 0] * float((tmp_path / "scale").read_text()), "b": points[:, 1]}

    (tmp_path / "scale").write_text("1")
    estimate(study := problem(laws=bluest.CubeSampler(transform, 2)), tmp_path / "store")
    (tmp_path / "scale").write_text("1.1")
    with pytest.raises(bluest.StoreError, match="'a' has changed"):
        bluest.surrogate(study, tmp_path / "store")


def test_runs_that_no_model_could_verify_are_verified_by_the_first_estimate(tmp_path):
    def absent(given):
        raise FileNotFoundError("the solver is on another machine")

    elsewhere = bluest.Problem([bluest.Model(absent, name="fine", cost=20)], LAWS, ["y"])
    for scale in (1, 2):
        bluest.import_runs(elsewhere, tmp_path / str(scale), table(scale=scale))
    assert estimate(problem(), tmp_path / "1").imported == {"fine": 40}
    with pytest.raises(bluest.StoreError, match="no longer repeats"):
        estimate(problem(), tmp_path / "2")
    assert bluest.analyze(elsewhere, tmp_path / "1").mean["y"] == pytest.approx(np.e - 1, abs=1e-3)


@pytest.mark.parametrize("sampled", [False, True])
def test_an_import_with_a_wrong_row_is_set_aside_and_can_be_corrected(tmp_path, original, sampled):
    if sampled:
        shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    wrong = table()
    wrong["y"][5] = -9
    assert bluest.import_runs(problem(), tmp_path, wrong) == 40
    found = estimate(problem(), tmp_path)
    assert "That table is set aside" in found.warnings[0] and not found.imported
    assert found.mean["y"] == pytest.approx(np.e - 1, abs=4 * found.stderr["y"])
    assert bluest.import_runs(problem(), tmp_path, table()) == 40
    assert estimate(problem(), tmp_path).imported == {"fine": 40}


def test_a_store_of_another_model_is_imported_only_if_many_of_its_runs_repeat(tmp_path):
    def stepped(height):
        model = bluest.Model(lambda x: x + height * (0.4 < x < 0.5), name="f", cost=1)
        return bluest.Problem([model], st.uniform(), ["y"])

    bluest.estimate(stepped(0), budget=40, seed=0, store=tmp_path / "old")
    with pytest.raises(bluest.InputError, match="not those of the model"):
        bluest.import_runs(stepped(5), tmp_path / "new", tmp_path / "old")
    assert bluest.import_runs(stepped(1e-9), tmp_path / "new", tmp_path / "old") == len(
        bluest.read_runs(tmp_path / "old")["y"]
    )


def test_a_fixed_input_need_not_be_in_a_table_or_be_given_to_a_surrogate(tmp_path):
    fixed = problem(laws=LAWS | {"depth": 3})
    assert bluest.import_runs(fixed, tmp_path, table()) == 40
    assert set(bluest.read_runs(tmp_path)["depth"]) == {3}
    guess = bluest.surrogate(fixed, tmp_path)
    assert guess({"a": 0.5, "b": 0})["y"] == pytest.approx(np.exp(0.5), rel=1e-3)


def digest_with(code, **settings):
    exec(f"def model(given):\n    {code}", space := {"__name__": "__main__", **settings})
    return digest_of(space["model"])


def configured(k):
    parser = configparser.ConfigParser()
    parser["beam"] = {"k": str(k)}
    return parser


@pytest.mark.parametrize(
    "code, before, after",
    [
        ("S.update(given); return S['k'] * S['x']", {"k": 2, "x": 0}, {"k": 3, "x": 0}),
        ("return given * float(S['beam']['k'])", configured(2), configured(3)),
        ("return given * S", ufl.dx, ufl.ds),
        ("return given * S", ufl.dx(1), ufl.dx(2)),
        ("return given * S", ufl.dx(degree=1), ufl.dx(degree=2)),
    ],
)
def test_settings_are_seen_in_the_objects_that_people_keep_them_in(code, before, after):
    assert changed_parts(digest_with(code, S=before), digest_with(code, S=after))


def test_the_job_and_its_number_of_ranks_are_no_settings(monkeypatch):
    def digest(job, ranks):
        monkeypatch.setenv("SLURM_JOB_ID", job)
        monkeypatch.setenv("PMI_SIZE", str(ranks))
        log = time.strftime(f"%Y%m%d-{ranks}.log")
        return digest_with(
            "return given(scratch, size, log)", scratch=f"s{job}", size=ranks, log=log
        )

    assert not changed_parts(digest("48211", 2), digest("48212", 32))
