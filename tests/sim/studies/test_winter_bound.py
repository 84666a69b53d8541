import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from edge.guard import objections
from sim.cli.study_winter import winter
from sim.physics.home import Home
from sim.physics.house import House
from sim.physics.variety import draw_design
from sim.physics.weather import DAY, steady_weather
from sim.studies.winter.bound import (
    BLIND_DEGREE_HOURS,
    Use,
    least_overload_kwh,
    overloaded_stretches,
    room_response,
    watch,
)
from sim.studies.winter.truth import LOOKS, Truth


def home(slots=1, *, heating=1.0, backup=0.0, tank=0.0, spare=9.0, drop=0.1, blind_hours=None):
    """It runs evenly at a COP of 3. By default each kWh of heat withheld costs 0.1 °C for good."""
    ones = np.ones(slots)
    spare_c, drop_c = (np.column_stack([value * ones] * 2) for value in (np.array(spare), np.array(drop)))
    kw = 4 * (heating + backup + tank) * ones
    return Use(heating * ones, 3 * ones, backup * ones, tank * ones, kw, spare_c, drop_c, blind_hours)


@pytest.mark.parametrize(
    ("excess_kwh", "uses", "left_kwh"),
    [
        pytest.param([0.7], [home()], 0, id="a warm home covers it"),
        pytest.param([2.5], [home(), home()], 0.5, id="no more than was used"),
        pytest.param([1], [home(spare=0)], 1, id="a home at its floor gives nothing"),
        pytest.param([1], [home(spare=0, tank=0.4)], 0.6, id="except its hot water"),
        pytest.param([1], [home(spare=0.15)], 0.5, id="0.15 K is 1.5 kWh of heat"),
        pytest.param([2], [home(spare=0.15, backup=0.6)], 2 - 0.6 - 0.9 / 3, id="backup goes first"),
        pytest.param([1, 1, 1], [home(3, spare=0.45)], 1.5, id="drops add up"),
        pytest.param([0.2, 2], [home(2)], 1, id="relief counts in its own slot"),
        pytest.param([1, 0.4], [home(2, spare=[9, 0], drop=[0, 0.1])], 1, id="a late drop counts"),
        # Of 2 hours, c curtailed and 2 - c free: c - (2 - c) <= 0.5 gives 1.25 hours at 4 kW.
        pytest.param([1] * 8, [home(8, blind_hours=0.5)], 8 - 5, id="a blind home must rest"),
    ],
)
def test_the_least_overload_is_as_worked_out_by_hand(excess_kwh, uses, left_kwh):
    assert least_overload_kwh(np.array(excess_kwh, float), uses) == pytest.approx(left_kwh, abs=1e-6)


def test_a_stretch_is_a_run_of_slots_over_the_limit():
    assert overloaded_stretches(np.array([6, 5, 7, 8, 1, 9]), 5) == [range(1), range(2, 4), range(5, 6)]


def test_the_time_limit_for_blind_homes_is_the_guards():
    assert BLIND_DEGREE_HOURS == objections._BLIND_DEGREE_HOURS


@pytest.mark.parametrize("seed", range(3))
def test_the_response_gives_the_drop_of_a_real_house_in_the_cold(seed):
    building, withheld_kwh = draw_design("inverter", seed).building, np.array([1, 0, 0.5, 1.2, 0, 0, 0, 0])

    def room_c(heat_kwh):
        house, seen = House(building, flow_c=40, tank_c=50), []
        for kwh in np.repeat(heat_kwh, 15):
            house.step(60, 4000 * kwh, 400 - building.loss_w_per_k * (house.indoor_c + 15), 100)
            seen.append(house.indoor_c)
        return np.reshape(seen, (8, 15))[:, [3, 14]]

    drop_c = room_c(np.full(8, 1.5)) - room_c(1.5 - withheld_kwh)
    expected_c = np.column_stack([np.convolve(withheld_kwh, r)[:8] for r in room_response(building, 8).T])
    assert drop_c.max() > 0.1
    assert drop_c == pytest.approx(expected_c, abs=1e-9)


def test_watching_a_home_accounts_for_its_meter_and_its_room():
    watched = Home(draw_design("inverter", 1), steady_weather(-15), 0)
    truth = Truth([watched.twin()], 96)
    for slot in range(96):
        for offset in LOOKS:
            truth.look(slot, 900 * slot + offset)
    use = watch(watched, 10, room_response(watched.design.building, 96))
    standby_kwh = watched.design.unit.standby_w / 4000
    assert watched.time == DAY
    assert use.tank_kwh.sum() > 0
    assert use.heating_kwh + use.backup_kwh + use.tank_kwh + standby_kwh == pytest.approx(
        truth.pump_kwh[:, 0]
    )
    assert 1.5 < np.average(use.cop, weights=use.heating_kwh) < 3.5
    assert 10 + use.spare_c.min(axis=1) == pytest.approx(truth.lowest_room_c[:, 0], abs=0.05)


def test_the_command_prints_the_bound_and_draws_nothing(tmp_path):
    app = typer.Typer()
    app.command()(winter)
    words = ["--bound", "--homes", "2", "--days", "1", "--out", str(tmp_path / "pictures"), "--json"]
    bound = json.loads(CliRunner().invoke(app, words, catch_exceptions=False).stdout)
    assert bound["least_overload_kwh"] <= bound["least_overload_kwh_blind_rule"] + 1e-9
    assert bound["least_overload_kwh_blind_rule"] < bound["overload_kwh_uncontrolled"]
    assert not list(tmp_path.iterdir())
