"""Tables as R, pandas and Dakota write them give the numbers of the plain table, or are refused."""

import re
from pathlib import Path

import numpy as np
import pandas
import pytest
import scipy.stats as st

import bluest
from bluest.cli import main

from helpers import hand_plan

MODELS, OUTPUTS = ("fine", "coarse"), ("drag", "lift")
RNG = np.random.default_rng(0)
VALUES = np.round(5 + RNG.normal(size=(6, 1, 2)) + RNG.normal(size=(6, 2, 2)) / 5, 4)
POINTS = np.round(RNG.random((6, 2)), 6)
LONG = [(i + 1, MODELS[j], *VALUES[i, j]) for i in range(6) for j in range(2)]
WIDE = [(i + 1, *VALUES[i].ravel()) for i in range(6)]
PILOT = "statistics --costs fine=100,coarse=1 --output out.json"
COMBINE = "combine --output out.json plan.json"
COLUMNS = "fine_drag,fine_lift,coarse_drag,coarse_lift"
BOTH = "in.csv --outputs drag,lift"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    hand_plan([(MODELS, 2, [1, -1]), (MODELS[1:], 4, [1])], outputs=["drag"]).save("plan.json")


def table(header, form, rows):
    lines = (form.format(*row, i=i, n=i + 1, odd=2 * i + 1) for i, row in enumerate(rows))
    return "\n".join([header, *lines, ""])


def long(header, before="", after=""):
    return table(header, before + "{},{},{},{}" + after, LONG)


def wide(header, form="{},{},{},{},{}"):
    return table(header, form, WIDE)


def dakota(runs, responses="drag lift", named=True):
    """`runs` are (sample, model). Evaluations are counted across the interfaces."""
    rows = [(MODELS[j] if named else "NO_ID", *POINTS[i], 64 >> j, *VALUES[i, j]) for i, j in runs]
    header = f"%eval_id interface     x1     x2  cells {responses} "
    return table(header, "{n:<8} {:>9} {:14} {:14} {:14} {:14} {:14} ", rows)


FINE, COARSE = [(i, 0) for i in range(6)], [(i, 1) for i in (3, 0, 5, 1, 4, 2)]
BARE = "{1},{2},{3},{4}"
READ = {
    "write.table": table('"sample" "model" "drag" "lift"', '"{n}" {} "{}" {} {}', LONG),
    "write.table, reordered": table(
        '"drag" "lift" "model" "sample"', '"{n}" {2} {3} "{1}" {0}', LONG
    ),
    "write.table, commas": long("sample,model,drag,lift", '"{odd}",'),
    "write.csv": long('"","X.1","X","sample","model","drag","lift"', '"{n}",{n},{n},'),
    "readr": long("...1,...2,sample,model,drag,lift", "{n},{odd},"),
    "pandas": long(",Unnamed: 0.1,Unnamed: 0,sample,model,drag,lift", "{i},{i},{odd},"),
    "reset_index": long("level_0,index,sample,model,drag,lift", "{i},{n},"),
    "index last": long("sample,model,drag,lift,index", after=",{i}"),
    "units": long("sample,model,drag,lift\n,,N,kg m/s^2"),
    "units in brackets": long("sample,model,drag,lift\n[-],[-],[N],[1]"),
    "model_output": wide(f"sample,{COLUMNS}"),
    "output_model": wide("drag_fine,lift_fine,drag_coarse,lift_coarse", BARE),
    "mixed": wide("Sample,Fine.drag,fine:lift,drag (coarse),coarse[lift]"),
    "wide with a title": wide(
        "fine against coarse\nsample " + COLUMNS.replace(",", " "), "{} " * 5
    ),
    "wide with an input": wide(f"seed,{COLUMNS}"),
    "wide with units": wide(f"{COLUMNS}\nN,m/s,N,m/s", BARE),
    "wide from R": wide('"' + COLUMNS.replace(",", '" "') + '"', '"{}" {} {} {} {}'),
    "MultiIndex": wide(",fine,fine,coarse,coarse\n,drag,lift,drag,lift"),
    "MultiIndex, units": wide("fine,fine,coarse,coarse\ndrag,lift,drag,lift\nN,N,N,N", BARE),
    "pivot": wide(
        ",drag,drag,lift,lift\nmodel,coarse,fine,coarse,fine\nsample,,,,", "{0},{3},{1},{4},{2}"
    ),
    "named levels": wide(
        "model,sample,fine,fine,coarse,coarse\n,,drag,lift,drag,lift", "{i},{},{},{},{},{}"
    ),
    "levels with spaces": wide("drag lift drag lift\nfine fine coarse coarse", "{1} {2} {3} {4}"),
    "merged cells": wide("sample,fine,,coarse,\n,drag,lift,drag,lift"),
    "a stray delimiter": wide(f"sample,{COLUMNS}", "{},{},{},{},{},"),
    "a stray delimiter, no samples": wide(COLUMNS, BARE + ","),
    "a stray delimiter, long": long("sample,model,drag,lift", after=","),
    "R, empty last column": wide(f"sample,{COLUMNS},note", '"{n}",{},{},{},{},{},'),
    "R, empty last column, no samples": wide(f"{COLUMNS},note", '"{}",{},{},{},{},'),
    "R, empty last column, long": long("sample,model,drag,lift,note", '"{n}",', ","),
    "Dakota's ensemble": wide(
        "%eval_id interf_M1 interf_M2 x drag_M1 lift_M1 drag_M2 lift_M2",
        "{0} coarse fine {i} {3} {4} {1} {2} ",
    ),
    "Dakota, one interface": wide(
        "%eval_id interface x " + COLUMNS.replace(",", " "), "{} NO_ID {i} {} {} {} {} "
    ),
}


def run(command, text, arguments="in.csv"):
    Path("in.csv").write_text(text)
    return main([*command.split(), *arguments.split()])


def assert_covariances(outputs):
    found = bluest.Statistics.load("out.json")
    assert (found.models, found.outputs, found.samples) == (MODELS, outputs, 6)
    expected = [np.cov(VALUES[:, :, s].T) for s in range(len(outputs))]
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-10)


@pytest.mark.parametrize("name", READ)
def test_each_layout_gives_the_sample_covariances(name):
    assert run(PILOT, READ[name]) == 0
    assert_covariances(OUTPUTS)


@pytest.mark.parametrize(
    "text",
    [
        table("x,model,drag,lift", "{},{},{},{}", LONG),
        table("%eval_id interface x drag lift", "{n} {1} {0} {2} {3}", LONG),
        wide(f"x,{COLUMNS}\nm,N,N,N,N"),
        wide("x,drag (fine),lift (fine),drag (coarse),lift (coarse)"),
        wide("x,fine,,coarse,\n,drag,lift,drag,lift"),
        wide(",fine,fine,coarse,coarse\nx,drag,lift,drag,lift"),
        wide(",drag,lift,drag,lift\nmodel,fine,fine,coarse,coarse\nx,,,,"),
        wide(
            "%eval_id interf_M1 interf_M2 x drag_M1 lift_M1 drag_M2 lift_M2",
            "{n} coarse fine {0} {3} {4} {1} {2}",
        ),
    ],
)
def test_each_layout_can_be_imported(text):
    def elsewhere(given):
        raise FileNotFoundError("the solver is on another machine")

    models = [bluest.Model(elsewhere, name=name, cost=1) for name in MODELS]
    problem = bluest.Problem(models, {"x": st.uniform(0, 7)}, OUTPUTS)
    Path("in.csv").write_text(text)
    assert bluest.import_runs(problem, "store", "in.csv") == 12
    runs = pandas.DataFrame(bluest.read_runs("store")).set_index(["x", "model"])
    found = [runs.loc[(x, model), list(OUTPUTS)].tolist() for x, model, *_ in LONG]
    assert found == VALUES.reshape(12, 2).tolist()


@pytest.mark.parametrize("header", ["x,y,f", "x,Y [N],f", "x,y,y_f"])
def test_a_column_with_a_models_name_does_not_displace_the_outputs_own(header):
    model = bluest.Model(lambda given: 2 * given["x"], name="f", cost=1)
    Path("in.csv").write_text(f"{header}\n0.25,0.5,7\n0.5,1,8\n")
    bluest.import_runs(bluest.Problem([model], {"x": st.uniform()}, ["y"]), "store", "in.csv")
    assert bluest.read_runs("store")["y"].tolist() == [0.5, 1]


def test_text_stays_text_and_truth_values_are_numbers_in_an_import():
    kinds = np.array(["1.10", "NA", "007"])
    sampler = bluest.CubeSampler(
        lambda u: {"kind": kinds[(3 * u[:, 0]).astype(int)], "on": u[:, 1] < 0.5}, 2
    )
    model = bluest.Model(lambda given: len(given["kind"]) + given["on"] / 2, name="y", cost=1)
    Path("in.csv").write_text("kind,on,y\n1.10,True,4.5\nNA,FALSE,2\n007,true,3.5\n")
    assert bluest.import_runs(bluest.Problem([model], sampler, ["y"]), "store", "in.csv") == 3
    runs = bluest.read_runs("store")
    assert runs["kind"].tolist() == kinds.tolist() and runs["on"].tolist() == [1, 0, 1]


@pytest.mark.parametrize("second, output", [("", "y"), ("\nN,N", "y"), ("\ndrag,drag", "drag")])
def test_one_output_needs_only_the_names_of_the_models(second, output):
    assert run(PILOT, wide("coarse,fine" + second, "{3},{1}")) == 0
    assert_covariances((output,))


@pytest.mark.parametrize("name", ["X", "index"])
def test_an_output_may_have_the_name_of_an_index(name):
    assert run(PILOT, table(f"{name},sample,model", "{2},{0},{1}", LONG)) == 0
    assert_covariances((name,))


def test_a_models_name_may_begin_with_anothers():
    text = wide("m_2_drag,m_drag", "{1},{3}")
    assert run(PILOT.replace("fine", "m_2").replace("coarse", "m"), text) == 0
    found = bluest.Statistics.load("out.json")
    np.testing.assert_allclose(found.covariance, [np.cov(VALUES[:, :, 0].T)])


def test_dakotas_rows_are_paired_by_their_variables():
    for text in (dakota(FINE + COARSE), dakota(FINE) + dakota(COARSE)):
        assert run(PILOT, text, BOTH) == 0
        assert_covariances(OUTPUTS)
    Path("c.dat").write_text(dakota(COARSE, "response_fn_1 response_fn_2", named=False))
    text = dakota(FINE, "response_fn_1 response_fn_2", named=False)
    assert run(PILOT, text, "coarse=c.dat fine=in.csv") == 0
    assert_covariances(("response_fn_1", "response_fn_2"))
    assert run(PILOT, dakota(FINE + COARSE), "in.csv --outputs lift --inputs x1,x2") == 0
    found = bluest.Statistics.load("out.json")
    np.testing.assert_allclose(found.covariance, [np.cov(VALUES[:, :, 1].T)])


FILLED = [(i + 1, VALUES[i, 0, 0] if i < 2 else "NA", VALUES[i, 1, 0]) for i in range(6)]


@pytest.mark.parametrize(
    "text",
    [
        table("sample,fine_drag,coarse_drag", "{},{},{}", FILLED),
        table("fine,coarse", "{1},{2}", FILLED).replace("NA", ""),
        dakota(FINE[:2] + COARSE),
        table("%eval_id interf_M1 interf_M2 drag_M1 drag_M2", "{0} coarse fine {2} {1}", FILLED)
        .replace("NA", "N/A")
        .replace("fine", "N/A")
        .replace("coarse N/A", "coarse fine", 2),
    ],
)
def test_combine(text):
    assert run(COMBINE, text) == 0
    fine, coarse = VALUES[:, :, 0].T
    expected = (fine - coarse)[:2].mean() + coarse[2:].mean()
    assert bluest.Estimate.load("out.json").mean["drag"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "text, arguments, message",
    [
        (long("index,sample,model,drag,lift", "{odd},"), "in.csv", "row index or an output"),
        (long("sample,model,drag,lift", "{odd},"), "in.csv", "line 2.*a cell for every column"),
        (wide(f"sample,{COLUMNS},note", "{n},{},{},{},{},{},"), "in.csv", "cell for every column"),
        (long("sample,model,drag,lift\n-,-,newton,-"), "in.csv", "line 2: 'newton'"),
        (wide("sample fine coarse", "{} {} {} {}"), "in.csv", "4 cells"),
        (wide("sample,fine,coarse", "{0},{n},5,{i}"), "in.csv", "Decimal commas"),
        (wide("fine,coarse,note", "{0},{1},{3},"), "in.csv", "cell for every column"),
        (wide(COLUMNS.replace(",", " "), "{} {} {} {} "), "in.csv", "every column"),
        (wide(COLUMNS, "{odd},{1},{2},{3},"), "in.csv", "cell for every column"),
        (wide("sample " + COLUMNS.replace(",", " "), '"{n}" {} {} {} {} '), "in.csv", "write NaN"),
        (wide("sample " + COLUMNS.replace(",", " "), '"{n}" {} {} {}  '), "in.csv", "write NaN"),
        (
            wide("%eval_id interf_M1 interf_M2 y_M1 y_M2", "{} a b {} {}"),
            "in.csv",
            "endings such as M1",
        ),
        (wide("%eval_id interface y_L1 y_L2", "{} NO_ID {} {}"), "in.csv", "such as M1 and L1"),
        (wide("fine,coarse\nNaN,NaN", "{1},{3}"), "in.csv", "lacks 2 value.*line 2"),
        (wide("fine,coarse", "{1},{3}") + "nan,NaN", "in.csv", "lacks 2 value.*line 8"),
        (wide("fine,coarse\nfailed,failed", "{1},{3}"), "in.csv", "line 2: 'failed'"),
        (wide("fine,coarse\n,", "{1},{3}"), "in.csv", "line 2: every cell is empty"),
        (wide("sample,fine,coarse\n7,,", "{0},{1},{3}"), "in.csv", "lacks 2 value.*line 2"),
        (
            wide("run,fine,fine,coarse,coarse\n,drag,lift,drag,lift\nA,,,,", "B{},{},{},{},{}"),
            "in.csv",
            "lacks 4 value.*line 3",
        ),
        (wide("fine,coarse", "{1},{3}") + "5.1", "in.csv", "line 8: it lacks a cell"),
        (
            wide("fine,coarse", "{1},{3}") + f"\n{VALUES[:, 0, 0].mean():.4f},5",
            "in.csv",
            "line 9: it has the sum or the mean",
        ),
        (wide("fine,coarse\n1.5,", "{1},{3}"), "in.csv", "line 2 for 'coarse'"),
        (wide(f"sample,{COLUMNS}") + "#REF!,5,5,5,5", "in.csv", "line 8: .*'#REF!'"),
        (wide(f"sample,{COLUMNS}") + "mean,5,5,5,5", "in.csv", "line 8.*totals"),
        (wide(f"sample,{COLUMNS}\n,N,N,kN,N"), "in.csv", "in N for one model and in kN"),
        (wide("sample,fine,fine_lift,coarse,coarse_lift"), "in.csv", "not clear what column 2"),
        (wide("sample,fine_a,a_fine,coarse_a,x"), "in.csv", "not clear what column 3"),
        (wide("sample,fine_a,coarse_a,fine_to_coarse,x"), "in.csv", "not clear what column 4"),
        (wide("sample,fine_a,corse_a,x,z"), "in.csv", "columns for each of the models"),
        ("output,fine,coarse\n" + "drag,1,2\nlift,3,5\n" * 3, "in.csv", "different outputs"),
        (dakota(FINE + COARSE), "in.csv", "Name the responses with --outputs"),
        (
            dakota(FINE + COARSE),
            "in.csv --outputs lift",
            "x2, drag are one sample(?s:.*)missing row",
        ),
        (dakota(FINE + COARSE[1:]), BOTH, "line 5 for 'coarse'"),
        (dakota(FINE[:3] + COARSE[::2]), BOTH, "6 missing row"),
        (dakota(FINE + COARSE + FINE[:1]), BOTH, "lines 2 and 14"),
        (dakota(FINE, named=False), BOTH, "'NO_ID'.*MODEL=FILE"),
        (dakota(FINE), f"coarse={BOTH}", "do not match 'coarse'"),
        (dakota(FINE), "fine=out.json", "would overwrite"),
        (long("sample,model,drag,lift"), "fine=in.csv", "for Dakota's files"),
    ],
    ids=lambda value: value[:20],
)
def test_unclear_pilots_are_refused(text, arguments, message, capsys):
    assert run(PILOT, text, arguments) == 2
    assert re.search(message, capsys.readouterr().err)


@pytest.mark.parametrize(
    "text, message",
    [
        (table("fine,coarse\nlift,lift", "{1},{2}", FILLED), "needs a column.*fine_lift"),
        (dakota(FINE[:3] + COARSE), r"3 sample\(s\) of \['fine', 'coarse'\], not 2"),
    ],
)
def test_results_of_something_else_are_refused(text, message, capsys):
    assert run(COMBINE, text) == 2
    assert re.search(message, capsys.readouterr().err)


def test_labels_that_differ_only_by_an_underscore_are_different_samples():
    labels = ["1_11", "11_1", "2_1", "21", "3", "4"]
    rows = [(labels[sample - 1], *rest) for sample, *rest in LONG]
    assert run(PILOT, table("sample,model,drag,lift", "{},{},{},{}", rows)) == 0
    assert_covariances(OUTPUTS)


def test_a_workbooks_numbers_do_not_depend_on_the_decimal_mark_of_its_text():
    pandas.DataFrame({"load": [1.234, 2.345, "3,5"]}).to_excel("loads.xlsx", index=False)
    assert bluest.Measured("loads.xlsx", "load", decimal="comma").values.tolist() == [
        1.234,
        2.345,
        3.5,
    ]
    pandas.DataFrame({"price": ["1.200,50"] * 2, "load": [1.234, 2.345]}).to_excel("both.xlsx")
    assert bluest.Measured("both.xlsx", "load").values.tolist() == [1.234, 2.345]


def test_a_decimal_mark_may_first_show_far_down():
    Path("loads.csv").write_text("id;load\n" + "1;2\n" * 1200 + "1;1,5\n")
    assert bluest.Measured("loads.csv", "load").values[-1] == 1.5
