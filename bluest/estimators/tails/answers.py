"""What the targeted runs say of a quantity."""

from typing import NamedTuple

import numpy as np

from ...values.quantities import Probability, Quantity
from ..adaptive.constants import DISCRETE
from ..adaptive.derived import about
from ..adaptive.quantities.answer import Answer
from .constants import FREEDOM, LEAST_BATCH, WINDOW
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


def times_reached(targeted: Targeted, quantity: Quantity, found: Finding) -> int:
    """The finest model's runs on the emptier side of the threshold, with guesses for failures."""
    guesses = [batch.guesses() for batch in found.window.batches]
    happened = found.event.happens(np.concatenate([targeted.finest(quantity.output)[1], *guesses]))
    return int(min(happened.sum(), (~happened).sum()))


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
    able = {
        targeted.names[model]
        for model in about(targeted.table, quantity.output).models_with(quantity.output)
    }
    aims = [quantity, *(batch.quantity for batch in targeted.batches if batch.quantity)]
    drawn = {aim: targeted.drawn_for(aim)[-WINDOW:] for aim in aims}
    usable = [aim for aim, own in drawn.items() if own and all({*b.chain} <= able for b in own)]
    usable = [quantity] if quantity in usable else usable
    found = [finding(targeted, quantity, aim, ordinary) for aim in usable]
    best = min(found, key=lambda each: each.answer.stderr, default=None)
    if not best or best.answer.stderr >= ordinary.stderr > 0:
        return None
    sound = times_reached(targeted, quantity, best)
    return best if sound and not is_at_an_atom(targeted, quantity, best.event) else None
