"""`read`, and the CalculiX study that needs no wrapper."""

import shutil

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main
from bluest.external import readers

from helpers import ROOT

FOAM = "# Force coefficients Cd and Cl\n# Time \tCl \tCd\n1\t0.1\t9\n2\t0.2\t1.5e-1\n"


def read(tmp_path, text, **how):
    (tmp_path / "saved").write_bytes(text.encode())
    files = {"files": [tmp_path / "saved"], "folder": tmp_path}
    return bluest.Command(["cp", "saved", "out"], read={"y": {"file": "out", **how}}, **files)(0)[
        "y"
    ]


@pytest.mark.parametrize(
    "text, how",
    [
        ("y = 3\r\nstep 2\r\ny = 0.15D+00\r\n", {"pattern": r"^y = (\S+)$"}),
        ("tip\n\n  7  1.500E-01  2\n", {"pattern": r"tip\n\s*\d+\s+(\S+)"}),
        (FOAM, {"column": "Cd"}),
        (FOAM + "End\n", {"column": 3}),
        ("t;Cd [-]\n0;9,5\n1;0,15\n", {"column": "cd"}),
        ("t Cd Cl\n0 9 1\nt Cl Cd\n1 1 0.15\n", {"column": "Cd"}),
        ("# t forces\n1\t((9 9 9) (1 1 1))\n2\t((0.15 2 3) (4 5 6))\n", {"column": 2}),
    ],
)
def test_the_last_match_or_the_last_row(tmp_path, text, how):
    assert read(tmp_path, text, **how) == 0.15


@pytest.mark.parametrize(
    "text, how, words",
    [
        (
            "starting\nout of memory\n",
            {"pattern": r"y = (\S+)"},
            "matches nothing(?s:.*)out of memory",
        ),
        ("y = 3\ny = ****\n", {"pattern": r"y = (\S+)"}, "not a number"),
        ("y = 1.5E-03\n", {"pattern": r"y = ([\d.]+)"}, "only a part"),
        ("y = -1.5\n", {"pattern": r"y.*?([\d.]+)"}, "only a part"),
        ("x" * 99, {"pattern": r"(?:x|xx|x)+(?:x|xx)+(\d)?[^x]"}, "took over"),
        (FOAM + "3\t0.3", {"column": "Cd"}, "line 5: it has 2 cells"),
        (FOAM + "3\t0.3", {"column": 2}, "line 5: it has 2 cells"),
        (FOAM + "3\t0.3\t*****\n", {"column": "Cd"}, "not a number"),
        (FOAM + "Solver diverged\n", {"column": "Cd"}, "line 5"),
        (FOAM + "3\t0.3\t-1e+300\n", {"column": "Cd"}, "probe outside the mesh"),
        (FOAM, {"column": "Cm"}, "no header with"),
    ],
)
def test_anything_else_fails_the_sample(tmp_path, monkeypatch, text, how, words):
    monkeypatch.setattr(readers, "PATIENCE", 0.3)
    with pytest.raises(bluest.ModelError, match=words):
        read(tmp_path, text, **how)


def test_other_outputs_are_read_as_usual_and_an_old_file_is_not(tmp_path):
    (tmp_path / "case").mkdir()
    (tmp_path / "case/old").write_text("7")

    def pilot(where):
        arguments = ["printf", "a {{ x }}\\nthe b was {{ x }}0 m"]
        command = bluest.Command(arguments, files=[tmp_path / "case"], read=where, folder=tmp_path)
        problem = bluest.Problem([bluest.Model(command)], {"x": st.randint(1, 99)}, ["a", "b"])
        return bluest.pilot(problem, 3, seed=0).std

    found = pilot({"b": {"pattern": r"was (\d+)"}})
    assert found["b"] == pytest.approx(10 * found["a"])
    with pytest.raises(bluest.ModelError, match="wrote no case/old"):
        pilot({"b": {"file": "case/old", "column": 1}})
    with pytest.raises(bluest.InputError, match="output in read: 'c'"):
        pilot({"c": {"column": 1}})


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("with_tail", [False, pytest.param(True, marks=pytest.mark.full)])
def test_the_calculix_cantilever_agrees_with_beam_theory(tmp_path, capsys, with_tail):
    folder, options = ROOT / "applications/cantilever", ["--output", str(tmp_path)]
    assert main(["example", "cantilever", "--check", *options]) == 0
    row = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("E "))
    assert row.split()[1:6] == ["210000", "1e+04", "0", "to", "inf"]
    assert main(["example", "cantilever", "--workers", "2", "--tolerance", "0.015", *options]) == 0
    result = bluest.Estimate.load(tmp_path / "estimate.json")

    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    a, b, rho = *np.meshgrid(nodes, nodes), 2 * np.sin(-0.3 * np.pi / 6)
    spread = np.sqrt(np.log1p(21.0**-2))
    modulus = 210e3 * np.exp(spread * a - spread**2 / 2)
    depth = 29 + 2 * st.norm.cdf(rho * a + np.sqrt(1 - rho**2) * b)
    compliance = 1000**3 / (3 * modulus * 20 * depth**3 / 12) + 2.4 * 1000 / (modulus * 20 * depth)
    loads = np.loadtxt(folder / "loads.csv", delimiter=",", skiprows=2)[:, 1]
    low, high = result.interval(total=True)["tip"]
    assert low < loads.mean() * (weights @ compliance @ weights) / (2 * np.pi) < high < low + 0.2
    assert "The inputs as they were drawn" in (tmp_path / "report.html").read_text()
    problem = bluest.load_problem(folder / "study.toml")
    assert bluest.analyze(problem, tmp_path).mean == result.mean
    if not with_tail:
        return

    rare = ["--quantity", "risk=above:tip:6.2", "--relative-tolerance", "0.1", "--workers", "2"]
    assert main(["example", "cantilever", *rare, *options]) == 0
    low, high = bluest.Estimate.load(tmp_path / "estimate.json").interval(total=True)["risk"]
    depth = 29 + 2 * st.norm.cdf(nodes)
    limits = np.log(loads[:, None] * (2e8 / depth**3 + 120 / depth) / (6.2 * 210e3)) / spread
    chances = st.norm.cdf((limits + spread / 2 - rho * nodes) / np.sqrt(1 - rho**2))
    assert low < chances.mean(axis=0) @ weights / weights.sum() < high < 2 * low
    assert "reliability index" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("column, value", [("v(out)", 2), ("v(n1)", 3), ("i(V1)", 4), ("v(2)", 5)])
def test_a_spice_header_keeps_its_nodes(tmp_path, column, value):
    assert read(tmp_path, "time v(out) v(n1) i(V1) v(2)\n1 2 3 4 5\n", column=column) == value


def test_a_footer_is_not_taken_for_the_last_row(tmp_path):
    with pytest.raises(bluest.ModelError, match="labelled 'Elapsed'"):
        read(tmp_path, "t Cd\n1 2\n3 4\nElapsed 17\n", column="Cd")


def test_a_pattern_must_not_stop_at_a_decimal_comma():
    command = bluest.Command(["echo", "drag = 1,5"], read={"drag": {"pattern": r"= ([\d.]+)"}})
    with pytest.raises(bluest.ModelError, match="only a part of a number"):
        command({"x": 1.0})
