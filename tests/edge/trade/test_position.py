"""The forecast on simulated PV and households, against the two naive ones."""

import numpy as np
import pytest

from edge.trade.position import PAST_QUARTERS, forecast_position
from sim.physics.occupants import Occupants
from sim.physics.solar import Plant
from sim.physics.weather import generate_weather

DAYS = 52
AHEAD = 32


def simulated(seed):
    plant = Plant(10_000, generate_weather(0, [0] * DAYS, seed), seed)
    made_w = np.array([plant.power_w(900 * quarter) for quarter in range(96 * DAYS)])
    used_w = np.array([quarter.household_w for day in range(DAYS) for quarter in Occupants(3, seed).day(day)])
    return used_w, made_w


@pytest.mark.parametrize("pv_is_metered", [True, False])
def test_it_beats_the_last_value_and_yesterday_and_its_spread_holds(pv_is_metered):
    errors, inside = {"ours": [], "last": [], "yesterday": []}, []
    for seed in (1, 2, 3):
        used_w, made_w = simulated(seed)
        net_w = used_w - made_w
        series = (used_w, made_w) if pv_is_metered else (net_w, 0 * made_w)
        for now in range(PAST_QUARTERS, len(net_w) - AHEAD):
            if now % 96 not in (34, 40, 46, 52, 58):  # From 08:30 to 14:30.
                continue
            scenarios = forecast_position(*(one[now - PAST_QUARTERS : now] for one in series), AHEAD).net_w
            truth = net_w[now : now + AHEAD]
            low, middle, high = np.quantile(scenarios, [0.1, 0.5, 0.9], axis=0)
            guesses = {"ours": middle, "last": net_w[now - 1], "yesterday": net_w[now - 96 :][:AHEAD]}
            for name, guess in guesses.items():
                errors[name].append(np.abs(guess - truth))
            inside.append((low <= truth) & (truth <= high))
    first = {name: np.mean(error, axis=0)[0] for name, error in errors.items()}
    whole = {name: np.mean(error) for name, error in errors.items()}
    print(*(f"{name}: {first[name]:.0f} W next, {whole[name]:.0f} W in all" for name in errors), sep="\n")
    print(f"within p10 to p90: {np.mean(inside):.0%}")
    assert first["ours"] < min(first["last"], first["yesterday"])
    assert whole["ours"] < 0.8 * min(whole["last"], whole["yesterday"])
    assert 0.7 < np.mean(inside) < 0.9


def test_a_bright_afternoon_promises_nothing_after_dark():
    used_w, made_w = (one[56 : 56 + PAST_QUARTERS].copy() for one in simulated(1))  # It is 14:00.
    usual = forecast_position(used_w, made_w, AHEAD).made_w
    made_w[-1] += 2000
    bright = forecast_position(used_w, made_w, AHEAD).made_w
    assert bright[:, 0].mean() > usual[:, 0].mean() + 500
    assert not bright[:, 8:].any()


@pytest.mark.filterwarnings("error")
def test_gaps_stay_unknown():
    watts = np.full(PAST_QUARTERS, np.nan)
    assert np.isnan(forecast_position(watts, watts, 128).net_w).all()
    watts[-3 * 96 :] = 500
    assert np.isfinite(forecast_position(watts, 0 * watts, 128).net_w).sum(axis=0).tolist() == [3] * 128
