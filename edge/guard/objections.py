"""The checks that forbid a curtailment. The same ones bound a bid, looked ahead to its slot."""

import math
from typing import NamedTuple

from edge.guard.reasons import Reason
from edge.guard.rules import Rules
from edge.guard.state import GuardState, Situation

ROOM_MARGIN_C = 0.3
# A unit at its limit leaves the room this much colder while it next heats the tank.
_STRAINED_MARGIN_C = 1.3
# An open window takes this share of the room's lead over the outdoor air.
_WINDOW_SHARE = 0.035
# A room that has gone without so much heat is about half a degree colder for it.
_SLIGHT_DEGREE_HOURS = 14.0
# A room goes on cooling after a release, while the tank is reheated and the radiators warm up.
_COASTING_HOURS = 0.6
# Hours later, withheld heat has spread through the whole building, of about this time constant.
_BUILDING_HOURS = 40.0
# By the day's coldest hour, the heating's own controller has made up all but this share of it.
_STILL_MISSING = 1 / 6
_LOW_MARGIN_C = 0.1
# One shower takes a tank down by about this much.
_WATER_MARGIN_C = 3.0
_BLIND_DEGREE_HOURS = 12.0
# With no room sensor: a setback lowers the room by this share of the lead that its heat would have held...
_SETBACK_DIP = 0.25
# ...and the floor is taken to lie this far below the usual room.
_BLIND_ROOM_C = 2.0
# A deeper setback counts as this one, so that such a home still sells in mild weather.
_DEEPEST_SETBACK = 0.3


class Allowance(NamedTuple):
    """What a bid may offer."""

    share: float
    """Of the baseline."""
    may_stop: bool
    reason: Reason


def against_any_command(rules: Rules, state: GuardState, situation: Situation, now: float) -> Reason | None:
    reading = situation.reading
    if situation.veto is not None:
        return situation.veto
    if now - situation.read_at > rules.stale or reading.power_w is None or reading.outdoor_c is None:
        return Reason.NO_READINGS
    for name in state.sensors:
        if getattr(reading, name) is None:
            return Reason.SENSOR_LOST
    if reading.alarm:
        return Reason.ALARM
    if reading.cooling:
        return Reason.COOLING
    return Reason.DISINFECTION if reading.disinfecting else None


def against_curtailing(rules: Rules, state: GuardState, situation: Situation, now: float) -> Reason | None:
    """Why the unit may not be curtailed at this moment. Any of these also ends a curtailment."""
    reading = situation.reading
    if reason := against_any_command(rules, state, situation, now):
        return reason
    if reading.outdoor_c is None or reading.outdoor_c <= rules.frost_c:
        return Reason.FROST
    if _share_the_room_can_bear(state, situation, 0) == 0:
        return Reason.ROOM_COLD
    if reading.hot_water_c is not None and reading.hot_water_c <= situation.hot_water_floor_c:
        return Reason.WATER_COLD
    if reading.defrost:
        return Reason.DEFROST
    if (reading.blocked or situation.block_found) and state.curtailment is None:
        return Reason.OUTRANKED
    return None


def time_budget(rules: Rules, state: GuardState, situation: Situation, now: float) -> float:
    """The most debt the home may carry."""
    budget = rules.longest
    reading = situation.reading
    if reading.indoor_c is None and reading.outdoor_c is not None:
        # With no room sensor: a light house, of time constant 12 h, loses 1 °C in this time.
        lead_c = max(1.0, 21 - reading.outdoor_c)
        for_water = state.reheating.debt if state.reheating else 0.0
        budget = min(budget, rules.hour * _BLIND_DEGREE_HOURS / lead_c - for_water)
        budget = min(budget, state.debt + rules.hour * blind_spare_hours(state, situation))
        if _is_strained(state, situation):  # Its room may be under the floor already.
            budget = 0.0
    return budget / 2 if now < state.wary_until else budget


def _is_strained(state: GuardState, situation: Situation) -> bool:
    return situation.flat_out or state.at < state.strained_until


def blind_spare_hours(state: GuardState, situation: Situation) -> float:
    """With no room sensor: how much more heat the house may go without. In all it may lose at most 0.5 °C."""
    lead_c = max(1.0, 21 - (situation.reading.outdoor_c or 0.0))
    dip_c = _SETBACK_DIP * min(situation.setback, _DEEPEST_SETBACK) * lead_c
    return (
        min(0.5, _BLIND_ROOM_C - dip_c) * _BUILDING_HOURS / lead_c - state.withheld_hours - state.eased_hours
    )


def against_lasting(rules: Rules, state: GuardState, situation: Situation, debt: float) -> Reason | None:
    """Why the home may not come to carry that debt."""
    if debt <= time_budget(rules, state, situation, state.at):
        return None
    rested = state.debt == 0 and state.curtailment is None
    return Reason.ROOM_UNKNOWN if rested and situation.reading.indoor_c is None else Reason.LONG_ENOUGH


def against_writing(rules: Rules, state: GuardState, at: float) -> Reason | None:
    """A command is given only if the budget also has room for its release."""
    if at < state.hands_off_until:
        return state.hands_off_reason
    if _count(state.writes, at - rules.day) + 2 * rules.writes_per_command > rules.writes_per_day:
        return Reason.WRITES
    # A nudge that is in force would have to be released first, which is a write too.
    too_soon = rules.write_rest and (state.nudged or _count(state.writes, at - rules.write_rest))
    return Reason.WRITES if too_soon and state.curtailment is None else None


def against_stopping(rules: Rules, state: GuardState, at: float, ends: float) -> Reason | None:
    """Why a new block may not begin at that time."""
    if stops_left(rules, state, at) <= 0:
        return Reason.BLOCKS
    if at < state.no_stop_until:
        return Reason.RESTING
    if ends - at < rules.min_rest:
        return Reason.MIN_REST
    if state.compressor_on is not False:
        if at - state.compressor_since < rules.min_run:
            return Reason.MIN_RUN
        if _count(state.starts, at - rules.hour) >= rules.starts_per_hour:
            return Reason.STARTS
    return None


def _count(times: tuple[float, ...], since: float) -> int:
    return sum(time > since for time in times)


def allowance(rules: Rules, state: GuardState, situation: Situation, starts: float, ends: float) -> Allowance:
    """What the home will really give in a coming slot, as far as can be known now."""
    now, curtailment = state.at, state.curtailment
    if (command := curtailment or state.nudged) is not None and command.ending is not None:
        return Allowance(0, False, Reason.RELEASE_PENDING)
    released_at = ends + rules.stagger
    debt = state.debt + released_at - (starts if curtailment is None else now)
    refusal = (
        against_curtailing(rules, state, situation, now)
        or against_writing(rules, state, starts)
        or against_lasting(rules, state, situation, debt)
        or _against_using_the_water(situation)
    )
    if refusal is not None:
        return Allowance(0, False, refusal)
    hours = (debt - state.debt) / rules.hour
    share = _share_the_room_can_bear(state, situation, hours)
    if share < 1:
        return Allowance(share, False, Reason.ROOM_COLD)
    refusal = None if state.stopped else against_stopping(rules, state, starts, ends)
    return Allowance(1, refusal is None, refusal or Reason.READY)


def _against_using_the_water(situation: Situation) -> Reason | None:
    water_c = situation.reading.hot_water_c
    too_near = water_c is not None and water_c < situation.hot_water_floor_c + _WATER_MARGIN_C
    return Reason.WATER_COLD if too_near else None


def hours_left(rules: Rules, state: GuardState, situation: Situation) -> float:
    """How long the home could go without heat from now, before a limit would end it."""
    if stops_left(rules, state, state.at) <= 0 and state.curtailment is None and not rules.lowest_running_w:
        return 0.0
    allowed_hours = (time_budget(rules, state, situation, state.at) - state.debt) / rules.hour
    return max(min(allowed_hours, _spare_hours(state, situation, _COASTING_HOURS)), 0.0)


def stops_left(rules: Rules, state: GuardState, at: float) -> int:
    return rules.blocks_per_day - _count(state.blocks, at - rules.day)


def _share_the_room_can_bear(state: GuardState, situation: Situation, hours: float) -> float:
    """The share of its heat that the home can do without for so many more hours."""
    spare_hours = _spare_hours(state, situation, hours)
    return 0.0 if spare_hours <= 0 else 1.0 if spare_hours >= hours else spare_hours / hours


def _spare_hours(state: GuardState, situation: Situation, hours: float) -> float:
    indoor_c, outdoor_c = situation.reading.indoor_c, situation.reading.outdoor_c
    if indoor_c is None or outdoor_c is None:
        return math.inf
    if _is_strained(state, situation) and indoor_c < situation.indoor_floor_c + _STRAINED_MARGIN_C:
        return 0.0
    lowest_c, lead_c = situation.indoor_floor_c + ROOM_MARGIN_C, max(indoor_c - outdoor_c, 1.0)
    coasting = min(state.withheld_hours + hours, _COASTING_HOURS)
    spare_hours = (indoor_c - lowest_c) / (situation.cooling_per_hour * lead_c) - coasting
    # A room that is noticeably colder than it would have been must also stand an open window.
    window_hours = (_WINDOW_SHARE * lead_c - 2 * ROOM_MARGIN_C) / (situation.cooling_per_hour * lead_c)
    slight_hours = _SLIGHT_DEGREE_HOURS / lead_c - state.withheld_hours - state.eased_hours
    spare_hours = min(spare_hours, max(spare_hours - window_hours, slight_hours))
    if situation.usual_low_c is not None:
        # A house that falls to its floor by itself can spare only the heat that it has stored.
        spare_c = max(situation.usual_low_c - situation.indoor_floor_c - _LOW_MARGIN_C, 0.0)
        lasting = spare_c * _BUILDING_HOURS / (_STILL_MISSING * lead_c) - state.withheld_hours
        spare_hours = min(spare_hours, lasting - state.eased_hours)
    return spare_hours
