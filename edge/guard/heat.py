"""The guard's account of the heat that a house has gone without."""

import math

from edge.devices.heat_pump import Reading
from edge.guard.rules import Rules
from edge.guard.state import GuardState, Reheating, Situation

CATCH_UP_HOURS = 8
WHOLE_HEAT_K = 12.0
"""Heating water this much cooler is taken to give no heat at all."""
SIGNS = {"ease": 1, "preheat": -1, "top-up": 0}
HEATER_SHARE = 0.9
"""Of the rated power. Where a unit does not report its heater, drawing more is taken for it."""
_STRAINED_HOURS = 3
_LEAST_USUAL_W = 300
_RISE_C = 1.5
"""A tank that gains this much has been heated. Sensors flicker by up to a degree."""
_LONGEST_RISE_HOURS = 1 / 5
"""So slowly does a tank gain that much in hard cold."""


def withheld_hours(rules: Rules, state: GuardState, situation: Situation, now: float) -> float:
    """It fades slowly by itself, and faster as the unit is seen to make it up."""
    hours, curtailment = (now - state.at) / rules.hour, state.curtailment
    if curtailment is not None:
        share = max(0.0, 1 - curtailment.cap_w / max(curtailment.order.baseline_w, 1))
        return state.withheld_hours + hours * share
    faded = state.withheld_hours * math.exp(-hours / CATCH_UP_HOURS)
    power_w = situation.reading.power_w
    if now >= state.recovering_until or now - situation.read_at > rules.stale:
        return faded
    if power_w is None or not state.usual_w or situation.reading.backup_on:
        return faded  # A backup heater gives far less heat for its power.
    return max(0.0, faded - hours * min(power_w / max(state.usual_w, _LEAST_USUAL_W) - 1, 1.0))


def eased_hours(rules: Rules, state: GuardState, now: float) -> float:
    hours, nudge = (now - state.at) / rules.hour, state.nudged.nudge if state.nudged else None
    if nudge is None and not state.eased_hours:
        return 0.0
    sign = SIGNS[nudge.kind] if nudge else 0
    faded = state.eased_hours * math.exp(-hours / CATCH_UP_HOURS)
    return faded + (sign * hours * min(nudge.kelvin / WHOLE_HEAT_K, 1.0) if nudge else 0.0)


def heater_runs(rules: Rules, reading: Reading) -> bool:
    if reading.backup_on is None:
        return (reading.power_w or 0.0) > HEATER_SHARE * rules.rated_w
    return reading.backup_on


def strained_until(rules: Rules, state: GuardState, situation: Situation) -> float:
    """With no room sensor it ends all sales. Power alone is too weak a ground: there may be no heater."""
    reading = situation.reading
    if heater_runs(rules, reading) and (reading.backup_on or reading.indoor_c is not None):
        return situation.read_at + _STRAINED_HOURS * rules.hour
    return state.strained_until


def reheating(rules: Rules, state: GuardState, situation: Situation, now: float) -> Reheating | None:
    """Few units say when they heat water, so it is told from the tank's temperature."""
    water_c, before = situation.reading.hot_water_c, state.reheating
    if situation.reading.indoor_c is not None:
        return None
    if before is None:
        return None if water_c is None else Reheating(water_c, now)
    debt = max(0.0, before.debt - (now - state.at) / 2)
    if water_c is None or before.water_c <= water_c < before.water_c + _RISE_C:
        return Reheating(before.water_c, before.since, debt)
    if water_c > before.water_c:
        # Half as much again, since the debt has been fading during the rise too.
        debt += 1.5 * min(now - before.since, _LONGEST_RISE_HOURS * rules.hour)
    return Reheating(water_c, now, min(debt, rules.hour))
