"""Both matching rules, on slots worked by hand."""

import pytest
from pytest import approx

from market.energy.matching import Rule, Slot, match


def order(name, kwh, price=None, path="", **more):
    return {"id": name, "kwh": kwh, "price": price, "path": list(path), **more}


def matched(rule, requests, offers, grid=100, feed_in=0, tariffs=(0,)):
    """With the default prices, a price is also its number of points."""
    slot = Slot(grid_price=grid, feed_in_price=feed_in, tariffs=tariffs, requests=requests, offers=offers)
    matching = match(slot, rule)
    return [(t.buyer, t.seller, t.kwh, approx(t.price)) for t in matching.trades + matching.exports]


def cheapest(*arguments, **options):
    return matched(Rule.CHEAPEST, *arguments, **options)


def sealed(*arguments, **options):
    return matched(Rule.SEALED_BID, *arguments, **options)


def test_cheapest_serves_in_order_of_arrival_and_never_splits_a_request():
    requests = [order("a", 2), order("b", 2), order("c", 2), order("d", 1)]
    assert cheapest(requests, [order("x", 3, 20), order("y", 3, 10)]) == [
        ("a", "y", 2, 10),
        ("b", "x", 2, 20),
        ("c", "grid", 2, 100),
        ("d", "y", 1, 10),
        ("grid", "x", 1, 0),
    ]


@pytest.mark.parametrize(
    ("path", "price"),
    [("abc", 11), ("abx", 12), ("axc", 14), ("xbc", 18), ("ab", 12), ("abcd", 12), ("wxyz", 18)],
)
def test_the_tariff_follows_where_the_paths_part(path, price):
    trades = cheapest([order("a", 1, path="abc")], [order("x", 1, 10, path)], tariffs=(1, 2, 4, 8))
    assert trades == [("a", "x", 1, price)]


def test_a_near_seller_beats_a_cheaper_far_one():
    offers = [order("far", 1, 10, "sx"), order("near", 1, 12, "nx")]
    assert cheapest([order("a", 1, path="na")], offers, tariffs=(0, 1, 4))[0] == ("a", "near", 1, 13)


@pytest.mark.parametrize("rule", Rule)
def test_binary_noise_loses_no_trade(rule):
    requests = [order("a", 0.1), order("b", 0.2)]
    trades = matched(rule, requests, [order("x", 0.3, 0.1)], grid=0.3, tariffs=(0.2,))
    assert trades == [("a", "x", 0.1, 0.3), ("b", "x", 0.2, 0.3)]


def test_an_offer_below_the_feed_in_price_is_lifted_to_it_and_the_earliest_of_equals_wins():
    trades = cheapest([order("a", 1)], [order("x", 1, 4), order("y", 1, -3)], feed_in=5)
    assert trades == [("a", "x", 1, 5), ("grid", "y", 1, 5)]


@pytest.mark.parametrize("rule", Rule)
def test_everyone_uses_the_grid_when_its_price_is_below_the_feed_in_price(rule):
    trades = matched(rule, [order("a", 1)], [order("a", 1, -9), order("x", 1, -9)], grid=-1, feed_in=2)
    assert trades == [("a", "grid", 1, -1), ("grid", "a", 1, 2), ("grid", "x", 1, 2)]


def test_negative_prices_trade_as_any_others():
    assert cheapest([order("a", 1)], [order("x", 1, -30)], grid=-10, feed_in=-110) == [("a", "x", 1, -30)]
    assert sealed([order("a", 1)], [order("x", 1, -110)], grid=-10, feed_in=-110) == [("a", "x", 1, -61.5)]


def test_own_solar_goes_first_at_5_points_and_own_battery_at_10():
    offers = [order("a", 2, 0, kind="battery"), order("a", 1, 0, kind="solar")]
    assert sealed([order("b", 1), order("a", 2)], offers, tariffs=(3,)) == [
        ("a", "a", 1, 5),
        ("a", "a", 1, 10),
        ("b", "a", 1, 49.5),  # Entry is at 47.5. The second bid covers the ask of 46.5 and the tariff.
    ]


def test_the_largest_seller_takes_the_highest_bid_and_bids_rise_by_strategy():
    requests = [order("f", 2, strategy="frugal"), order("c", 2), order("a", 2, strategy="anxious")]
    # Demand is 6 and supply 4, so entry is at 10 + 75 * 0.6 = 55.
    assert sealed(requests, [order("x", 1.5, 0), order("y", 2.5, 0)]) == [
        ("a", "y", 2, 55 + 1.5),
        ("c", "x", 1.5, 55 + 2 * 1),
        ("c", "y", 0.5, 55 + 3 * 1),
        ("f", "grid", 2, 100),
    ]


def test_an_anxious_seller_comes_within_reach_before_a_larger_greedy_one():
    offers = [order("greedy", 3, 0, strategy="frugal"), order("anxious", 1, 0, strategy="anxious")]
    # Entry is at 25. Round 4 has a bid of 29, and asks of 23.5 and 20.5 before the tariff of 8.
    assert sealed([order("a", 1)], offers, tariffs=(8,))[0] == ("a", "anxious", 1, 29)


def test_the_closing_round_joins_those_whom_the_rounds_left_apart():
    assert sealed([order("a", 1, strategy="frugal")], [order("x", 1, 95)], tariffs=(4,)) == [
        ("a", "x", 1, 99)
    ]


def test_the_rounds_end_when_no_price_suits_both():
    assert sealed([order("a", 1, 40)], [order("x", 1, 41)]) == [("a", "grid", 1, 100), ("grid", "x", 1, 0)]
