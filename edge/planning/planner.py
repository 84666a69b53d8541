"""Makes the plan anew each quarter-hour, and says what it wishes of the heat pump just now."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from edge.config import AgentConfig
from edge.config.plan import PlanMode
from edge.config.preferences import Preferences
from edge.control.steering import Steering
from edge.devices.heat_pump import Capability, Nudge, Reading
from edge.forecast.series import DAY, HOUR, Floats, Ints, UnitState
from edge.guard import heat
from edge.guard.nudging import BLIND_ADDED_HOURS
from edge.guard.objections import blind_spare_hours
from edge.guard.reasons import Reason
from edge.guard.rules import Rules
from edge.guard.state import Order, Situation
from edge.outlook.baseline import Baseline, Outlook
from edge.outlook.costs import Costs
from edge.outlook.zone import ZoneView
from edge.planning.books import Books
from edge.planning.controls import PAUSE_K, Controls, signed_k
from edge.planning.heater import HeaterWatch
from edge.planning.knowledge import LEARNED_DAYS, Knowledge, learn
from edge.planning.lookout import Lookout
from edge.planning.peak import ceilings_for
from edge.planning.plan import Plan, Why
from edge.planning.readying import POWER_PRICE_SHARE, Readying
from edge.planning.schedule import Account, Ahead, Ceiling, Schedule, make_schedule
from edge.planning.top_up import TopUp, best_top_up, is_hard_pressed
from edge.planning.zone import has_turn, in_turns, with_room_to_start, with_zone
from edge.storage.recorder import HISTORY_SECONDS as QUARTER
from edge.storage.recorder import SlotMean

_FLAT_SHARE = 0.04
"""Prices that differ by less than this share of their mean are not worth a write."""
_CHARGING_K = 1.5
"""Once the tank has risen this much, the unit finishes the charge by itself."""

_FOR_THE_ZONE = {Why.STORING: Why.READYING, Why.FILLING_TANK: Why.READYING_TANK}


class Planner:
    """`learn` may run on another thread than the rest: it only swaps its result in."""

    def __init__(
        self,
        config: AgentConfig,
        capability: Capability,
        rules: Rules,
        controller: Steering,
        baseline: Baseline,
        zone: ZoneView | None = None,
    ) -> None:
        """`capability` holds only the controls that have been commissioned."""
        self._config, self._capability, self._rules = config, capability, rules
        self._controller, self._baseline, self._zone = controller, baseline, zone or ZoneView()
        self.costs = Costs(config) if config.prices else None
        self.currency = self.costs.currency if self.costs else config.currency
        self.plan: Plan | None = None
        self.why = Why.OFF
        self.problem: str | None = None
        self.tariff_problem: str | None = None
        self.known: Knowledge | None = None
        self.dearer_later = 0.0
        """What it adds to the bill to make up later for a kWh that is given up in the next quarter-hour."""
        self._books, self._heater, self._readying = Books(), HeaterWatch(), Readying(self._zone)
        self._controls = Controls(capability, rules)
        self._lookout = Lookout(config, self._controls, baseline, self.costs)
        self._made_for: tuple[object, ...] = ()
        self._wish: Nudge | None = None
        self._next: tuple[float, Nudge | None] | None = None
        self._top_up: tuple[TopUp, float] | None = None
        self._pause: Order | None = None

    @property
    def refusal(self) -> Reason | None:
        return self._controller.refusal

    def learn(self, wall: float) -> None:
        end = int(wall // QUARTER) * QUARTER
        history, indoor_c = self._baseline.measured(
            end // HOUR * HOUR - LEARNED_DAYS * DAY, end // HOUR * HOUR
        )
        self.known = learn(history, indoor_c, self._config.unit.rated_w)

    def take_quotes(self, starts: Sequence[int], grid: Sequence[float], neighbours: Sequence[float]) -> None:
        """The marketplace's outlook: what a kWh costs from the grid, and what this home expects to pay."""
        self._lookout.take_quotes(starts, grid, neighbours)

    def record(self, means: list[SlotMean], states: dict[int, UnitState]) -> dict[int, UnitState]:
        """The states, with what the plan did in those quarter-hours and in the unfinished one."""
        self._lookout.record(means)
        return self._books.close(self.known, means, states)

    def in_hand(self, states: dict[int, UnitState]) -> dict[int, UnitState]:
        return self._books.in_hand(states)

    def extra_w(self, starts: Ints) -> Floats:
        """What the plan adds to the usual power at those times, if it is being carried out."""
        plan = self.plan
        if plan is None or not self._books.acting:
            return np.zeros(len(starts))
        places = ((starts - plan.starts[0]) // QUARTER).clip(0, len(plan.starts)).astype(np.intp)
        return np.asarray(np.append(plan.planned_w - plan.usual_w, 0)[places])

    def planned_w(self, slot_start: int) -> float:
        starts = np.arange(slot_start, slot_start + self._config.slot_seconds, QUARTER, dtype=np.int64)
        return float(self.extra_w(starts).mean())

    def bid_on(self, outlook: Outlook, slot_start: int) -> Outlook:
        """Nobody is paid for their own plan: what it will use, but never more than the unit would alone."""
        seconds, slots = self._config.slot_seconds, len(outlook.power_w)
        starts = slot_start + min(seconds, QUARTER) * np.arange(
            slots * max(seconds // QUARTER, 1), dtype=np.int64
        )
        less_w = np.minimum(self.extra_w(starts).reshape(slots, -1).mean(axis=1), 0)
        power_w, p10_w, p90_w = (np.maximum(watts + less_w, 0) for watts in outlook[:3])
        return Outlook(power_w, p10_w, p90_w, outlook.forecast)

    def give_up(self) -> None:
        """Drop the plan, and wish for nothing until the next quarter-hour."""
        if self.plan is not None:
            self.plan, self.why = None, Why.USUAL
        self._books.acting, self.dearer_later = False, 0.0
        self._readying.forget()
        self._wish = self._next = self._top_up = self._pause = None

    def tick(
        self, situation: Situation, preferences: Preferences, mode: PlanMode, wall: float, time: float
    ) -> tuple[Order | None, Nudge | None]:
        state = self._controller.state
        stopped = state.curtailment is not None and state.curtailment.order.planned
        self._books.note(wall, state.nudged.nudge if state.nudged else None, -PAUSE_K * stopped)
        heater = heat.heater_runs(self._rules, situation.reading)
        self._heater.note(self._books.offset_k, self._controls.least_k, heater, time)
        start = int(wall // QUARTER) * QUARTER
        grounds = (start, mode, preferences, self.known is None, self.why is Why.NO_PRICES and wall // 10)
        only_later = grounds != self._made_for and grounds[1:] == self._made_for[1:]
        if only_later and self._readying.stands(start, wall, self.extra_w(np.array([start]))[0]):
            self._made_for = grounds
        if grounds != self._made_for and situation.reading.outdoor_c is not None:
            self._made_for = grounds
            self._replan(situation, preferences, mode, start, wall, time)
        elif start not in self._made_for[:1]:
            self.give_up()
        if self._next is not None and time >= self._next[0]:
            self._wish, self._next = self._next[1], None
        if self._top_up is not None and self._next is None:
            return None, self._topping_up(situation.reading)
        return (self._pause if self._pause and time < self._pause.ends else None), self._wish

    def _topping_up(self, reading: Reading) -> Nudge | None:
        assert self._top_up is not None
        (top_up, from_c), reach = self._top_up, self._capability.reach("top-up")
        if reach is None or reading.hot_water_c is None or reading.hot_water_c >= from_c + _CHARGING_K:
            nudged = self._controller.state.nudged
            self._books.add_saving(top_up.saving if nudged and nudged.nudge.kind == "top-up" else 0.0)
            self._top_up = None
            return self._wish
        return Nudge("top-up", reach.most_k)

    def _replan(
        self,
        situation: Situation,
        preferences: Preferences,
        mode: PlanMode,
        start: int,
        wall: float,
        time: float,
    ) -> None:
        before = self._wish
        self.give_up()
        self.problem = self.costs.problem(wall) if self.costs and mode != "off" else None
        self.tariff_problem = self.costs.tariff_problem(wall) if self.costs and mode != "off" else None
        known = self._books.follow(self.known)
        storing = situation.indoor_ceiling_c is not None and self._capability.nudges != ()
        flat_price = (preferences.template or self._config.template).max_price * POWER_PRICE_SHARE
        only_zone = storing and mode != "dry-run" and self._readying.is_due(flat_price, start, wall)
        ahead = Why.OFF if mode == "off" else self._lookout.ahead(known, situation, preferences, start, wall)
        only_zone &= ahead in (Why.OFF, Why.NO_PRICES) if isinstance(ahead, Why) else False
        if only_zone:
            ahead = self._lookout.ahead(known, situation, preferences, start, wall, flat_price)
            before = before if signed_k(before) > 0 else None
        if isinstance(ahead, Why):
            self.why = ahead
            self._books.expect(start, None)
            return
        assert known is not None
        peak = self.costs.peak(ahead.starts) if self.costs and not only_zone else None
        ceilings = ceilings_for(peak, ahead.starts) if peak else []
        controls, still = self._controls, np.zeros(len(ahead.starts))
        self._books.expect(start, (ahead._replace(price=still, worth=still) if only_zone else ahead, known))
        ahead = ahead._replace(least_offset_k=ahead.least_offset_k * self._heater.share(time))
        own = ahead
        ahead = controls.within_blocks(ahead, peak_charged=bool(ceilings))
        if zone := self._zone.ahead(ahead.starts, wall):
            ahead = with_zone(ahead, zone, storing=storing)
            ahead = with_room_to_start(ahead, known.top_w, self._books.offset_k)
        for_sale = ahead.price > own.price
        why, schedule = None, Schedule(still, still, still, 0.0, False, False)
        if np.ptp(ahead.price) <= _FLAT_SHARE * abs(ahead.price.mean()) and not (ceilings or only_zone):
            why = Why.FLAT
        elif not (self._capability.can_stop or self._capability.nudges):
            why = Why.NO_CONTROL
        else:
            levels_k = None if only_zone else controls.levels_k
            schedule = make_schedule(
                known, ahead, self._books.offset_k, ceilings, self._account(situation), levels_k
            )
            # What the auction may pay is earned, and is no saving.
            earned = float((own.price - ahead.price) @ schedule.extra_w) * QUARTER / HOUR / 1000
            schedule = schedule._replace(saving=schedule.saving - earned)
            if only_zone:
                schedule = in_turns(schedule, ahead.starts, controls.levels_k, self._rules.place_in_fleet)
            # Heat is sold through the auction alone, or the home would give it away.
            schedule = _without(schedule, for_sale & (own.price <= own.worth) & (schedule.offset_k < 0))
        first_k = float(schedule.offset_k[0])
        wish = controls.nearest(self._controller.state, first_k, before, urgent=schedule.at_peak)
        unblocked = ahead._replace(least_offset_k=own.least_offset_k)
        top_up = None if why else self._best_top_up(known, unblocked, situation, ceilings)
        if top_up and (only_zone or for_sale.any()):  # Its gain was not counted in the home's own prices.
            top_up = top_up._replace(saving=0.0)
        filling = top_up is not None and top_up.start == start
        pausing = controls.wants_stop(own, first_k, at_peak=schedule.at_peak)
        self.why = why or (Why.FILLING_TANK if filling else _why(schedule, wish, pausing))
        if for_sale.any() and (only_zone or own.price[0] >= own.worth[0]):
            self.why = _FOR_THE_ZONE.get(self.why, self.why)
        elif only_zone and self.why is Why.STORING:
            self.why = Why.CATCHING_UP
        free_c = self._lookout.free_room_c(known, situation.reading, ahead.starts)
        self.plan = Plan(
            self.why,
            ahead.starts,
            own.price,
            ahead.usual_w,
            np.maximum(ahead.usual_w + schedule.extra_w, 0) * ~(controls.stops & (schedule.offset_k < 0)),
            None if free_c is None else free_c + schedule.room_k,
            schedule.offset_k,
            top_up.start if top_up else None,
            schedule.saving + (top_up.saving if top_up else 0.0),
            known.house.error_k,
            only_zone,
        )
        if mode != "on" and not only_zone:
            return
        self.dearer_later = max(float(own.worth[0] - own.price[min(1, len(still) - 1)]), 0.0)
        self._books.acting, self._wish = True, wish
        if only_zone:
            self._readying.planned(start, for_sale, self.plan.top_up_at)
        if top_up is not None and filling and situation.reading.hot_water_c is not None:
            self._top_up = top_up, situation.reading.hot_water_c
        if pausing:
            self._pause = Order(0, float(ahead.usual_w[0]), time, time + start + QUARTER - wall, planned=True)
        if filling or signed_k(wish) > signed_k(before):  # A whole street must not turn up at once.
            self._wish, self._next = before, (time + self._rules.stagger, wish)

    def _account(self, situation: Situation) -> Account | None:
        if situation.reading.indoor_c is not None:
            return None
        state = self._controller.state
        most = blind_spare_hours(state, situation) + state.eased_hours
        least, most = -0.9 * BLIND_ADDED_HOURS, most - 0.1 * abs(most)
        return Account(state.eased_hours, least, most, 1 / heat.WHOLE_HEAT_K, heat.CATCH_UP_HOURS)

    def _best_top_up(
        self, known: Knowledge, ahead: Ahead, situation: Situation, ceilings: list[Ceiling]
    ) -> TopUp | None:
        tank_c = situation.reading.hot_water_c
        if (
            None in (self._capability.reach("top-up"), situation.indoor_ceiling_c)
            or known.tank is None
            or tank_c is None
            or is_hard_pressed(ahead.usual_w, known.top_w)
        ):
            return None
        allowed = (ahead.least_offset_k < 0) | (ahead.most_offset_k > 0)
        allowed &= has_turn(ahead, known.top_w, self._rules.place_in_fleet)
        for ceiling in ceilings:
            allowed &= (ceiling.per_kw == 0) | (ceiling.power_w > ahead.usual_w + known.top_w / 4)
        return best_top_up(known.tank, tank_c, ahead.starts, ahead.price, allowed.astype(np.float64))


def _without(schedule: Schedule, quarters: NDArray[np.bool_]) -> Schedule:
    return schedule._replace(offset_k=schedule.offset_k * ~quarters, extra_w=schedule.extra_w * ~quarters)


def _why(schedule: Schedule, wish: Nudge | None, pausing: bool) -> Why:
    if pausing or signed_k(wish) < 0:
        return Why.SPARING_PEAK if schedule.at_peak else Why.COASTING
    if wish is None:
        return Why.USUAL
    if schedule.at_floor:
        return Why.KEEPING_WARM
    return Why.CATCHING_UP if schedule.room_k[0] < -0.1 else Why.STORING
