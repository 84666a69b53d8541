"""From a substation's measured load to the relief that the next slot needs. Pure."""

import math
from collections.abc import Mapping
from typing import NamedTuple

DAY = 86400
LIKE_DAYS = 14
REBOUND = 1.7
"""What a released heat pump draws while it catches up, as a multiple of what it gave up."""
FIRST_SPREAD = 0.03
"""Of the capacity: the assumed error until there are enough slots to measure it."""
_FEWEST_ERRORS = 24


class Curtailed(NamedTuple):
    """The awards in force, split by whether their homes offer the next slot too."""

    staying_kw: float = 0.0
    leaving_kw: float = 0.0


def usual_rise_kw(means_kw: Mapping[int, float], start: int, slot_seconds: int) -> float:
    """How the load has moved into this time of day, from the slot before, on recent days."""
    earlier = (start - days * DAY for days in range(1, LIKE_DAYS + 1))
    rises = [
        means_kw[slot] - means_kw[slot - slot_seconds]
        for slot in earlier
        if slot in means_kw and slot - slot_seconds in means_kw
    ]
    # The extra day with no rise keeps one or two noisy days from being taken at their word.
    return sum(rises) / (len(rises) + 1)


def spread_kw(means_kw: Mapping[int, float], slot_seconds: int, capacity_kw: float) -> float:
    """The root mean square of the steps from slot to slot."""
    steps = [
        kw - means_kw[slot - slot_seconds] for slot, kw in means_kw.items() if slot - slot_seconds in means_kw
    ]
    if len(steps) < _FEWEST_ERRORS:
        return FIRST_SPREAD * capacity_kw
    return math.sqrt(sum(step * step for step in steps) / len(steps))


def relief_needed_kw(expected_kw: float, curtailed: Curtailed, capacity_kw: float) -> float:
    """`expected_kw` is the load if every award in force were renewed, and no other made.

    A home that is let go comes back above its baseline. So the need falls more slowly than the load,
    and homes are let go only as fast as there is room for their rebound.
    """
    excess_kw = expected_kw + REBOUND * curtailed.leaving_kw - capacity_kw
    return max(0.0, curtailed.staying_kw + (excess_kw if excess_kw > 0 else excess_kw / REBOUND))
