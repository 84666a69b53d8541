"""The checks across polls, with no device: what they doubt, and what they must let pass."""

from dataclasses import replace

import pytest

from edge.devices.heat_pump import Reading
from edge.devices.plausibility import Plausibility

RUNNING = Reading(power_w=3000, energy_kwh=100, outdoor_c=-2, indoor_c=21, hot_water_c=50, compressor_on=True)


def checked(changes, every=60, *, metered=False, usual=RUNNING):
    checks = Plausibility(metered=metered)
    return [checks.check(replace(usual, **change), n * every) for n, change in enumerate(changes)]


def totals(counts, every=60, **usual):
    changes = [{"energy_kwh": kwh, "outdoor_c": n % 2} | usual for n, kwh in enumerate(counts)]
    return [reading.energy_kwh for reading in checked(changes, every)]


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([100, 100, 102, 102], [100, 100, 102, 102]),  # Two summed counters step at once.
        ([100, 0, 0.1], [100, None, 100.1]),  # A reset.
        ([100, 99, 99.1, 100.2], [100, None, 100.1, 100.2]),  # A dip as small as a step, and its recovery.
        ([100, 80, 80.1, 100.2], [100, None, 100.1, 100.2]),
        ([100, 5000, 100.1, 100.2], [100, None, None, 100.1]),  # A spike.
        ([100, 80, 5000, 5000.1], [100, None, None, 100.1]),
        ([100, None, 100.1], [100, None, 100.1]),
    ],
)
def test_the_total_counts_only_what_can_have_been_used(counts, expected):
    assert totals(counts) == expected


def test_a_counter_that_is_brought_up_to_date_once_a_day_is_flagged_meanwhile_and_loses_nothing():
    values = totals([100] * 144 + [172], every=600)
    assert (values[5], values[6], values[-1]) == (100, None, 172)


def test_energy_used_during_an_outage_is_counted():
    assert totals([100, 130], every=10 * 3600, power_w=0, compressor_on=False) == [100, 130]


def test_a_counter_may_leave_out_the_backup_heater():
    assert totals([100] * 20, every=600, backup_on=True) == [100] * 20


def test_power_may_lag_the_compressor_by_less_than_two_minutes():
    readings = checked([{"power_w": 0}, {"power_w": 0}, {}] * 2)
    assert [reading.power_w for reading in readings] == [0, 0, 3000] * 2


def test_a_dead_power_reading_is_not_believed_again_until_it_shows_power():
    off = {"power_w": 0, "compressor_on": False}
    readings = checked([{"power_w": 0}] * 3 + [off, {}, off])
    assert [reading.power_w for reading in readings] == [0, 0, None, None, 3000, 0]


def test_a_live_meter_does_not_hide_a_stale_unit():
    changes = [{"power_w": 3000 + n, "energy_kwh": 100 + n / 2} for n in range(7)]
    assert checked(changes, 600)[-1].indoor_c == 21
    before, after = checked(changes, 600, metered=True)[-2:]
    assert (before.indoor_c, after.indoor_c, after.compressor_on, after.power_w) == (21, None, None, 3006)


@pytest.mark.parametrize(("power_w", "expected"), [(3000, None), (0, 0)])
def test_a_meter_may_stand_still_only_without_load(power_w, expected):
    changes = [{"outdoor_c": n % 2, "power_w": power_w, "compressor_on": None} for n in range(9)]
    assert checked(changes, 600, metered=True)[-1].power_w == expected


def test_a_lone_sensor_may_rest_for_six_hours():
    readings = checked([{}] * 7, 3600, usual=Reading(outdoor_c=-2))
    assert [reading.outdoor_c for reading in readings] == [-2] * 6 + [None]


def test_one_sensor_that_is_stuck_for_a_day_is_unknown_until_it_moves():
    changes = [{"outdoor_c": n % 2, "hot_water_c": 50 + n % 2} for n in range(25)] + [{"indoor_c": 21.1}]
    readings = checked(changes, 3600)
    assert [reading.indoor_c for reading in readings[-3:]] == [21, None, 21.1]
    assert readings[-2].problems == ("indoor_c: has not changed for 24 h",)
