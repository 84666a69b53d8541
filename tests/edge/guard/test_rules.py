from dataclasses import replace

import numpy as np
import pytest

from edge.guard.reasons import Reason
from edge.house.cooling import cooling_per_hour, daily_dip, daily_setback
from tests.edge.bench import WARM, Bench


def slots_won_in_a_row(bench):
    won = 0
    while bench.next_bid().segments:
        bench.tell_award(bench.bids[-1])
        won += 1
    return won


@pytest.mark.parametrize(("outdoor_c", "slots"), [(11, 4), (1, 2), (-15, 1)])
def test_with_no_room_sensor_the_time_budget_shrinks_with_the_cold(tmp_path, outdoor_c, slots):
    # 12 degree-hours below 21 °C last 72, 36 and 20 minutes, and the budget must not run out in a slot.
    bench = Bench(
        tmp_path, reading=replace(WARM, indoor_c=None, outdoor_c=outdoor_c), guard={"stagger_seconds": 60}
    )
    assert slots_won_in_a_row(bench) == slots


def test_with_no_room_sensor_a_day_of_awards_cannot_take_half_the_heat(tmp_path):
    reading = replace(WARM, indoor_c=None, outdoor_c=-10)
    bench = Bench(tmp_path, reading=reading, guard={"max_blocks_per_day": 96, "max_writes_per_day": 2000})
    won = 0
    for _ in range(48):
        if (bid := bench.next_bid()).segments:
            bench.tell_award(bid)
            won += 1
    # 20 degree-hours are 0.65 h, and an eighth of that comes back each hour: under 1.7 h in 12 h.
    assert 3 <= won <= 6


def test_a_room_near_its_floor_offers_only_the_share_it_can_bear(tmp_path):
    bench = Bench(tmp_path, reading=replace(WARM, indoor_c=19.7, outdoor_c=7.7))
    bid = bench.next_bid()
    # It loses 1 °C an hour and has 0.4 to spare: 0.4 h, less 0.25 h of coasting, of a 0.25 h slot.
    assert bid.volume_kw == pytest.approx(0.6 * bid.baseline_kw, abs=0.01)
    assert all(segment.divisible for segment in bid.segments)


def test_a_room_that_falls_to_its_floor_each_night_is_left_alone_by_day(tmp_path):
    bench = Bench(tmp_path, reading=replace(WARM, indoor_c=19.05))
    bench.run(1800)
    bench.pump.reading = WARM
    assert bench.next_bid().segments == ()
    bench.run(25 * 3600)
    assert bench.next_bid().segments


def test_a_block_by_the_grid_operator_outranks_the_auction(tmp_path):
    bench = Bench(tmp_path)
    bench.tell_award(bench.next_bid())
    bench.pump.reading = replace(WARM, blocked=True)
    assert bench.next_bid().segments == ()
    assert bench.agent.controller.reason is Reason.OUTRANKED
    assert bench.pump.commands == []


def test_recovery_is_staggered_between_homes_and_ramped(tmp_path):
    first_raised = set()
    for home in ("a", "b", "c", "d"):
        (tmp_path / home).mkdir()
        bench = Bench(tmp_path / home, home=home, guard={"stagger_seconds": 600, "ramp_seconds": 600})
        bench.win()
        bench.run(900)
        caps_w = []
        while (cap_w := bench.pump.cap_w) is not None:
            caps_w.append(cap_w)
            bench.run(60)
        first_raised.add(caps_w.count(0))
        assert caps_w == sorted(caps_w)
        assert sorted(set(caps_w) - {0}) == pytest.approx([2000, 2600], rel=0.05)
        assert len(caps_w) <= 20
    assert len(first_raised) >= 3


def test_damaged_memory_counts_the_days_budgets_as_spent(tmp_path):
    bench = Bench(tmp_path)
    (bench.config.state_dir / "guard.json").write_text("{")
    bench.boot()
    assert bench.next_bid().segments == ()


def test_damaged_memory_stays_spent_after_the_release_at_start(tmp_path):
    bench = Bench(tmp_path)
    bench.win()
    (bench.config.state_dir / "guard.json").write_text("{")
    bench.boot()
    bench.run(3 * 3600)
    assert bench.pump.cap_w is None
    assert bench.next_bid().segments == ()


@pytest.mark.parametrize("hours", [10, 20])
def test_the_cooling_rate_is_learned_from_standstills(hours):
    off = np.arange(960) % 16 < 4
    indoor_c = [21.0]
    for stopped in off[1:]:
        indoor_c.append(indoor_c[-1] * np.exp(-0.25 / hours) if stopped else 21.0)
    learned = cooling_per_hour(np.where(off, 20.0, 2000), np.array(indoor_c), np.zeros(960), 900)
    assert learned == pytest.approx(1.5 / hours, rel=0.03)


def test_colder_weather_deepens_the_usual_dip_and_one_open_window_does_not():
    indoor_c = np.tile([21.0] * 18 + [17.0] * 6, 7)
    indoor_c[[30, 31]] = 12, 30
    dip = daily_dip(indoor_c, np.zeros(168), 3600)
    assert [dip.low_at(outdoor_c) for outdoor_c in (10, 0, -10)] == pytest.approx([17, 17, 15.5])


def test_a_night_setback_is_told_from_a_mild_noon():
    outdoor_c = np.tile([-2.0] * 12 + [8.0] * 12, 14)
    by_the_weather_w = 100 * (18 - outdoor_c)
    assert daily_setback(by_the_weather_w, outdoor_c, 3600) == pytest.approx(0, abs=1e-9)
    # Half the heat for five cold hours leaves 310 of 360 parts in the day.
    lowered_w = by_the_weather_w * np.tile([0.5] * 5 + [1] * 19, 14)
    assert daily_setback(lowered_w, outdoor_c, 3600) == pytest.approx(1 - 0.5 * 360 / 310)
    assert daily_setback(np.full(336, np.nan), outdoor_c, 3600) == 0
