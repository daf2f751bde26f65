"""What an application tells the shared command line."""

import contextlib
import hashlib
import json
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..problem import Problem
from ..results.estimate import Estimate
from ..results.optimum import Optimum
from ..results.posterior import Posterior
from ..support import files
from ..support.errors import InputError
from ..support.ownership import beside, is_replaceable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Preset:
    """Settings that `--preset` chooses.

    Args:
        request: The goal, further arguments of `bluest.estimate`, and `on_failure`.
        adaptive: False asks for a pilot and a fixed plan, which is the paper's method. By default
            the study is adaptive, unless it has a setting that only a fixed plan has. True keeps
            such settings for `--no-adaptive`, and for a store that a fixed plan began.
        pilot_samples: The size of a fixed plan's pilot; by default 100.
        models: The names of the models to use; by default all.
        calibrate: The `data` and the `noise` for `bluest.calibrate`, and any `tolerance` or
            `budget`. The request's goal is then for predictions under the posterior, if it has one.
        optimize: The arguments of `bluest.optimize`, whose `quantities` are by default those of the
            request. It follows any calibration, and the request's goal is then for that design.
    """

    request: Mapping[str, Any] = field(default_factory=dict)
    adaptive: bool | None = None
    pilot_samples: int | None = None
    models: Sequence[str] | None = None
    calibrate: Mapping[str, Any] | None = None
    optimize: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class Context:
    """What a study's own figures and experiments work from.

    Args:
        options: The parsed command line.
        problem: The problem, with the preset's models.
        statistics: The pilot's `Statistics`, or None for an adaptive estimate.
        request: The goal and the other arguments of `bluest.allocate`.
        estimate: The result, or None under `--plan-only`.
        posterior: The result of the preset's calibration, if it has one.
        optimum: That of its search for a design. The `problem` is that of the last of the two.
    """

    options: Namespace
    problem: Problem
    statistics: Any
    request: Mapping[str, Any]
    estimate: Estimate | None = None
    posterior: Posterior | None = None
    optimum: Optimum | None = None

    @property
    def folder(self) -> Path:
        """The study's output folder."""
        return self.options.output

    def save(self, name: str, figure: "Figure", caption: str) -> None:
        """Add a matplotlib `figure` to the output folder as `name`.png, with a `caption`.

        If a file that is not ours has that name, the figure is saved as `name`.bluest.png.
        """
        from ..report import save_figure  # only the root needs matplotlib, which is slow to load

        path = self.folder / f"{name}.png"
        save_figure(figure, path if is_replaceable(path) else beside(path), caption)

    def write(self, name: str, content: Any) -> None:
        """Save `content` in the output folder as `name`: text as it is, and the rest as JSON.

        If a file that is not ours has that name, ".bluest" is put before the name's suffix.
        """
        text = content if isinstance(content, str) else json.dumps(content, allow_nan=False)
        encoded = f"{text}\n".encode()
        path = self.folder / name
        files.write_atomically(self._receipt(encoded), b"")
        is_written = path.is_file() and self._receipt(path.read_bytes()).exists()
        if not (is_written or is_replaceable(path) or self._predates_receipts()):
            path = beside(path)
        files.write_atomically(path, encoded)

    def _receipt(self, content: bytes) -> Path:
        """Return the empty file by which we know this content, which has no mark, as ours."""
        return self.folder / ".written" / hashlib.sha256(content).hexdigest()[:24]

    def _predates_receipts(self) -> bool:
        """Return whether an earlier release wrote this folder's files, and so left no receipts."""
        path = self.folder / "run.json"
        with contextlib.suppress(InputError), files.read_document(path, "run") as content:
            return "receipts" not in content
        return False


@dataclass(frozen=True, kw_only=True)
class Study:
    """What `main` runs. Only the first three arguments are required.

    Args:
        name: Names the default output folder.
        problem: Builds the problem from the command line's options. Keep it cheap: lazy models.
        presets: By name, each `Preset`. The first is the default.
        title: Heads the report.
        arguments: Adds options of the study's own.
        variant: Names a choice among them that needs its own default output folder.
        shipped: The statistics file that `--statistics shipped` means.
        pareto_exponents: The i of τ‖c‖₂ = 10^i, for an unscaled frontier as in the paper.
        cost_styles: By model, matplotlib's properties for its bars in the figure of costs.
        experiment: Runs on all ranks, before the figures, and also under `--plan-only`. It gets a
            pilot's statistics, so its study follows a fixed plan. Under `--adaptive` it is left
            out with a notice, and only a preset with `adaptive=True` runs it without statistics.
        figures: Runs on rank 0, before the report.
    """

    name: str
    problem: Callable[[Namespace], Problem]
    presets: Mapping[str, Preset]
    title: str = ""
    arguments: Callable[[ArgumentParser], object] | None = None
    variant: Callable[[Namespace], str] | None = None
    shipped: Callable[[Namespace], Path] | None = None
    pareto_exponents: Sequence[int] = ()
    cost_styles: Mapping[str, Mapping[str, Any]] | None = None
    experiment: Callable[[Context], object] | None = None
    figures: Callable[[Context], object] | None = None
