"""Four minutes into a slot, a zone of 100 kW whose load is higher than foreseen buys from unused bids."""

import sqlite3

import pytest
from pytest import approx

from heatbid.protocol.envelope import seal
from heatbid.protocol.messages import Report
from market.ledger.archiving import archive_closed_months
from market.ledger.audit import audit
from market.storage.past import ZonePast
from market.web.view import read_results
from tests.market.homes import SLOT
from tests.market.need.test_live import HOMES, open_market, reading

CALL = SLOT + 240


def play(market, before_kw, first_kw, on_call=("a", "b"), at=CALL):
    market.receive(*reading(before_kw, SLOT - 120), SLOT - 120)
    for home in HOMES:
        market.receive(*home.bid(on_call=home.name in on_call), SLOT - 120)
    market.tick(SLOT - 60)
    market.receive(*reading(first_kw, CALL - 1), CALL - 1)
    market.tick(at)
    return market.store.awards(slot_start=CALL)


def test_a_load_above_the_estimate_calls_on_bids_for_the_rest_of_the_slot():
    with open_market() as market:
        awards = play(market, 99, 103)
        assert {(award.slot_start, award.slot_seconds) for award in awards} == {(CALL, 660)}
        # 77 % of the 4 kW surprise lasts, which is 2.08 kW too many for 15 minutes, made up in 11.
        assert sum(award.kw for award in awards) == approx(2.08 * 15 / 11, abs=1e-3)
        market.tick(CALL + 1)
        assert len(market.store.auctions()) == 1


def test_a_call_counts_the_preheating_that_its_awards_put_off():
    with open_market() as market:
        market.receive(*reading(98, SLOT - 120), SLOT - 120)
        plan = {"now_kw": 3, "baseline_kw": 3, "planned_kw": 1, "on_call": True}
        market.receive(*HOMES[0].bid(**plan), SLOT - 120)
        market.tick(SLOT - 60)
        market.receive(*reading(102, CALL - 1), CALL - 1)
        market.tick(CALL)
        (award,) = market.store.awards()
        assert award.kw == approx((0.77 * 3 - 1) * 15 / 11 - 1, abs=1e-3)


@pytest.mark.parametrize(("on_call", "need_kw"), [("", 0.3), ("ab", 0.058)])
def test_the_gate_leaves_most_of_its_margin_to_the_call(on_call, need_kw):
    """With no past the spread is 3 kW. The call keeps 0.473 of an ample margin, and the gate 0.28 less."""
    with open_market(caution=0.1) as market:
        play(market, 100, 90, on_call=on_call)
        assert market.store.auctions()[0].need_kw == approx(need_kw, abs=1e-3)


@pytest.mark.parametrize(
    "case", [{"first_kw": 99.5}, {"on_call": ()}, {"at": SLOT + 300}], ids=["calm", "old agents", "too late"]
)
def test_no_call_is_made(case):
    with open_market() as market:
        assert play(market, **{"before_kw": 99, "first_kw": 103} | case) == []
        assert market.store.auctions() == []


def test_only_bids_that_agreed_to_it_are_called():
    with open_market() as market:
        assert [award.home for award in play(market, 99, 103, on_call=("b",))] == ["b"]


def test_a_home_that_won_at_the_gate_is_not_sold_twice():
    with open_market(price_cap=3) as market:
        market.receive(*reading(100.5, SLOT - 120), SLOT - 120)
        dear = HOMES[1].ramp.model_copy(update={"price_from": 2.0})
        market.receive(*HOMES[0].bid(on_call=True), SLOT - 120)
        market.receive(*HOMES[1].bid(on_call=True, segments=(dear,)), SLOT - 120)
        market.tick(SLOT - 60)
        market.receive(*reading(110, CALL - 1), CALL - 1)
        market.tick(CALL)
        assert [(award.slot_start, award.home) for award in market.store.awards()] == [
            (SLOT, "a"),
            (CALL, "b"),
        ]
        (slot,) = read_results(market.store.connection, "north", SLOT, SLOT)
        assert (slot.awards, slot.cleared_kw) == (2, approx(0.5 + 1 * 11 / 15))


def test_a_call_is_paid_for_its_own_minutes_and_is_audited(tmp_path):
    with open_market(tmp_path) as market:
        (award,) = play(market, 99, 110, on_call=("a",))
        fields = award.model_dump(include={"zone", "home", "slot_start", "slot_seconds", "bid_id"})
        market.receive(*seal(Report(**fields, measured_kw=1), HOMES[0].key), SLOT + 900)
        (settlement,) = market.store.settlements()
        assert settlement.delivered_kwh == approx(2 * 660 / 3600)
        market.receive(*reading(100, SLOT + 900), SLOT + 900)
        (past,) = ZonePast(market.store.connection, "north").slots(SLOT, SLOT + 900)
        assert past.relief_kw == approx(2 * 11 / 15)
        key = market.public_key
    found = audit(tmp_path / "market.sqlite", key)
    assert (found.problems, found.unrepeated, found.entries["auction"]) == ([], [], 1)
    with sqlite3.connect(tmp_path / "market.sqlite") as db:
        db.execute("UPDATE auctions SET called_after = 0")
    db.close()
    assert "called_after" in audit(tmp_path / "market.sqlite", key).problems[0]


def test_a_call_is_archived_with_its_slot_and_the_day_ahead_keeps_its_past(tmp_path):
    with open_market(tmp_path) as market:
        play(market, 99, 110, on_call=("a",))
        market.receive(*reading(100, SLOT + 900), SLOT + 900)
        past = ZonePast(market.store.connection, "north")
        before = past.slots(SLOT, SLOT + 900)
        assert len(list(archive_closed_months(market.config, SLOT + 42 * 86400))) == 1
        assert (past.slots(SLOT, SLOT + 900), before[0].relief_kw > 0) == (before, True)
    found = audit(tmp_path / "market.sqlite", market.public_key, archives=True)
    assert (found.problems, found.unrepeated, found.archives) == ([], [], ["2027-01"])
