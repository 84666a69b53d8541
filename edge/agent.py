"""The agent's cycle: poll, bid, curtail, release and report. It has no thread, broker or clock of its own."""

import hashlib
import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from edge.bidding.ask import PlanCost
from edge.bidding.bidder import Bidder
from edge.bidding.contracts import Contracts
from edge.config import AgentConfig, Comfort
from edge.config.plan import PlanMode
from edge.config.preferences import Preferences, load_preferences, save_preferences
from edge.control.commissioned import read_commissioning
from edge.control.journal import Journal
from edge.control.polling import Poller
from edge.control.steering import Steering
from edge.curves.template import Template
from edge.devices.heat_pump import Capability, HeatPump, Reading
from edge.guard.machine import OPTIONAL_SENSORS, is_blocked_too_long
from edge.guard.objections import against_curtailing, against_writing
from edge.guard.reasons import Reason
from edge.guard.rules import Rules, make_rules
from edge.guard.state import Situation
from edge.outlook.baseline import Baseline, Outlook
from edge.outlook.zone import ZoneView
from edge.storage.quarters import Quarters
from edge.storage.store import Store
from edge.system.clock import JumpWatch, Moment
from edge.system.storage_kind import why_volatile
from heatbid.protocol.envelope import Refused, Topic, seal, unseal
from heatbid.protocol.keys import load_or_make_key
from heatbid.protocol.messages import Award, Bid, Message, Settlement
from heatbid.protocol.slots import Timetable
from heatbid.protocol.zone_outlook import EVERYONE, ZoneOutlook

if TYPE_CHECKING:
    from edge.planning.planner import Planner

log = logging.getLogger(__name__)

_PRUNE_SECONDS = 86400


def rules_for(config: AgentConfig, capability: Capability) -> Rules:
    place = int.from_bytes(hashlib.sha256(config.home.encode()).digest()[:4]) / 2**32
    return make_rules(
        config.guard,
        capability,
        rated_w=config.unit.rated_w,
        lowest_w=config.unit.lowest_w,
        poll_seconds=config.poll_seconds,
        place_in_fleet=place,
    )


class Agent:
    """Call `start` first and `stop` last, and all but `retrain` from one thread at a time."""

    def __init__(self, config: AgentConfig, pump: HeatPump, publish: Callable[[str, bytes], None]) -> None:
        self.config = config
        market = config.market
        self.subscriptions = tuple(
            str(Topic(market.zone, kind.kind, home))
            for kind, home in ((Award, config.home), (Settlement, config.home), (ZoneOutlook, EVERYONE))
            if market
        )
        self.zone = ZoneView()
        self.capability, self._publish = pump.capability, publish
        self.timetable = Timetable(config.slot_seconds)
        self._key = load_or_make_key(config.key_path)
        self._market_keys = market.verify_keys if market else ()
        self.rules = rules_for(config, pump.capability)
        self.commissioning = read_commissioning(config)
        sensors = self.commissioning.sensors if self.commissioning else frozenset()
        if config.home_assistant and config.home_assistant.room:
            sensors |= {"indoor_c"}  # Commissioning never sees the topic, but the guard must miss it.
        sensors |= config.device.topics.keys() & OPTIONAL_SENSORS
        self.controller = Steering(self.rules, pump, Journal(config.state_dir, config), sensors)
        self.volatile = None if config.trust_storage else why_volatile(config.state_dir)
        """Why the state folder would not outlast a power cut."""
        self.store = Store(config.database_path)
        self.baseline = Baseline(config, self.store)
        self.contracts = Contracts(self.store)
        self.preferences = load_preferences(config.state_dir)
        self._poller = Poller(self.controller, self.rules, self.timetable, config.poll_seconds)
        self.polling = self._poller.outage
        self._bidder = Bidder(
            config,
            self.capability,
            self.rules,
            self.controller,
            self._poller.slot,
            self.contracts,
            self._send,
            self.zone,
            self.baseline.weather,
        )
        self._reaches = self._commissioned_reaches()
        self.planner = self._make_planner() if config.has_plan else None
        self._clock = JumpWatch(Moment(0, 0))
        self._guard_offset, self._prune_at = 0.0, -math.inf
        self._noted_slot: int | None = None

    def tick(self, now: Moment) -> None:
        time = self.guard_time(now)
        self._watch_clock(now)
        if self._poller.is_due(now, time):
            self._poll(now, time)
        situation = self._situation(now)
        order = self.contracts.order(time)
        pause, wish = None, None
        if self.planner is not None and now.synchronised:
            pause, wish = self.planner.tick(situation, self.preferences, self.plan_mode, now.wall, time)
        self.controller.steer(situation, order or pause, wish, wish and self._reaches.reach(wish.kind), time)
        if order is not None and self.controller.reason is not Reason.AWARDED:
            self.contracts.explain(order, self.controller.reason.value)
        if now.synchronised and self.config.market is None:
            self._note_forecast(now)
        elif now.synchronised:
            for report in self.contracts.reports_due(now.wall, time):
                self._send(report)
            self._bid(now, time, situation)

    @property
    def reading(self) -> Reading:
        return self._poller.reading

    @property
    def bid(self) -> Bid | None:
        """The latest one."""
        return self._bidder.bid

    @property
    def bid_reason(self) -> Reason | None:
        return self._bidder.reason

    @property
    def plan_cost(self) -> PlanCost:
        """What the latest bid asks on top of the template."""
        return self._bidder.cost

    @property
    def quarters(self) -> Quarters:
        """Gathers the readings into the history's quarter-hours."""
        return self._poller.quarter

    @property
    def template(self) -> Template:
        return self.preferences.template or self.config.template

    @property
    def comfort(self) -> Comfort:
        return self.config.comfort.overruled_by(self.preferences)

    @property
    def plan_mode(self) -> PlanMode:
        return self.preferences.plan_mode or self.config.plan.mode

    @property
    def adds_heat(self) -> bool:
        chosen = self.preferences.add_heat
        return self.config.plan.add_heat if chosen is None else chosen

    @property
    def overlong_block(self) -> bool:
        return is_blocked_too_long(self.rules, self.controller.state)

    def objection(self, now: Moment) -> Reason | None:
        """Why the guard would not curtail at this moment."""
        state, time = self.controller.state, self.guard_time(now)
        objection = against_curtailing(self.rules, state, self._situation(now), time)
        return objection or against_writing(self.rules, state, time)

    def start(self, now: Moment) -> None:
        """The release comes first, whatever state the database is in."""
        self._clock = JumpWatch(now)
        self._guard_offset = self.controller.state.at - now.monotonic
        self.controller.release(Reason.RESTARTED, self.guard_time(now))
        try:
            self.store.check()
            self.contracts.resume(now.wall)
        except OSError as error:
            self.baseline.saving.failed(error)
        if self.commissioning is None:
            log.warning("Not bidding: %s" if self.config.market else "%s", Reason.NOT_COMMISSIONED.value)
        if self.volatile:
            log.warning("Nothing is curtailed: %s", self.volatile)

    def stop(self, now: Moment) -> None:
        self.release(Reason.RESTARTED, now)
        self.controller.remember()
        self.baseline.record([])
        if self.planner and self.planner.costs:
            self.planner.costs.save()
        self.contracts.flush()
        self.store.close()

    def release(self, reason: Reason, now: Moment) -> None:
        """Give the heat pump back now, and carry out nothing that has been bid or won so far."""
        self.contracts.abandon(reason.value)
        self._bidder.withdraw(now.wall)
        if self.planner is not None:
            self.planner.give_up()
        self.controller.release(reason, self.guard_time(now))

    def choose(self, preferences: Preferences, now: Moment) -> None:
        """The choice holds at once, even if saving it then raises OSError."""
        self.preferences = preferences
        if preferences.is_paused(now.wall):
            self.release(Reason.PAUSED, now)
        self._bidder.withdraw(now.wall)
        save_preferences(self.config.state_dir, preferences)

    def retrain(self, now: Moment) -> None:
        """Also prunes the database. That takes seconds when it is due, so a daemon gives it a thread."""
        if not now.synchronised:
            return
        model = self.baseline.model
        self.baseline.retrain(now.wall)
        planner = self.planner if self.baseline.model and self._may_plan else None
        if planner and (self.baseline.model is not model or planner.known is None):
            planner.learn(now.wall)
        if now.monotonic >= self._prune_at:
            self._prune_at = now.monotonic + _PRUNE_SECONDS
            try:
                self.store.prune()
            except OSError as error:
                log.warning("Old readings could not be pruned: %s", error)

    def receive(self, topic: str, payload: bytes, now: Moment) -> None:
        """Take an award, a settlement or the zone's outlook, or drop it and log why."""
        try:
            if topic not in self.subscriptions:
                raise Refused("it is not for this home")
            address = Topic.parse(topic)
            if address.kind == Award.kind:
                award = unseal(address, payload, self._market_keys, Award)
                self.contracts.accept(award, self.guard_time(now))
            elif address.kind == ZoneOutlook.kind:
                self.zone.take(unseal(address, payload, self._market_keys, ZoneOutlook), now.wall)
            else:
                self.contracts.settle(unseal(address, payload, self._market_keys, Settlement))
        except Refused as reason:
            log.warning("Dropped a message on %.200r: %s", topic, reason)

    def take_weather(self, times: Sequence[float], outdoor_c: Sequence[float], now: Moment) -> None:
        """A weather forecast, which its source vouches for at `now`."""
        self.baseline.weather.take(times, outdoor_c, now.wall)

    def reconnected(self, now: Moment) -> None:
        """Send again what the broker's outage may have lost."""
        self.contracts.hurry()
        self._bidder.repeat(now.wall)

    def fresh_reading(self, now: Moment) -> Reading:
        return self._poller.fresh(self.guard_time(now))

    def outlook(self, slot_start: int, now: Moment) -> Outlook | None:
        quarter, outdoor_c = self._poller.quarter, self.reading.outdoor_c
        states = self.planner.in_hand(quarter.states) if self.planner else quarter.states
        return self.baseline.outlook(slot_start, quarter.so_far(), outdoor_c, now.wall, states)

    def guard_time(self, now: Moment) -> float:
        return now.monotonic + self._guard_offset

    @property
    def _may_plan(self) -> bool:
        return self.plan_mode != "off" or (self.adds_heat and self.config.market is not None)

    def _commissioned_reaches(self) -> Capability:
        if self.commissioning is None:
            return Capability()
        shown = tuple(reach for reach in self.capability.nudges if reach.kind in self.commissioning.nudges)
        return replace(self.capability, nudges=shown)

    def _make_planner(self) -> "Planner":
        from edge.planning.planner import Planner

        return Planner(self.config, self._reaches, self.rules, self.controller, self.baseline, self.zone)

    def _watch_clock(self, now: Moment) -> None:
        if jump := self._clock.jump(now):
            log.warning("The clock jumped by %.0f s, so open bids and awards are given up", jump)
            self.release(Reason.CLOCK, now)
        if jump < 0:
            try:
                self.contracts.resume(now.wall)  # A clock far ahead made unsettled awards look too old.
            except OSError as error:
                self.baseline.saving.failed(error)
        if jump or not now.synchronised:
            self._poller.forget()

    def _poll(self, now: Moment, time: float) -> None:
        finished = self._poller.poll(
            now, time, away=self.preferences.is_away(now.wall, self.config.zone_info)
        )
        for mean in finished.slots:
            self.contracts.measured(mean.start, mean.power_w)
        if finished.quarters:
            states = self._poller.quarter.states
            if self.planner is not None:
                states = self.planner.record(finished.quarters, states)
            self.baseline.record(finished.quarters, states)
            self.contracts.flush()

    def _situation(self, now: Moment) -> Situation:
        veto = None
        if self.commissioning is None:
            veto = Reason.NOT_COMMISSIONED
        elif self.volatile:
            veto = Reason.VOLATILE
        elif not now.synchronised:
            veto = Reason.CLOCK
        elif self.controller.disk.problem:
            veto = Reason.DISK
        else:
            veto = self.preferences.objection(now.wall, now.wall, self.config.zone_info)
        comfort, room = self.comfort, self.baseline.room
        return Situation(
            self.reading,
            self._poller.read_at,
            comfort.indoor_floor_c,
            comfort.hot_water_floor_c,
            veto,
            room.cooling_per_hour,
            room.usual_low_c(self.reading.outdoor_c),
            setback=room.setback,
            block_found=self.controller.block_found,
            indoor_ceiling_c=comfort.indoor_ceiling_c if self.adds_heat else None,
            flat_out=self.baseline.effort.is_flat_out(self.reading.outdoor_c),
        )

    def _bid(self, now: Moment, time: float, situation: Situation) -> None:
        slot_start = self._bidder.slot_due(now.wall)
        if slot_start is not None and self.commissioning and (outlook := self.outlook(slot_start, now)):
            self.baseline.note(slot_start, float(outlook.power_w[0]))
            planned_w = dearer_later = 0.0
            if self.planner is not None:
                outlook = self.planner.bid_on(outlook, slot_start)
                planned_w, dearer_later = self.planner.planned_w(slot_start), self.planner.dearer_later
            self._bidder.make(
                outlook,
                situation,
                self.preferences,
                now,
                time,
                planned_w=planned_w,
                dearer_later=dearer_later,
            )

    def _note_forecast(self, now: Moment) -> None:
        """When a home in a market would bid, so that the page can show it beside what was used."""
        slot_start = self._bidder.slot_due(now.wall)
        if slot_start is not None and slot_start != self._noted_slot:
            self._noted_slot = slot_start
            if outlook := self.outlook(slot_start, now):
                self.baseline.note(slot_start, float(outlook.power_w[0]))

    def _send(self, message: Message) -> None:
        self._publish(*seal(message, self._key))
