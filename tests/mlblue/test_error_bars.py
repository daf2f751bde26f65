"""Error bars are measured, and a tolerance is met by the measured error."""

import numpy as np
import pytest
import scipy.sparse
import scipy.stats as st

import bluest

from helpers import hand_plan, monomial_statistics, monomials

FAST = {"vectorized": True, "batch_size": 8192}


def test_the_error_and_interval_are_those_of_the_kept_samples(tmp_path):
    plan = hand_plan([(["x4", "x5"], 13, [-0.9, 1]), (["x4"], 700, [0.9])])
    result = bluest.run(monomials(2), plan, seed=0, store=tmp_path, keep=True)
    kept = bluest.read_samples(tmp_path)
    pair, single = kept["x5", "x4"], kept["x4",]
    assert pair.outputs["y"] == pytest.approx(pair.inputs[:, None] ** [5, 4])
    parts = [pair.outputs["y"] @ [1, -0.9], -0.9 * single.outputs["y"][:, 0]]
    welch = st.ttest_ind(*parts, equal_var=False)
    assert result.interval(0.9)["y"] == pytest.approx(
        tuple(welch.confidence_interval(0.9)), rel=1e-10
    )
    assert not result.warnings


def test_small_groups_are_flagged():
    plan = bluest.allocate(monomial_statistics(2), budget=2)
    with pytest.warns(bluest.BluestWarning, match="Too few samples"):
        result = bluest.run(monomials(2), plan, seed=0)
    assert "x5 + x4" in result.unmeasured
    assert result.stderr["y"] ** 2 >= plan.groups[0].variance["y"]


def flattering():
    """Statistics that make the models look ten times closer than they are."""
    true = monomial_statistics(2)
    covariance = true.covariance[0].copy()
    covariance[0, 1] = covariance[1, 0] = 0.9995 * np.sqrt(covariance[0, 0] * covariance[1, 1])
    return bluest.Statistics(covariance, true.costs, models=true.models, outputs=["y"])


def test_estimate_tops_up_and_run_does_not():
    problem, plan = monomials(2, **FAST), bluest.allocate(flattering(), tolerance=1e-3)
    followed = bluest.run(problem, plan, seed=0)
    topped = bluest.estimate(problem, statistics=flattering(), tolerance=1e-3, seed=0)
    assert list(followed.samples.values()) == [group.samples for group in plan.groups]
    assert 0.9e-3 < topped.stderr["y"] <= 1e-3 < followed.stderr["y"]
    assert topped.cost > followed.cost == plan.cost


def test_a_top_up_keeps_the_caps_and_says_when_it_cannot_succeed():
    asked = {"statistics": flattering(), "tolerance": 1e-3, "seed": 0, "max_samples": {"x5": 100}}
    result = bluest.estimate(monomials(2, **FAST), **asked)
    assert result.samples["x5 + x4"] <= 100
    assert result.stderr["y"] > 1e-3
    assert "above its tolerance" in result.warnings[-1]


NODES = np.linspace(0, 1, 6)
MASS = (np.eye(6) * 4 + np.eye(6, k=1) + np.eye(6, k=-1)) / 30


@pytest.mark.parametrize("product", [None, np.diag(MASS), MASS, scipy.sparse.csr_array(MASS)])
@pytest.mark.parametrize("vectorized", [False, True])
def test_field_outputs(tmp_path, product, vectorized):
    def model(function):
        return lambda x: {"u": function(np.multiply.outer(x, NODES)), "x": x}

    problem = bluest.Problem(
        [
            bluest.Model(model(np.exp), cost=100, vectorized=vectorized),
            bluest.Model(model(lambda t: 1 + t + t**2), cost=1, vectorized=vectorized),
        ],
        st.uniform(),
        [bluest.Field("u", 6, inner_product=product), "x"],
    )
    matrix = np.eye(6) if product is None else np.diag(product) if product.ndim == 1 else MASS
    statistics = bluest.pilot(problem, 300, seed=0, store=tmp_path, keep="outputs")
    [kept] = bluest.read_samples(tmp_path, "pilot").values()
    centred = kept.outputs["u"] - kept.outputs["u"].mean(axis=0)
    expected = np.einsum("nia,ab,njb->ij", centred, matrix, centred) / 299
    assert statistics.covariance[0] == pytest.approx(expected, rel=1e-12)

    result = bluest.estimate(problem, statistics=statistics, normalized_tolerance=0.02, seed=0)
    error = result.mean["u"] - np.append(1, np.expm1(NODES[1:]) / NODES[1:])
    assert np.sqrt(error @ matrix @ error) < 3.5 * result.stderr["u"]
    assert result.stderr["u"] == pytest.approx(result.predicted_stderr["u"], rel=0.3)
    result.save(tmp_path / "field.json")
    assert np.array_equal(bluest.Estimate.load(tmp_path / "field.json").mean["u"], result.mean["u"])
