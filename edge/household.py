"""What the homeowner can see of a running agent and ask of it, by page, terminal or Home Assistant."""

import math
import threading
from collections.abc import Callable
from decimal import Decimal
from typing import TYPE_CHECKING, Literal, NamedTuple

from edge.agent import Agent
from edge.baseline import Outlook
from edge.clock import Moment
from edge.devices.heat_pump import Reading
from edge.guard.reasons import Reason
from edge.preferences import Preferences
from edge.store import Contract
from market.protocol.documents import validate
from market.protocol.messages import Bid

if TYPE_CHECKING:
    from edge.trade.trader import Trader

NOT_NOW_HOURS = 4

State = Literal["curtailed", "recovering", "ready", "paused", "waiting", "observing"]


class Status(NamedTuple):
    at: float
    state: State
    reason: Reason
    reading: Reading
    """Empty once it is stale."""
    cap_w: float | None
    """The setpoint in force; 0 is a stop."""
    until: float | None
    """When the award in force, or the pause, ends."""
    bid: Bid | None
    """The latest one."""
    problems: dict[str, str]
    """What is failing now, such as `broker` or `heat pump`, and why."""


class Earnings(NamedTuple):
    paid: Decimal
    delivered_kwh: float
    currency: str | None


class Household:
    """Safe from any thread. `lock` is held by whichever thread is using the agent."""

    def __init__(
        self,
        agent: Agent,
        clock: Callable[[], Moment],
        lock: threading.RLock,
        link_problem: Callable[[], str | None],
        trader: "Trader | None" = None,
    ) -> None:
        self.agent, self.config, self.clock = agent, agent.config, clock
        self._lock, self._link_problem = lock, link_problem
        self.trader = trader

    def status(self) -> Status:
        with self._lock:
            agent, now = self.agent, self.clock()
            state, reason = self._state(now)
            curtailment = agent.controller.state.curtailment
            until = agent.preferences.resume_at if state == "paused" else None
            if curtailment is not None and state == "curtailed":
                until = round(now.wall + curtailment.order.ends - agent.guard_time(now))
            problems = {
                "heat pump": agent.polling.problem,
                "control": agent.controller.control.problem,
                "broker": self._link_problem(),
                "clock": None if now.synchronised else "not synchronised",
                "disk": agent.controller.disk.problem or agent.baseline.saving.problem,
                "forecast": agent.baseline.training.problem,
                "trade": self.trader.problem if self.trader else None,
            }
            return Status(
                at=now.wall,
                state=state,
                reason=reason,
                reading=agent.fresh_reading(now),
                cap_w=curtailment.cap_w if curtailment else None,
                until=until,
                bid=agent.bid,
                problems={subject: str(problem) for subject, problem in problems.items() if problem},
            )

    def outlook(self) -> tuple[int, Outlook] | None:
        """The next slot's start and the forecast from there, or None until there is a model."""
        with self._lock:
            now = self.clock()
            slot_start = self.agent.timetable.upcoming(now.wall)
            outlook = self.agent.outlook(slot_start, now)
            return None if outlook is None else (slot_start, outlook)

    def earnings(self, since: float = 0) -> Earnings:
        return Earnings(*self.agent.store.earnings(since))

    def currency(self) -> str:
        """Of the latest payments, or else as agent.toml has it."""
        settlements = (contract.settlement for contract in self.latest_contracts(5))
        return next((one.currency for one in settlements if one), self.config.market.currency)

    def latest_contracts(self, count: int, before: float = 2**62) -> list[Contract]:
        """Newest first."""
        with self.agent.store.transaction() as connection:
            starts = connection.execute(
                "SELECT slot_start FROM contracts WHERE slot_start < ? ORDER BY slot_start DESC LIMIT ?",
                (before, count),
            ).fetchall()
        return self.agent.store.contracts(starts[-1][0], starts[0][0] + 1)[::-1] if starts else []

    def curtailments(self, start: int, end: float) -> list[tuple[int, int]]:
        """Runs of sold slots that start in [start, end), but not those settled as saving nothing."""
        runs: list[tuple[int, int]] = []
        chunk = 100 * self.config.market.slot_seconds
        for first in range(start, math.ceil(end), chunk):
            for award, _, _, settlement in self.agent.store.contracts(first, min(first + chunk, end)):
                if settlement is None or settlement.delivered_kwh > 0:
                    began = runs.pop()[0] if runs and runs[-1][1] == award.slot_start else award.slot_start
                    runs.append((began, award.slot_end))
        return runs

    def change(self, **changes: object) -> None:
        """Set keys of `Preferences`. Bad ones raise InputError, and change nothing.

        OSError means that the change is in force, but will not outlast a restart.
        """
        with self._lock:
            preferences = validate(dict(self.agent.preferences) | changes, Preferences, "The choice")
            self.agent.choose(preferences, self.clock())

    def pause(self, hours: float | None = NOT_NOW_HOURS) -> None:
        """Release at once. With no `hours`, the pause lasts until `resume`."""
        self.change(paused=True, resume_at=None if hours is None else self.clock().wall + 3600 * hours)

    def resume(self) -> None:
        self.change(paused=False, resume_at=None)

    def _state(self, now: Moment) -> tuple[State, Reason]:
        agent = self.agent
        reason = agent.controller.reason
        if agent.controller.state.curtailment is not None:
            return ("curtailed" if reason is Reason.AWARDED else "recovering"), reason
        if agent.preferences.is_paused(now.wall):
            return "paused", Reason.PAUSED
        if agent.commissioning is None:
            return "observing", Reason.NOT_COMMISSIONED
        if reason is Reason.PAUSED:  # It has ended since the last tick.
            reason = Reason.READY
        if reason in (Reason.READY, Reason.FINISHED):
            if agent.baseline.model is None:
                return "observing", Reason.LEARNING
            if agent.bid is not None and not agent.bid.segments:
                why = agent.bid_reason or Reason.READY
                return "waiting", Reason.NOTHING_TO_OFFER if why is Reason.READY else why
            return "ready", Reason.READY
        return "waiting", reason
