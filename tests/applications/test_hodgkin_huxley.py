from mpi4py import MPI  # noqa: F401  (before DOLFINx)

import numpy as np
import pytest
from scipy.stats import ks_2samp, norm, qmc

import bluest
from bluest import fenics
from bluest_applications.hodgkin_huxley import kinetics
from bluest_applications.hodgkin_huxley.models import (
    INPUTS,
    KINDS,
    VARIANTS,
    Kind,
    Neuron,
    draw,
    from_cube,
    make_problem,
)
from bluest_applications.template import neuron

import plain_hodgkin_huxley as plain
from helpers import ROOT, launch

APPLICATION = ROOT / "applications" / "hodgkin_huxley"
NOMINAL, OTHER = (1.0, 33.6, 0.33616), (1.3, 60.0, 0.4)


def outputs(kind, variant, given=NOMINAL, steps=None):
    return Neuron(kind, variant, steps)(dict(zip(INPUTS, given)))[0]


@pytest.mark.parametrize(
    "variant, cells, expected, last_digits",
    [
        ("published", 128, [46.951, 22.607, -118.944, 128.964, 1.236], 1e-3),
        ("published", 8, [48.786, 25.069, -129.039, 140.506, 1.264], 1e-3),
        ("printed", 128, [46.75, 42.89, 2713.8, -2705.7, -46.43], [0.01, 0.01, 0.1, 0.1, 0.01]),
    ],
)
def test_check_values(variant, cells, expected, last_digits):
    assert np.all(abs(outputs(Kind(False, True, cells), variant) - expected) <= last_digits)


def test_the_inputs_have_their_laws():
    drawn = draw(np.random.default_rng(0), 10**6)
    assert drawn["capacitance"].mean() == pytest.approx(1.2, rel=1e-3)
    assert np.quantile(drawn["current"], [0, 0.5, 1]) == pytest.approx([6.72, 33.6, 168], rel=5e-3)
    conductance = drawn["conductance"] / 0.33616
    assert (conductance.mean(), conductance.std()) == pytest.approx((1, 0.2), abs=1e-3)


def test_rates_over_their_range_and_at_their_singularities():
    def ours(v):
        return kinetics.rates(v, kinetics.exponential(v))

    for u in np.r_[np.linspace(-351, 351, 99), 9.91, 10.11, 24.89, 25.09]:
        v = kinetics.V_REST + u
        assert ours(v) == pytest.approx(np.ravel(plain.rates(v, np.exp)), rel=1e-11)
    for offset in (0, 1e-13, -1e-9):
        assert ours(kinetics.V_REST + 10 + offset)[0] == pytest.approx(0.1, rel=1e-9)
        assert ours(kinetics.V_REST + 25 + offset)[2] == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("variant", VARIANTS)
def test_first_order_in_time(variant):
    values = [outputs(Kind(False, True, 8), variant, steps=3200 * 2**k)[2] for k in range(3)]
    differences = np.diff(values)
    assert np.log2(differences[0] / differences[1]) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("reduced", [False, True])
def test_the_pde_steppers_agree_with_ufl_time_loops(reduced):
    kind = Kind(reduced, True, 16)
    options = {"sizes": [1 / 16], "inputs": neuron.INPUTS, "settings": {"reduced": reduced}}
    template = fenics.problem(neuron.fibre, neuron.interval, **options)
    found = bluest.evaluate(template, dict(zip(INPUTS, (*OTHER[:2], NOMINAL[2]))))
    expected = [found[name] for name in neuron.OUTPUTS]
    assert outputs(kind, "published", OTHER) == pytest.approx(expected, rel=1e-9)
    expected = plain.printed_loop(16, reduced, *OTHER)
    assert outputs(kind, "printed", OTHER) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("reduced", [False, True])
def test_the_templates_odes_are_the_applications(reduced):
    given = draw(np.random.default_rng(0), 5)
    expected = Neuron(Kind(reduced, False, 8), "published")(given)
    found = np.column_stack(list(neuron.point(given, reduced).values()))
    assert found == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("reduced", [False, True])
def test_the_ode_steppers_converge_to_solve_ivp(reduced, variant):
    coarse, fine = (
        outputs(Kind(reduced, False, 128), variant, OTHER, n) for n in (100_000, 200_000)
    )
    assert 2 * fine - coarse == pytest.approx(plain.ode(reduced, variant, *OTHER[:2]), rel=2e-5)


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_sample_does_not_depend_on_its_batch(variant):
    given = draw(np.random.default_rng(0), 70)
    for kind in KINDS[2::3]:
        model = Neuron(kind, variant)
        whole = model(given)
        for rows in ([69], slice(None, None, -1), slice(3, 40)):
            assert np.array_equal(model({name: x[rows] for name, x in given.items()}), whole[rows])


@pytest.mark.parametrize("variant", VARIANTS)
def test_coarse_models_hold_in_the_tails_and_fail_loudly_beyond(variant):
    # ι is bounded and c is at least 1, so the stiffest inputs are at the edge of this grid.
    z, position = np.meshgrid([0, 0.1, 0.3, 1, 2, 4, 8], np.linspace(-1, 1, 64))
    for kind in KINDS[2::3]:
        model = Neuron(kind, variant)
        for conductance in (0.08, 1.4):  # seven standard deviations each way
            given = 1 + 0.2 * z**2, 33.6 * 5**position, conductance + 0 * z
            assert np.isfinite(model(dict(zip(INPUTS, given)))).all()
        mixed = model(dict(zip(INPUTS, [[1, 1e-3], [33.6, 1e6], [0.33616] * 2])))
        assert np.array_equal(mixed[0], outputs(kind, variant))
        assert np.isnan(mixed[1]).all()


def test_the_printed_variants_singular_covariance_needs_no_help():
    problem = make_problem("printed")
    models = [
        model
        for model in problem.models
        if "pde_128" not in model.name and "pde_32" not in model.name
    ]
    with pytest.warns(bluest.BluestWarning, match="'membrane'.* is singular"):
        result = bluest.estimate(
            bluest.Problem(models, problem.sampler, problem.outputs),
            normalized_tolerance=0.02,
            seed=0,
            adaptive=False,
        )
    assert_agrees(result, quasi_monte_carlo(KINDS[2], "printed", 512))


def quasi_monte_carlo(kind, variant, points):
    """The mean and its standard error, from eight scrambled Sobol sequences."""
    model, means = Neuron(kind, variant), []
    for seed in range(8):
        z, position, w = qmc.Sobol(3, seed=seed).random(points).T
        sigma = np.sqrt(np.log(1.04))
        conductance = 0.33616 * np.exp(sigma * norm.ppf(w) - sigma**2 / 2)
        given = 1 + 0.2 * norm.ppf((1 + z) / 2) ** 2, 33.6 * 5 ** (2 * position - 1), conductance
        means.append(model(dict(zip(INPUTS, given))).mean(axis=0))
    return np.mean(means, axis=0), np.std(means, axis=0, ddof=1) / np.sqrt(8)


def assert_agrees(result, reference):
    ours = [np.array(list(part.values())) for part in (result.mean, result.stderr)]
    print(*ours, *reference, sep="\n")
    assert np.all(abs(ours[0] - reference[0]) < 3.5 * np.hypot(ours[1], reference[1]))


@pytest.mark.parametrize(
    "options",
    [["--no-learn", "--normalized-tolerance", 0.1], pytest.param([], marks=pytest.mark.full)],
)
def test_quick_from_a_cold_compile_cache_on_two_ranks(tmp_path, options):
    launch(APPLICATION, "--output", tmp_path, *options, ranks=2, BLUEST_CACHE=tmp_path / "cache")
    result = bluest.Estimate.load(tmp_path / "estimate.json")
    assert_agrees(result, quasi_monte_carlo(KINDS[0], "published", 128))
    assert result.history and not result.warnings
    assert (tmp_path / "traces.png").stat().st_size > 10_000
    assert "-67.38614" in (tmp_path / "parameters.txt").read_text()


@pytest.mark.full
def test_the_papers_full_size(tmp_path):
    launch(APPLICATION, "--output", tmp_path, "--preset", "paper", ranks=2, timeout=1200)
    result = bluest.Estimate.load(tmp_path / "estimate.json")
    assert_agrees(result, quasi_monte_carlo(KINDS[0], "published", 4096))


def test_the_cube_gives_the_law_of_the_random_inputs():
    rng = np.random.default_rng(0)
    random, mapped = draw(rng, 20_000), from_cube(rng.random((20_000, 3)))
    assert all(ks_2samp(random[name], mapped[name]).pvalue > 0.001 for name in INPUTS)
