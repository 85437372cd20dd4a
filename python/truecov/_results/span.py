"""A user's choice of steps, among those that a result has kept."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._base.errors import ModelError

Span: TypeAlias = int | slice | range | tuple[int | None, int | None] | None


def to_slots(span: object, kept: int, every: int, name: str = "span") -> NDArray[np.intp]:
    """Steps count as in a list that ends at the last kept one. A pair is a start and a stop."""
    steps = range((kept - 1) * every + 1)
    given = slice(*span) if isinstance(span, tuple) and len(span) == 2 else span
    if isinstance(given, range):
        rising = given if given.step > 0 else given[::-1]
        given = slice(rising.start, rising.stop, rising.step)
    try:
        if isinstance(given, bool) or not isinstance(given, int | np.integer | slice | None):
            raise TypeError
        picked = steps[slice(None) if given is None else given]
    except (TypeError, ValueError):
        kinds = "a step" if name == "step" else "a step, a slice or a pair (start, stop) of steps"
        raise ModelError(f"{name} must be {kinds}, not {span!r}") from None
    except IndexError:
        picked = range(0)
    chosen = picked if isinstance(picked, range) else range(picked, picked + 1)
    rising = chosen if chosen.step > 0 else chosen[::-1]
    within = np.arange(-(-rising.start // every), (rising.stop - 1) // every + 1)
    is_chosen = (within * every - rising.start) % min(rising.step, len(steps)) == 0
    slots: NDArray[np.intp] = within[is_chosen]
    if not len(slots):
        spacing = f", {every} apart" if every > 1 else ""
        raise ModelError(
            f"{name} {span!r} is outside the steps, which are 0 to {steps[-1]}{spacing}"
        )
    return slots


def to_slot(step: object, kept: int, every: int) -> int:
    if not isinstance(step, int | np.integer):
        raise ModelError(f"step must be a whole number, not {step!r}")
    return int(to_slots(step, kept, every, "step")[0])
