"""Laws by their moments, measured values and rank correlations, against closed forms."""

import numpy as np
import pandas
import pytest
import scipy.stats as st

import bluest
from bluest.external.study_inputs import law_of
from bluest.inputs.samplers import as_sampler, inputs_of

TESTS = "specimen,Rp0.2 [MPa],E\nA,351.5,209\nB,362.25,211\nC,340,205\nD,358.5,214\n"


def drawn(inputs, points, power=17):
    sampler = as_sampler(inputs)
    if points == "random":
        return sampler.draw(np.random.default_rng(0), 2**power)
    cube = inputs_of(sampler).cube
    return cube.transform(st.qmc.Sobol(cube.dimension, seed=0, bits=50).random_base2(power))


@pytest.mark.parametrize("points", ["random", "sobol"])
@pytest.mark.parametrize(
    "entry, mean, std",
    [
        *(
            ({"distribution": name, "mean": 7, "std": 2}, 7, 2)
            for name in ("normal", "lognormal", "Gumbel", "gumbel_l", "weibull", "gamma", "uniform")
        ),
        ({"distribution": "beta", "mean": 7, "std": 2, "low": 3, "high": 20}, 7, 2),
        ({"distribution": "uniform", "low": 1, "high": 4}, 2.5, 0.75**0.5),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": 0}, 0.797885, 0.602810),
        ({"distribution": "expon", "low": 25}, 26, 1),
        ({"distribution": "poisson", "mu": 2, "low": 1, "high": 2}, 1.5, 0.5),
        ({"distribution": "randint", "low": 1, "high": 3}, 1.5, 0.5),
    ],
)
def test_a_law_has_the_moments_that_were_asked_for(entry, mean, std, points):
    values = drawn({"x": law_of(entry)}, points, 17 if points == "random" else 14)["x"]
    assert values.mean() == pytest.approx(mean, abs=0.012 * std)
    assert values.std() == pytest.approx(std, rel=0.015)


@pytest.mark.parametrize("points", ["random", "sobol"])
def test_rank_correlations_join_any_laws_and_leave_each_as_it_is(points):
    tests = np.random.default_rng(1).gamma(2, size=200)
    vector = {"distribution": "multivariate_normal", "mean": [0, 0], "cov": [[1e20, 5], [5, 1e-18]]}
    laws = {"a": st.lognorm(1), "v": law_of(vector), "b": bluest.Measured(tests)}
    laws |= {"c": law_of({"distribution": "gumbel_r", "high": 2}), "d": st.uniform()}
    found = drawn(bluest.Correlated(laws, {("b", "a"): 0.6, ("a", "c"): -0.4}), points)
    ranks = st.spearmanr(np.column_stack([found[name] for name in "abcd"])).statistic
    exact = [[1, 0.6, -0.4, 0], [0.6, 1, 0, 0], [-0.4, 0, 1, 0], [0, 0, 0, 1]]
    assert np.allclose(ranks, exact, atol=0.009)
    assert set(found["b"]) == set(tests)
    assert st.kstest(found["a"], laws["a"].cdf).statistic < 0.006
    assert np.corrcoef(found["v"].T)[0, 1] == pytest.approx(0.5, abs=0.01)


def test_an_impossible_set_names_the_pairs_at_fault_and_no_others():
    pairs = {("a", "b"): 0.9, ("b", "c"): 0.9, ("d", "e"): 0.5, ("a", "d"): 0.1}
    with pytest.raises(
        bluest.InputError, match="'a' and 'b': 0.9; 'a' and 'c': 0, as none"
    ) as caught:
        bluest.Correlated(dict.fromkeys("abcde", st.norm()), pairs)
    assert "'d'" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        TESTS.encode(),
        TESTS.replace("\n", "\r\n").encode("utf-16"),
        (
            "Prüfung Rp0.2 2024\n\n"
            + TESTS.replace(",", ";")
            .replace("1.5", "1,5")
            .replace("2.25", "2,25")
            .replace("8.5", "8,5")
        ).encode("cp1252"),
        TESTS.replace(" [MPa],E\n", ",E\n,MPa,GPa\n").replace(",", "\t").encode(),
        (TESTS + "E,,200\n,,\n").encode(),
        TESTS.replace(",", "   ").encode(),
        b"Rp0.2\n351,5\n362,25\n340\n358,5\n",
    ],
)
def test_measured_values_as_people_save_them(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert bluest.Measured(tmp_path / "t.csv", "rp0.2").values.tolist() == [
        351.5,
        362.25,
        340,
        358.5,
    ]


@pytest.mark.parametrize(
    "text, message",
    [
        (TESTS + "Mean,353.06,210\n", "line 6: it is labelled 'Mean'"),
        (TESTS.replace("340", "<340"), "line 4: '<340' is not a number"),
        (TESTS.replace("351.5", "351,5"), "line 2: it has 4 cells"),
        (TESTS.replace("Rp0.2", "Rm"), "no header with a column"),
        ("Rp0.2\n1,234\n2,345\n", "ambiguous"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(bluest.InputError, match=message):
        bluest.Measured(tmp_path / "t.csv", "Rp0.2")


def test_columns_go_by_the_row_and_a_store_notices_a_changed_value(tmp_path):
    def estimate(text, level):
        path.write_text(text)
        inputs = {"y": bluest.Measured(path, 2), "E": bluest.Measured(path, "E"), "x": st.norm()}
        model = bluest.Model(lambda given: given["y"] + given["x"], cost=1)
        asked = {"quantities": {"q": bluest.Quantile("output", level)}, "store": tmp_path / "s"}
        return bluest.estimate(bluest.Problem([model], inputs), budget=64, adaptive=True, **asked)

    path = tmp_path / "t.csv"
    result = estimate(TESTS, 0.9)
    runs = pandas.DataFrame(bluest.read_runs(tmp_path / "s"))
    assert set(zip(runs.y, runs.E)) == {(351.5, 209), (362.25, 211), (340, 205), (358.5, 214)}
    assert (result.points, result.measured) == ("sobol", {"y": 4, "E": 4})
    assert "y is drawn from 4 measured values" in str(result)
    assert "further in a tail than 4 measured" in result.warnings[0]
    assert not estimate(TESTS, 0.5).warnings
    with pytest.raises(bluest.StoreError, match="The input 'E' has changed"):
        estimate(TESTS.replace("214", "215"), 0.5)
    with pytest.raises(bluest.InputError, match="line 3 of their file lacks"):
        estimate(TESTS.replace("211", ""), 0.5)


@pytest.mark.parametrize(
    "entry, message",
    [
        ({"distribution": "lognormal", "mean": -1, "std": 1}, "must be positive"),
        ({"distribution": "normal", "mean": 1, "scale": 1}, "both mean and std"),
        ({"distribution": "beta", "mean": 1, "std": 5, "low": 0, "high": 2}, "No law from 0 to 2"),
        ({"distribution": "beta", "a": 2, "b": 2, "low": 0, "high": 5}, "cut the law"),
        ({"distribution": "normal", "mean": 0, "std": 1, "low": 50}, "next to no probability"),
        (
            {"distribution": "multivariate_normal", "mean": [0, 0], "cov": [[1, 2], [2, 1]]},
            "no multi",
        ),
    ],
)
def test_mistakes_are_named(entry, message):
    with pytest.raises(bluest.InputError, match=message):
        law_of(entry)


@pytest.mark.parametrize("last", [10, 5])
def test_a_total_without_a_label_is_no_measurement(tmp_path, last):
    (tmp_path / "tests.csv").write_text(f"id,load\n1,4\n2,6\n,\n,{last}\n")
    with pytest.raises(bluest.InputError, match="line 5: it has the sum or the mean"):
        bluest.Measured(tmp_path / "tests.csv", "load")


def test_a_law_with_impossible_parameters_is_named_before_any_run():
    models = [bluest.Model(lambda given: given["q"], cost=1)]
    with pytest.raises(bluest.InputError, match=r"parameters of the input 'q' \(norm\)"):
        bluest.Problem(models, {"fixed": st.norm(1, 0), "q": st.norm(1, -1)})


def test_a_users_own_law_needs_nothing_but_rvs():
    class Doubled:
        dist = st.uniform

        def rvs(self, size, random_state):
            return 2 * self.dist.rvs(size=size, random_state=random_state)

    problem = bluest.Problem([bluest.Model(lambda x: x, cost=1)], Doubled(), ["y"])
    result = bluest.estimate(problem, budget=400, adaptive=True, seed=0)
    assert result.mean["y"] == pytest.approx(1, abs=0.1)
