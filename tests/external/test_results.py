"""A solver's text gives the right numbers or fails the sample, and is read in linear time."""

import contextlib

import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as some

from bluest.external.results import as_outputs, parse

SHAPES = {"drag": (), "lift": ()}
GOOD, RIGHT = "drag = 1.5\nlift 20\n", {"drag": 1.5, "lift": 20}


def read(text, shapes=SHAPES):
    return as_outputs(parse(text, shapes), shapes)


@pytest.mark.parametrize(
    "text",
    [
        "# lift drag\n20 1.5",
        "# lift drag\n20\n1.5",
        "lift drag\n20 1.5",
        "lift,drag\n20,1.5",
        "# lift drag\n20,1.5",
        '"","lift","drag"\n1,20,1.5',
        ",lift,drag\n0,20,1.5",
        "wall time;lift;drag\n9;20;1.5",
        "# lift [N], drag [N]\n20, 1.5",
        "% time [s]  lift [N]  drag (N)\n9 20 1.5",
        "# drag and lift of a wing\n# lift drag\n# ---- ----\n20 1.5",
        "# final results:\n1.5 20",
        "# ---- ----\n0.15D+01 0.2+002",
        "step drag lift\n1 1.2 18\n2 1.4 19\n" + GOOD,
        "0.15q1 drag\n20 lift",
        "step 0: drag = nan\n" + GOOD + GOOD,
        '{"drag": 1.5, "lift": 20, "drag": 1.5, "log": {"drag": 1}, "fail": false}',
    ],
)
def test_the_names_decide_which_number_is_which(text):
    assert read(text) == RIGHT


@pytest.mark.parametrize("text", ["# v u\n3 1\n4 2", "1 2\n3 4", "v 3 4\nu = 1, 2"])
def test_arrays(text):
    found = read(text, {"u": (2,), "v": (2,)})
    assert (found["u"].tolist(), found["v"].tolist()) == ([1, 2], [3, 4])


@pytest.mark.parametrize(
    "text, words",
    [
        ("# cl cd\n20 1.5", "does not fit.*Give each column its output's name"),
        ("# cl cd\n# ---- ----\n20 1.5", "does not fit"),
        ("# final results\n1.5 20", "the comment '# final results'.*end it with a colon"),
        ("# lift cd\n20 1.5", "does not fit"),
        ("# liftForce dragForce\n20 1.5", "does not fit"),
        ("# Lift:\n20\n# Drag:\n1.5", "does not fit"),
        ("# drag and lift\n9 1.5 20", "does not fit"),
        ("# time,drag,lift\n9,1.5,", "does not fit"),
        ("drag;lift;time\n1,5;20;", "names 'drag'"),
        ("drag 1,5\nlift 20", "shape"),
        ("1.5 20\n#NUM!", "not numbers alone"),
        ("drag lift\n1 18\n1.5 20", "shape"),
        ("drag lift\n1 18\n**** 20", "names 'drag'"),
        (GOOD + "drag 2", "print each output once"),
        ('{"drag": 1, "lift": 20, "drag": 1.5}', "Write it once"),
        ('{"drag": 1, "lift": 20, "fail": "true"}', "it failed"),
        (GOOD + "FAILED", "it failed"),
        ("drag NaN\nlift 1", "gave nan for 'drag'"),
        ("drag NaN\ndrag NaN\nlift 1", "gave nan for 'drag'"),
        (GOOD + "drag -inf", "names 'drag'"),
    ],
)
def test_unclear_results_fail(text, words):
    with pytest.raises(ValueError, match=words):
        read(text)


@pytest.mark.parametrize("mark", ["fail", " FAIL 3", "Failed to converge", "failure: mesh"])
def test_dakotas_marks_of_failure(mark):
    for shapes in (SHAPES, None):
        with pytest.raises(ValueError, match="it failed"):
            parse(f"\n{mark}\n{GOOD}", shapes)


def test_an_output_may_begin_like_a_mark_of_failure():
    assert read("failure_load=3", {"failure_load": ()}) == {"failure_load": 3}
    assert parse("failure_load 3", None) == {"failure_load": 3}


@pytest.mark.parametrize(
    "line",
    [
        *("drag = ****", "drag********", "drag -nan(ind)", "drag 1.#INF", "drag = 1.5 N", "drag"),
        *("drag =", "drag: diverged", "drag N/A", "drag = see below", "drag (N) = 2", "drag 1.2.3"),
        *("drag-1.5E+00", "drag12345.678", "drag = 2, lift = 3", "drag ..... 2", "drag [2.5]"),
        "drag did not converge",
    ],
)
def test_a_line_that_begins_with_an_output_must_give_it(line):
    for text in (f"{GOOD}{line}", f"{line}\n{GOOD}"):
        with pytest.raises(ValueError, match="names '(drag|lift)'"):
            read(text)


@pytest.mark.parametrize(
    "line",
    [
        *("computing drag", "step 3: drag = 1.4", "final drag = ****", "**** drag", "2.5 N drag"),
        *('{"drag": 2}', "time drag\n9 2", "!!! drag is NaN"),
    ],
)
def test_a_log_may_mention_an_output_only_before_its_value(line):
    assert read(f"{line}\n{GOOD}") == RIGHT
    with pytest.raises(ValueError, match="names 'drag'.*pattern or a column"):
        read(f"{GOOD}{line}")


@pytest.mark.parametrize("line", ["drag_x = ****", "drag.txt written", "drag2 1", "cells 100-200"])
def test_a_longer_name_is_another_name(line):
    assert read(f"{line}\n{GOOD}{line}") == RIGHT


def test_one_output_needs_no_header_and_a_sentence_is_none():
    assert read("# the result\n1.5", {"drag": ()}) == {"drag": 1.5}
    with pytest.raises(ValueError, match="names 'drag'"):
        read("drag of the wing\n5 1.5 20 3", {"drag": ()})


@pytest.mark.parametrize("shapes", [None, {"p": ()}])
@pytest.mark.parametrize("text", ["p = -1e+300", "-1.79769e+307", '{"p": -1e37}'])
def test_openfoams_mark_is_no_value(text, shapes):
    with pytest.raises(ValueError, match="probe outside the mesh"):
        read(text, shapes)
    assert read("p -1e200", shapes) == {"p": -1e200}


def test_without_outputs_an_unclear_name_is_left_out():
    text = "step 1\nstep 2\ndrag 1\nlift = 2 3\nmax v(out): 4\ndrag = ****"
    assert parse(text, None) == {"lift": [2, 3], "max v(out)": 4}


PIECES = [*'\n\t ,;:=#*.-+[](){}"e1ı', "25", "1.5", "nan", "inf", "drag", "lift", "fail", "word"]


@given(some.lists(some.sampled_from(PIECES), max_size=30).map("".join))
def test_other_text_may_fail_a_sample_but_never_changes_its_value(text):
    with contextlib.suppress(ValueError):
        parse(text, None)
    with contextlib.suppress(ValueError):
        parse(text, SHAPES)
    for whole in (f"{GOOD}{text}", f"{text}\n{GOOD}"):
        with contextlib.suppress(ValueError):
            assert read(whole) == RIGHT


@given(some.permutations(["drag", "lift", "time"]), some.sampled_from(" ,;\t"), some.booleans())
def test_any_order_of_columns(names, delimiter, commented):
    row = [str(RIGHT.get(name, 9)) for name in names]
    assert read("# " * commented + f"{delimiter.join(names)}\n{delimiter.join(row)}") == RIGHT


@pytest.mark.parametrize(
    "piece", ["1", "125 ", " ", "1,", "[", "(a", '"', "drag ", "=", "1.", "a:"]
)
def test_hostile_lines_are_read_in_linear_time(piece):
    long = piece * 100_000
    assert read(f"cells {long} x\n{GOOD}") == read(f"cells {long} x\n{GOOD}", None) == RIGHT
    for text in (f"{long}x\n1 2", f"drag {long}x", f"# drag lift {long}x\n1 2"):
        with contextlib.suppress(ValueError):
            read(text)


def test_colours_hide_neither_a_value_nor_a_failure():
    assert read("\x1b[1;32mdrag\x1b(B\x1b[m 1.5\nlift 20\x1b[K") == RIGHT
    with pytest.raises(ValueError, match="say that it failed"):
        read(GOOD + "\x1b[31mFAILED\x1b[0m")
    with pytest.raises(ValueError, match="each output once"):
        read(GOOD + "\x1b[32mdrag 3\x1b[0m")


def test_a_readers_labelled_answer_is_read_by_name_or_refused():
    def labelled(*names):
        return xr.DataArray([20, 1.5], coords={"force": list(names)})

    assert as_outputs(labelled("lift", "drag"), SHAPES) == RIGHT
    assert as_outputs(labelled("x", "y"), {"u": (2,)})["u"].tolist() == [20, 1.5]
    with pytest.raises(ValueError, match="labels"):
        as_outputs(labelled("cl", "cd"), SHAPES)


def test_columns_that_nearly_name_arrays_are_not_read_row_by_row():
    shapes = {"u": (2,), "v": (2,)}
    with pytest.raises(ValueError, match="does not fit"):
        read("# u_x v_x\n1 3\n2 4", shapes)
