"""The figures are those of the worked VCG auction: ramps of 2 kW to 2 and to 4, and a need of 1.5 kW."""

import sqlite3
from decimal import Decimal

import pytest

from market.config import MarketConfig
from market.enrolment import enrol
from market.protocol.envelope import Topic, unseal
from market.protocol.errors import InputError
from market.protocol.keys import verify_key
from market.protocol.messages import Award, Segment, Settlement
from market.service import Market
from tests.market.homes import SLOT, Home

OPEN, GATE, END = SLOT - 120, SLOT - 60, SLOT + 3600
A, B = Home("a", 2), Home("b", 4)


class Street:
    def __init__(self, state_dir, **terms):
        zones = {"north": {"need_kw": 1.5} | terms, "south": {"need_kw": 0}}
        self.config = MarketConfig(state_dir=state_dir, slot_seconds=3600, zones=zones)
        self.sent = []
        self.restart()
        for home in (A, B):
            self.market.enrol(home.name, "north", home.public_key, 5)

    def restart(self, publish=None, **changes):
        """Start again with no orderly shutdown."""
        if hasattr(self, "market"):
            self.market.store.close()
        publish = publish or (lambda *message: self.sent.append(message))
        self.market = Market(self.config.model_copy(update=changes), publish)

    def bid(self):
        for home in (A, B):
            self.market.receive(*home.bid(), OPEN)

    def auction(self):
        self.bid()
        self.market.tick(GATE)

    def heard(self, model):
        key = verify_key(self.market.public_key)
        sent = [(Topic.parse(topic), payload) for topic, payload in self.sent]
        return [unseal(topic, payload, key, model) for topic, payload in sent if topic.kind == model.kind]

    def awarded(self):
        return {award.home: (round(award.kw, 6), round(award.payment, 6)) for award in self.heard(Award)}


@pytest.fixture
def street(tmp_path):
    street = Street(tmp_path)
    yield street
    street.market.close()


@pytest.mark.parametrize(
    ("rule", "paid_a", "paid_b"), [("vcg", 2, 0.625), ("pay-as-cleared", 1, 0.5), ("pay-as-bid", 0.5, 0.25)]
)
def test_the_gate_closes_once_and_winners_get_signed_awards(rule, paid_a, paid_b):
    street = Street(None, rule=rule)
    street.bid()
    street.market.tick(GATE - 0.01)
    assert (street.sent, street.market.bid_count(SLOT)) == ([], 2)
    street.market.tick(GATE)
    street.market.tick(GATE + 1)
    assert street.awarded() == {"a": (1, paid_a), "b": (0.5, paid_b)}
    assert street.market.store.awards() == street.heard(Award)
    (auction,) = street.market.store.auctions()
    assert (auction.rule, auction.bidders, auction.offered_kw) == (rule, 2, 4)
    assert auction.cost == pytest.approx(0.75)
    street.market.close()


def test_a_need_that_nobody_bids_for_is_recorded_as_shortfall(street):
    street.market.receive(*A.bid(segments=()), OPEN)
    street.market.tick(GATE)
    assert [(a.shortfall_kw, a.cost) for a in street.market.store.auctions()] == [(1.5, 6)]


def test_the_newest_bid_counts_whatever_order_they_come_in(street):
    street.market.receive(*A.bid(bid_id="second", sent_at=OPEN + 1, segments=()), OPEN)
    street.auction()
    assert list(street.awarded()) == ["b"]


def test_equal_blocks_take_turns_from_slot_to_slot(street):
    block = Segment(kw=2, price_from=1, price_to=1, divisible=False)
    for later in (0, 3600):
        for home in (A, B):
            street.market.receive(*home.bid(slot_start=SLOT + later, segments=(block,)), OPEN + later)
        street.market.tick(GATE + later)
    assert sorted(award.home for award in street.heard(Award)) == ["a", "b"]


@pytest.mark.parametrize(
    ("message", "now", "reason"),
    [
        ((A.bid().topic, b"\xff{"), OPEN, "malformed"),
        ((A.bid().topic, b'{"home": "a"}'), OPEN, "unsigned"),
        ((A.bid().topic, A.bid().payload + b" " * 16384), OPEN, "oversized"),
        (Home("a", 2).bid(), OPEN, "signature"),
        (Home("c", 2).bid(), OPEN, "not enrolled"),
        (("heatbid/v1/north", b""), OPEN, "the topic is not"),
        (("heatbid/v1/north/gossip/a", b""), OPEN, "unknown kind"),
        (A.bid(zone="west"), OPEN, "unknown zone"),
        (A.bid(zone="south"), OPEN, "enrolled in zone north"),
        (A.bid(), GATE, "late"),
        (A.bid(), END, "late"),
        (A.bid(slot_start=END), OPEN, "early"),
        (A.bid(slot_seconds=900), OPEN, "lasts 900 s"),
        (A.bid(baseline_kw=5.1), OPEN, "above the rated 5 kW"),
        (A.report(0), END, "unknown award"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_dropped_with_its_reason(street, caplog, message, now, reason):
    street.market.receive(*message, now)
    assert reason in caplog.text
    street.market.receive(*B.bid(), OPEN)
    street.market.tick(GATE)
    assert (list(street.awarded()), street.market.dropped) == (["b"], 1)


@pytest.mark.parametrize(
    ("measured_kw", "delivered_kwh", "paid"),
    [(2, 1, "2"), (0, 1, "2"), (2.7, 0.3, "0.6"), (3, 0, "0"), (4, 0, "0"), (None, 0, "0")],
)
def test_delivery_is_baseline_minus_use_up_to_the_award(street, measured_kw, delivered_kwh, paid):
    street.auction()
    street.market.receive(*A.report(measured_kw), END)
    (settlement,) = street.heard(Settlement)
    assert (settlement.delivered_kwh, settlement.paid) == (pytest.approx(delivered_kwh), Decimal(paid))


def test_a_report_weeks_late_is_paid_once_and_answered_every_time(street):
    street.auction()
    street.market.receive(*A.report(2.5), END + 30 * 86400)
    street.restart()
    street.market.receive(*A.report(2), END + 31 * 86400)
    first, second = street.heard(Settlement)
    assert (first.paid, second) == (1, first)
    assert street.market.store.settlements() == [first]


def test_a_report_before_the_end_or_for_another_bid_settles_nothing(street):
    street.auction()
    street.market.receive(*A.report(2), SLOT + 1800)
    street.market.receive(*A.report(2, bid_id="other"), END)
    assert (street.market.store.settlements(), street.market.dropped) == ([], 2)


def test_bids_survive_a_crash_before_the_gate(street):
    street.bid()
    street.market.tick(OPEN)
    street.restart()
    street.market.tick(GATE)
    assert street.awarded() == {"a": (1, 2), "b": (0.5, 0.625)}


def test_awards_survive_a_crash_before_they_are_sent_and_are_never_cleared_again(street):
    def crash(*_):
        raise SystemExit

    street.restart(crash)
    with pytest.raises(SystemExit):
        street.auction()
    street.restart()
    street.market.receive(*A.bid(bid_id="second", sent_at=OPEN + 1), OPEN)  # The clock was set back.
    street.market.tick(GATE)
    assert (street.sent, street.market.dropped) == ([], 1)
    street.market.repeat_awards(SLOT + 1)
    assert street.awarded() == {"a": (1, 2), "b": (0.5, 0.625)}


def test_awards_that_cannot_be_stored_are_not_sent(street, tmp_path):
    other = sqlite3.connect(tmp_path / "market.sqlite")
    other.execute("CREATE TRIGGER refuse BEFORE INSERT ON awards BEGIN SELECT RAISE(ABORT, 'full'); END")
    other.close()
    with pytest.raises(sqlite3.Error):
        street.auction()
    assert (street.sent, street.market.store.auctions()) == ([], [])


def test_time_that_is_sold_is_not_sold_again_in_shorter_slots(street):
    street.auction()
    street.restart(slot_seconds=900)
    street.market.tick(SLOT + 899)
    street.market.tick(END - 1)
    assert [auction.slot_start for auction in street.market.store.auctions()] == [SLOT, END]


def test_a_slot_that_has_begun_is_not_auctioned(street, caplog):
    street.bid()
    street.market.tick(SLOT)
    assert street.sent == []
    assert "gate was missed" in caplog.text


def test_a_replaced_key_loses_its_bid_at_once(street):
    street.bid()
    new_key = Home("a", 2).public_key
    with pytest.raises(InputError, match="--replace"):
        enrol(street.config, "a", "north", new_key, 5)
    enrol(street.config, "a", "north", new_key, 5, replace=True)
    enrol(street.config, "b", "north", B.public_key, 5)
    street.market.tick(GATE)
    assert list(street.awarded()) == ["b"]


def test_a_lost_key_is_not_replaced_silently(street, tmp_path):
    (tmp_path / "market.key").unlink()
    with pytest.raises(InputError, match="restore it"):
        Market(street.config, print)
