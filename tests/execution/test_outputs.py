"""Labels, axes and masks are honoured, and an unclear answer is refused."""

from collections import namedtuple
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.stats as st
import xarray as xr

import bluest

from helpers import hand_plan

Forces = namedtuple("Forces", "lift iterations drag")
OUTPUTS = ["drag", "lift"]


def run(function, outputs=OUTPUTS, on_failure="raise", **options):
    problem = bluest.Problem([bluest.Model(function, name="f", **options)], st.uniform(), outputs)
    plan = hand_plan([(["f"], 16, [1])], problem.outputs)
    return bluest.run(problem, plan, seed=0, on_failure=on_failure)


def table(x):
    return pd.DataFrame({"lift": np.atleast_1d(x), "drag": 100 + np.atleast_1d(x)})


@pytest.mark.parametrize(
    "function, batch",
    [
        (lambda x: Forces(x, 7, 100 + x), None),
        (lambda x: SimpleNamespace(lift=x, drag=100 + x), None),
        (lambda x: table(x).iloc[0], None),
        (table, None),
        (lambda x: pd.Series([100 + x, x]), None),
        (lambda x: table(x).to_records(index=False)[0], None),
        (lambda x: xr.DataArray([x, 100 + x], coords={"force": ["lift", "drag"]}), None),
        (lambda x: xr.Dataset({"lift": x, "drag": 100 + x}), None),
        (lambda x: Forces(x, x, 100 + x), 2),
        (table, 2),
        (lambda x: table(x).T, 4),
        (lambda x: table(x).to_records(), 4),
        (lambda x: [Forces(each, 7, 100 + each) for each in x], 2),
        (lambda x: xr.DataArray(table(x).T), 2),
        (lambda x: np.column_stack([100 + x, x]), 2),
    ],
)
def test_labelled_outputs_are_read_by_name(function, batch):
    result = run(function, vectorized=bool(batch), batch_size=batch)
    assert result.mean == run(lambda x: [100 + x, x]).mean
    assert not result.warnings


@pytest.mark.parametrize(
    "function, batch, words",
    [
        (lambda x: pd.Series({"lift": x, "cd": x}), None, "labels .* return a plain list"),
        (lambda x: pd.Series({"Lift": x, "Drag": x}), None, "labels .* return a plain list"),
        (lambda x: namedtuple("Pair", "lift_N drag_N")(x, x), None, "labels .*'lift_N'"),
        (lambda x: SimpleNamespace(a=x, b=x), None, "labels .*'a'"),
        (lambda x: pd.Series({2: x, 1: x}), None, r"labels \[2, 1\]"),
        (lambda x: xr.DataArray([x, x], coords={"mode": [2, 1]}), None, r"labels \[2, 1\]"),
        (lambda x: pd.DataFrame({"cl": x, "cd": x}), 4, "labels .*'cl'"),
        (lambda x: [SimpleNamespace(cl=each, cd=each) for each in x], 4, "labels .*'cl'"),
        (lambda x: pd.Series([x, x], index=[1, 0]), None, "out of order"),
        (lambda x: table(x).iloc[::-1], 4, "out of order"),
        (lambda x: (100 + x, x), 2, "as columns, or return them in a dict"),
        (lambda x: np.array([100 + x, x]), 2, "as columns, or return them in a dict"),
        (lambda x: [np.ma.masked_greater([each, 5], 1) for each in x], 4, "nan"),
        (lambda x: np.ma.array([x, 1j]), None, "real numbers"),
    ],
)
def test_an_unclear_or_masked_answer_is_refused(function, batch, words):
    with pytest.raises(bluest.ModelError, match=words):
        run(function, vectorized=bool(batch), batch_size=batch)


def test_a_lone_label_must_be_the_outputs_name_if_the_problem_gives_one():
    def lift(x):
        return SimpleNamespace(lift=7.0)

    assert run(lift, ["output"]).mean == {"output": 7}
    with pytest.raises(bluest.ModelError, match="labels .*'lift'.* outputs .*'drag'"):
        run(lift, ["drag"])


def test_a_fields_axes_must_agree_between_models():
    def model(name, *axes):
        return bluest.Model(lambda x: xr.DataArray(np.full((3, 3), x), dims=axes), name=name)

    def pilot(*axes):
        models = [model("f", "x", "y"), model("g", *axes)]
        return bluest.pilot(bluest.Problem(models, st.norm(), [bluest.Field("u", (3, 3))]), 4)

    assert np.ptp(pilot("x", "y").covariance) == 0
    with pytest.raises(bluest.ModelError, match="'g' failed.*another order"):
        pilot("y", "x")


def test_a_lone_field_may_come_in_a_dataset():
    found = run(lambda x: xr.Dataset({"u": ("x", [1.0, 2.0])}), [bluest.Field("u", 2)])
    assert found.mean["u"].tolist() == [1, 2]


def test_a_transposed_batch_of_fields_is_refused():
    with pytest.raises(bluest.ModelError, match="shapes"):
        run(lambda x: np.outer(range(4), x), [bluest.Field("u", 4)], vectorized=True, batch_size=4)
