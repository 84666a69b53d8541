"""Weekdays are told apart only where the readings show a weekly timer."""

import numpy as np

from edge.forecast.series import DAY, HOUR
from edge.forecast.weekdays import weekday_likeness

TIMES = np.arange(0, 70 * DAY, HOUR)
NOISE = np.random.default_rng(1).normal(1, 0.2, len(TIMES))


def test_noise_alone_leaves_all_weekdays_alike():
    assert weekday_likeness(TIMES, NOISE).mean() > 0.98


def test_a_weekly_morning_off_sets_that_day_apart_in_the_morning_only():
    off = (TIMES // DAY % 7 == 2) & np.isin(TIMES % DAY // HOUR, range(4, 10))
    likeness = weekday_likeness(TIMES, np.where(off, 0, NOISE))
    assert likeness[7, 2, 2] == 1
    assert np.delete(likeness[7, 2], 2).max() < 0.1
    assert likeness[7, 3, 4] > 0.9
    assert likeness[19, 2].mean() > 0.8


def test_one_odd_day_in_the_first_week_makes_no_habit():
    week = slice(7 * 24)
    assert weekday_likeness(TIMES[week], np.where(TIMES // DAY == 2, 0, NOISE)[week]).min() == 1
