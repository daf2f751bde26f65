"""A store notices changes that no digest of the code can see."""

import numpy as np
import pytest
import scipy.stats as st

import bluest
from bluest.runs.store.verification import VerificationRun, varied

from helpers import hand_plan, numbers

PLAN = hand_plan([(["f"], 3000, [1])])


def reading(path, function, **options):
    """A model whose one setting is in a file."""
    model = bluest.Model(
        lambda x: function(x, float(path.read_text())), name="f", cost=1, **options
    )
    return bluest.Problem([model], st.uniform(), ["y"])


@pytest.mark.parametrize(
    "function, before, after",
    [
        (lambda x, c: x * c, 1, 1.0001),
        (lambda x, c: 1e8 + x * c, 1, 1.01),
        (lambda x, c: x > c, 0.5, 0.6),
        (lambda x, c: x > c, 0.6, 0.5),
        (lambda x, c: x > c, 0.99, 0.993),
        (lambda x, c: np.minimum(x, c), 1, 0.998),
    ],
)
@pytest.mark.parametrize("keep", [False, "outputs"])
@pytest.mark.parametrize("seeds", [1, pytest.param(5, marks=pytest.mark.full)])
def test_a_changed_file_is_noticed(tmp_path, function, before, after, keep, seeds):
    problem = reading(tmp_path / "setting", function, vectorized=True, batch_size=512)
    for seed in range(seeds):
        options = {"seed": seed, "store": tmp_path / str(seed), "keep": keep}
        (tmp_path / "setting").write_text(str(before))
        first, again = (bluest.run(problem, PLAN, **options) for _ in range(2))
        assert numbers(first) == numbers(again)
        assert (first.reused, first.checked, again.reused, again.checked) == (0, 0, 3000, 64)
        (tmp_path / "setting").write_text(str(after))
        with pytest.raises(bluest.StoreError, match="'f' or the sampler has changed"):
            bluest.run(problem, PLAN, **options)


def test_a_noisy_model_resumes_with_a_warning_until_it_changes(tmp_path):
    noise = np.random.default_rng(0)
    problem = reading(tmp_path / "setting", lambda x, c: x + c + 1e-3 * noise.normal())
    plan = hand_plan([(["f"], 500, [1])])
    (tmp_path / "setting").write_text("0")
    first, again = (bluest.run(problem, plan, seed=0, store=tmp_path) for _ in range(2))
    assert again.mean == first.mean
    assert "different values for the same input" in again.warnings[0]
    (tmp_path / "setting").write_text("0.2")
    with pytest.raises(bluest.StoreError):
        bluest.run(problem, plan, seed=0, store=tmp_path)


@pytest.mark.parametrize("keep", [False, True])
def test_skipped_samples_and_no_others_are_tried_again(tmp_path, keep):
    calls = []
    problem = reading(tmp_path / "limit", lambda x, c: calls.append(x) or (x if x < c else np.nan))
    options = {"seed": 0, "store": tmp_path / "store", "on_failure": "skip", "keep": keep}
    (tmp_path / "limit").write_text("0.9")
    first, again = (bluest.run(problem, PLAN, **options) for _ in range(2))
    assert numbers(again) == numbers(first)
    (tmp_path / "limit").write_text("2")
    calls.clear()
    repaired = bluest.run(problem, PLAN, **options)
    assert len(calls) == first.failures["f"] + repaired.checked
    assert numbers(repaired) == numbers(bluest.run(problem, PLAN, seed=0))


@pytest.mark.filterwarnings("error")
def test_a_constant_entry_does_not_spoil_the_choice_of_samples_to_check():
    values = np.column_stack([np.full(99, 0.1), np.arange(99) == 50])
    candidates = [VerificationRun(None, k, row, 0 * row) for k, row in enumerate(values)]
    assert 50 in [each.number for each in varied(candidates, 2)]
