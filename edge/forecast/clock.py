"""Local time for whole arrays of slots, since timers and habits follow the wall clock."""

from bisect import bisect_left
from datetime import datetime, timedelta
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from edge.forecast.series import DAY, Floats, Ints

_WEEK = 7 * DAY  # no zone changes its offset and back again within a week


def _offset(time: int, zone: ZoneInfo) -> int:
    return int((datetime.fromtimestamp(time, zone).utcoffset() or timedelta()).total_seconds())


@lru_cache(maxsize=256)
def _week(number: int, zone: ZoneInfo) -> tuple[int, int, int]:
    """The offsets at the start and end of a week since the epoch, and when the second takes over."""
    start, end = number * _WEEK, (number + 1) * _WEEK
    before, after = _offset(start, zone), _offset(end, zone)
    change = bisect_left(range(start, end), True, key=lambda time: _offset(time, zone) == after)
    return before, after, start + change


def utc_offsets(times: Ints, zone: ZoneInfo) -> Ints:
    """Seconds ahead of UTC at each of the rising `times`, of which there is at least one."""
    weeks = [_week(number, zone) for number in range(times[0] // _WEEK, times[-1] // _WEEK + 1)]
    offsets = np.full(len(times), weeks[0][0], dtype=np.int64)
    for before, after, change in weeks:
        if before != after:
            offsets[np.searchsorted(times, change) :] = after
    return offsets


def day_angle(local: Ints) -> Floats:
    """The time of day in radians."""
    return np.asarray(local % DAY * (2 * np.pi / DAY), dtype=np.float64)


def is_weekend(local: Ints) -> Floats:
    """1 on Saturday and Sunday, else 0. The epoch was a Thursday."""
    return np.asarray((local // DAY + 3) % 7 >= 5, dtype=np.float64)
