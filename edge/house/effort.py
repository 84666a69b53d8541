"""Tells when the compressor has run flat out for so long that the house may be falling behind."""

import math
from collections.abc import Iterable
from itertools import accumulate
from operator import sub

import numpy as np

from edge.forecast.series import Floats

_FLAT_OUT_SHARE, _FLAT_OUT_QUARTERS = 0.93, 32
"""Of the compressor's most, as a mean over so long. Defrosts take the rest."""
_KEPT_QUARTERS = _FLAT_OUT_QUARTERS + 7
"""One stop must not make it look rested."""
_LEAST_RANGE = 1.2
"""A unit whose most is not so far above its lower quartile has never shown its limit."""
_IDLE_SHARE = 0.1
_HARD_COLD_C = -5.0


class Effort:
    """`learn` may run on another thread than the rest: it only swaps its results in."""

    def __init__(self) -> None:
        self._top_w = math.inf
        self._latest_w: tuple[float, ...] = ()
        self._flat_out = False

    def learn(self, power_w: Floats, quarters_a_step: int, heater_w: float) -> None:
        """The compressor's most is taken from the steps that are clear of the heater, which draws more."""
        near_heater = np.convolve(power_w > heater_w, np.ones(3))[1:-1] > 0
        clear_w = power_w[np.isfinite(power_w) & ~near_heater]
        if clear_w.max(initial=0) < _IDLE_SHARE * heater_w:  # It has no heater: that was the compressor.
            clear_w = power_w[np.isfinite(power_w)]
        ranked_w = np.sort(clear_w)
        top_w, usual_w = ranked_w[len(ranked_w) * np.array([199, 50]) // 200] if len(ranked_w) else (0, 0)
        self._top_w = float(top_w) if top_w > _LEAST_RANGE * usual_w else math.inf
        if len(self._latest_w) < _KEPT_QUARTERS:  # The agent has just started.
            latest_w = power_w[-_KEPT_QUARTERS:]
            self._judge(latest_w[np.isfinite(latest_w)].repeat(quarters_a_step).tolist())

    def observe(self, quarters_w: Iterable[float | None]) -> None:
        self._judge([*self._latest_w, *(power_w for power_w in quarters_w if power_w is not None)])

    def is_flat_out(self, outdoor_c: float | None) -> bool:
        """In milder weather, a steady power is no sign of a limit."""
        return self._flat_out and outdoor_c is not None and outdoor_c < _HARD_COLD_C

    def _judge(self, quarters_w: list[float]) -> None:
        self._latest_w = latest_w = tuple(quarters_w[-_KEPT_QUARTERS:])
        top_w = self._top_w
        totals_w = [0.0, *accumulate(power_w if power_w < top_w else top_w for power_w in latest_w)]
        most_w = max(map(sub, totals_w[_FLAT_OUT_QUARTERS:], totals_w), default=0.0)
        self._flat_out = most_w > _FLAT_OUT_SHARE * _FLAT_OUT_QUARTERS * top_w
