"""What the guard lets a home sell at -14 °C, where its floor is 19 °C."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from edge.devices.heat_pump import Reading
from edge.guard.machine import restarted
from edge.guard.objections import hours_left
from edge.guard.reasons import Reason
from edge.guard.state import GuardState, Situation
from edge.house.cooling import cooling_per_hour
from edge.house.effort import Effort
from tests.edge.bench import WARM, Bench
from tests.edge.guard.test_open_window import RULES

# A fortnight at 1.5 kW, with a run for hot water at 3 kW each day and three hours of a 3 kW heater once.
PAST_W = np.tile([1500.0] * 93 + [3000.0] * 3, 14)
PAST_W[100:114] = [4500, *[6000] * 12, 4000]


@pytest.mark.parametrize(("stored", "withheld", "hours"), [(0, 0, 0), (0.5, 0, 0.5), (0.5, 0.3, 0.2)])
def test_a_house_that_falls_under_its_floor_each_night_sells_only_what_it_has_stored(stored, withheld, hours):
    reading = Reading(outdoor_c=-14, indoor_c=23)
    situation = Situation(reading, 0, 19, 40, cooling_per_hour=1 / 30, usual_low_c=18)
    state = GuardState(withheld_hours=withheld, eased_hours=-stored)
    assert hours_left(RULES, state, situation) == approx(hours)


def test_heat_that_was_stored_before_a_restart_is_not_sold():
    situation = Situation(Reading(outdoor_c=-14, indoor_c=23), 0, 19, 40, usual_low_c=18)
    state = restarted(RULES, GuardState(eased_hours=-1.5), left_curtailed=False)
    assert (hours_left(RULES, state, situation), state.eased_hours) == (0, -1.5)


def test_a_home_with_no_room_sensor_sells_nothing_after_its_heater_has_run_even_if_restarted(tmp_path):
    reading = replace(WARM, indoor_c=None, outdoor_c=-14)
    bench = Bench(tmp_path, reading=replace(reading, backup_on=True), guard={"stagger_seconds": 60})
    bench.run(60)
    bench.pump.reading = reading
    bench.run(60)
    bench.agent.stop(bench.now)
    bench.boot()
    assert (bench.next_bid().segments, bench.agent.bid_reason) == ((), Reason.ROOM_UNKNOWN)
    bench.run(3 * 3600)
    assert bench.next_bid().segments


def learned(past_w=PAST_W):
    effort = Effort()
    effort.learn(past_w, 1, 5400)
    return effort


@pytest.mark.parametrize(
    ("quarters_w", "outdoor_c", "flat_out"),
    [
        ([2900] * 32, -14, True),
        ([2900] * 32, 0, False),
        ([3000] * 20, -14, False),
        ([2500] * 40, -14, False),
        ([2900] * 32 + [0, 0], -14, True),
        ([2900] * 32 + [None] * 20, -14, True),
        ([2900] * 32 + [2000] * 16, -14, False),
        ([6000, 1500] * 20, -14, False),
    ],
    ids=[
        "eight hours",
        "mild",
        "five hours",
        "five sixths",
        "a stop",
        "unread",
        "rested",
        "the heater is no compressor",
    ],
)
def test_a_compressor_is_flat_out_after_eight_hours_near_its_most(quarters_w, outdoor_c, flat_out):
    effort = learned()
    effort.observe(quarters_w)
    assert effort.is_flat_out(outdoor_c) is flat_out


def test_a_restart_does_not_make_a_compressor_look_rested():
    assert learned(np.append(PAST_W, [3000] * 32)).is_flat_out(-14)


@pytest.mark.parametrize("power_w", [2000.0, np.nan], ids=["steady", "unknown"])
def test_a_unit_that_has_never_shown_its_limit_is_not_flat_out(power_w):
    assert not learned(np.full(500, power_w)).is_flat_out(-14)


@pytest.mark.parametrize(
    ("days", "fall_k", "rate"),
    [(13, 0.4, 1 / 12), (15, 0.4, 1 / 20), (15, 2.0, 1.5 * 2 / 21), (15, 0, 1 / 12)],
    ids=["new", "steady", "draughty", "stuck sensor"],
)
def test_a_unit_that_never_stands_still_is_judged_by_its_rooms_worst_hours(days, fall_k, rate):
    indoor_c = np.tile([21, 21 - fall_k], 12 * days)
    hours = len(indoor_c)
    assert cooling_per_hour(np.full(hours, 900.0), indoor_c, np.zeros(hours), 3600) == approx(rate)


def test_a_unit_with_no_heater_is_flat_out_only_when_it_hardly_rests():
    effort = learned(np.tile([6000.0] * 3 + [30.0] * 5, 100))
    effort.observe([6000, 6000, 6000, 30] * 10)
    assert not effort.is_flat_out(-14)
    effort.observe([6000] * 32)
    assert effort.is_flat_out(-14)


def test_a_home_with_no_room_sensor_still_sells_where_full_power_may_be_its_compressor(tmp_path):
    bench = Bench(tmp_path, reading=replace(WARM, indoor_c=None, backup_on=None))
    bench.pump.reading = replace(bench.pump.reading, power_w=bench.agent.config.unit.rated_w)
    bench.run(900)
    assert bench.agent.reading.power_w == bench.agent.config.unit.rated_w
    assert bench.next_bid().segments
