"""bluest statistics, tasks and combine, on clean files and on files as people save them."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bluest
from bluest.cli import main
from bluest.external.tables.sheet import read_sheet
from bluest.external.tables.tasks import task_list

from helpers import hand_plan, monomial_statistics

MODELS = ["fine", "médium", "coarse"]
STATISTICS = "statistics in.csv --costs fine=100,médium=5,coarse=1 --output out.json"
COMBINE = "combine plan.json in.csv --output out.json"
PLAN = hand_plan([(MODELS[:2], 3, [1, -1]), (MODELS[1:], 4, [1, -0.5]), (MODELS[2:], 5, [0.5])])


def pilot_values():
    rng = np.random.default_rng(0)
    values = np.round([1200, 0] + rng.normal(size=(9, 1, 2)) + rng.normal(size=(9, 3, 2)) / 9, 4)
    values[:, 2, 1] = np.nan
    return values


def pilot_text():
    rows = [
        f"{i},{model},{drag},{lift}\n".replace("nan", "")
        for i, sample in enumerate(pilot_values().tolist(), 1)
        for model, (drag, lift) in zip(MODELS, sample)
    ]
    return "sample,model,drag,traînée\n" + "".join(rows)


def filled_in(plan, value):
    header, *rows = csv.reader(io.StringIO(task_list(plan, 1)))
    lines = [f"{sample},{model},{value(int(sample), model)}" for sample, model, _ in rows]
    return "\n".join([",".join(header), *lines, ""])


RESULTS = filled_in(PLAN, lambda sample, model: sample**2 / 8 + len(model))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PLAN.save("plan.json")


def output_of(line, content):
    Path("in.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert main(line.split()) == 0
    return Path("out.json").read_text()


def test_statistics_are_the_sample_covariances():
    output_of(STATISTICS, pilot_text())
    found = bluest.Statistics.load("out.json")
    assert (found.models, found.outputs, found.samples) == (tuple(MODELS), ("drag", "traînée"), 9)
    assert found.costs.tolist() == [100, 5, 1]
    expected = [np.cov(pilot_values()[:, :, s].T) for s in range(2)]
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-10)


def test_the_estimate_and_its_error_by_hand():
    output_of(COMBINE, RESULTS)
    found, squares = bluest.Estimate.load("out.json"), np.arange(1, 13) ** 2 / 8
    terms = [np.full(3, 4.0 - 6), squares[3:7] / 2 + 6 - 3, squares[7:] / 2 + 3]
    assert found.mean["y"] == pytest.approx(sum(map(np.mean, terms)))
    assert found.stderr["y"] ** 2 == pytest.approx(sum(t.var(ddof=1) / len(t) for t in terms))


def test_a_plan_run_elsewhere_finds_a_known_mean():
    plan = bluest.allocate(monomial_statistics(3), normalized_tolerance=1e-2)
    plan.save("plan.json")
    inputs = np.random.default_rng(0).random(sum(group.samples for group in plan.groups) + 1)
    output_of(COMBINE, filled_in(plan, lambda sample, model: inputs[sample] ** int(model[1])))
    found = bluest.Estimate.load("out.json")
    assert abs(found.mean["y"] - 1 / 6) < 3 * found.stderr["y"]
    assert found.stderr["y"] == pytest.approx(plan.stderr["y"], rel=0.2)


def numbers(text, spell):
    return re.sub(r"-?\d+\.\d+", lambda match: spell(match[0]), text)


def european(text):
    return text.replace(",", ";").replace(".", ",")


def shuffled(text):
    header, *rows = text.splitlines(keepends=True)
    return header + "".join(np.random.default_rng(0).permutation(rows))


def each_line(text, first, others):
    header, *rows = text.splitlines()
    return "\n".join([first.format(header), *map(others.format, rows)])


def workbook(text):
    content = io.BytesIO()
    pandas.read_csv(io.StringIO(text)).to_excel(content, startrow=2, startcol=1)
    return content.getvalue()


VARIANTS = {
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda t: t.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows Western": lambda t: t.encode("cp1252"),
    "old Mac": lambda t: t.replace("\n", "\r"),
    "workbook": workbook,
    "separate accents": lambda t: t.replace("é", "e\u0301"),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": european,
    "quoted decimal commas": lambda t: numbers(t, lambda n: f'"{n.replace(".", ",")}"'),
    "thousands": lambda t: re.sub(r"(\d)(\d{3},\d)", r"\1.\2", european(t)),
    "thousands apart": lambda t: re.sub(r"(\d)(\d{3},\d)", r"\1 \2", european(t)),
    "Excel's hint": lambda t: "sep=;\n" + european(t),
    "Fortran": lambda t: numbers(t, lambda n: f"  {float(n):.10E}".replace("E", "D")),
    "key case": lambda t: t.replace("sample,model", "SAMPLE, Model ").replace("fine", "Fine"),
    "blank rows": lambda t: t.replace("\n2,", "\n\n,,\n2,") + "\n\n",
    "title": lambda t: "Runs of each sample, by model\n\n" + t,
    "joined files": lambda t: t.replace("\n3,fine", f"\n{t.splitlines()[0]}\n3,fine"),
    "row order": shuffled,
    "samples as reals": lambda t: re.sub(r"(?m)^(\d+)(,fine)", r"\1.0\2", t),
    "row index": lambda t: each_line(t, ",{}", "7,{}"),
    "remarks": lambda t: each_line(t, "{},remarks,date", "{},checked twice,2024-01-31"),
    "NA": lambda t: t.replace(",\n", ",NA\n"),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("line, text", [(STATISTICS, pilot_text()), (COMBINE, RESULTS)], ids="sc")
def test_files_as_people_save_them_give_the_same_bytes(line, text, variant):
    assert output_of(line, VARIANTS[variant](text)) == output_of(line, text)


def test_another_code_page_can_be_named():
    line = STATISTICS.replace("médium", "средняя")
    content = pilot_text().replace("traînée", "сила").replace("médium", "средняя").encode("cp1251")
    assert "сила" in output_of(f"{line} --encoding cp1251", content)


@pytest.mark.parametrize(
    "line, old, new, message",
    [
        (COMBINE, "2,fine,4.5\n", "", "1 missing row.*sample 2 of 'fine'"),
        (COMBINE, "12,coarse,24.0\n", "", "1 missing row.*sample 12 of 'coarse'"),
        (COMBINE, "2,fine,4.5\n", "2,fine,4.5\n" * 2, "twice: 'fine' on lines 4 and 5"),
        (COMBINE, "\n12,", "\n13,coarse,1\n12,", "no use for: line 20, sample 13"),
        (COMBINE, "4.5", "", "lacks 1 value.*line 4, 'y'"),
        (COMBINE, "4.5", "NaN", "lacks 1 value.*line 4, 'y'"),
        (COMBINE, "4.5", "inf", "lacks 1 value.*line 4, 'y'"),
        (COMBINE, "4.5", "#DIV/0!", "line 4: '#DIV/0!' is not a number"),
        (COMBINE, "4.5", "4_5", "line 4: '4_5' is not a number"),
        (COMBINE, "4.5", '"4,500"', "line 4: '4,500' is ambiguous"),
        (COMBINE, "4.5", "4,5", "3 fields in line 4, saw 4.*Decimal commas"),
        (COMBINE, "2,fine", "2,fin", "line 4: the model 'fin'"),
        (COMBINE, "\n2,fine", "\n,,m/s\n2,fine", "line 4"),
        (COMBINE, "model,y", "model,z", "needs a column.*'z'"),
        (COMBINE, "sample,", "PK\x03\x04", "workbook"),
        (STATISTICS, "sample,", "run,", "no header"),
        (STATISTICS, "\n9,fine", "\n10,fine", "3 missing row.*sample 9 for 'fine'"),
        (STATISTICS, ",\n2,", ",1\n2,", "lacks 8 value.*line 7, 'traînée'"),
        (STATISTICS.replace("=100", "=2"), "", "", "--high-fidelity"),
        (STATISTICS.replace("out.json", "in.csv"), "", "", "would overwrite"),
    ],
)
def test_faults_are_named_by_line_and_cause(line, old, new, message, capsys):
    text = (RESULTS if line == COMBINE else pilot_text()).replace(old, new, 1)
    Path("in.csv").write_text(text)
    assert main(line.split()) == 2
    [printed] = capsys.readouterr().err.splitlines()
    assert re.search(message, printed)
    assert not Path("out.json").exists()
    assert Path("in.csv").read_text() == text


def test_the_empty_cells_of_all_groups_are_counted(capsys):
    Path("in.csv").write_text(task_list(PLAN, 1))
    assert main(COMBINE.split()) == 2
    assert "lacks 19 value(s)" in capsys.readouterr().err


def test_tasks_never_overwrite_results_and_can_start_elsewhere(capsys):
    assert main(["tasks", "plan.json", "--first-sample", "101", "--output", "t.csv"]) == 0
    rows = Path("t.csv").read_text("utf-8-sig").splitlines()
    assert rows[:3] + rows[-1:] == ["sample,model,y", "101,fine,", "101,médium,", "112,coarse,"]
    Path("t.csv").write_text(RESULTS)
    assert main(["tasks", "plan.json", "--output", "t.csv"]) == 2
    assert Path("t.csv").read_text() == RESULTS
    hand_plan([(["fine"], 10**12, [1])]).save("huge.json")
    assert main(["tasks", "huge.json"]) == 2
    assert "at most 20,000,000" in capsys.readouterr().err


@settings(max_examples=100, derandomize=True, deadline=None)
@given(name=st.text('=+-@ ,;\t"\né', max_size=6).map("{}A1".format))
def test_no_cell_is_a_formula_and_a_name_comes_back(name):
    text = task_list(hand_plan([([name], 1, [1])], outputs=[name + "2"]), 1)
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            assert not any(cell.strip().startswith(tuple("=+-@")) for cell in row)
    if "\n" in name:  # such a cell may be refused, since it may hide a row
        return
    Path("in.csv").write_text(text.removesuffix("\n") + "2.5\n")
    assert read_sheet([(None, "in.csv")], [name], [name + "2"]).values.tolist() == [[2.5]]
