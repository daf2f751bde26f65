"""Placeholders are filled in or refused, and their numbers survive a reader of 20 characters."""

import contextlib
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.stats as st
from hypothesis import example, given
from hypothesis import strategies as some

import bluest
from bluest.cli import main
from bluest.execution.external import External, unused_input_warnings
from bluest.external.templates import Placeholders
from bluest.support import checks

ENTRIES = {"load": 1.5, "E": 2, "tensor": np.array([[1.0, 2.0], [3.0, 4.0]]), "k-1": 7}


def fill(text, given, where):
    return Placeholders(given, {}).fill(text, where)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("{{\r\n load\n}}", "1.5"),
        ("{{\xa0load\t}}", "1.5"),
        ("{{ load: .3e }}", " 1.500e+00"),
        ("{{ load :5.2f }}", " 1.50"),
        ("{{ tensor[0][1] }} {{ tensor[1, 0] }} {{ tensor [-1] }}", "2.0 3.0 3.0 4.0"),
        ("{{{ load }}} {{{load}}, {{k-1}}}", "{1.5} {1.5, 7}"),
        ("{{1.e-3, 2}} {{a: b}} { {load, 1} } {{load}, {1}}", None),
    ],
)
def test_what_is_filled_in_and_what_is_the_solvers_own(text, expected):
    assert fill(text, ENTRIES, "t") == (expected or text)


@pytest.mark.parametrize(
    "body",
    [
        *("load * 1000", "-load", "load|round(3)", "LOAD", "2 * Load", "load\n* 2", "- load -"),
        *("load:{width}f", "load!r", "load.real", "tensor[:, 0]", "tensor[2]", "load[0]"),
        *("load:", "2 * k-1", "laod", "laod: .3e", "$load", "'load'"),
    ],
)
def test_anything_else_that_names_an_input_is_refused(body):
    with pytest.raises(bluest.InputError, match="in case"):
        fill("a {{ " + body + " }} b", ENTRIES, "case")


@pytest.mark.parametrize("text", ["{{ load }\n", "{{ load } }", "{{ load\r\nb"])
def test_a_placeholder_must_be_closed(text):
    with pytest.raises(bluest.InputError, match="not closed"):
        fill(text, ENTRIES, "t")


@pytest.mark.parametrize("text", ["{{ 0 * 2 }}", "{{ 2 }}", "{{ input + 1 }}"])
def test_positions_are_inputs_too(text):
    entries = np.array([0.5, 1.5])
    assert fill("{{ 1 }} {{0, 1}}", entries, "t") == "1.5 {{0, 1}}"
    with pytest.raises(bluest.InputError, match="names an input"):
        fill(text, entries, "t")


@given(some.floats(allow_nan=False, allow_infinity=False))
@example(sys.float_info.max)
@example(-sys.float_info.max)
@example(1.0000000000000002e16)
@example(-1.2345678901234567e-300)
def test_a_number_fits_in_twenty_characters(number):
    text = fill("{{ x }}", {"x": number}, "t")
    assert len(text) <= 20
    assert float(text) == pytest.approx(number, rel=5e-13, abs=0)
    assert len(repr(number)) > 20 or float(text) == number
    assert "." in text


@pytest.mark.parametrize(
    "number, text",
    [
        (1e-05, "1.0e-05"),
        (-2e16, "-2.0e+16"),
        (7.851234567890123e-09, "7.851234567890123e-9"),
        (0.00012345678901234567, "1.234567890123457e-4"),
        (-0.012345678901234567, "-0.01234567890123457"),
        (-1.2345678901234567e25, "-1.2345678901235e+25"),
    ],
)
def test_as_many_digits_as_fit(number, text):
    assert fill("{{ x }}", {"x": np.array([number, 1])}, "t") == f"{text} 1.0"


PIECES = some.sampled_from([*"{}[]:|*-., \n01e", "{{", "}}", "load", "tensor", "other"])


@given(some.lists(PIECES, max_size=12).map("".join), some.lists(PIECES, max_size=6).map("".join))
def test_no_name_of_an_input_is_left_in_double_braces(around, inside):
    inside = inside.replace("{", "").replace("}", "")
    with contextlib.suppress(bluest.InputError):
        assert "{{ load " not in fill(around + "{{ load " + inside + "}}" + around, ENTRIES, "t")


@pytest.mark.parametrize("piece", [" ", "{", "{{ ", "{a}", "[1]", "[1,", "1", ":", "a ", "\n"])
@pytest.mark.parametrize("end", ["", "?}}"])
def test_hostile_text_is_read_in_linear_time(piece, end):
    text = "{{ 1" + piece * 100_000 + end
    assert fill(text + "\n{{ load }}", ENTRIES, "t") == text + "\n1.5"


@pytest.mark.parametrize(
    "text, entries, unused",
    [
        ("load {{ tensor[0]:.3f }} {{E}}", ENTRIES, {"load", "k-1"}),
        ("{{ input }}", {"input": 1, "load": 2}, {"load"}),
        ("{{ 1 }}", [3, 4], {"0"}),
        ("{{ input }}", [3, 4], set()),
        ("input", 3, {"input"}),
    ],
)
def test_the_entries_that_a_text_does_not_use(text, entries, unused):
    placeholders = Placeholders(entries, {"cells": 8})
    placeholders.fill(text, "t")
    assert placeholders.unused == unused


class Ignoring(External):
    def __init__(self, names):
        self.names = set(names)

    def _unused(self, example):
        return self.names


@pytest.mark.parametrize(
    "fine, coarse, said",
    [
        ("b", "ab", ["The input 'b' reaches no solver"]),
        ("b", "", ["The input 'b' reaches no solver of the first model"]),
        ("", "b", []),
    ],
)
def test_only_a_cheaper_model_may_ignore_an_input(fine, coarse, said):
    models = [bluest.Model(Ignoring(fine), name="f"), bluest.Model(Ignoring(coarse), name="c")]
    found = unused_input_warnings(bluest.Problem(models, {"a": st.norm(), "b": st.norm()}))
    assert [warning.split(",")[0] for warning in found] == said


def test_check_follows_the_seed_and_the_starter_survives_windows_line_ends(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    main(["new", "beam", "--toml"])

    def checked(seed):
        capsys.readouterr()
        assert main(["run", "beam/study.toml", "--check", "--seed", seed]) == 0
        lines = capsys.readouterr().out.splitlines()
        return [line.split(" (")[0] for line in lines]

    before = checked("1")
    for path in filter(Path.is_file, Path("beam").iterdir()):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert checked("1") == before != checked("2")


def test_of_a_long_list_only_the_nearest_names_are_given():
    known = [name for name in dir(st) if isinstance(getattr(st, name), st.rv_continuous)]
    with pytest.raises(bluest.InputError, match="Did you mean 'lognorm'") as caught:
        checks.position("LogNormal", known, "distribution")
    assert str(caught.value).count(",") == 4
