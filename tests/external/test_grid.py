"""What is a header, a comment, a footer and a number, for each user of the one reader."""

import contextlib
import itertools
import time

import numpy as np
import openpyxl
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bluest
from bluest.external.readers import Reader
from bluest.external.tables.headers import header_with
from bluest.external.tables.names import Names
from bluest.external.tables.reading import read_table
from bluest.external.tables.sheet import read_sheet

TESTS = "bar,load\n1,10.5\n2,11.5\n3,14\n"
NAMED = "bar,load\nnorth,10.5\nsouth,11.5\nwest,14\n"
PROBES = "# Probe 0 (0.1 0 0)\n# Probe 1 (0.4 0 0)\n#  Probe 0 1\n#  Time\n"
FORCES = "# Force\n# CofR : (0 0 0)\n# Time \t(total_x total_y total_z)\t(p_x p_y p_z)\n"
RUNS = "sample,fine,coarse\n1,10.5,1\n2,11.5,2\n3,14,4\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "table"


def measured(path, text, column):
    path.write_bytes(text.encode())
    return bluest.Measured(path, column).values.tolist()


def last(path, text, column, shape=None):
    path.write_bytes(text.encode())
    return Reader("y", {"column": column}, path.name)(path.parent, shape)


def fine(path, text):
    path.write_bytes(text.encode())
    sheet = read_sheet([(None, path)], ["fine", "coarse"], None)
    return sheet.values[sheet.rows[:, 0], 0].tolist()


MEASURED = [
    'bar,load,remark\n1,10.5,"slipped\nsee photos 2, 3, 4"\n2,11.5,\n3,14,\n',
    'bar,load,remark\r\n1,10.5,"slipped\r\n\r\nsee ""x"""\r\n2,11.5,\r\n3,14,\r\n',
    'bar,"load\n[kN]"\n"first\nbar",10.5\nsecond,11.5\nthird,14\n',
    'bar,load,remark\n1,10.5,5" long\n2,11.5,\n3,14,\n',
    'bar load\n"bar 1" 10.5\n"bar 2" 11.5\n"bar 3" 14\n',
    "bar load\nA 10.5\nB 11.5\nC 14\n",
    "bar load\nA 10.5\n2 11.5\n3 14\n",
    "bar,load\n#1,10.5\n#2,11.5\n#3,14\n",
    "bar\tload\n#A1\t10.5\n#A2\t11.5\n#B1\t14\n",
    "#,load\n1,10.5\n2,11.5\n3,14\n",
    "# bar load\n1 10.5\n# the grip was changed in 2024\n2 11.5\n# 9 99\n3 14\n",
    "bar,load\n1,10.5\n2,11.5\n% checked, 2024\n\nspare A,14\n",
    "bar,load\n1,10.5\nBar,Load\n2,11.5\n3,14\nEnd of the report\n",
    "bar,load,remark\n1,10.5,load\n2,11.5,mean of two\n3,14,max load reached\n",
    "bar,load\nAB-1,10.5\nSD-1,11.5\nSUM-2,14\n",
    "The load of each bar\n\nbar,load\n,kN\n1,10.5\n\n2,11.5\n3,14\n",
]


@pytest.mark.parametrize("column", ["load", 2])
@pytest.mark.parametrize("text", MEASURED)
def test_measured_values(path, text, column):
    assert measured(path, text, column) == [10.5, 11.5, 14]


FOOTERS = [
    (TESTS + "\nMean value,12\n", 6),
    (TESTS + "Std. deviation,1.8\n", 5),
    (TESTS + "Design value,8.7\n", 5),
    (TESTS + "5% fractile,9.1\n", 5),
    (TESTS + "s,1.8\n", 5),
    (TESTS + "x̄,12\n", 5),
    (TESTS + "Mean of series 1,12\n4,13\n", 5),
    (NAMED + "Variationskoeffizient,0.15\n", 5),
    (NAMED + "\nKeskiarvo,12\n", 6),
    ("load\n10.5\n11.5\n14\n\n12\n", 6),
    ("load\n10.5\n11.5\n14.1\n36.1\n", 5),
    ("load\n10.5\n11.5\n14.1\n12.03333333\n", 5),
    ("load,bar\n10.5,1\n11.5,2\n14,3\n36,\n", 5),
    ("load,bar\n10.5,A\n11.5,B\n14,C\n1.8,scatter\n", 5),
    (",,\nday,bar,load\n1,A,10.5\n1,B,11.5\n,Mean (kN),11\n", 5),
    (TESTS.replace("\n2", "\n#2"), 3),
    (NAMED.replace("south", "#S2"), 3),
    ("bar,load\n#1,10.5\n#2,11.5\nspare A,14\n", 2),
    (TESTS + "spare,13\n", 5),
    ('bar,load,remark\n1,10.5,"\n2,11.5,"\n3,14,\n', 2),
    ('bar,load\n1,10.5\n",11.5\n",14\n4,9\n', 3),
    ('bar,load,remark\n1,10.5,"never closed\n2,11.5,"ok"\n3,14,\n', 2),
    ('bar,load,remark\n1,10.5,"a\nb"\n2,oops,\n', 4),
    ("bar;load\n1;1,234\n2;2,345\n", 2),
    ("bar;load\n1;1.234\n2;2.345\n", 2),
    ("bar;load\n1;0,5\n2;2.345\n", 3),
    ("bar\tload\n1\t987\n2\t2,345\n", 3),
    ("bar;load\n1;0,5\n2;2.5\n", 3),
    ("bar,load\n1,1,10.5\n2,2,11.5\n", 2),
    ("bar,load\n1,10\n2,11,5\n", 3),
    ("bar load\n1 10\n2\n3 11\n", 3),
    (TESTS + "# bar,stiffness\n1,210\n2,205\n", 5),
]


@pytest.mark.parametrize("text, line", FOOTERS)
def test_a_line_that_may_not_be_a_test_is_refused_by_its_number(path, text, line):
    with pytest.raises(bluest.InputError, match=rf"line {line}\b"):
        measured(path, text, "load")


@pytest.mark.parametrize(
    "text, values",
    [
        ("bar,load\n1,1205.5\n2,1204.25\n\n3,1205\n", [1205.5, 1204.25, 1205]),
        ("bar,load\nnorth,10\nsouth,14\nwest,12\n", [10, 14, 12]),
        ("load\n1\n2\n3\n", [1, 2, 3]),
        ("load\r\r\n10\r\r\n14\r\r\n12\r\r\n", [10, 14, 12]),
    ],
)
def test_a_test_may_equal_the_mean_or_the_sum_by_chance(path, text, values):
    assert measured(path, text, "load") == values


HEADERS = ["cube,7,28", ",7,28", "age,0.5,28", "Series,2024,28"]
BODIES = ["A,25.5,41.5\nB,26.5,42.5\nC,27.5,44", "1,25,41.5\n2,26,42.5\n3,27,44"]


@pytest.mark.parametrize(
    "text",
    [
        *(f"{header}\n{body}" for header in HEADERS for body in BODIES),
        "cube,7,28\nleft,25.5,41.5\nmiddle,26.5,42.5\nright,27.5,44.0",
        "cube,7,28\nleft,25,41.5\nmiddle,26,42.5\nright,27,44",
    ],
)
def test_a_header_of_numbers_is_no_test(path, text):
    assert measured(path, text, "28") == [41.5, 42.5, 44]
    with pytest.raises(bluest.InputError, match="line 1: it may be a header"):
        measured(path, text, 3)


@pytest.mark.parametrize(
    "text, column, values",
    [
        ("A,25,41.5\nB,26.5,42\n", 3, [41.5, 42]),
        ("1 41\n2 42\n", 2, [41, 42]),
        ("41.5\n42\n", None, [41.5, 42]),
        ("Tests of 2024\nload\n41,5\n42\n", None, [41.5, 42]),
    ],
)
def test_a_table_needs_no_names(path, text, column, values):
    assert measured(path, text, column) == values


@pytest.mark.parametrize(
    "text, column, words",
    [
        ("3,7,28\n15,25,41.5\n14,26,42.5\n", 3, "line 1: it may be a header"),
        ("1,41.5\n2,42,5\n3,43.5\n", 2, "line 2"),
        ("1,105\n2,98\n", None, "which of them is the `column`"),
        (NAMED.replace("10.5", "ca. 10.5"), 2, "may be the header"),
        (NAMED.replace("10.5", "#DIV/0!"), 2, "may be the header"),
        ("1 1.5\n2 2.5 7\n3 3.5\n4 2.2\n", 2, "line 2"),
        ("A 1.5\n2.5\nC 3.5\nD 2.2\n", 2, "line 2"),
        (TESTS, 3, "has 2 column"),
    ],
)
def test_a_column_by_its_position_must_be_clear(path, text, column, words):
    with pytest.raises(bluest.InputError, match=words):
        measured(path, text, column)


@pytest.mark.parametrize("decimal, values", [("comma", [1.234, 2]), ("point", [1234, 2])])
def test_the_user_can_state_the_decimal_mark(path, decimal, values):
    path.write_text("bar;load\n1;1,234\n2;2\n")
    assert bluest.Measured(path, "load", decimal=decimal).values.tolist() == values


def test_a_row_is_not_taken_for_a_header(path):
    for name in "12":
        with pytest.raises(bluest.InputError, match="no header"):
            measured(path, TESTS, name)
    with pytest.raises(bluest.InputError, match="'<9' may be the header"):
        measured(path, NAMED.replace("10.5", "<9"), 2)


LOGS = [
    (PROBES + "1 8 9\n2 0.25 0.75\n", "1"),
    (PROBES + "0 8 9\n1 0.75 7\n", "0"),
    ("Time 0 1\n0 1 1\n1 1 0.75\n", "1"),
    ("# Probe 1 (0 0 0)\n# Time 0 1 2 3\n1 1 1 1 1\n2 5 0.75 5 5\n", "1"),
    (FORCES + "1\t(1 2 3)\t(4 5 6)\n2\t(1 2 3)\t(0.75 5 6)\n", "p_x"),
    (FORCES + "1 ((1 2 3) (4 5 6))\n2 ((1 2 0.75) (4 5 6))\n", "total_z"),
    (FORCES + "1\t(1 2 3)\t(4 5 6)\n2\t(1 0.75 3)\t(4 5 6)\n", 3),
    ("t\tU\tp\n1\t(1 2 3)\t0.75\n", "p"),
    ("t [s] M (kN m) a (m/s2)\n1 2 0.75\n", "a"),
    ("t Cd\n1 9\n# Cd converged\n2 0.75\n# Cd written\n", "Cd"),
    ("# t Cd Cl\n# Cd = 0.3\n1 0.75 2\n", "Cd"),
    ("t Cd\n1 9\nwriting fields\n2 0.75\n", "Cd"),
    ("# t Cd\n#1 2\n1 9\n2 0.75\n", "Cd"),
    ('t,Cd,note\n1,0.75,"slow\n2,9,steps"\n', "Cd"),
    (PROBES + "1 -1e+300 0.75\n", "1"),
    ("t,Cd\n1,0.75\n,\n", "Cd"),
    ("t, Cd\n1, 9\n2, 0.75\n", 2),
    ("part,Cd\ntotal,0.75\n", "Cd"),
]


@pytest.mark.parametrize("text, column", LOGS)
def test_a_solvers_column(path, text, column):
    assert last(path, text, column) == 0.75


BAD_LOGS = [
    (PROBES + "1 2 3\n2 3 4\n3 4 5\n", "2", "no header"),
    (PROBES + "7 2.5 3.5\n7.5 3.5 4.5\n", "7", "no header"),
    ("# Probe 4 (0 0 0)\n# Time 0 1 2 3\n1 1 1 1 1\n", "4", "no header"),
    (PROBES + "1 (1 2 3) (4 5 6)\n", "1", "line 5: it has 7 cells"),
    ("Cd [-] Cl\n1 2 3\n", "Cd", "line 2: it has 3 cells"),
    ("x Cd\n1 9\n# Cd converged\n2 0.75\n", "Cd", "line 1 or 3 may be the header"),
    ("Cd\n0,5\n0,75\n", 1, "line 3: it may have two cells"),
    ("# Cd\n1 101.5\n2 102.5\n", "Cd", "line 3: it has 2 cells"),
    ("# Cd is drag\n# t Cl Cm\n1 2 3\n", "Cd", "no header"),
    ("t Cd\n1 2\n2 3\n\niteration residual\n1 1e-3\n", "Cd", "line 5: it may be the header"),
    ("t Cd\nstep1 2\nstep2 3\nElapsed 17\n", "Cd", "line 4"),
    ("part,Cd\nwing,2\ntail,3\nTotal,5\n", "Cd", "line 4: it is labelled 'Total'"),
    ("Cd t\n2.5 1\n3.5 2\n3 warnings\n", "Cd", "line 4"),
]


@pytest.mark.parametrize("text, column, words", BAD_LOGS)
def test_an_unclear_column_fails_the_sample(path, text, column, words):
    with pytest.raises(ValueError, match=words):
        last(path, text, column)


SHEETS = [
    RUNS.replace("\n2", "\n% checked\n# 9,9,9\n2"),
    "# " + RUNS,
    "sample,fine,coarse\n#1,10.5,1\n#2,11.5,2\n#3,14,4\n",
    'sample,fine,coarse,note\n1,10.5,1,"a\nb"\n2,11.5,2,\n3,14,4,\n',
]


@pytest.mark.parametrize("text", SHEETS)
def test_a_sheet_of_runs(path, text):
    assert fine(path, text) == [10.5, 11.5, 14]


@pytest.mark.parametrize(
    "text, words",
    [
        ("sample,fine,coarse\nA,1,2\nB,2,4\nMean value,1.5,3\n", "line 4"),
        ("sample,model,y\n1,fine,1\n1,coarse,2\nmean,fine,1\nmean,coarse,2\n", "line 4"),
        ("sample,model,y\n1,fine,1\n1,coarse,2\n#2,fine,1\n#2,coarse,2\n", "line 4"),
        (RUNS + "# sample,coarse,fine\n4,1,12\n", "line 5"),
        (RUNS.replace("11.5", "-1e+300"), "line 3.*probe outside"),
    ],
)
def test_a_sheet_is_refused_for_the_same_lines(path, text, words):
    with pytest.raises(bluest.InputError, match=words):
        fine(path, text)


@pytest.mark.parametrize(
    "text",
    [
        "%eval_id interface x drag\n1 NO_ID 0.5 1200.25\n2 NO_ID 1.5 NaN\n",
        ",x,drag\n0,0.5,1200.25\n1,1.5,\n",
        "x und drag, März 2024\n;;\nNr.;X [m];Drag [N]\n1;0,5;1.200,25\n;;\n2;1,5;#N/A\n",
    ],
)
def test_several_columns_of_one_table(path, text):
    path.write_text(text)
    table = read_table(path, lambda text: header_with(text, lambda names: len(names) > 2), "header")
    assert table.numbers(table.place("x")).tolist() == [0.5, 1.5]
    np.testing.assert_equal(table.numbers(table.place("drag")), [1200.25, np.nan])


@pytest.mark.parametrize("piece", ['"', ',"', '",\n', ' "a', "( ", "(1", "1 ", "#", "y\n1\n", "a:"])
def test_odd_text_is_read_in_linear_time(path, piece):
    text = f"t y\n1 2\n{piece * 20_000} y\n2 3\n"
    start = time.process_time()
    for read, column in itertools.product((measured, last), ("y", 2)):
        with contextlib.suppress(ValueError):
            read(path, text, column)
    assert time.process_time() - start < 10


def test_a_table_past_the_stated_size_is_refused_before_it_is_parsed(path):
    with pytest.raises(bluest.InputError, match="100,000,000 cells, the most that is read"):
        measured(path, "load" + ",x" * 999 + "\n1" * 101_000, "load")


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    rows=st.lists(
        st.tuples(
            st.sampled_from(["NA", "007", "null", "1e5", "True", "é", "a b", 'say "x"', "a,b;c"]),
            st.floats(-1e30, 1e30),
        ),
        min_size=1,
        max_size=6,
    ),
    style=st.sampled_from([",.", ",,", ";,", ";.", "\t.", "\t,", "|.", " ."]),
    title=st.sampled_from(["", "The kind and the load, 2024\n\n", "# load\n"]),
    gap=st.sampled_from(["", "\n", "  \n", "\n" * 40]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_pandas_writes_comes_back_exactly(
    tmp_path_factory, rows, style, title, gap, ending, encoding
):
    frame = pandas.DataFrame([("first", 0.5), *rows], columns=["Kind", "LOAD [N]"])
    lines = frame.to_csv(sep=style[0], decimal=style[1], index=False).splitlines(keepends=True)
    path = tmp_path_factory.getbasetemp() / "written.csv"
    path.write_bytes((title + gap.join(lines)).replace("\n", ending).encode(encoding))

    def find_header(text):
        return header_with(text, lambda names: Names(names).find("load"))

    table = read_table(path, find_header, "header")
    assert table.texts(table.place("kind")).tolist() == frame["Kind"].tolist()
    assert table.numbers(table.place("load")).tolist() == frame["LOAD [N]"].tolist()
    assert np.all(np.diff(table.lines) == 1 + gap.count("\n"))


@settings(max_examples=100, derandomize=True, deadline=None)
@given(pieces=st.lists(st.sampled_from([*'\n\n,; \t"#(-', "1", "2.5", "y", "a"]), max_size=25))
def test_any_text_is_read_or_refused(tmp_path_factory, pieces):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    for header, column in [("a,y\n", "y"), ("a y\n1 2\n", "y"), ("", "y"), ("", 2)]:
        with contextlib.suppress(bluest.InputError):
            assert np.isfinite(measured(path, header + "".join(pieces), column)).all()
        try:
            assert isinstance(last(path, header + "".join(pieces), column), float)
        except ValueError as error:
            assert "cannot be read from" in str(error)


def test_a_workbook_keeps_every_digit_and_the_numbers_of_its_rows(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["Tests,\nMay"],
        [],
        ["bar", 28],
        [1, 1 / 3],
        [],
        [2, 1.234],
        [3, None],
        [4, 1e-20],
    ]:
        book.active.append(row)
    book.create_sheet("Notes", 0).append(["Tested in May"])
    book.active = 1
    book.save(path := tmp_path / "tests.xlsx")
    assert bluest.Measured(path, "28").values.tolist() == [1 / 3, 1.234, 1e-20]
    book.active.append(["Total", 1.5])
    book.save(path)
    with pytest.raises(bluest.InputError, match="line 9: it is labelled 'Total'"):
        bluest.Measured(path, "28")
