"""The JSON files, including one of each released format version, in tests/formats."""

import json

import numpy as np
import pytest

import bluest

from helpers import ROOT, monomial_statistics, monomials

FORMATS = ROOT / "tests" / "formats"


def test_version_1_files_with_only_the_required_keys_open():
    statistics = bluest.Statistics.load(FORMATS / "statistics-1.json")
    assert statistics.models == ("fine", "coarse")
    assert statistics.covariance[0, 0, 1] == 0.99
    plan = bluest.Plan.load(FORMATS / "plan-1.json")
    assert plan.evaluations == {"fine": 58, "coarse": 4197}
    assert plan.variance(statistics)["drag"] ** 0.5 == pytest.approx(plan.stderr["drag"], abs=5e-4)
    estimate = bluest.Estimate.load(FORMATS / "estimate-1.json")
    assert estimate.interval()["drag"] == pytest.approx((5.561, 5.659), abs=1e-4)
    for value in (statistics, plan, estimate):
        assert "drag" in str(value)
    found = bluest.Sensitivity.load(FORMATS / "sensitivity-1.json")
    assert (found.ranking("sag"), found.interval()["sag"]["load"]) == (
        ["depth", "load"],
        (0.21, 0.23),
    )


def test_values_survive_saving(tmp_path):
    covariance = np.array([monomial_statistics(3).covariance[0]] * 2)
    covariance[0, 0, 2] = covariance[0, 2, 0] = covariance[1, 1] = covariance[1, :, 1] = np.nan
    statistics = bluest.Statistics(covariance, [9, 3, 1], models=["é", "<b>", "$x$"])
    plan = bluest.allocate(statistics, budget=500)
    estimate = bluest.estimate(monomials(2), budget=50, seed=1, adaptive=False)
    for value in (statistics, plan, estimate):
        value.save(tmp_path / "first.json")
        json.loads((tmp_path / "first.json").read_text(), parse_constant=pytest.fail)
        loaded = type(value).load(tmp_path / "first.json")
        np.testing.assert_equal(vars(loaded), vars(value))
    assert [path.name for path in tmp_path.iterdir()] == ["first.json"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_json_from_windows_editors(tmp_path, encoding):
    text = (FORMATS / "statistics-1.json").read_text().replace("drag", "traînée")
    (tmp_path / "s.json").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert bluest.Statistics.load(tmp_path / "s.json").outputs == ("traînée",)


@pytest.mark.parametrize(
    "kind, old, new, message",
    [
        ("statistics", '"version": 1', '"version": 2', "newer"),
        ("statistics", "bluest-statistics", "bluest-plan", "its format is 'bluest-plan'"),
        ("statistics", '"costs"', '"price"', "'costs' is missing"),
        ("statistics", "0.99]", "NaN]", "write null"),
        ("statistics", "[100, 1]", "[100, 1", "line 3"),
        ("statistics", '"models"', '"costs": [1, 2], "models"', "'costs' appears twice"),
        ("plan", "[0.976]", "[0.9]", "biased"),
        ("plan", '"samples": 58', '"samples": 0', "must be positive"),
        ("plan", "[1.0, -0.976]", "[1.0]", "has 1 weights"),
    ],
)
def test_faulty_files_are_refused_by_name(tmp_path, kind, old, new, message):
    path = tmp_path / "faulty.json"
    path.write_text((FORMATS / f"{kind}-1.json").read_text().replace(old, new))
    with pytest.raises(bluest.InputError, match=f"faulty.json.*{message}"):
        getattr(bluest, kind.title()).load(path)


def test_the_authors_archive(tmp_path):
    matrix = [[1, 0.9, 0], [0.9, 1, np.inf], [0, np.inf, 1]]
    np.savez(tmp_path / "a.npz", M=3, n_outputs=1, costs=[4, 2, 1], C0=matrix)
    statistics = bluest.Statistics.load(tmp_path / "a.npz", costs={"model_0": 8})
    np.testing.assert_equal(statistics.covariance[0, 2], [np.nan, 0, 1])
    assert statistics.costs.tolist() == [8, 2, 1]
    np.savez(tmp_path / "b.npz", n_outputs=1, costs=[1], C0=np.array([[None]]))
    with pytest.raises(bluest.InputError, match="pickle"):
        bluest.Statistics.load(tmp_path / "b.npz")
