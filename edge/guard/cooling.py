"""Learns how fast a house cools, from the times when its heat pump stood still."""

import numpy as np
from numpy.typing import NDArray

from edge.guard.machine import RUNNING_W
from edge.guard.state import DEFAULT_COOLING_PER_HOUR

_FEWEST_HOURS = 4
_SMALLEST_LEAD_C = 8
_SAFETY_FACTOR = 1.5
_SLOWEST, _FASTEST = 1 / 100, 1 / 4

Values = NDArray[np.float64]


def cooling_per_hour(power_w: Values, indoor_c: Values, outdoor_c: Values, step_seconds: int) -> float:
    """The share of its lead over the outdoor air that the room loses in an hour, erring on the fast side.

    Sums are divided, not single steps, because room sensors move in tenths or even whole degrees.
    """
    lead_c = (indoor_c - outdoor_c)[:-1]
    fall_c = -np.diff(indoor_c)
    off = power_w < RUNNING_W
    usable = off[:-1] & off[1:] & (lead_c >= _SMALLEST_LEAD_C) & (np.abs(fall_c) < 3)
    hours = step_seconds / 3600
    if usable.sum() * hours < _FEWEST_HOURS:
        return DEFAULT_COOLING_PER_HOUR
    rate = fall_c[usable].sum() / (lead_c[usable].sum() * hours)
    return float(np.clip(rate * _SAFETY_FACTOR, _SLOWEST, _FASTEST))
