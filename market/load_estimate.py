"""From a substation's measured load to the relief that the next slot needs. Pure."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

DAY = 86400
LIKE_DAYS = 14
REBOUND = 1.3
"""What a released heat pump draws while it catches up, as a multiple of what it gave up."""
FIRST_SPREAD = 0.03
"""Of the capacity: the assumed error until there are enough slots to measure it."""
_FEWEST_ERRORS = 24
LEVEL_WEIGHTS = (0.5, 0.3, 0.2)
"""Of the load now and in the two slots before. Much of one slot's swing is compressors that cycle."""
ENDURANCE_HOURS = 0.6
"""How long the volume on offer can be drawn on, within one outlook, before the guards stop it."""
NARROWEST_SHARE = 0.1
"""Of the full margin: what is kept however scarce the flexibility is."""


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
    """The standard deviation of the step from slot to slot, around the usual one at its time of day."""
    steps_kw: defaultdict[int, list[float]] = defaultdict(list)
    for slot, kw in means_kw.items():
        if slot - slot_seconds in means_kw:
            steps_kw[slot % DAY].append(kw - means_kw[slot - slot_seconds])
    freedom = sum(len(steps) - 1 for steps in steps_kw.values())
    if freedom < _FEWEST_ERRORS:
        return FIRST_SPREAD * capacity_kw
    squares = sum(sum(kw * kw for kw in steps) - sum(steps) ** 2 / len(steps) for steps in steps_kw.values())
    return math.sqrt(max(squares, 0.0) / freedom)


def smoothed_kw(loads_kw: Sequence[float | None]) -> float:
    """From the newest, which is known, back. Each is as it would stand now, with no award."""
    known = [(kw, weight) for kw, weight in zip(loads_kw, LEVEL_WEIGHTS, strict=True) if kw is not None]
    return sum(kw * weight for kw, weight in known) / sum(weight for _, weight in known)


def affordable_margin_kw(
    full_kw: float, excesses_kw: Sequence[float], hours: float, offered_kw: float
) -> float:
    """The widest margin whose relief, over the outlook's slots of so many hours, the homes can keep up.

    Flexibility spent on a margin early in a long peak is missing at its top.
    """
    margins_kw = [full_kw * (1 - (1 - NARROWEST_SHARE) * step / 10) for step in range(11)]
    for margin_kw in margins_kw:
        if hours * sum(max(kw + margin_kw, 0.0) for kw in excesses_kw) <= ENDURANCE_HOURS * offered_kw:
            return margin_kw
    return margins_kw[-1]


def relief_needed_kw(expected_kw: float, curtailed: Curtailed, capacity_kw: float) -> float:
    """`expected_kw` is the load if every award in force were renewed, and no other made.

    A home that is let go comes back above its baseline. So the need falls more slowly than the load,
    and homes are let go only as fast as there is room for their rebound.
    """
    excess_kw = expected_kw + REBOUND * curtailed.leaving_kw - capacity_kw
    return max(0.0, curtailed.staying_kw + (excess_kw if excess_kw > 0 else excess_kw / REBOUND))
