"""What an application tells the shared command line."""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import bluest
from bluest.files import write_atomically
from bluest.report import save_figure


@dataclass(frozen=True, kw_only=True)
class Preset:
    """`request` holds arguments of `bluest.allocate`. `models` picks some of the problem's."""

    pilot_samples: int
    request: Mapping[str, Any]
    models: Sequence[str] | None = None


@dataclass(frozen=True)
class Context:
    """What a study's own figures and experiments work from."""

    options: Namespace
    problem: bluest.Problem
    statistics: bluest.Statistics
    request: Mapping[str, Any]
    estimate: bluest.Estimate | None = None

    @property
    def folder(self) -> Path:
        return self.options.output

    def save(self, name: str, figure: Figure, caption: str) -> None:
        """Add a figure to the output folder and to the report."""
        save_figure(figure, self.folder / f"{name}.png", caption)

    def write(self, name: str, content: Any) -> None:
        """Save a text as it is, or anything else as JSON, in the output folder."""
        text = content if isinstance(content, str) else json.dumps(content, allow_nan=False)
        write_atomically(self.folder / name, f"{text}\n".encode())


@dataclass(frozen=True, kw_only=True)
class Study:
    """Only the first three fields are required.

    Args:
        problem: Builds the problem from the command line's options. Keep it cheap: lazy models.
        arguments: Adds options of the study's own.
        variant: Names a choice among them that needs its own default output folder.
        shipped: The statistics file that `--statistics shipped` means.
        pareto_exponents: The i of τ‖c‖₂ = 10^i, for an unscaled frontier as in the paper.
        cost_styles: By model, matplotlib's properties for its bars in the figure of costs.
        experiment: Runs on all ranks, before the figures; also under --plan-only.
        figures: Runs on rank 0, before the report.
    """

    name: str
    problem: Callable[[Namespace], bluest.Problem]
    presets: Mapping[str, Preset]
    title: str = ""
    arguments: Callable[[ArgumentParser], object] | None = None
    variant: Callable[[Namespace], str] | None = None
    shipped: Callable[[Namespace], Path] | None = None
    pareto_exponents: Sequence[int] = ()
    cost_styles: Mapping[str, Mapping[str, Any]] | None = None
    experiment: Callable[[Context], object] | None = None
    figures: Callable[[Context], object] | None = None
