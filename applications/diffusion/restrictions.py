"""Planning when the two finest models may be sampled only a few times: section 5.2, Figure 7.

Each plan is made from a small pilot, and scored by its exact variance under a large one.
"""

import contextlib
import functools
import hashlib
import json
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure

import bluest

from .. import Context
from .inputs import CELLS, UNKNOWNS
from .models import Diffusion

NAMES = list(CELLS)
REQUEST: dict[str, Any] = {"budget": 128 * sum(UNKNOWNS.values()), "max_group_size": 4}
CAPS = (2, 4, 8, 16)
COARSE_SAMPLES = 16
APPROACHES = {"pilot": "(a) pilot"} | {f"extrapolated_{d}": f"(b) d = {d}" for d in (1, 2, 3)}
Scores = dict[str, dict[str, float]]


def capped(cap: int) -> dict[str, Any]:
    return {**REQUEST, "max_samples": dict.fromkeys(NAMES[:2], cap)}


def deterministic_values() -> dict[str, float]:
    """The output at a = 1 and θ = 0."""
    return {
        name: Diffusion(cells, "direct", MPI.COMM_SELF).solve(
            np.zeros((cells + 1,) * 2), np.zeros(3)
        )
        for name, cells in CELLS.items()
    }


def _statistics(samples: np.ndarray, models: list[str]) -> bluest.Statistics:
    costs = [UNKNOWNS[name] for name in models]
    covariance = bluest.Statistics.from_samples(samples, costs, models=models).covariance
    # The paper plans from small pilots as they are. Told their size, `allocate` would be cautious.
    return bluest.Statistics(covariance, costs, models=models, outputs=["u_squared"])


@dataclass(frozen=True)
class Trial:
    """One repeat's pilots: of all models, and of the five coarse ones."""

    of_all: np.ndarray
    of_coarse: np.ndarray

    def plans(self, values: dict[str, float]) -> Iterator[tuple[str, int, bluest.Plan]]:
        coarse = _statistics(self.of_coarse, NAMES[2:])
        for depth, approach in enumerate(APPROACHES):
            for cap in CAPS:
                if depth:
                    known = bluest.extrapolate(coarse, UNKNOWNS, values=values, depth=depth)
                else:
                    known = _statistics(self.of_all[:cap], NAMES)
                yield approach, cap, bluest.allocate(known, **capped(cap))


def draw_trials(context: Context) -> list[Trial]:
    """Their seeds differ from the reference pilot's, so their samples are independent of it."""
    options = context.options

    def pilots(name: str, models: list[str], each: int, offset: int) -> np.ndarray:
        store, total = context.folder / name, options.repeats * each
        sampling = {"seed": options.seed + offset, "team_size": options.team_size, "store": store}
        sampling["trust_changes"] = options.trust_changes
        bluest.pilot(context.problem, total, models=models, keep="outputs", **sampling)
        kept = bluest.on_root(lambda: bluest.read_samples(store, "pilot")[tuple(models)])
        return kept.outputs["u_squared"][:total].reshape(options.repeats, each, -1)

    of_all = pilots("store-all", NAMES, max(CAPS), 1 << 50)
    return list(map(Trial, of_all, pilots("store-coarse", NAMES[2:], COARSE_SAMPLES, 1 << 51)))


def shipped_trials(count: int) -> list[Trial]:
    entries = json.loads(Path(__file__).with_name("pilots.json").read_text())["pilots"]
    if count > len(entries):
        raise bluest.InputError(f"{len(entries)} pilots are shipped. For more, omit --statistics.")
    return [
        Trial(np.array(each["of_all"]), np.array(each["of_coarse"])) for each in entries[:count]
    ]


@functools.cache
def _best_variance(reference: bluest.Statistics) -> float:
    return bluest.allocate(reference, **REQUEST).variance(reference)["u_squared"]


def score(trial: Trial, values: dict[str, float], reference: bluest.Statistics) -> Scores:
    """log₁₀(best variance ÷ true variance) of a trial's plans, by approach and then by cap."""
    best = _best_variance(reference)
    scores: Scores = {approach: {} for approach in APPROACHES}
    for approach, cap, plan in trial.plans(values):
        scores[approach][str(cap)] = math.log10(best / plan.variance(reference)["u_squared"])
    return scores


def _score_all(context: Context, trials: list[Trial], reference: bluest.Statistics) -> list[Scores]:
    """The ranks share the trials. Each score is saved, so that a restart does not plan it anew."""
    comm, values = MPI.COMM_WORLD, bluest.on_root(deterministic_values)
    setting = repr([bluest.__version__, REQUEST, CAPS, values, reference.covariance.tolist()])

    def remembered(trial: Trial) -> Scores:
        key = setting.encode() + trial.of_all.tobytes() + trial.of_coarse.tobytes()
        name = f"scores/{hashlib.sha256(key).hexdigest()[:16]}.json"
        with contextlib.suppress(FileNotFoundError, ValueError):
            return json.loads((context.folder / name).read_text())
        context.write(name, scores := score(trial, values, reference))
        return scores

    try:
        mine, failure = list(map(remembered, trials[comm.rank :: comm.size])), None
    except (bluest.BluestError, OSError) as error:
        mine, failure = [], error
    if failures := [each for each in comm.allgather(failure) if each]:
        raise failures[0]
    shares = comm.allgather(mine)
    return [shares[k % comm.size][k // comm.size] for k in range(len(trials))]


def experiment(context: Context) -> None:
    options = context.options
    if options.preset != "paper":
        return
    bluest.on_root(lambda: print(f"\nFigure 7: {options.repeats} pilots, and 16 plans from each."))
    shipped = options.statistics == "shipped"
    trials = shipped_trials(options.repeats) if shipped else draw_trials(context)
    reference = bluest.Statistics(context.statistics.covariance[0], UNKNOWNS, outputs=["u_squared"])
    scores = _score_all(context, trials, reference)
    bluest.on_root(lambda: _conclude(context, trials, scores))


def _conclude(context: Context, trials: list[Trial], scores: list[Scores]) -> None:
    efficiency = {
        approach: {str(cap): [each[approach][str(cap)] for each in scores] for cap in CAPS}
        for approach in APPROACHES
    }
    context.write("restrictions.json", {"efficiency": efficiency})
    pilots = [{name: array.tolist() for name, array in vars(t).items()} for t in trials]
    context.write("pilots.json", {"pilots": pilots})
    print("log10 efficiency, median (worst)", *(f"{f'n_HF = {cap}':>15}" for cap in CAPS))
    for approach, label in APPROACHES.items():
        cells = [f"{np.median(v):.2f} ({min(v):.2f})" for v in efficiency[approach].values()]
        print(f"{label:32}", *(f"{cell:>15}" for cell in cells))
    caption = "Efficiency when the two finest models are capped (Figure 7); 0 is the uncapped best."
    caption += " Panel (a) has its own scale."
    context.save("restrictions", violins(efficiency), caption)


def violins(efficiency: dict[str, dict[str, list[float]]]) -> Figure:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, len(APPROACHES))
    for axes in panels[2:]:  # (a) spans decades, which would flatten (b) on one scale
        axes.sharey(panels[1])
    for axes, (approach, label) in zip(panels, APPROACHES.items()):
        for position, values in enumerate(efficiency[approach].values()):
            if np.ptp(values):
                parts = axes.violinplot(
                    values, [position], widths=1.3, side="high", showextrema=False
                )
                parts["bodies"][0].set(facecolor="#74aedb", alpha=0.7)
            axes.plot(np.full(len(values), position - 0.07), values, ".", color="#12355b", ms=3)
            axes.hlines(np.median(values), position - 0.2, position + 0.3, color="firebrick")
        axes.axhline(0, color="grey", linewidth=0.6)
        axes.set_xticks(range(len(CAPS)), list(map(str, CAPS)))
        axes.set(title=label, xlabel="high-fidelity samples allowed")
    panels[0].set_ylabel("log₁₀(best variance ÷ true variance)")
    return figure
