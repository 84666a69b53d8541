"""The guard's transitions: state, situation, order and time in; state, action and reason out.

free ──order──> curtailed ──order ends──> staggering ──> ramping ──> releasing ──read back──> free
                    └────────────── any objection, at once ──────────────┘
"""

from dataclasses import replace
from enum import Enum, auto
from typing import NamedTuple

from edge.devices.heat_pump import RUNNING_W, Reading
from edge.guard.heat import eased_hours, reheating, strained_until, withheld_hours
from edge.guard.objections import (
    against_curtailing,
    against_lasting,
    against_stopping,
    against_writing,
    time_budget,
)
from edge.guard.reasons import Reason
from edge.guard.rules import Rules
from edge.guard.state import Curtailment, GuardState, Order, Situation

OPTIONAL_SENSORS = ("indoor_c", "hot_water_c", "alarm", "defrost", "cooling", "disinfecting")
_MOST_REWRITES = 2
_FAILED = (Reason.IGNORED, Reason.CONTROL_FAILED)


class Action(Enum):
    NONE = auto()
    CURTAIL = auto()
    """Write `state.curtailment.cap_w`."""
    RELEASE = auto()
    """Asked for at every step until `released` is called."""


class Decision(NamedTuple):
    state: GuardState
    action: Action
    reason: Reason


def step(rules: Rules, state: GuardState, situation: Situation, order: Order | None, now: float) -> Decision:
    state = _observe(rules, state, situation, now)
    if order is not None and not order.starts <= now < order.ends:
        order = None
    objection = against_curtailing(rules, state, situation, now)
    if state.curtailment is not None:
        return _continue(rules, state, state.curtailment, situation, order, objection)
    if order is not None:
        objection = objection or _against_order(rules, state, situation, order)
        if objection is None:
            return _command(rules, state, order, order.cap_w, _why(order))
    return Decision(state, Action.NONE, objection or Reason.READY)


def end(state: GuardState, reason: Reason) -> GuardState:
    """Decide to release, if there is anything to release."""
    if state.curtailment is None or state.curtailment.ending is not None:
        return state
    return replace(state, curtailment=replace(state.curtailment, ending=reason))


def released(rules: Rules, state: GuardState, now: float) -> GuardState:
    """The release has been read back."""
    curtailment = state.curtailment
    if curtailment is None:
        return state
    reason = curtailment.ending or Reason.FINISHED
    if reason in _FAILED:
        state = _failed(rules, state, reason, now)
    elif reason is Reason.FINISHED:
        state = replace(state, failures=0)
    elif reason is not Reason.DEFROST:
        # Without a pause, a reading that hovers at its limit would switch the unit on and off.
        until = max(now + rules.min_rest, curtailment.order.ends)
        state = _hands_off(state, until, Reason.RESTING)
    return replace(
        _after_stop(rules, state, curtailment, now),
        curtailment=None,
        writes=_with_command(rules, state, now),
        recovering_until=now + rules.hour / 2 + 1.5 * state.debt,
        usual_w=curtailment.order.baseline_w,
    )


def refused(rules: Rules, state: GuardState, now: float) -> GuardState:
    """A curtailment could not be begun, and nothing was written."""
    return _failed(rules, state, Reason.CONTROL_FAILED, now)


def restarted(rules: Rules, state: GuardState, *, left_curtailed: bool) -> GuardState:
    """The stored state, made safe: nothing is known of the time that the agent was away."""
    now = state.at
    state = replace(state, compressor_on=None, compressor_since=now)
    if state.nudged is not None and state.curtailment is None:
        nudged = replace(state.nudged, ending=state.nudged.ending or Reason.RESTARTED)
        # The state is saved hourly, so the nudge may have run that much longer than it says.
        eased = eased_hours(rules, state, now + rules.hour)
        return _with_nothing_stored(replace(state, nudged=nudged, eased_hours=eased))
    state = _with_nothing_stored(replace(state, nudged=None))
    if not left_curtailed and state.curtailment is None:
        return state
    worst = Curtailment(Order(0, 0, now, now), 0, now - rules.longest, stopped_at=now - rules.longest)
    return replace(state, curtailment=replace(worst, ending=Reason.RESTARTED), debt=rules.longest)


def _with_nothing_stored(state: GuardState) -> GuardState:
    """Stored heat may be long gone, so it is not sold. It still counts against adding more."""
    return replace(state, withheld_hours=max(state.withheld_hours, -state.eased_hours))


def forgotten(rules: Rules) -> GuardState:
    """The state to go on from when the stored one is damaged: the day's budgets count as spent."""
    return GuardState(hands_off_until=rules.day, hands_off_reason=Reason.WRITES)


def is_blocked_too_long(rules: Rules, state: GuardState) -> bool:
    """Longer than any block of ours, with the time that a unit may take to follow a release."""
    return state.blocked_since is not None and state.at - state.blocked_since > rules.longest + rules.confirm


def _observe(rules: Rules, state: GuardState, situation: Situation, now: float) -> GuardState:
    reading, elapsed = situation.reading, now - state.at
    curtailed = state.curtailment is not None
    on = reading.compressor_on
    if on is None and reading.power_w is not None:
        on = reading.power_w > RUNNING_W
    debt = max(0.0, state.debt + (elapsed if curtailed else -elapsed))
    state = state.aged(
        now,
        debt,
        withheld_hours(rules, state, situation, now),
        reheating(rules, state, situation, now),
        eased_hours=eased_hours(rules, state, now),
        strained_until=strained_until(rules, state, situation),
    )
    if on != state.compressor_on:
        starts = tuple(time for time in state.starts if time > now - rules.hour)
        if on and state.compressor_on is False:
            starts += (now,)
        state = replace(state, compressor_on=on, compressor_since=now, starts=starts)
    if reading.backup_on and not curtailed and now < state.recovering_until:
        state = replace(state, wary_until=now + rules.day)
    blocked = curtailed or situation.block_found or bool(reading.blocked)
    if blocked != (state.blocked_since is not None):
        state = replace(state, blocked_since=now if blocked else None)
    new = [
        name for name in OPTIONAL_SENSORS if name not in state.sensors and getattr(reading, name) is not None
    ]
    return replace(state, sensors=state.sensors.union(new)) if new else state


def _against_order(rules: Rules, state: GuardState, situation: Situation, order: Order) -> Reason | None:
    now = state.at
    if too_long := against_lasting(rules, state, situation, state.debt + order.ends - now):
        return too_long
    stopping = against_stopping(rules, state, now, order.ends) if order.cap_w == 0 else None
    return against_writing(rules, state, now) or stopping


def _continue(
    rules: Rules,
    state: GuardState,
    curtailment: Curtailment,
    situation: Situation,
    order: Order | None,
    objection: Reason | None,
) -> Decision:
    now = state.at
    if curtailment.ending is not None:
        return Decision(state, Action.RELEASE, curtailment.ending)
    if objection is None and state.debt >= time_budget(rules, state, situation, now):
        objection = Reason.LONG_ENOUGH
    if objection is not None:
        return _release(state, objection)
    if obeys(situation.reading, curtailment.cap_w):
        curtailment = replace(curtailment, obeyed_at=now)
    elif now - curtailment.obeyed_at >= rules.confirm:
        return _release(state, Reason.IGNORED)
    if order is not None and order.cap_w == curtailment.cap_w:
        curtailment = replace(curtailment, order=order)
    state = replace(state, curtailment=curtailment)
    if order is not None and order != curtailment.order:
        # A block that is already in force runs its shortest time before the compressor may start.
        too_soon = curtailment.stopped_at is not None and now - curtailment.stopped_at < rules.min_rest
        if not too_soon and _against_order(rules, state, situation, order) is None:
            return _command(rules, state, order, order.cap_w, _why(order))
    if now >= curtailment.order.ends:
        return _recover(rules, state, curtailment)
    if not situation.cap_held:
        if curtailment.rewrites >= _MOST_REWRITES or against_writing(rules, state, now):
            return _release(state, Reason.IGNORED)
        state = replace(state, curtailment=replace(curtailment, rewrites=curtailment.rewrites + 1))
        return _command(rules, state, curtailment.order, curtailment.cap_w, _why(curtailment.order))
    return Decision(state, Action.NONE, _why(curtailment.order))


def _why(order: Order) -> Reason:
    return Reason.PLANNED_PAUSE if order.planned else Reason.AWARDED


def obeys(reading: Reading, cap_w: float) -> bool:
    """Judged by measured power. Circulation pumps and electronics go on drawing during a stop."""
    return reading.power_w is not None and reading.power_w <= cap_w * 1.1 + 2 * RUNNING_W


def _recover(rules: Rules, state: GuardState, curtailment: Curtailment) -> Decision:
    order = curtailment.order
    into_ramp = state.at - order.ends - rules.stagger
    if into_ramp < 0:
        return Decision(state, Action.NONE, Reason.STAGGERING)
    if rules.lowest_running_w is None or into_ramp >= rules.ramp:
        return _release(state, Reason.FINISHED)
    usual_w = max(order.baseline_w, rules.lowest_running_w)
    cap_w = usual_w if into_ramp < rules.ramp / 2 else min(1.3 * usual_w, max(usual_w, rules.rated_w))
    if cap_w <= curtailment.cap_w:
        return Decision(state, Action.NONE, Reason.RAMPING)
    if against_writing(rules, state, state.at):
        return _release(state, Reason.FINISHED)
    return _command(rules, state, order, cap_w, Reason.RAMPING)


def _command(rules: Rules, state: GuardState, order: Order, cap_w: float, reason: Reason) -> Decision:
    now = state.at
    before = state.curtailment or Curtailment(order, float("inf"), began=now)
    after = replace(
        before, order=order, cap_w=cap_w, obeyed_at=now if cap_w < before.cap_w else before.obeyed_at
    )
    if cap_w > 0:
        state, after = _after_stop(rules, state, before, now), replace(after, stopped_at=None)
    elif before.stopped_at is None:
        blocks = (*(time for time in state.blocks if time > now - rules.day), now)
        state, after = replace(state, blocks=blocks), replace(after, stopped_at=now)
    state = replace(state, curtailment=after, writes=_with_command(rules, state, now))
    return Decision(state, Action.CURTAIL, reason)


def _release(state: GuardState, reason: Reason) -> Decision:
    return Decision(end(state, reason), Action.RELEASE, reason)


def _after_stop(rules: Rules, state: GuardState, curtailment: Curtailment, now: float) -> GuardState:
    """A block is followed by a rest at least as long."""
    if curtailment.stopped_at is None:
        return state
    rest = max(rules.min_rest, min(rules.longest, now - curtailment.stopped_at))
    return replace(state, no_stop_until=now + rest)


def _failed(rules: Rules, state: GuardState, reason: Reason, now: float) -> GuardState:
    pause = min(rules.day, rules.hour * 2.0 ** min(state.failures, 5))
    return _hands_off(replace(state, failures=state.failures + 1), now + pause, reason)


def _hands_off(state: GuardState, until: float, reason: Reason) -> GuardState:
    """A longer pause that is already running stands."""
    if until < state.hands_off_until:
        return state
    return replace(state, hands_off_until=until, hands_off_reason=reason)


def _with_command(rules: Rules, state: GuardState, now: float) -> tuple[float, ...]:
    recent = (time for time in state.writes if time > now - rules.day)
    return (*recent, *[now] * rules.writes_per_command)
