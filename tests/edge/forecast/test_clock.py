"""Offsets for whole arrays, against the standard library's for each time."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.forecast.clock import utc_offsets


@pytest.mark.parametrize("name", ["Europe/Stockholm", "Australia/Lord_Howe", "Africa/Casablanca", "UTC"])
def test_offsets_follow_every_clock_change_of_a_year(name):
    zone, times = ZoneInfo(name), 1_735_689_600 + 1800 * np.arange(365 * 48)
    expected = [datetime.fromtimestamp(time, zone).utcoffset().total_seconds() for time in times.tolist()]
    assert utc_offsets(times, zone).tolist() == expected
