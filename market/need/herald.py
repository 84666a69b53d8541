"""Keeps a zone's outlook for the day ahead, and decides when the homes are told."""

import logging
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from heatbid.protocol.messages import MAX_KW, Bid, Message
from heatbid.protocol.zone_outlook import EVERYONE, ZoneOutlook
from market.config import ZoneConfig
from market.need.forecast import LoadForecaster, step_seconds
from market.need.load_model import DAY, HOUR, Floats
from market.need.risk import Risk, expected_prices, forecast_risk, given_risk
from market.need.sources import Need
from market.storage.past import ZonePast
from market.storage.store import Store

log = logging.getLogger(__name__)

HOURS_AHEAD = 36
REPEAT_SECONDS = 60
"""However many homes ask, they are told at most once in this time."""
_PRICE_DAYS, _MOST_PRICES = 14, 200
_FEWEST_SHARING = 0.6
"""Of the enrolled homes: so many are taken to plan, even if fewer have been seen to."""
_MANY_MORE = 1.2
_MUCH_NEED, _MUCH_ROOM = 0.02, 0.1
"""Of the capacity, or else of the highest need: a change that does not wait for the hour."""


class Herald:
    """No failure leaves `tick`, since the auction matters more."""

    def __init__(
        self,
        zone: str,
        terms: ZoneConfig,
        need: Need,
        slot_seconds: int,
        store: Store,
        send: Callable[[Iterable[Message]], None],
    ) -> None:
        self._zone, self._terms, self._need, self._store, self._send = zone, terms, need, store, send
        self._slot_seconds, self._step = slot_seconds, step_seconds(slot_seconds)
        self._past = ZonePast(store.connection, zone)
        self.forecaster = LoadForecaster(self._past, slot_seconds, terms.timezone, terms.capacity_kw)
        self.risk: Risk | None = None
        """The latest. Any thread may read it."""
        self.outlook: ZoneOutlook | None = None
        """As last published."""
        self._heard_slot = self._heard_step = -1
        self._renewed_at = self._sent_at = -math.inf
        self._planned_at: dict[str, int] = {}
        self._asked = False
        self._failure = ""

    def ask(self) -> None:
        """A home may lack the outlook, so a later tick publishes it again."""
        self._asked = True

    def tick(self, now: float, slot_start: int, closed_bids: Callable[[], Sequence[Bid]] | None) -> None:
        """`closed_bids` gives the bids for the upcoming slot, and is None until its gate has closed."""
        try:
            due = not 0 <= now - self._renewed_at <= self._step + self._slot_seconds
            bids: Sequence[Bid] = ()
            homes = 0
            if closed_bids and slot_start != self._heard_slot:
                due |= slot_start // self._step != self._heard_step
                self._heard_slot, self._heard_step = slot_start, slot_start // self._step
                if self._terms.load_key:
                    bids, homes = self._hear(closed_bids())
            if due:
                self._renewed_at = now
                self._renew(now, bids, homes)
                self._failure = ""
            if self._asked and self.outlook and not 0 <= now - self._sent_at < REPEAT_SECONDS:
                self._publish(self.outlook, now)
        except Exception as error:
            if repr(error) != self._failure:
                log.exception("%s: the outlook could not be renewed; auctions go on", self._zone)
            self._failure = repr(error)

    def _hear(self, bids: Sequence[Bid]) -> tuple[Sequence[Bid], int]:
        """The bids of the homes that are still enrolled, and how many those homes are."""
        if not bids:
            return (), 0
        rated_kw = {one.home: one.rated_kw for one in self._store.enrolments(self._zone)}
        if bids := [bid for bid in bids if bid.home in rated_kw]:
            self.forecaster.hear(bids, rated_kw)
            self._planned_at |= {bid.home: bid.slot_start for bid in bids if bid.planned_kw}
        return bids, len(rated_kw)

    def _renew(self, now: float, bids: Sequence[Bid], homes: int) -> None:
        start = int(now // self._step) * self._step
        self.risk = risk = self._assess(start, bids, homes)
        if risk is None:
            self.outlook = None
            return
        if self._terms.max_need_kw is not None:  # Homes must not store heat for what will not be bought.
            risk = risk._replace(need_kw=risk.need_kw.clip(max=self._terms.max_need_kw))
        sent = self.outlook
        homes = self._sharing(homes or len(self._store.enrolments(self._zone)), start)
        recent = sent and 0 <= now - sent.sent_at < HOUR - self._step / 2
        if sent and recent and homes <= _MANY_MORE * sent.homes and not self._changed_much(sent, risk):
            return
        auctions = self._past.prices(start - _PRICE_DAYS * DAY, _MOST_PRICES)
        outlook = ZoneOutlook(
            zone=self._zone,
            home=EVERYONE,
            slot_start=start,
            slot_seconds=self._slot_seconds,
            sent_at=now,
            step_seconds=self._step,
            homes=homes,
            need_kw=_rounded(risk.need_kw),
            price=_rounded(expected_prices(risk, auctions, self._terms.price_cap)),
            room_kw=_rounded(risk.room_kw),
        )
        self._publish(outlook, now)

    def _sharing(self, enrolled: int, start: int) -> int:
        """A home that never plans leaves its part of the room to the others. Only a measured zone knows."""
        if not self._terms.load_key:
            return enrolled
        self._planned_at = {home: at for home, at in self._planned_at.items() if start - at <= DAY}
        return min(max(len(self._planned_at), math.ceil(_FEWEST_SHARING * enrolled)), enrolled)

    def _assess(self, start: int, bids: Sequence[Bid], homes: int) -> Risk | None:
        """None for a measured zone with neither a past nor a file."""
        terms, step = self._terms, self._step
        count, capacity_kw = math.ceil(HOURS_AHEAD * HOUR / step), terms.capacity_kw or 0.0
        if terms.load_key and (load := self.forecaster.forecast(start, count, bids, homes)):
            return forecast_risk(start, step, load, capacity_kw, terms.caution)
        if terms.load_key and not terms.load_forecast:
            return None
        starts = range(start, start + count * step, step)
        need_kw = np.array([self._need.ahead_kw(at, at + step) for at in starts], float)
        load_kw = np.array([self._need.load_kw(at, at + step) for at in starts], float)
        return given_risk(start, step, need_kw, load_kw, capacity_kw)

    def _changed_much(self, sent: ZoneOutlook, risk: Risk) -> bool:
        passed = (risk.start - sent.slot_start) // self._step
        size_kw = self._terms.capacity_kw or max(*sent.need_kw, 1.0)
        pairs = (sent.need_kw, risk.need_kw, _MUCH_NEED), (sent.room_kw, risk.room_kw, _MUCH_ROOM)
        return any(
            (abs(after[: len(after) - passed] - before[passed:]) > much * size_kw).any()
            for before, after, much in pairs
        )

    def _publish(self, outlook: ZoneOutlook, now: float) -> None:
        self._asked, self._sent_at = False, now
        self._send([outlook])
        self.outlook = outlook


def _rounded(values: Floats) -> tuple[float, ...]:
    return tuple(values.clip(-MAX_KW, MAX_KW).round(3).tolist())
