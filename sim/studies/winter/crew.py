"""Some of the street's homes with their agents. They meet the rest only through messages."""

import os
import random
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple

from edge.agent import Agent
from edge.control.commissioned import mark_commissioned
from edge.curves.template import READY
from edge.devices.installation import connect
from edge.forecast.series import Floats
from edge.system.clock import Moment
from heatbid.protocol.envelope import Topic
from heatbid.protocol.keys import load_or_make_key, public_key
from heatbid.protocol.messages import Award
from sim.physics.weather import DAY, HOUR
from sim.street.installer import set_up
from sim.street.sites import Site
from sim.studies.savings.spot import Spot, is_publishing
from sim.studies.winter.climate import Climate, forecast
from sim.studies.winter.doze import Doze
from sim.studies.winter.referee import broken_nudge_rules, broken_rules
from sim.studies.winter.truth import LOOKS, SLOT_SECONDS, read_meters
from sim.studies.winter.wire import Wire

ZONE = "winter"
SHORTFALL_PENALTY = 1.0
"""At this penalty the best promise is the whole baseline, so delivery is not cut off at four fifths of it."""
POLL_SECONDS = 120
FORECAST_EVERY_SECONDS = 6 * HOUR
BID_AT = SLOT_SECONDS - 120
JUST_BEFORE = 0.001
_CEILING_ABOVE_ROOM_K = 2.0
_FEES, _VAT = 0.85, 0.25
_RETRAIN_SECONDS, _IDLE_RETRAIN_SECONDS = 3 * DAY, 8 * DAY
"""Before a bid or a plan by prices, and before storing for a need. In service it is daily."""
_DOZES_AFTER_SECONDS = 4 * HOUR
"""Since a home last bid or held a command."""
_IN_MEMORY = Path("/dev/shm")


class Terms(NamedTuple):
    climate: Climate
    seed: int
    market_key: str
    preheating: frozenset[str]
    """The homes whose owners allow added heat."""
    spot: Spot | None
    """With prices, every home plans by them."""


class Letter(NamedTuple):
    time: int
    topic: str
    payload: bytes


class Answer(NamedTuple):
    sent: list[Letter]
    busy: bool
    """Whether a home is curtailed or has just won, and so needs a tick each minute."""
    meters: Floats | None = None


class Crew:
    """Agents see only readings, the weather forecast, published prices and signed messages."""

    def __init__(self, sites: Sequence[Site], terms: Terms) -> None:
        self._terms, self._time = terms, terms.climate.start
        self._homes = [site.home for site in sites]
        self._sent: list[Letter] = []
        self._wires: list[Wire] = []
        self._busy: set[int] = set()
        self._trained_at: dict[int, int] = {}
        self._active_at: dict[int, int] = {}
        self._dozes: dict[int, Doze] = {}
        with ExitStack() as stack:
            # Agents wait for the disk at every write, which would be most of the running time.
            parent = _IN_MEMORY if os.access(_IN_MEMORY, os.W_OK) else None
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="heatbid-winter-", dir=parent))
            self.agents = [self._install(site, Path(folder), stack) for site in sites]
            self._stack = stack.pop_all()
        self._readers: dict[str, list[int]] = {}
        for number, agent in enumerate(self.agents):
            for topic in agent.subscriptions:
                self._readers.setdefault(topic, []).append(number)
        self._inform(self._time)

    def enrolments(self) -> list[tuple[str, str, float]]:
        """Each home's name, public key and rated kW."""
        return [
            (config.home, public_key(load_or_make_key(config.key_path)), config.unit.rated_w / 1000)
            for config in (agent.config for agent in self.agents)
        ]

    def tick(self, inbox: Sequence[Letter], time: int, calm: bool) -> Answer:
        """At a look every home is read. In between, only the busy ones run. A plan dozes only if `calm`."""
        if not calm:
            self._wake(*(number for number in self._dozes if self.agents[number].planner))
        self._deliver(inbox)
        self._time, offset = time, (time - 1) % SLOT_SECONDS + 1
        now = self._moment(time - JUST_BEFORE if offset == BID_AT else time)
        for number in range(len(self.agents)) if offset in LOOKS else sorted(self._busy):
            self._homes[number].advance(time)
            self._listener(number).tick(now)
        if offset == SLOT_SECONDS:
            self._busy = {number for number in self._busy if self.agents[number].controller.state.curtailment}
            self._inform(time)
            self._lull(time, calm)
            for number, agent in enumerate(self.agents):
                if agent.planner and not calm:
                    self._train(number, time, _IDLE_RETRAIN_SECONDS)
        return self._answer(read_meters(self._homes) if offset in LOOKS else None)

    def bid(
        self, inbox: Sequence[Letter], time: int, bidders: frozenset[str], in_case: bool = False
    ) -> Answer:
        """A bid that is made only `in_case`, with no need in sight, rests on the forecast as last trained."""
        self._deliver(inbox)
        for number, agent in enumerate(self.agents):
            if agent.config.home in bidders:
                self._wake(number)
                self._active_at[number] = time
                if not (in_case and agent.baseline.model):
                    self._train(number, time)
                agent.tick(self._moment(time))
        return self._answer()

    def answer_call(self, inbox: Sequence[Letter], time: int) -> Answer:
        """Homes that were called on act at once, as a daemon does."""
        before = set(self._busy)
        self._deliver(inbox)
        for number in sorted(self._busy - before):
            self.agents[number].tick(self._moment(time))
        return self._answer()

    def finish(self, inbox: Sequence[Letter], won: Mapping[str, set[int]]) -> Counter[str]:
        """Stop the agents, and count the rules that they broke. `won` has each home's awarded slots."""
        self._deliver(inbox)
        self._wake(*self._dozes)
        broken: Counter[str] = Counter()
        whole = range(self._terms.climate.start, self._time + 1)
        for agent, wire in zip(self.agents, self._wires, strict=True):
            agent.stop(self._moment(self._time))
            allowed = won[agent.config.home] if self._terms.spot is None else whole  # A plan may pause too.
            broken += broken_rules(agent.config, wire.commands, wire.curtailed_readings, allowed)
            broken += broken_nudge_rules(agent.config, wire.nudges, wire.nudged_readings)
        return broken

    def close(self) -> None:
        self._stack.close()

    def _install(self, site: Site, folder: Path, stack: ExitStack) -> Agent:
        terms, start = self._terms, self._time
        config = set_up(site, folder / site.name, _settings(site, terms))
        with closing(connect(config.device)) as unused:  # It connects at the first read, which never comes.
            wire = Wire(site.home, unused.capability)
        steered = site.name in terms.preheating or terms.spot is not None
        nudges = [reach.kind for reach in wire.capability.nudges if steered]
        mark_commissioned(config, wire.read(), start, nudges=nudges)
        agent = Agent(config, wire, self._post)
        stack.callback(agent.store.close)
        agent.start(self._moment(start))
        agent.tick(self._moment(start))
        self._wires.append(wire)
        return agent

    def _inform(self, time: int) -> None:
        climate, spot = self._terms.climate, self._terms.spot
        if time % FORECAST_EVERY_SECONDS == 0:
            times, outdoor_c = forecast(climate.weather, time, self._terms.seed)
            for number in range(len(self.agents)):
                self._listener(number).take_weather(times, outdoor_c, self._moment(time))
        if spot is not None and (is_publishing(time) or time == climate.start):
            for number, agent in enumerate(self.agents):
                assert agent.planner and agent.planner.costs
                agent.planner.costs.take(*spot.published(time))
                self._train(number, time)

    def _listener(self, number: int) -> Agent | Doze:
        return self._dozes.get(number) or self.agents[number]

    def _lull(self, time: int, calm: bool) -> None:
        for number, agent in enumerate(self.agents):
            if not agent.controller.is_free:
                self._active_at[number] = time
            idle = time - self._active_at.get(number, 0) >= _DOZES_AFTER_SECONDS
            if idle and (calm or not agent.planner) and number not in self._dozes:
                self._dozes[number] = Doze(agent, self._wires[number])

    def _wake(self, *numbers: int) -> None:
        for number in numbers:
            if doze := self._dozes.pop(number, None):
                doze.wake()

    def _train(self, number: int, time: int, after_seconds: int = _RETRAIN_SECONDS) -> None:
        midnight = time // DAY * DAY
        if number not in self._trained_at or midnight - self._trained_at[number] >= after_seconds:
            self._trained_at[number] = midnight
            self.agents[number].retrain(self._moment(midnight))

    def _deliver(self, inbox: Sequence[Letter]) -> None:
        for time, topic, payload in inbox:
            for number in self._readers.get(topic, ()):
                self._listener(number).receive(topic, payload, self._moment(time))
                if Topic.parse(topic).kind == Award.kind:
                    self._busy.add(number)

    def _post(self, topic: str, payload: bytes) -> None:
        self._sent.append(Letter(self._time, topic, payload))

    def _answer(self, meters: Floats | None = None) -> Answer:
        sent, self._sent = self._sent, []
        return Answer(sent, bool(self._busy), meters)

    def _moment(self, time: float) -> Moment:
        return Moment(time, time - self._terms.climate.start)


def _settings(site: Site, terms: Terms) -> dict[str, Any]:
    shapes = [{"name": name} for name in READY] + [{"exponent": site.template_k}]
    chance = random.Random(f"owner {terms.seed} {site.name}")
    settings: dict[str, Any] = {
        "poll_seconds": POLL_SECONDS,
        "device": {"profile": site.profile, "tcp": "127.0.0.1:502"},
        "market": {"zone": ZONE, "key": terms.market_key, "shortfall_penalty": SHORTFALL_PENALTY},
        "broker": {},
        "template": chance.choice(shapes) | {"max_price": round(chance.uniform(2.5, 4), 1)},
        "plan": {"add_heat": site.name in terms.preheating},
    }
    if site.name in terms.preheating:
        ceiling_c = round(site.home.design.building.room_c + _CEILING_ABOVE_ROOM_K, 1)
        settings["comfort"] = {"indoor_floor_c": site.floor_c, "indoor_ceiling_c": ceiling_c}
    if terms.spot is not None:
        source = {"source": "file", "file": "unread.csv", "currency": terms.spot.currency or "SEK"}
        settings["prices"] = source | {"vat": _VAT, "fees": _FEES}
        settings["plan"]["mode"] = "on"
    return settings
