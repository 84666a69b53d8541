"""What holds for every slot under both rules, on seeded random slots."""

import random
from collections import Counter
from fractions import Fraction

import pytest
from pytest import approx

from market.energy.matching import GRID, Kind, Rule, Slot, Strategy, match, sealed_bid

NOISE = 1e-9


def random_slot(seed, homes=None):
    """Round numbers in every other slot, since they make ties and exact fits."""
    chance = random.Random(seed)
    digits = 1 if seed % 2 else 15

    def number(low, high):
        return round(chance.uniform(low, high), digits)

    def order(home, kind, price):
        path = [chance.choice("ns") for _ in range(chance.choice([0, 2, 3, 3, 3]))]
        strategy = chance.choice(list(Strategy))
        terms = {"path": path, "kind": kind, "strategy": strategy, "price": price}
        return {"id": f"h{home}", "kwh": number(0, 2), **terms}

    feed_in = number(-1, 1)
    requests, offers = [], []
    for home in range(homes or chance.randrange(16)):
        if chance.random() < 0.6:
            limit = feed_in + number(-0.2, 3) if chance.random() < 0.3 else None
            requests.append(order(home, chance.choice([Kind.ANY] * 4 + [Kind.SOLAR]), limit))
        for kind in (Kind.BATTERY, Kind.SOLAR, Kind.ANY):
            if chance.random() < 0.2:
                offers.append(order(home, kind, round(feed_in + number(-0.5, 1.5), digits)))
    return Slot(
        grid_price=round(feed_in + (2 if homes else number(-0.3, 2.5)), digits),
        feed_in_price=feed_in,
        tariffs=[number(0, 0.4) for _ in range(chance.randint(1, 4))],
        requests=requests,
        offers=offers,
    )


SLOTS = [random_slot(seed) for seed in range(600)]


def tariff(slot, request, offer):
    shared = max(
        n for n in range(min(len(request.path), len(offer.path)) + 1) if request.path[:n] == offer.path[:n]
    )
    return slot.tariffs[min(max(len(request.path), len(offer.path)) - shared, len(slot.tariffs) - 1)]


def limit(slot, request):
    return slot.grid_price if request.price is None else min(request.price, slot.grid_price)


def check_energy(slot, matching):
    got, gave = Counter(), Counter()
    for trade in matching.trades + matching.exports:
        assert trade.kwh > 0
        got[trade.buyer] += trade.kwh
        gave[trade.seller, trade.kind] += trade.kwh
    for request in slot.requests:
        assert abs(got.pop(request.id, 0) - request.kwh) < NOISE
    for offer in slot.offers:
        assert abs(gave.pop((offer.id, offer.kind), 0) - offer.kwh) < NOISE
    assert set(got) <= {GRID}
    assert set(gave) <= {(GRID, Kind.ANY)}


def check_money(slot, matching, rule):
    """What the homes pay in all is what the grid and its owner are due, by the slot's own prices."""
    requests = {request.id: request for request in slot.requests}
    offers = {(offer.id, offer.kind): offer for offer in slot.offers}
    paid = due = 0
    for trade in matching.trades:
        assert trade.price <= slot.grid_price
        paid += trade.kwh * trade.price
        if trade.seller == GRID:
            due += trade.kwh * slot.grid_price
            continue
        request, offer = requests[trade.buyer], offers[trade.seller, trade.kind]
        assert request.kind in (Kind.ANY, offer.kind)
        assert trade.price - trade.tariff >= slot.feed_in_price - NOISE
        paid -= trade.kwh * (trade.price - trade.tariff)
        if trade.buyer != trade.seller or rule is Rule.CHEAPEST:
            assert offer.price + trade.tariff - NOISE <= trade.price <= limit(slot, request) + NOISE
            due += trade.kwh * tariff(slot, request, offer)
    for trade in matching.exports:
        paid -= trade.kwh * trade.price
        due -= trade.kwh * slot.feed_in_price
    assert paid == approx(due, abs=NOISE, rel=NOISE)


@pytest.mark.parametrize("rule", Rule)
def test_energy_and_money_balance_and_nobody_does_worse_than_with_the_grid(rule):
    local = 0
    for slot in SLOTS:
        matching = match(slot, rule)
        check_energy(slot, matching)
        check_money(slot, matching, rule)
        local += sum(trade.seller not in (GRID, trade.buyer) for trade in matching.trades)
    assert local > len(SLOTS)


@pytest.mark.parametrize("rule", Rule)
def test_a_stored_slot_gives_the_same_trades_again(rule):
    for slot in SLOTS[:100]:
        assert match(Slot.model_validate_json(slot.model_dump_json()), rule) == match(slot, rule)


def test_cheapest_agrees_with_a_plain_search_in_exact_fractions():
    def exact(value):
        return Fraction(str(value))

    for slot in SLOTS[1::2]:
        left = [exact(offer.kwh) for offer in slot.offers]
        expected = []
        for request in (request for request in slot.requests if request.kwh):
            choices = [
                (exact(max(offer.price, slot.feed_in_price)) + exact(tariff(slot, request, offer)), place)
                for place, offer in enumerate(slot.offers)
                if left[place] >= exact(request.kwh) and request.kind in (Kind.ANY, offer.kind)
            ]
            if choices and min(choices)[0] <= exact(round(limit(slot, request), 9)):
                price, place = min(choices)
                left[place] -= exact(request.kwh)
                expected.append((request.id, slot.offers[place].id, request.kwh, float(price)))
            else:
                expected.append((request.id, GRID, request.kwh, slot.grid_price))
        assert [(t.buyer, t.seller, t.kwh, t.price) for t in match(slot, Rule.CHEAPEST).trades] == expected


@pytest.mark.parametrize("pairs", [sealed_bid.MAX_PAIRS, 40, 0])
def test_sealed_bids_leave_no_pair_that_could_still_trade_however_few_the_rounds(pairs, monkeypatch):
    monkeypatch.setattr(sealed_bid, "MAX_PAIRS", pairs)
    for slot in SLOTS[:300]:
        matching = match(slot, Rule.SEALED_BID)
        check_energy(slot, matching)
        check_money(slot, matching, Rule.SEALED_BID)
        short = {trade.buyer for trade in matching.trades if trade.seller == GRID}
        unsold = {(trade.seller, trade.kind) for trade in matching.exports}
        for request in (request for request in slot.requests if request.id in short):
            for offer in (offer for offer in slot.offers if (offer.id, offer.kind) in unsold):
                least = max(offer.price, slot.feed_in_price) + tariff(slot, request, offer)
                assert request.kind not in (Kind.ANY, offer.kind) or least > limit(slot, request)


@pytest.mark.parametrize("rule", Rule)
def test_ten_thousand_homes_balance(rule):
    slot = random_slot(1, homes=10_000)
    matching = match(slot, rule)
    check_energy(slot, matching)
    check_money(slot, matching, rule)
    assert sum(trade.seller not in (GRID, trade.buyer) for trade in matching.trades) > 1000
