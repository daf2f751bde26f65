"""The JSON files, including one of each released format version, in tests/formats."""

import json
from dataclasses import replace

import numpy as np
import pytest

import bluest
from bluest.results.mesh_error import MeshError
from bluest.support import files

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


def test_fields_quantities_and_a_mesh_error_without_a_bound_survive_saving(tmp_path):
    field = np.arange(6.0).reshape(2, 3) / 7
    errors = {"u": 0.1, "risk": 0.01}
    estimate = bluest.Estimate(
        mean={"u": field},
        value={"risk": np.float64(0.25)},
        quantities={"risk": bluest.Probability("y", above=1)},
        stderr=errors,
        predicted_stderr=errors,
        cost=5.0,
        seed=2**100,
        mesh_error={"risk": MeshError(np.inf), "u": MeshError(0.5, 2.0, field)},
        likeliest={"risk": {"x": np.array([1, 2]), "kind": "steel"}},
    )
    estimate.save(tmp_path / "e.json")
    loaded = bluest.Estimate.load(tmp_path / "e.json")
    assert repr(vars(loaded)) == repr(vars(replace(estimate, value={"risk": 0.25})))

    with pytest.raises(ValueError):
        replace(estimate, mean={"u": field * np.nan}).save(tmp_path / "e.json")
    assert np.array_equal(bluest.Estimate.load(tmp_path / "e.json").mean["u"], field)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_short_texts_and_a_lone_umlaut_are_decoded_as_they_were_written(encoding):
    numbers = "1.25\n" * 5000
    texts = ["", "1", "12", "ä", "ÄÖÜ ÄÖÜ\n1 2\n", "# ± 3 – “q” €\n", f"{numbers}ü\n{numbers}"]
    if encoding != "cp1252":
        texts += ["Δp σ_y ε\n1 2 3\n ", "阻力 1.5\n", "──┼──\n\x1b[31mdrag 1.5"]
    for text in texts:
        content = text.encode(encoding)
        assert files.decode(content, "f") == files.decode_leniently(content) == text


@pytest.mark.parametrize(
    "content", ["1.5\n".encode("utf-16-le"), "1.5\n".encode("utf-32"), b"1.5\n\x81"]
)
def test_text_in_another_encoding_is_refused(content):
    with pytest.raises(bluest.InputError, match="Save it as UTF-8"):
        files.decode(content, "f")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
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
        ("estimate", "0.025", '"small"', "stderr.drag: It should be a valid number"),
        ("estimate", "0.025", "1e999", "stderr.drag: It should be a finite number"),
        ("estimate", "5.61", "null", "mean.drag: It must be a finite number"),
        ("estimate", '"drag": 0.025', "", "must both have 'drag'"),
        ("plan", '"samples": 58', '"count": 58', r"'groups\[1\].samples' is missing"),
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


def test_a_posterior_of_version_1_opens():
    posterior = bluest.Posterior.load(FORMATS / "posterior-1.json")
    assert posterior.mean == pytest.approx({"a": 0.148025, "b": 0.8936875})
    assert posterior.noise == pytest.approx({"y": 0.18345}) and "noise of y" in str(posterior)


def test_an_optimum_of_version_1_opens():
    best = bluest.Optimum.load(FORMATS / "optimum-1.json")
    assert best.design == pytest.approx({"area": 4.0724}, rel=1e-4) and best.feasible
    assert best.estimate.interval()["risk"][1] < best.at_most["risk"] and "area" in str(best)
