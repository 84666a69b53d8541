"""When a home that does not plan by prices has a plan for the zone alone, and how long that plan stands."""

import math

import numpy as np
from numpy.typing import NDArray

from edge.forecast.series import HOUR
from edge.outlook.zone import ZoneView
from edge.planning.zone import is_needed
from edge.storage.recorder import HISTORY_SECONDS as QUARTER

POWER_PRICE_SHARE = 0.3
"""Of the template's highest price: what power is taken to cost in such a plan."""
_AHEAD_SECONDS, _AFTER_SECONDS = 16 * HOUR, 12 * HOUR
_TO_BEGIN = 2
"""A need must be so many times as likely to start a plan as to count in one."""
_CLOSE_QUARTERS = 8
_KEPT_ROOM = 0.8
"""Of what a plan adds. With less room than that in the zone, it is made anew."""


class Readying:
    def __init__(self, zone: ZoneView) -> None:
        self._zone = zone
        self._needed_at = self._stands_until = -math.inf

    def is_due(self, price: float, start: int, wall: float) -> bool:
        """Before a need, and for some hours afterwards, while the house gets back what it gave."""
        zone = self._zone.ahead(np.arange(start, start + _AHEAD_SECONDS, QUARTER, dtype=np.int64), wall)
        if zone and is_needed(zone, _TO_BEGIN * price).any():
            self._needed_at = wall
        return zone is not None and 0 <= wall - self._needed_at < _AFTER_SECONDS

    def planned(self, start: int, needed: NDArray[np.bool_], top_up_at: int | None) -> None:
        """Hours from any need, such a plan has one offset an hour, and is made as seldom."""
        if not needed[:_CLOSE_QUARTERS].any():
            self._stands_until = min((start // HOUR + 1) * HOUR, top_up_at or math.inf)

    def forget(self) -> None:
        self._stands_until = -math.inf

    def stands(self, start: int, wall: float, added_w: float) -> bool:
        """Whether the last plan serves that quarter-hour too, in which it adds so much."""
        if not self._stands_until - HOUR <= start < self._stands_until:
            return False
        zone = self._zone.ahead(np.array([start], dtype=np.int64), wall)
        return zone is not None and bool(zone.room_w[0] > max(_KEPT_ROOM * added_w, 0))
