"""Between watts and the unit in which a control takes its cap."""

from collections.abc import Sequence
from itertools import pairwise

from edge.devices.controls import Cap

Points = Sequence[tuple[float, float]]
"""Pairs of (cap in the control's unit, measured W), both rising."""


def cap_points(cap: Cap | None, calibration: Points) -> Points:
    """The span a cap can be set over; empty where it is not in watts and was never measured."""
    if cap is None:
        return ()
    return ((cap.lowest, cap.lowest), (cap.highest, cap.highest)) if cap.unit == "W" else calibration


def to_setting(points: Points, watts: float) -> float:
    return _interpolate([(w, setting) for setting, w in points], watts)


def to_watts(points: Points, setting: float) -> float:
    return _interpolate(points, setting)


def _interpolate(points: Points, x: float) -> float:
    for (x0, y0), (x1, y1) in pairwise(points):
        if x <= x1:
            return y0 + (y1 - y0) * max(x - x0, 0) / (x1 - x0)
    return points[-1][1]
