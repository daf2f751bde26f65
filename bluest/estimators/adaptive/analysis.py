"""One round's fits: of the outputs' means, and of the quantities that the goal is about."""

from collections.abc import Sequence

from ...values.estimate import Distribution
from ...values.problem import Problem
from .chains import Chain
from .indicators import DRAWN_FROM, Indicators
from .quantities import Targets, needs_values
from .reading import Reading, Target, fitted, mean_target, read
from .steps import Pace


class Analysis:
    """`reading` and `chains` are about the goal's targets, and `means` about the outputs."""

    def __init__(self, problem: Problem, pace: Pace, chain: Chain) -> None:
        self.problem, self.pace, self.chain = problem, pace, chain
        self._targets = [
            mean_target(pace.table, problem, output, chain) for output in problem.outputs
        ]
        self.chains = fitted(self._targets, pace.table, pace.tried)
        self.reading = self.means = read(self._targets, self.chains, chain)
        if quantities := pace.goal.quantities.values():
            maker = Targets(pace.table, self._targets, self.chains, chain, self._estimate)
            targets = [maker.of(each, problem.outputs.index(each.output)) for each in quantities]
            self.chains = fitted(targets, pace.table, pace.tried)
            self.reading = read(targets, self.chains, chain)

    def _estimate(self, targets: Sequence[Target]) -> Reading:
        return read(targets, fitted(targets, self.pace.table, self.chain), self.chain)

    def distributions(self) -> dict[str, Distribution]:
        """Of the outputs that a probability or a quantile was asked of."""
        asked = {each.output for each in self.pace.goal.quantities.values() if needs_values(each)}
        return {
            output: Indicators(
                self.pace.table, output, [m for m in self.chain if m in target.columns], DRAWN_FROM
            ).distribution(self._estimate)
            for output, target in zip(self.problem.outputs, self._targets)
            if output in asked
        }
