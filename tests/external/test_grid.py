"""What is a header, a comment, a footer and a number, for each user of the one reader."""

import contextlib
import time

import numpy as np
import pytest

import bluest
from bluest.external.readers import Reader
from bluest.external.results import as_outputs, parse
from bluest.external.spreadsheets.headers import grid_at, grid_with
from bluest.external.spreadsheets.sheet import read_sheet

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
    sheet = read_sheet(path, ["fine", "coarse"], None)
    return sheet.values[sheet.rows[:, 0], 0].tolist()


MEASURED = [
    'bar,load,remark\n1,10.5,"slipped\nsee photos 2, 3, 4"\n2,11.5,\n3,14,\n',
    'bar,load,remark\r\n1,10.5,"slipped\r\n\r\n9,99,""x"""\r\n2,11.5,\r\n3,14,\r\n',
    'bar;load;remark\n1;10,5;"a\n# b"\n2;11,5;\n3;14;\n',
    'bar,"load\n[kN]"\n"first\nbar",10.5\nsecond,11.5\nthird,14\n',
    'bar,load,remark\n1,10.5,"\n2,11.5,"\n3,14,5" long\n',
    'bar,load,remark\n1,10.5,"never closed\n2,11.5,"ok"\n3,14,\n',
    'bar load\n"bar 1" 10.5\n"bar 2" 11.5\n"bar 3" 14\n',
    "bar load\nA 10.5\nB 11.5\nC 14\n",
    "bar load\nA 10.5\n2 11.5\n3 14\n",
    "bar,load\n#1,10.5\n#2,11.5\n#3,14\n",
    "bar,load\n#1,10.5\n#2,11.5\nspare A,14\n",
    "bar\tload\n#A1\t10.5\n#A2\t11.5\n#B1\t14\n",
    "#,load\n1,10.5\n2,11.5\n3,14\n",
    "# bar load\n1 10.5\n# the grip was changed in 2024\n2 11.5\n# 9 99\n3 14\n",
    "bar,load\n1,10.5\n2,11.5\n% checked, 2024\n\nspare,14\n",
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
    (NAMED.replace("north", "# 1"), 2),
    (TESTS + "# bar,stiffness\n1,210\n2,205\n", 5),
]


@pytest.mark.parametrize("text, line", FOOTERS)
def test_a_line_that_may_not_be_a_test_is_refused_by_its_number(path, text, line):
    with pytest.raises(bluest.InputError, match=f"line {line} "):
        measured(path, text, "load")


@pytest.mark.parametrize(
    "text, values",
    [
        ("bar,load\n1,10\n2,14\n\n3,12\n", [10, 14, 12]),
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
        "3,7,28\n15,25,41.5\n14,26,42.5\n17,27,44",
        "3,7,28\n15.5,25.5,41.5\n16.5,26.5,42.5\n17.5,27.5,44.0",
    ],
)
def test_a_header_of_numbers_is_no_test(path, text):
    assert measured(path, text, "28") == [41.5, 42.5, 44]
    with pytest.raises(bluest.InputError, match="line 1 may be a header"):
        measured(path, text, 3)


@pytest.mark.parametrize("first", ["A,25,41", "1,25,41", "0.5,25.5,41"])
def test_a_table_needs_no_header(path, first):
    rest = {"A": "BC", "1": "23", "0": ("1.0", "1.5")}[first[0]]
    assert measured(path, f"{first}\n{rest[0]},26.5,42.5\n{rest[1]},27.5,44.5", 3) == [
        41,
        42.5,
        44.5,
    ]


def test_a_row_is_not_taken_for_a_header(path):
    for name in "12":
        with pytest.raises(bluest.InputError, match="no header"):
            measured(path, TESTS, name)
    with pytest.raises(bluest.InputError, match="line 2: '<9'"):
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
    (PROBES + "1 (1 2 3) (4 5 6)\n", "1", "line 5 has 7 cells"),
    ("Cd [-] Cl\n1 2 3\n", "Cd", "line 2 has 3 cells"),
    ("Cd\n0,5\n0,75\n", 1, "line 2 may have two cells"),
    ("# Cd\n1 101.5\n2 102.5\n", "Cd", "line 3: '2 102.5' is not a number"),
    ("# Cd is drag\n# t Cl Cm\n1 2 3\n", "Cd", "no header"),
    ("t Cd\n1 2\n2 3\n\niteration residual\n1 1e-3\n", "Cd", "line 5 may be the header"),
    ("t Cd\nstep1 2\nstep2 3\nElapsed 17\n", "Cd", "line 4"),
    ("Cd t\n2.5 1\n3.5 2\n3 warnings\n", "Cd", "line 4"),
    (PROBES + "1 2 -1e+300\n", "1", "line 5.*probe outside the mesh"),
    (PROBES + "1 (-1.79769e+307 0 0) (1 2 3)\n", 2, "line 5.*probe outside the mesh"),
]


@pytest.mark.parametrize("text, column, words", BAD_LOGS)
def test_an_unclear_column_fails_the_sample(path, text, column, words):
    with pytest.raises(ValueError, match=words):
        last(path, text, column)


@pytest.mark.parametrize("shapes", [None, {"p": ()}])
@pytest.mark.parametrize("text", ["p = -1e+300", "-1e+300", '{"p": -1e300}', "# p\n-1e+300"])
def test_a_probe_outside_the_mesh_fails_in_every_form(text, shapes):
    with pytest.raises(ValueError, match="probe outside the mesh"):
        as_outputs(parse(text, shapes), shapes)
    assert as_outputs(parse("p -1e200", shapes), shapes) == {"p": -1e200}


SHEETS = [
    RUNS.replace("\n2", "\n% checked\n# 9,9,9\n2"),
    "# " + RUNS,
    "sample,fine,coarse\n#1,10.5,1\n#2,11.5,2\n#3,14,4\n",
    'sample,fine,coarse,note\n1,10.5,1,"a\n9,9,9,b"\n2,11.5,2,"\n3,14,4,"\n',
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
def test_several_columns_of_one_table(text):
    grid = grid_with(text, ["drag", "x"])
    assert list(grid.numbers("x").values()) == [0.5, 1.5]
    np.testing.assert_equal(list(grid.numbers("drag").values()), [1200.25, np.nan])


@pytest.mark.parametrize("piece", ['"', ',"', '",\n', ' "a', "( ", "(1", "1 ", "#", "y\n1\n", "a:"])
def test_odd_text_is_read_in_linear_time(piece):
    text, start = f"t y\n1 2\n{piece * 20_000} y\n2 3\n", time.process_time()
    for log in (False, True):
        with contextlib.suppress(ValueError):
            grid_with(text, ["y"], log=log).numbers("y", last=log)
        with contextlib.suppress(ValueError):
            grid_at(text, 2, log=log).numbers(2, last=log)
    assert time.process_time() - start < 10
