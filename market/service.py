"""The market itself: messages and times in, signed messages out. It has no socket, thread or clock."""

import logging
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from market.config import MarketConfig
from market.enrolment import enrol
from market.gate import Book, hold_auction
from market.live_need import LiveNeed
from market.need import NeedOutlook, open_need
from market.protocol.envelope import Refused, Topic, seal, unseal
from market.protocol.keys import public_key, verify_key
from market.protocol.messages import Bid, Load, Message, Report
from market.protocol.slots import OUTLOOK_SLOTS, Timetable
from market.records import Enrolment, SignedBid
from market.settlement import settle
from market.state import market_key, open_store

log = logging.getLogger(__name__)

EARLIEST_REPORT = 0.95
"""The share of a slot that must have passed. It is below 1 as a gateway's clock may be a little ahead."""

DROP_REASONS = {
    "the signature": "signature",
    "the topic": "topic",
    "it is a": "topic",
    "unknown zone": "topic",
    "unknown kind": "topic",
    "unknown home": "unknown_home",
    "unknown award": "unknown_award",
    "the home is enrolled": "wrong_zone",
    "its slot": "slot_length",
    "its baseline": "above_rating",
    **{word: word for word in ("oversized", "malformed", "late", "early", "superseded")},
    "": "other",
}
"""What a refusal is counted as, by its first words."""


class Market:
    """Call it from one thread at a time, and `tick` at least once from each gate until its slot starts.

    `store` gives the auctions, awards and settlements. Nothing is published before it is stored.
    """

    def __init__(self, config: MarketConfig, publish: Callable[[str, bytes], None]) -> None:
        self.config = config
        self.timetable = Timetable(config.slot_seconds)
        self._needs = {zone: open_need(terms) for zone, terms in config.zones.items()}
        self._key = market_key(config)
        self.public_key = public_key(self._key)
        self.store = open_store(config)
        self.live = {
            zone: LiveNeed(zone, terms.capacity_kw, terms.caution, self.timetable, self.store)
            for zone, terms in config.zones.items()
            if terms.load_key is not None and terms.capacity_kw is not None
        }
        self.subscriptions = (
            *(str(Topic(zone, kind, "+")) for zone in config.zones for kind in (Bid.kind, Report.kind)),
            *(str(Topic(zone, Load.kind, "+")) for zone in self.live),
        )
        self.need_outlooks: dict[str, NeedOutlook] = {}
        """By zone. Any thread may read it."""
        self.received = 0
        """Messages dealt with so far, dropped ones included."""
        self.dropped = 0
        self.dropped_by_reason: Counter[str] = Counter(dict.fromkeys(DROP_REASONS.values(), 0))
        """Every key is there from the start, so any thread may read it."""
        self._publish = publish
        self._books: dict[str, Book] = {}

    def enrol(self, home: str, zone: str, key: str, rated_kw: float, *, replace: bool = False) -> None:
        enrol(self.config, home, zone, key, rated_kw, replace=replace, store=self.store)

    def bid_count(self, slot_start: int) -> int:
        """How many homes have a bid in for the upcoming slot, empty bids included. Safe from any thread."""
        return sum(len(book.bids) for book in list(self._books.values()) if book.slot_start == slot_start)

    def receive(self, topic: str, payload: bytes, now: float) -> None:
        """Take a bid or report that arrived at `now`, or drop it and log why."""
        try:
            address = Topic.parse(topic)
            if address.zone not in self.config.zones:
                raise Refused("unknown zone")
            if address.kind == Bid.kind:
                self._take_bid(address, payload, now)
            elif address.kind == Report.kind:
                self._take_report(address, payload, now)
            elif address.kind == Load.kind and (key := self.config.zones[address.zone].load_key):
                self.live[address.zone].take(unseal(address, payload, verify_key(key), Load), now)
            else:
                raise Refused("unknown kind: the market takes no such message in this zone")
        except Refused as reason:
            self.dropped += 1
            self.dropped_by_reason[_drop_reason(str(reason))] += 1
            log.warning("Dropped a message on %.200r: %s", topic, reason)
        finally:
            self.received += 1

    def tick(self, now: float) -> None:
        """Store the bids that came since the last tick, and close any gate that is due."""
        slot_start = self.timetable.upcoming(now)
        for zone in self.config.zones:
            book = self._book(zone, slot_start)
            self._save(book)
            if not book.closed and now >= self.timetable.gate(slot_start):
                self._close_gate(book, now)

    def repeat_awards(self, now: float) -> None:
        """Publish again the awards of this slot and the next, which an outage or a crash may have lost."""
        for zone in self.config.zones:
            for slot_start in (self.timetable.current(now), self.timetable.upcoming(now)):
                for award in self.store.awards(zone=zone, slot_start=slot_start):
                    self._send(award)

    def close(self) -> None:
        try:
            for book in self._books.values():
                self._save(book)
        finally:
            self.store.close()

    def _take_bid(self, topic: Topic, payload: bytes, now: float) -> None:
        signed = self._verified_bid(topic, payload, now)
        slot_start = signed.bid.slot_start
        if now >= self.timetable.gate(slot_start):
            raise Refused(f"late: the gate for {_clock(slot_start)} has closed")
        if slot_start != self.timetable.upcoming(now):
            raise Refused(f"early: it is for {_clock(slot_start)}, which is not the next slot")
        book = self._book(topic.zone, slot_start)
        if book.closed:
            raise Refused(f"late: the gate for {_clock(slot_start)} has closed")
        book.add(signed)

    def _verified_bid(self, topic: Topic, payload: bytes, now: float) -> SignedBid:
        sender = self._sender(topic)
        bid = unseal(topic, payload, verify_key(sender.public_key), Bid)
        if sender.zone != bid.zone:
            raise Refused(f"the home is enrolled in zone {sender.zone}")
        if bid.slot_seconds != self.config.slot_seconds:
            raise Refused(
                f"its slot lasts {bid.slot_seconds} s, and the market's {self.config.slot_seconds} s"
            )
        if bid.baseline_kw > sender.rated_kw:
            raise Refused(f"its baseline of {bid.baseline_kw:g} kW is above the rated {sender.rated_kw:g} kW")
        return SignedBid(bid, payload, sender.number, now)

    def _take_report(self, topic: Topic, payload: bytes, now: float) -> None:
        sender = self._sender(topic)
        report = unseal(topic, payload, verify_key(sender.public_key), Report)
        zone, slot_start, home = report.zone, report.slot_start, report.home
        contracts = self.store.contracts(zone=zone, slot_start=slot_start, home=home)
        if not contracts or contracts[0].award.bid_id != report.bid_id:
            raise Refused(f"unknown award: bid {report.bid_id} won nothing for {_clock(slot_start)}")
        if settled := self.store.settlements(zone=zone, slot_start=slot_start, home=home):
            self._send(settled[0])
            return
        contract = contracts[0]
        if now < slot_start + EARLIEST_REPORT * contract.award.slot_seconds:
            raise Refused(f"early: the slot of {_clock(slot_start)} has not ended")
        settlement = settle(contract.award, contract.baseline_kw, report.measured_kw, contract.currency)
        self.store.add_settlement(settlement, payload, sender.number, now)
        self._send(settlement)

    def _sender(self, topic: Topic) -> Enrolment:
        # Asked of the database each time, so that another process's change holds from the next message.
        enrolment = self.store.enrolment(topic.home)
        if enrolment is None:
            raise Refused("unknown home: it is not enrolled")
        return enrolment

    def _book(self, zone: str, slot_start: int) -> Book:
        """The zone's book for a slot, taken up where an earlier run left it."""
        before = self._books.get(zone)
        if before and before.slot_start == slot_start:
            return before
        if before and not before.closed:
            self._save(before)
            if before.bids and before.slot_start < slot_start:
                log.warning("%s %s: no auction, as its gate was missed", zone, _clock(before.slot_start))
        seconds = self.config.slot_seconds
        book = Book(
            zone, slot_start, seconds, self.store.is_auctioned(zone, slot_start, slot_start + seconds)
        )
        for topic, payload, received_at in self.store.bid_payloads(zone, slot_start):
            with suppress(Refused):  # The home's enrolment or the timetable has changed since.
                book.bids[topic.home] = self._verified_bid(topic, payload, received_at)
        self._books[zone] = book
        return book

    def _save(self, book: Book) -> None:
        if book.unsaved:
            self.store.add_bids(book.unsaved.values())
            book.unsaved.clear()

    def _close_gate(self, book: Book, now: float) -> None:
        book.closed = True
        outlook = self.need_outlooks[book.zone] = self._need_outlook(book, now)
        need_kw = outlook.needs_kw[0]
        if need_kw == 0:
            return
        enrolled = {enrolment.number for enrolment in self.store.enrolments(book.zone)}
        bids = [signed.bid for signed in book.bids.values() if signed.enrolment in enrolled]
        auction, contracts = hold_auction(book, bids, self.config.zones[book.zone], need_kw, now)
        self.store.add_auction(auction, contracts)
        for contract in contracts:
            self._send(contract.award)
        log.info(
            "%s %s: need %.2f kW, awarded %.2f kW to %d of %d bidders, marginal price %.3f %s/kWh",
            book.zone,
            _clock(book.slot_start),
            need_kw,
            auction.cleared_kw,
            len(contracts),
            auction.bidders,
            auction.marginal_price,
            auction.currency,
        )

    def _need_outlook(self, book: Book, now: float) -> NeedOutlook:
        start, seconds = book.slot_start, book.slot_seconds
        offering = {home for home, signed in book.bids.items() if signed.bid.segments}
        needs_kw = live.needs_kw(start, offering, now) if (live := self.live.get(book.zone)) else None
        if needs_kw is None:
            need = self._needs[book.zone]
            later = range(start + seconds, start + OUTLOOK_SLOTS * seconds, seconds)
            needs_kw = [need.kw(start, start + seconds), *(need.ahead_kw(at, at + seconds) for at in later)]
        return NeedOutlook(start, tuple(needs_kw))

    def _send(self, message: Message) -> None:
        self._publish(*seal(message, self._key))


def _drop_reason(refusal: str) -> str:
    return next(reason for words, reason in DROP_REASONS.items() if refusal.startswith(words))


def _clock(time: float) -> str:
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%dT%H:%M:%SZ}"
