import numpy as np
import pytest
import scipy.stats as st

import bluest

from helpers import monomial_statistics, monomials

SIZES = {f"n{size}": size for size in (1024, 256, 64, 16, 4, 1)}
RATES = np.array([0.5, 1.0])


def truth(names=tuple(SIZES), rates=RATES):
    """p = X + size⁻ʳ Y, where X and Y are correlated."""
    errors = np.array([SIZES[name] for name in names], dtype=float) ** -rates[:, None]
    loadings = np.stack([1 + 0.3 * errors, 0.5 * errors], axis=2)
    covariance = loadings @ loadings.swapaxes(1, 2)
    return bluest.Statistics(covariance, [SIZES[name] for name in names], models=names)


COARSE = truth(list(SIZES)[2:])
VALUES = {name: 7 + 3.0 * size**-RATES for name, size in SIZES.items()}


def apart(covariance):
    variances = np.diagonal(covariance, axis1=1, axis2=2)
    return variances[:, :, None] + variances[:, None] - 2 * covariance


@pytest.mark.parametrize("depth", [1, 2, 3])
@pytest.mark.parametrize("source", [{"rate": RATES}, {"values": VALUES}])
def test_a_hierarchy_with_known_rates_is_recovered(depth, source):
    found, exact = bluest.extrapolate(COARSE, SIZES, depth=depth, **source), truth()
    i, j = np.indices((6, 6))
    known = (np.minimum(i, j) >= 2) | (abs(i - j) <= depth)
    assert found.models == exact.models
    assert found.costs.tolist() == exact.costs.tolist()
    assert np.array_equal(~np.isnan(found.covariance), [known, known])
    assert found.covariance[:, known] == pytest.approx(exact.covariance[:, known], rel=0.015)
    assert apart(found.covariance)[:, known] == pytest.approx(
        apart(exact.covariance)[:, known], rel=0.15
    )


def test_with_depth_1_the_finest_models_appear_only_in_the_groups_of_remark_5_4():
    found = bluest.extrapolate(COARSE, SIZES, rate=RATES, depth=1)
    allowed = [{"n1024"}, {"n256"}, {"n1024", "n256"}, {"n256", "n64"}]
    for budget in (3e3, 1e5, 1e7):
        groups = [set(group.models) for group in bluest.allocate(found, budget=budget).groups]
        fine = [group for group in groups if group & {"n1024", "n256"}]
        assert len(fine) > 1
        assert all(group in allowed for group in fine)


def test_an_indefinite_block_is_repaired_with_a_warning():
    uneven = dict(zip(SIZES, (9000, 5000, 64, 16, 4, 1)))
    with pytest.warns(bluest.BluestWarning, match="indefinite, and was repaired"):
        found = bluest.extrapolate(COARSE, uneven, rate=RATES / 3, depth=3)
    for first in (0, 1):
        block = found.covariance[:, first : first + 4, first : first + 4]
        assert np.linalg.eigvalsh(block).min() > -1e-13
    # The finest step keeps the size that its rate gives it.
    errors = np.array([9000, 5000, 64, 16]) ** -(RATES[:, None] / 3)
    shrunk = ((errors[:, 1] - errors[:, 0]) / (errors[:, 3] - errors[:, 2])) ** 2
    steps = apart(found.covariance)
    assert steps[:, 0, 1] == pytest.approx(shrunk * steps[:, 2, 3], rel=1e-6)
    assert "repaired" in bluest.allocate(found, budget=1e6).warnings[0]


@pytest.mark.parametrize(
    "statistics, asked, message",
    [
        (truth(list(SIZES)[4:]), {"rate": 1}, "Too few levels"),
        (COARSE, {"rate": 1, "depth": 4}, "Too few levels"),
        (truth(list(SIZES)[2:], -RATES), {"rate": 1}, "'output_0' do not decay"),
        (COARSE, {"values": {name: [size, size] for name, size in SIZES.items()}}, "do not decay"),
        (COARSE, {"values": {"n1": [1, 1]}}, "values must map"),
        (COARSE, {}, "exactly one of rate and values"),
        (truth(list(SIZES)[:4]), {"rate": 1}, "must be the finest"),
    ],
)
def test_what_cannot_be_extrapolated_is_refused(statistics, asked, message):
    with pytest.raises(bluest.InputError, match=message):
        bluest.extrapolate(statistics, SIZES, **asked)


def test_from_a_pilot_of_the_coarse_models_to_an_estimate():
    called = set()

    def model(name, size):
        return bluest.Model(
            lambda x: called.add(name) or x[0] + x[1] ** 2 / size, name=name, cost=size
        )

    problem = bluest.Problem([model(*item) for item in SIZES.items()], [st.norm()] * 2)
    coarse = bluest.pilot(problem, 30, models=list(SIZES)[2:], seed=0)
    assert called == set(coarse.models) == set(list(SIZES)[2:])
    found = bluest.extrapolate(coarse, SIZES, rate=1)
    result = bluest.estimate(
        problem, statistics=found, budget=2e4, max_samples={"n1024": 2}, seed=0
    )
    assert result.mean["output"] == pytest.approx(1 / 1024, abs=4 * result.stderr["output"])


@pytest.mark.full
def test_the_exact_score_is_the_spread_of_repeated_runs():
    problem = monomials(3, vectorized=True, batch_size=8192)
    plan = bluest.allocate(bluest.pilot(problem, 4, seed=0), budget=200)
    true = plan.variance(monomial_statistics(3))["y"]
    assert not 0.5 < true / plan.stderr["y"] ** 2 < 2  # the small pilot was far off
    means = [bluest.run(problem, plan, seed=seed).mean["y"] for seed in range(1000)]
    assert np.var(means) == pytest.approx(true, rel=0.15)
