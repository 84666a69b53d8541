"""Local time for whole arrays of slots, since timers and habits follow the wall clock."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from edge.forecast.series import DAY, Floats, Ints

_STRIDE = 7 * DAY  # no zone changes its offset and back again within a week


def utc_offsets(times: Ints, zone: ZoneInfo) -> Ints:
    """Seconds ahead of UTC at each of the rising `times`, found by bisection."""

    def offset(index: int) -> int:
        return int(
            (datetime.fromtimestamp(int(times[index]), zone).utcoffset() or timedelta()).total_seconds()
        )

    offsets = np.empty(len(times), dtype=np.int64)
    spans = [(0, len(times) - 1)] if len(times) else []
    while spans:
        first, last = spans.pop()
        if times[last] - times[first] <= _STRIDE and (seconds := offset(first)) == offset(last):
            offsets[first : last + 1] = seconds
        else:
            middle = (first + last) // 2
            spans += [(first, middle), (middle + 1, last)]
    return offsets


def day_angle(local: Ints) -> Floats:
    """The time of day in radians."""
    return np.asarray(local % DAY * (2 * np.pi / DAY), dtype=np.float64)


def is_weekend(local: Ints) -> Floats:
    """1 on Saturday and Sunday, else 0. The epoch was a Thursday."""
    return np.asarray((local // DAY + 3) % 7 >= 5, dtype=np.float64)
