"""When to fill the tank before it would fill itself. Pure."""

from typing import NamedTuple

import numpy as np

from edge.forecast.series import Floats, Ints
from edge.house.tank import Tank

_LEAST_ROOM_K = 3.0
"""A smaller top-up is not worth a start of the compressor."""
_WORSE_COP = 1.1
"""A warm tank is heated less efficiently, and loses more."""
_LEAST_GAIN = 0.08
"""Of the price."""
_DOUBT_K = 1.5
"""How unsure the tank's course is, which spreads its own start over several hours."""
_PRESSED, _PRESSED_QUARTERS = 0.85, 16
"""Of the compressor's most, as a mean over so long."""


class TopUp(NamedTuple):
    start: int
    kwh: float
    saving: float


def is_hard_pressed(usual_w: Floats, top_w: float) -> bool:
    """A top-up moves the tank's later runs too, and a unit near its limit cannot make up for one."""
    sums_w = np.convolve(usual_w, np.ones(_PRESSED_QUARTERS))
    return bool(sums_w.max() >= _PRESSED * _PRESSED_QUARTERS * top_w)


def best_top_up(tank: Tank, tank_c: float, starts: Ints, price: Floats, allowed: Floats) -> TopUp | None:
    """`allowed` is 1 in the quarter-hours that have room for it."""
    course_c = tank.course_c(tank_c, starts)
    waiting = 1 / (1 + np.exp(np.clip((tank.start_c - course_c) / (_DOUBT_K / 2), -30, 30)))
    own_start = -np.diff(waiting, append=0.0)
    later = np.cumsum((own_start * price)[::-1])[::-1] / np.maximum(waiting, 1e-9)
    room_k = tank.full_c - course_c
    gain = later - _WORSE_COP * price
    worthwhile = (room_k >= _LEAST_ROOM_K) & (gain > _LEAST_GAIN * np.abs(price)) & (allowed > 0)
    savings = np.where(worthwhile, room_k * tank.kwh_per_k * gain, 0.0)
    best = int((savings * waiting).argmax())
    if savings[best] * waiting[best] <= 0:
        return None
    return TopUp(int(starts[best]), float(room_k[best] * tank.kwh_per_k), float(savings[best]))
