"""The guard's word on gentle commands. Its limits rest on readings and counts, never on the learned house.

free ──wish──> nudged ──no wish, another kind, an award or any objection──> releasing ──read back──> free
"""

from bisect import bisect_right
from dataclasses import replace

from edge.devices.heat_pump import Nudge, Reach
from edge.guard.heat import heater_runs
from edge.guard.machine import Action, Decision
from edge.guard.objections import against_any_command, blind_spare_hours
from edge.guard.reasons import Reason
from edge.guard.rules import Rules
from edge.guard.state import GuardState, Nudged, Situation

REASONS = {"ease": Reason.EASING, "preheat": Reason.PREHEATING, "top-up": Reason.TOPPING_UP}
EASE_MARGIN_C = 0.5
"""An eased room goes on cooling for a while after the release."""
FULL_TANK_C = 53.0
"""Most units need their heater a little above this."""
BLIND_ADDED_HOURS = 1.7
"""With no room sensor: the most heat that may be added, in hours of the usual heat. That allows heating water
2.5 K warmer for good, which lifts a room by about a kelvin."""
_LONGEST_HOURS = {"ease": 24.0, "preheat": 24.0, "top-up": 1.5}
_PLANS_SHARE = 0.8
"""Of the day's writes. The rest is kept for awards."""
_REST_HOURS, _AFTER_BACKUP_HOURS = 0.25, 6.0
_MOST_REWRITES = 2
_FAILED = (Reason.IGNORED, Reason.CONTROL_FAILED)


def step(
    rules: Rules, state: GuardState, situation: Situation, wish: Nudge | None, reach: Reach | None
) -> Decision:
    """Call it after `machine.step`, while nothing is curtailed. CURTAIL means: write `state.nudged.nudge`."""
    nudged = state.nudged
    if nudged is not None:
        if nudged.ending is not None:
            return Decision(state, Action.RELEASE, nudged.ending)
        reason = objection(rules, state, situation, nudged.nudge)
        if reason is None and state.at - nudged.began >= rules.hour * _LONGEST_HOURS[nudged.nudge.kind]:
            reason = Reason.LONG_ENOUGH
        if reason is None and (wish is None or wish.kind != nudged.nudge.kind):
            reason = Reason.FINISHED
        if reason is None and not situation.cap_held and nudged.rewrites >= _MOST_REWRITES:
            reason = Reason.IGNORED
        if reason is not None:
            return Decision(end(state, reason), Action.RELEASE, reason)
    if wish is None:
        return Decision(state, Action.NONE, Reason.READY)
    if nudged is not None and wish == nudged.nudge and situation.cap_held:
        return Decision(state, Action.NONE, REASONS[wish.kind])
    if reach is None:
        return Decision(state, Action.NONE, Reason.NOT_COMMISSIONED)
    if refusal := objection(rules, state, situation, wish) or _against_writing(
        rules, state, situation, reach
    ):
        if nudged is None:
            return Decision(state, Action.NONE, refusal)
        if refusal is Reason.DEFROST or (situation.cap_held and wish.kelvin > nudged.nudge.kelvin):
            return Decision(state, Action.NONE, REASONS[wish.kind])
        return Decision(end(state, refusal), Action.RELEASE, refusal)
    nudged = nudged or Nudged(wish, state.at, reach.writes_per_command)
    nudged = replace(nudged, nudge=wish, rewrites=nudged.rewrites + (not situation.cap_held))
    return Decision(
        _written(rules, replace(state, nudged=nudged), nudged), Action.CURTAIL, REASONS[wish.kind]
    )


def objection(rules: Rules, state: GuardState, situation: Situation, nudge: Nudge) -> Reason | None:
    """Why that nudge may not be in force at this moment."""
    reading = situation.reading
    if reason := against_any_command(rules, state, situation, state.at):
        return reason
    if reading.blocked or situation.block_found:
        return Reason.OUTRANKED
    assert reading.outdoor_c is not None  # That would be an objection.
    if nudge.kind == "ease":
        if reading.outdoor_c <= rules.frost_c:
            return Reason.FROST
        if reading.hot_water_c is not None and reading.hot_water_c <= situation.hot_water_floor_c:
            return Reason.WATER_COLD
        if reading.indoor_c is None:
            return Reason.ROOM_UNKNOWN if blind_spare_hours(state, situation) <= 0 else None
        return Reason.ROOM_COLD if reading.indoor_c <= situation.indoor_floor_c + EASE_MARGIN_C else None
    if situation.indoor_ceiling_c is None:
        return Reason.HEAT_NOT_ALLOWED
    if heater_runs(rules, reading) or state.at < state.no_heat_until:
        return Reason.BACKUP_ON
    if nudge.kind == "top-up":
        return Reason.TANK_FULL if reading.hot_water_c is None or reading.hot_water_c >= FULL_TANK_C else None
    if reading.indoor_c is None:
        return Reason.ROOM_UNKNOWN if -state.eased_hours >= BLIND_ADDED_HOURS else None
    return Reason.ROOM_WARM if reading.indoor_c >= situation.indoor_ceiling_c else None


def end(state: GuardState, reason: Reason) -> GuardState:
    if state.nudged is None or state.nudged.ending is not None:
        return state
    return replace(state, nudged=replace(state.nudged, ending=reason))


def released(rules: Rules, state: GuardState) -> GuardState:
    """The release has been read back."""
    nudged, now = state.nudged, state.at
    if nudged is None:
        return state
    state = replace(_written(rules, state, nudged), nudged=None)
    if nudged.ending in _FAILED:
        return refused(rules, state)
    if not nudged.rewrites:
        state = replace(state, nudge_failures=0)
    if nudged.ending is Reason.BACKUP_ON:
        return replace(state, no_heat_until=now + rules.hour * _AFTER_BACKUP_HOURS)
    if nudged.ending in (Reason.FINISHED, Reason.AWARDED):
        return replace(state, nudge_failures=0)
    # Without a pause, a reading that hovers at its limit would use up the writes.
    return replace(state, no_nudge_until=now + rules.hour * _REST_HOURS)


def refused(rules: Rules, state: GuardState) -> GuardState:
    """The unit did not take or keep a nudge."""
    pause = min(rules.day, rules.hour * 2.0 ** min(state.nudge_failures, 5))
    return replace(state, nudge_failures=state.nudge_failures + 1, no_nudge_until=state.at + pause)


def _against_writing(rules: Rules, state: GuardState, situation: Situation, reach: Reach) -> Reason | None:
    """A command is given only if the budget also has room for its release."""
    if state.at < state.no_nudge_until:
        return Reason.CONTROL_FAILED if state.nudge_failures else Reason.RESTING
    if situation.reading.defrost:
        return Reason.DEFROST
    rest = rules.hour * reach.rest_seconds / 3600
    if rest and state.writes and state.at < state.writes[-1] + rest:
        return Reason.WRITES
    return Reason.WRITES if writes_left(rules, state, reach) < 2 * reach.writes_per_command else None


def writes_left(rules: Rules, state: GuardState, reach: Reach) -> float:
    budget = min(_PLANS_SHARE * rules.writes_per_day, reach.writes_per_day or rules.most_writes_per_day)
    return budget - len(state.writes) + bisect_right(state.writes, state.at - rules.day)


def _written(rules: Rules, state: GuardState, nudged: Nudged) -> GuardState:
    recent = state.writes[bisect_right(state.writes, state.at - rules.day) :]
    return replace(state, writes=(*recent, *[state.at] * nudged.writes_per_command))
