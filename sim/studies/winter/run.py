"""Plays the winter twice: left alone, and with a real agent in each home and the real market."""

import math
import random
from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import numpy as np
from nacl.signing import SigningKey

from edge.forecast.series import Floats
from heatbid.protocol.envelope import Topic, seal
from heatbid.protocol.keys import public_key
from heatbid.protocol.messages import Award, Load, Settlement
from heatbid.protocol.slots import Timetable
from market.config import MarketConfig, ZoneConfig
from market.service import Market
from market.storage.records import AuctionRecord
from sim.physics.home import Home
from sim.physics.weather import DAY, HOUR
from sim.street.grid_owner import LIMIT_SHARE
from sim.street.sites import Site, build_site
from sim.studies.parallel import Shards, shares
from sim.studies.progress import Track
from sim.studies.savings.spot import Spot
from sim.studies.winter.climate import Climate
from sim.studies.winter.crew import BID_AT, JUST_BEFORE, Answer, Crew, Letter, Terms
from sim.studies.winter.crew import FORECAST_EVERY_SECONDS as FORECAST_EVERY_SECONDS
from sim.studies.winter.crew import POLL_SECONDS as POLL_SECONDS
from sim.studies.winter.crew import SHORTFALL_PENALTY as SHORTFALL_PENALTY
from sim.studies.winter.crew import ZONE as ZONE
from sim.studies.winter.referee import TICK_SECONDS
from sim.studies.winter.truth import LOOKS, SLOT_SECONDS, Truth, meters_of

BLIND_SHARE = 0.3
"""Of the homes: those with no room sensor."""
PREHEAT_SHARE = 2 / 3
BIDDING_CAUTION = 3.0
"""Homes bid where a market with this caution, and no bids, would see a need."""
SLOTS_A_DAY = DAY // SLOT_SECONDS
_GATE_AT, _CALL_AT = SLOT_SECONDS - 60, Timetable(SLOT_SECONDS).call(0)
_CALM_SECONDS = 17 * HOUR
"""Agents doze only while the outlook shows room for this long, which is further than they store for."""
_SCOUTS = 1
"""It bids each hour whatever the load, to bring the market the weather, which is the same for all homes."""


@dataclass(frozen=True)
class Winter:
    start: int
    sites: Sequence[Site]
    limit_kw: float
    free: Truth
    controlled: Truth
    needs_kw: dict[int, float]
    awards: Sequence[Award]
    settlements: Sequence[Settlement]
    broken_rules: Counter[str]


class _Builder:
    def __init__(self, numbers: Sequence[int], seed: int, climate: Climate) -> None:
        self._numbers, self._seed, self._climate = numbers, seed, climate
        self._sites: list[Site] = []

    def build(self) -> None:
        """One more, if any is left."""
        seed, (start, weather) = self._seed, self._climate
        for number in self._numbers[len(self._sites) :][:1]:
            sighted = random.Random(f"sensor {seed} {number}").random() >= BLIND_SHARE
            self._sites.append(build_site(number, seed, weather, start, room_sensor=sighted))

    def sites(self) -> list[Site]:
        return self._sites


def build_street(homes: int, seed: int, climate: Climate, track: Track, *, workers: int = 1) -> list[Site]:
    parts = shares(range(homes), workers)
    with Shards(_Builder, [(part, seed, climate) for part in parts]) as builders:
        for _ in track(range(max(map(len, parts))), "Building homes"):
            builders.call(_Builder.build)
        return [site for sites in builders.call(_Builder.sites) for site in sites]


class _Twins:
    def __init__(self, homes: Sequence[Home]) -> None:
        self._homes = homes

    def meters(self, times: Sequence[int]) -> Floats:
        """By time, meter and home. One home at a time stays in the processor's cache."""
        readings = []
        for home in self._homes:
            rows = []
            for time in times:
                home.advance(time)
                rows.append(meters_of(home))
            readings.append(np.array(rows))
        return np.stack(readings, axis=1).transpose(0, 2, 1)


def leave_alone(sites: Sequence[Site], start: int, days: int, track: Track, *, workers: int = 1) -> Truth:
    truth = Truth([site.home.twin() for site in sites], days * SLOTS_A_DAY)
    with Shards(_Twins, [(part,) for part in shares(truth.homes, workers)]) as twins:
        for day in track(range(days), "Days with no auction"):
            slots = range(day * SLOTS_A_DAY, (day + 1) * SLOTS_A_DAY)
            looks = {start + slot * SLOT_SECONDS + offset: slot for slot in slots for offset in LOOKS}
            readings = np.concatenate(twins.call(_Twins.meters, list(looks)), axis=2)
            for (time, slot), meters in zip(looks.items(), readings, strict=True):
                truth.note(slot, time, meters)
    return truth


def play(
    sites: Sequence[Site],
    free: Truth,
    climate: Climate,
    seed: int,
    track: Track,
    *,
    every_bid: bool = False,
    limit_share: float = LIMIT_SHARE,
    preheat_share: float = PREHEAT_SHARE,
    spot: Spot | None = None,
    workers: int = 1,
) -> Winter:
    """The homes of `sites` may live through the winter, so they can be played once."""
    limit_kw = limit_share * float(free.load_kw.max())
    slots = len(free.load_kw)
    with ExitStack() as stack:
        street = _Street(sites, climate.start, limit_kw, every_bid, slots, may_doze=spot is None)
        market = stack.enter_context(closing(street.market))
        terms = Terms(climate, seed, market.public_key, _preheating(sites, preheat_share, seed), spot)
        crews = stack.enter_context(Shards(Crew, [(part, terms) for part in shares(sites, workers)]))
        for enrolments in crews.call(Crew.enrolments):
            for home, key, rated_kw in enrolments:
                market.enrol(home, ZONE, key, rated_kw)
        for day in track(range(slots // SLOTS_A_DAY), "Days with the auction"):
            for slot in range(day * SLOTS_A_DAY, (day + 1) * SLOTS_A_DAY):
                street.live(crews, slot, last=slot == slots - 1)
        store = market.store
        won = {
            site.name: {market.timetable.current(award.slot_start) for award in store.awards(home=site.name)}
            for site in sites
        }
        return Winter(
            climate.start,
            sites,
            limit_kw,
            free,
            street.truth,
            _needs_kw(store.auctions()),
            store.awards(),
            store.settlements(),
            sum(crews.call(Crew.finish, street.take_mail(), won), Counter()),
        )


def _needs_kw(auctions: Sequence[AuctionRecord]) -> dict[int, float]:
    """As means over the slot. A call's need takes the place of what the gate could not buy."""
    needs_kw: dict[int, float] = {}
    bought_kw: dict[int, float] = {}
    for auction in auctions:
        start, share = auction.slot_start - auction.called_after, auction.slot_seconds / SLOT_SECONDS
        needs_kw[start] = bought_kw.get(start, 0.0) + share * auction.need_kw
        bought_kw[start] = auction.cleared_kw
    return needs_kw


def _preheating(sites: Sequence[Site], share: float, seed: int) -> frozenset[str]:
    names = [site.name for site in sites]
    random.Random(f"preheat {seed}").shuffle(names)
    return frozenset(names[: round(share * len(names))])


class _Street:
    """The market and the substation. It sees only the load and the homes' signed messages."""

    def __init__(
        self, sites: Sequence[Site], start: int, limit_kw: float, every_bid: bool, slots: int, may_doze: bool
    ) -> None:
        self._start = self._time = start
        self._every_bid, self._may_doze = every_bid, may_doze
        self._names = [site.name for site in sites]
        self._meter_key = SigningKey.generate()
        self._mail: list[Letter] = []
        self._busy = False
        self._heard = self._resting = False
        """In a calm, the market rests through a gate if no home has sent anything since the last one."""
        zone = ZoneConfig(
            load_key=public_key(self._meter_key),
            capacity_kw=limit_kw,
            shortfall_penalty=SHORTFALL_PENALTY,
        )
        config = MarketConfig(state_dir=None, slot_seconds=SLOT_SECONDS, zones={ZONE: zone})
        self.market = Market(config, self._post)
        self.truth = Truth([site.home for site in sites], slots)
        self._import_past(sites)

    def live(self, crews: Shards[Crew], slot: int, *, last: bool) -> None:
        start = self._start + slot * SLOT_SECONDS
        calm = self._may_doze and not self._is_tight(start, _CALM_SECONDS)
        for offset in range(TICK_SECONDS, SLOT_SECONDS + 1, TICK_SECONDS):
            self._time = time = start + offset
            if offset in LOOKS or self._busy:
                answers = crews.call(Crew.tick, self.take_mail(), time, calm)
                if meters := [answer.meters for answer in answers if answer.meters is not None]:
                    self._read_substation(self.truth.note(slot, time, np.hstack(meters)), time)
                self._hear(answers)
            if offset == BID_AT and not last and (bidders := self._bidders(start + SLOT_SECONDS, time)):
                in_case = calm and not (self._busy or self._every_bid)
                self._hear(crews.call(Crew.bid, self.take_mail(), time, frozenset(bidders), in_case))
            elif offset == _GATE_AT and not last:
                self._resting, self._heard = calm and not self._heard, False
                if not self._resting:
                    self.market.tick(time)
            elif offset == _CALL_AT and not self._resting:
                self.market.tick(time)
                if self._busy and self._mail:
                    self._hear(crews.call(Crew.answer_call, self.take_mail(), time))

    def take_mail(self) -> list[Letter]:
        mail, self._mail = self._mail, []
        return mail

    def _import_past(self, sites: Sequence[Site]) -> None:
        past = sites[0].past
        load_w = sum(np.add([row.power_w for row in site.past], site.past_household_w) for site in sites)
        starts, outdoor_c = [int(row.time) for row in past], [row.outdoor_c for row in past]
        self.market.import_load(ZONE, starts, (np.asarray(load_w) / 1000).tolist(), outdoor_c)

    def _hear(self, answers: Sequence[Answer]) -> None:
        self._busy = any(answer.busy for answer in answers)
        for answer in answers:
            for time, topic, payload in answer.sent:
                self.market.receive(topic, payload, time)
                self._heard = True

    def _read_substation(self, load_kw: float, time: int) -> None:
        measured_at = time - JUST_BEFORE
        slot = {"slot_start": self.market.timetable.current(measured_at), "slot_seconds": SLOT_SECONDS}
        load = Load(zone=ZONE, home="substation", **slot, measured_at=measured_at, load_kw=load_kw)
        self.market.receive(*seal(load, self._meter_key), time)

    def _bidders(self, slot_start: int, time: int) -> Sequence[str]:
        """Far below the limit a bid seldom changes anything, and leaving it out saves most of the time."""
        needs_kw = self.market.live[ZONE].needs_kw(slot_start, [], time, caution=BIDDING_CAUTION)
        if self._every_bid or self._busy or (needs_kw and needs_kw[0] > 0):
            return self._names
        return self._names[:_SCOUTS] if slot_start % HOUR == 0 or time < self._start + SLOT_SECONDS else ()

    def _is_tight(self, time: int, seconds: int) -> bool:
        outlook = self.market.zone_outlooks.get(ZONE)
        if outlook is None:
            return False
        first = max((time - outlook.slot_start) // outlook.step_seconds, 0)
        room_kw = outlook.room_kw[first : first + seconds // outlook.step_seconds + 1]
        return bool(min(room_kw, default=math.inf) < 0)

    def _post(self, topic: str, payload: bytes) -> None:
        self._mail.append(Letter(self._time, topic, payload))
        self._busy |= Topic.parse(topic).kind == Award.kind
