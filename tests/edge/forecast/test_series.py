"""Slicing by time, and local time across clock changes."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.forecast.clock import is_weekend, utc_offsets
from edge.forecast.series import Series

SERIES = Series(9000, 900, np.array([1.0, -2, 3, np.inf]), np.zeros(4), np.array([False, False, True, False]))


def test_a_slice_keeps_only_whole_slots():
    part = SERIES[9001:12599]
    assert (part.start, part.end, part.power_w.tolist()) == (9900, 11700, [-2, 3])
    assert len(SERIES[:0]) == len(SERIES[99999:]) == 0
    assert SERIES[0:99999].end == 12600


def test_a_window_is_padded_with_unknown_slots():
    part = SERIES.window(8100, 10800)
    assert part.start == 8100
    np.testing.assert_array_equal(part.power_w, [np.nan, 1, -2])


def test_undisturbed_power_hides_curtailed_and_impossible_values():
    np.testing.assert_array_equal(SERIES.undisturbed_w, [1, 0, np.nan, np.nan])


def test_a_malformed_series_cannot_be_made():
    with pytest.raises(ValueError, match="900 or 3600"):
        Series(0, 60, np.zeros(1), np.zeros(1), np.zeros(1, bool))
    with pytest.raises(ValueError, match="one length"):
        Series(0, 900, np.zeros(2), np.zeros(1), np.zeros(2, bool))


@pytest.mark.parametrize("name", ["Europe/Stockholm", "Australia/Lord_Howe", "UTC"])
def test_local_time_matches_the_standard_library(name):
    zone, times = ZoneInfo(name), 1_700_000_000 + 3600 * np.arange(9000)
    moments = [datetime.fromtimestamp(time, zone) for time in times.tolist()]
    offsets = utc_offsets(times, zone)
    assert offsets.tolist() == [moment.utcoffset().total_seconds() for moment in moments]
    assert is_weekend(times + offsets).tolist() == [moment.weekday() >= 5 for moment in moments]
