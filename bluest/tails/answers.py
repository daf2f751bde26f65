"""What the targeted runs say of a quantity."""

from typing import NamedTuple

import numpy as np

from ..adaptive.derived import about
from ..adaptive.quantities.answer import Answer
from ..quantities import Quantity
from .constants import FREEDOM, LEAST_BATCH, WINDOW
from .events import Event
from .evidence import Sum, Window
from .targeted import Targeted


class Finding(NamedTuple):
    answer: Answer
    event: Event  # at the estimated threshold of a quantile
    chance: Sum  # of that event
    window: Window
    values: np.ndarray  # of all the finest model's successful runs

    def times_reached(self) -> int:
        """Count the finest runs on the threshold's emptier side, with guesses for failures."""
        guesses = [batch.guesses() for batch in self.window.batches]
        happened = self.event.happens(np.concatenate([self.values, *guesses]))
        return int(min(happened.sum(), (~happened).sum()))

    def is_at_an_atom(self) -> bool:
        """Tell whether a quantile lies at a cap or at a count, which a guide would smear."""
        nearest = self.values[np.argsort(abs(self.values - self.event.threshold))[:LEAST_BATCH]]
        return bool(self.event.chance) and len(np.unique(nearest)) < len(nearest) - 1


def finding(targeted: Targeted, quantity: Quantity, aim: Quantity, ordinary: Answer) -> Finding:
    """Answer from the batches that were drawn for the `aim`, in the `ordinary` answer's form."""
    window = targeted.window(quantity, aim)
    event = window.batches[-1].pool.event
    spread = ordinary.spread
    if quantity._is_probability:
        chance = window.sum(event)
        rare = float(np.clip(chance.value, 0, 1))
        stderr = chance.variance**0.5
        value = 1 - rare if event.opposite else rare
        plain = spread = float(np.sqrt(max(rare * (1 - rare), chance.variance)))
    else:
        is_excess = event.excess
        event, value, stderr, of_quantile = window.tail_value(event)
        chance = window.sum(event)
        plain = of_quantile * np.sqrt(event.chance * (1 - event.chance) / chance.variance)
        if is_excess:
            plain = (value - event.threshold) * np.sqrt(2 / event.chance)
    answer = ordinary._replace(
        value=value,
        stderr=float(stderr),
        freedom=FREEDOM,
        spread=spread,
        plain=plain,
        unseen=0.0,
        targeted=True,
        unbounded=False,
    )
    return Finding(answer, event, chance, window, targeted.finest(quantity.output)[1])


def best_finding(targeted: Targeted, quantity: Quantity, ordinary: Answer) -> Finding | None:
    """Return the finding of its own batches, or else another question's, if that does better."""
    output = quantity.output
    able = {targeted.names[model] for model in about(targeted.table, output).models_with(output)}

    def is_usable(aim: Quantity) -> bool:
        batches = targeted.drawn_for(aim)[-WINDOW:]
        return bool(batches) and all(able.issuperset(batch.chain) for batch in batches)

    aims = [quantity] if is_usable(quantity) else filter(is_usable, targeted.aims())
    found = [finding(targeted, quantity, aim, ordinary) for aim in aims]
    best = min(found, key=lambda each: each.answer.stderr, default=None)
    if not best or (best.answer.stderr >= ordinary.stderr > 0 and not ordinary.unbounded):
        return None
    return best if best.times_reached() and not best.is_at_an_atom() else None
