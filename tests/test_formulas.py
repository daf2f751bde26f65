"""A formula means what Python's arithmetic means, and anything else is refused by name."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bluest
from bluest.support.formulas import Formula

VALUES = {"a": 1.5, "b": -0.25, "c": 3.0}
FUNCTIONS = {name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos")}
SIGNS = ["+", "-", "*", "/", "**", "<", ">=", "=="]
WORDS = [
    *SIGNS,
    *"(),`'[].@:=;\\#\n^a2",
    "1e999",
    "9**",
    "min(",
    "sqrt",
    "lambda",
    "__import__",
    " ",
]
seeded = settings(derandomize=True, max_examples=400, deadline=None)


def larger(parts):
    return st.one_of(
        st.builds("({} {} {})".format, parts, st.sampled_from(SIGNS), parts),
        st.builds("{} {} {}".format, parts, st.sampled_from(SIGNS), parts),
        st.builds("{}({})".format, st.sampled_from([*FUNCTIONS, "abs", "-"]), parts),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
    )


@seeded
@given(st.recursive(st.sampled_from([*VALUES, "2.", ".5", "1e1"]), larger, max_leaves=8))
def test_a_formula_agrees_with_python_or_has_no_value(text):
    try:
        found = float(Formula(text)(VALUES))
    except bluest.InputError:
        found = math.nan
    try:
        expected = float(eval(text, FUNCTIONS | VALUES))
    except (ArithmeticError, ValueError, TypeError):
        expected = math.nan
    if math.isnan(found) and not math.isnan(expected):  # a step that Python passed over
        assert any(sign in text for sign in ("**", "<", ">=", "=="))
    else:
        assert found == pytest.approx(expected, rel=1e-9, nan_ok=True)


@seeded
@given(st.one_of(st.text(), st.lists(st.sampled_from(WORDS), max_size=12).map("".join)))
def test_any_text_is_a_formula_or_gets_a_clear_error(text):
    try:
        formula = Formula(text)
    except bluest.InputError as error:
        assert str(error).startswith("The formula")
    else:
        assert not np.isinf(formula(dict.fromkeys(formula.names, 0.7)))


@pytest.mark.parametrize(
    "text, message",
    [
        ("__import__('os').system('touch x')", "calls '__import__'"),
        ("a.real", "has a '.'"),
        ("a ^ 2", r"Write \*\* for a power"),
        ("a + 9 ** 9 ** 9", "power that is too large"),
        ("a / (1 - 1)  + 1 / 0", "divides by zero"),
        ("sqrt(a, 2)", "gives sqrt 2 argument"),
        ("(" * 190 + "a" + ")" * 189, "lacks a number, a sign or a bracket"),
        ("+".join("a" * 10_000), "too long"),
    ],
)
def test_what_is_no_formula_is_refused_with_its_cause(text, message):
    with pytest.raises(bluest.InputError, match=message):
        Formula(text)


def test_keywords_and_quoted_text_are_names():
    formula = Formula("yield / `drag (N)` + `a``b` + max + Δp")
    assert formula({"yield": 6, "drag (N)": 3, "a`b": 1, "max": 10, "Δp": 100}) == 113
