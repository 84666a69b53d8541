"""The market itself: messages and times in, signed messages out. It has no socket, thread or clock."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from heatbid.protocol.envelope import Drop, Refused, Topic, seal, unseal
from heatbid.protocol.keys import public_key, verify_key
from heatbid.protocol.messages import Bid, Hello, Load, Message, Report, Welcome
from heatbid.protocol.slots import OUTLOOK_SLOTS, Timetable
from heatbid.protocol.zone_outlook import ZoneOutlook
from market.auction.auctioneer import Auctioneer
from market.auction.cashier import Cashier
from market.auction.counting import counted_bid
from market.auction.gate import Book, call_book
from market.auction.intake import Intake
from market.auction.record_book import marked_down, record_of
from market.clearing import Deadline
from market.config import MarketConfig
from market.door.enrolment import enrol
from market.door.reception import Reception
from market.door.senders import verified
from market.energy.desk import Desk
from market.need.herald import Herald
from market.need.live import LiveNeed
from market.need.sources import NeedOutlook, open_need
from market.storage.clock import ClockWatch, enough_witnesses
from market.storage.state import open_store

log = logging.getLogger(__name__)

_QUIET_SECONDS = 2
"""Before a gate on a real clock: no outlook is begun, so that none can delay the auction."""


class Market:
    """Call it from one thread at a time, and `tick` at least once from each gate until its slot starts.
    With live load, also `tick` at each slot's call.

    `store` gives the auctions, awards and settlements. Nothing is published before it is stored.
    """

    def __init__(
        self,
        config: MarketConfig,
        publish: Callable[[str, bytes], None],
        *,
        clock: Callable[[], float] | None = None,
        batch_reports: bool = False,
        watch_clock: bool = False,
    ) -> None:
        """A `clock` gives clearing a deadline. With `batch_reports`, reports are settled at the next tick.

        With `watch_clock`, the times given are a real clock's, and the market holds if they leap.
        """
        self.config = config
        self.timetable = Timetable(config.slot_seconds)
        self._needs = {zone: open_need(terms) for zone, terms in config.zones.items()}
        self.store = open_store(config)
        self.public_key = public_key(self.store.signing_key())
        """The key that signed the latest message."""
        self.live = {
            zone: LiveNeed(zone, terms.capacity_kw, terms.caution, self.timetable, self.store)
            for zone, terms in config.zones.items()
            if terms.load_key is not None and terms.capacity_kw is not None
        }
        self.desks = {
            zone: Desk(zone, terms, terms.trade, self.timetable, self.store, self._send, self._drop, clock)
            for zone, terms in config.zones.items()
            if terms.trade
        }
        """Neighbour trade, by zone."""
        self.heralds = {
            zone: Herald(zone, terms, self._needs[zone], config.slot_seconds, self.store, self._send)
            for zone, terms in config.zones.items()
        }
        """The day ahead, by zone."""
        self.subscriptions = (
            *(str(Topic(zone, kind, "+")) for zone in config.zones for kind in (Bid.kind, Report.kind)),
            *(str(Topic(zone, Hello.kind, "+")) for zone in config.zones),
            *(str(Topic(zone, Load.kind, "+")) for zone in self.live),
            *(str(Topic(zone, kind, "+")) for zone in self.desks for kind in Desk.kinds),
        )
        self.need_outlooks: dict[str, NeedOutlook] = {}
        """By zone. Any thread may read it."""
        self.gates_passed: dict[str, int] = {}
        """By zone, the latest slot that had its auction or needed none."""
        self.received = 0
        """Messages dealt with so far, dropped ones included."""
        self.dropped = 0
        self.dropped_by_reason: Counter[str] = Counter(dict.fromkeys(Drop, 0))
        """Every key is there from the start, so any thread may read it."""
        self.hold: str | None = None
        """Why nothing is sold or paid just now and what to do, or None. Any thread may read it."""
        self._watch = (
            ClockWatch(self.store.connection, config.zones, config.slot_seconds) if watch_clock else None
        )
        self.reception = Reception(self.store, self.timetable)
        self._publish = publish
        self._clock = clock
        self._intake = Intake(self.timetable, self.store)
        self._auctioneers = {
            zone: Auctioneer(zone, terms, self.store, self._send) for zone, terms in config.zones.items()
        }
        self._uncalled: dict[str, Book] = {}
        self._cashier = Cashier(self.store, self._send, batch=batch_reports)

    def enrol(
        self,
        home: str,
        zone: str,
        key: str,
        rated_kw: float,
        *,
        path: Sequence[str] | None = None,
        sell_kw: float | None = None,
        replace: bool = False,
    ) -> None:
        enrol(
            self.config,
            home,
            zone,
            key,
            rated_kw,
            path=path,
            sell_kw=sell_kw,
            replace=replace,
            store=self.store,
        )

    @property
    def zone_outlooks(self) -> dict[str, ZoneOutlook]:
        """As last published. A measured zone has none until it has a past. Safe from any thread."""
        return {zone: outlook for zone, herald in self.heralds.items() if (outlook := herald.outlook)}

    def import_load(
        self,
        zone: str,
        starts: Sequence[float],
        load_kw: Sequence[float | None],
        outdoor_c: Sequence[float | None] | None = None,
    ) -> int:
        """Add quarter-hour means to a zone's past, and say how many were new. NaN or None is unknown."""
        return self.heralds[zone].forecaster.import_load(starts, load_kw, outdoor_c)

    def bid_count(self, slot_start: int) -> int:
        """How many homes have a bid in for the upcoming slot, empty bids included. Safe from any thread."""
        return self._intake.bid_count(slot_start)

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        """Take a message that arrived at `now`, or drop it and log why."""
        try:
            address = Topic.parse(topic)
            if address.zone not in self.config.zones:
                raise Refused("unknown zone", Drop.TOPIC)
            if address.kind != Bid.kind and self._watch and self._watch.doubt(now):
                raise Refused("held: the market does not believe its clock", Drop.HELD)
            if address.kind == Bid.kind:
                self._intake.take_bid(address, payload, now)
            elif address.kind == Report.kind:
                self._cashier.take_report(address, payload, now)
            elif address.kind == Hello.kind and self.reception.expects(address.home):
                self._send([self.reception.join(address, payload, now)])
            elif address.kind == Hello.kind:
                self._welcome(address, payload, now)
            elif address.kind == Load.kind and (key := self.config.zones[address.zone].load_key):
                self.live[address.zone].take(unseal(address, payload, verify_key(key), Load), now)
            elif address.kind in Desk.kinds and address.zone in self.desks:
                self.desks[address.zone].receive(address, payload, now)
            else:
                raise Refused("unknown kind: the market takes no such message in this zone", Drop.TOPIC)
        except Refused as reason:
            self._drop(topic, reason)
        finally:
            self.received += 1

    def answer_stranger(self, topic: str, payload: bytes, now: float) -> None:
        """For a message that was dropped because its home is not enrolled."""
        if reply := self.reception.enquiry(Topic.parse(topic), payload, now):
            self._send([reply])

    def tick(self, now: float) -> None:
        """Store the bids that have come, hold the auctions that are due, and settle reports."""
        slot_start = self.timetable.upcoming(now)
        if self._watch:
            self.hold = self._watch.tick(now, lambda: self._witnessed(slot_start))
            if self.hold:
                return
        books = [self._intake.book(zone, slot_start) for zone in self.config.zones]
        self._intake.save()
        if now >= self.timetable.gate(slot_start):
            due = [book for book in books if not book.closed]
            for done, book in enumerate(due):
                # Half the time to the slot is for clearing, and half for the awards to reach the homes.
                self._close_gate(book, now, self._deadline((now + slot_start) / 2, len(due) - done))
        for book in list(self._uncalled.values()):
            if now >= self.timetable.call(book.slot_start):
                self._call(self._uncalled.pop(book.zone), now)
        self._cashier.pay()
        for desk in self.desks.values():  # Last, so that no award waits for trade.
            desk.tick(now)
        for book in books:
            self._look_ahead(book, now)

    def repeat_awards(self, now: float) -> None:
        """Publish again the awards of this slot and the next, which an outage or a crash may have lost.

        The zones' outlooks follow at a later tick.
        """
        for zone in self.config.zones:
            present = self.timetable.current(now)
            for slot_start in sorted({present, self.timetable.call(present), self.timetable.upcoming(now)}):
                self._send(self.store.awards(zone=zone, slot_start=slot_start))
        for desk in self.desks.values():
            desk.repeat_deals()
        for herald in self.heralds.values():
            herald.ask()

    def close(self) -> None:
        try:
            self._intake.save()
            self._cashier.pay()
            for desk in self.desks.values():
                desk.save()
        finally:
            self.store.close()

    def _witnessed(self, slot_start: int) -> bool:
        bidders = self.bid_count(slot_start)
        return bidders > 0 and enough_witnesses(
            bidders, sum(len(self.store.enrolments(zone)) for zone in self.config.zones)
        )

    def _drop(self, topic: str, reason: Refused) -> None:
        self.dropped += 1
        self.dropped_by_reason[reason.kind] += 1
        log.warning("Dropped a message on %.200r: %s", topic, reason)

    def _welcome(self, topic: Topic, payload: bytes, now: float) -> None:
        """Also in the wrong zone or slot length, since the answer is how the home finds that out."""
        hello, sender = verified(self.store, topic, payload, Hello)
        welcome = Welcome(
            zone=hello.zone,
            home=hello.home,
            slot_start=self.timetable.current(now),
            slot_seconds=self.config.slot_seconds,
            nonce=hello.nonce,
            heard_at=now,
            enrolled_zone=sender.zone,
            rated_kw=sender.rated_kw,
            shortfall_penalty=self.config.zones[hello.zone].shortfall_penalty,
            price_cap=self.config.zones[hello.zone].price_cap,
            counted_share=record_of(self.store.connection, sender.zone, hello.home).share,
        )
        self._send([welcome])
        self.heralds[hello.zone].ask()

    def _look_ahead(self, book: Book, now: float) -> None:
        if self._clock and not book.closed:
            quiet = min(_QUIET_SECONDS, book.slot_seconds / 6)
            if self._clock() > self.timetable.gate(book.slot_start) - quiet:
                return
        bids = (lambda: [signed.bid for signed in book.bids.values()]) if book.closed else None
        self.heralds[book.zone].tick(now, book.slot_start, bids)

    def _deadline(self, end: float, zones: int) -> Callable[[], bool] | None:
        """An equal share of the time until `end`, for the first of so many zones."""
        if (clock := self._clock) is None:
            return None
        return Deadline((end - clock()) / zones, clock)

    def _close_gate(self, book: Book, now: float, expired: Callable[[], bool] | None) -> None:
        """If the database fails, each tick tries again until the slot starts. Any other failure is final."""
        book.closed = True
        try:
            outlook = self.need_outlooks.get(book.zone)
            if outlook is None or outlook.slot_start != book.slot_start:
                outlook = self.need_outlooks[book.zone] = self._need_outlook(book, now)
            if book.zone in self.live and self.timetable.call(0):
                self._uncalled[book.zone] = book
            self._auctioneers[book.zone].buy(book, outlook.needs_kw[0], now, expired)
            self.gates_passed[book.zone] = book.slot_start
        except sqlite3.OperationalError:
            book.closed = False
            raise

    def _call(self, book: Book, now: float) -> None:
        """Where the slot's first readings show more load than was foreseen, buy from the unused bids."""
        last = self.timetable.last_call(book.slot_start)
        rest = call_book(book, self.store.winners(book.zone, book.slot_start, book.slot_seconds))
        if rest.bids and now < last:
            need_kw = self.live[book.zone].call_kw(book.slot_start, [one.bid for one in rest.bids.values()])
            self._auctioneers[book.zone].buy(
                rest, need_kw, now, self._deadline((now + last) / 2, len(self._uncalled) + 1)
            )

    def _need_outlook(self, book: Book, now: float) -> NeedOutlook:
        start, seconds = book.slot_start, book.slot_seconds
        needs_kw = None
        if live := self.live.get(book.zone):
            shares = marked_down(self.store.connection, book.zone)
            bids = [counted_bid(signed.bid, shares.get(home, 1)) for home, signed in book.bids.items()]
            needs_kw = live.needs_kw(start, bids, now, shares)
        if needs_kw is None:
            need = self._needs[book.zone]
            later = range(start + seconds, start + OUTLOOK_SLOTS * seconds, seconds)
            needs_kw = [need.kw(start, start + seconds), *(need.ahead_kw(at, at + seconds) for at in later)]
        return NeedOutlook(start, tuple(needs_kw))

    def _send(self, messages: Iterable[Message]) -> None:
        key = self.store.signing_key()
        self.public_key = public_key(key)
        for message in messages:
            self._publish(*seal(message, key))
