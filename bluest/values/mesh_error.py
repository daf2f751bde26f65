"""How far the finest model's answer may be from the limit of ever finer meshes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

FURTHEST = 8  # times finer than the finest mesh, beyond which nobody could follow our advice


@dataclass(frozen=True)
class MeshError:
    """The `bound` on the distance to the `limit`, which is the value as the mesh size goes to 0.

    `order` is the observed order of convergence. It and the limit are None unless the meshes
    converge regularly. The bound is infinite if they do not converge. For a field, it is on the
    norm.
    """

    bound: float
    order: float | None = None
    limit: Any = None


def mesh_notes(
    errors: Mapping[str, MeshError],
    stderr: Mapping[str, float],
    tolerances: Mapping[str, float],
    sizes: Mapping[str, float],
    finest: str,
) -> list[str]:
    """What the intervals of the names in `stderr` leave out, and what would help."""
    about = f"The intervals are about {finest}, and leave out its"
    if not sizes:
        return [f"{about} own error, such as its mesh's."]
    if not errors:
        return [f"{about} mesh error. That needs runs of three sizes, or of two and an order."]
    notes = [f"{about} mesh error."]
    bounds = {name: errors[name].bound for name in stderr if name in errors}
    if diverging := [name for name, bound in bounds.items() if bound == math.inf]:
        notes.append(
            f"It has no bound for {', '.join(diverging)}, where the meshes do not converge. They "
            "may be too coarse or not refined everywhere, or there may be no limit, as for a "
            "stress at a sharp corner."
        )
    larger = [name for name, bound in bounds.items() if stderr[name] < bound < math.inf]
    if not larger:
        return notes
    # Where no order shows, we take the first, which asks for the smaller size.
    aims = {name: max(stderr[name], tolerances.get(name, 0)) for name in larger}
    shrink = min((aims[n] / errors[n].bound) ** (1 / (errors[n].order or 1)) for n in larger)
    advice = ""
    if all(errors[name].bound <= tolerances.get(name, 0) for name in larger):
        advice = " It is within the tolerance."
    elif 1 / FURTHEST <= shrink < 1:
        effect = "bring it down to the tolerance" if tolerances else "make them equal"
        advice = f" A mesh size near {sizes[finest] * shrink:.2g} would {effect}."
    notes.append(
        f"That is above the standard error for {', '.join(larger)}, so more samples will not help."
        + advice
    )
    irregular = [name for name in larger if errors[name].order is None]
    if irregular and len(sizes) > 2:
        notes.append(
            f"For {', '.join(irregular)} the meshes show no regular order, so that bound is "
            "rough. Noise can cause this, or models that differ in more than size."
        )
    return notes
