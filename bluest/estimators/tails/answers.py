"""What the targeted runs say of a quantity."""

from typing import NamedTuple

import numpy as np

from ...values.quantities import Probability, Quantity
from ..adaptive.constants import DISCRETE
from ..adaptive.quantities.answer import Answer
from .constants import EVENTS, FREEDOM, LEAST_BATCH
from .events import Event
from .evidence import Sum, Window
from .targeted import Targeted


class Finding(NamedTuple):
    answer: Answer
    event: Event  # at the estimated threshold of a quantile
    chance: Sum  # of that event
    window: Window


def is_guided(targeted: Targeted, quantity: Quantity) -> bool:
    """Whether the output has enough different values to tell how near the threshold a run is."""
    return len(np.unique(targeted.finest(quantity.output)[1])) > DISCRETE


def is_reached(targeted: Targeted, quantity: Quantity, event: Event, times: int = EVENTS) -> bool:
    happened = event.happens(targeted.finest(quantity.output)[1])
    return min(happened.sum(), (~happened).sum()) >= times


def is_at_an_atom(targeted: Targeted, quantity: Quantity, event: Event) -> bool:
    """A guide would smear a quantile that lies at a cap, or at a count."""
    values = targeted.finest(quantity.output)[1]
    nearest = values[np.argsort(abs(values - event.threshold))[:LEAST_BATCH]]
    return bool(event.chance) and len(np.unique(nearest)) < len(nearest) - 1


def finding(targeted: Targeted, quantity: Quantity, aim: Quantity, ordinary: Answer) -> Finding:
    """From the batches that were drawn for the `aim`, in the form of the `ordinary` answer."""
    window = targeted.window(quantity, aim)
    event, spread = window.batches[-1].pool.event, ordinary.spread
    if isinstance(quantity, Probability):
        chance = window.sum(event)
        rare, stderr = float(np.clip(chance.value, 0, 1)), chance.variance**0.5
        value = 1 - rare if event.opposite else rare
        plain = spread = float(np.sqrt(max(rare * (1 - rare), chance.variance)))
    else:
        asked, (event, stderr) = event, window.quantile(event._replace(excess=False))
        value, chance = event.threshold, window.sum(event)
        plain = stderr * np.sqrt(event.chance * (1 - event.chance) / chance.variance)
        if asked.excess:  # the quantile's own error has no effect to first order
            excess = window.sum(event._replace(excess=True))
            value += max(excess.value, 0) / event.chance
            stderr = np.hypot(excess.variance**0.5, chance.variance**0.5 * stderr) / event.chance
            plain = abs(excess.value) * np.sqrt(2 / event.chance**3)
    answer = ordinary._replace(
        value=value, size=abs(value), stderr=float(stderr), spread=spread, plain=float(plain)
    )
    return Finding(
        answer._replace(freedom=FREEDOM, unseen=0.0, targeted=True), event, chance, window
    )


def best_finding(targeted: Targeted, quantity: Quantity, ordinary: Answer) -> Finding | None:
    """From its own batches, or else from another question's. None if they do no better."""
    aims = dict.fromkeys(b.quantity for b in targeted.batches if b.quantity)
    aims = {quantity: None} if targeted.drawn_for(quantity) else aims
    usable = [aim for aim in aims if aim.output == quantity.output and targeted.drawn_for(aim)]
    found = [finding(targeted, quantity, aim, ordinary) for aim in usable]
    best = min(found, key=lambda each: each.answer.stderr, default=None)
    if not best or best.answer.stderr >= ordinary.stderr > 0:
        return None
    sound = is_reached(targeted, quantity, best.event, 1)
    return best if sound and not is_at_an_atom(targeted, quantity, best.event) else None
