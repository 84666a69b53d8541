"""Auctions small enough to work out from the rules."""

from collections import Counter

import pytest
from pydantic import ValidationError
from pytest import approx

from market.clearing import Auction, Offer, Rule, clear
from tests.market.clearing.oracle import auction, block, ramp

RAMPS = {"a": [ramp(2, 0, 2)], "b": [ramp(2, 0, 4)]}
BLOCKS = {"a": [block(3, 1.0)], "b": [block(2, 1.2)], "c": [block(2, 1.3)]}


def volumes(outcome):
    return {award.id: award.kw for award in outcome.awards}


def payments(outcome):
    return {award.id: award.payment for award in outcome.awards}


@pytest.mark.parametrize(
    ("curves", "need", "awarded", "shortfall", "cost", "paid"),
    [
        (RAMPS, 1.5, {"a": 1, "b": 0.5}, 0, 0.75, {"a": 2, "b": 0.625}),
        (RAMPS, 5, {"a": 2, "b": 2}, 1, 10, {"a": 8, "b": 8}),
        (BLOCKS, 4, {"b": 2, "c": 2}, 0, 5, {"b": 3, "c": 3}),
        ({"a": [block(2, 1.0)], "b": [ramp(2, 0, 4)]}, 1.5, {"a": 2}, 0, 2, {"a": 2.25}),
    ],
)
def test_the_worked_auctions(curves, need, awarded, shortfall, cost, paid):
    outcome = clear(auction(need, curves))
    assert volumes(outcome) == approx(awarded)
    assert payments(outcome) == approx(paid)
    assert (outcome.shortfall_kw, outcome.cost) == approx((shortfall, cost))
    assert (outcome.gap, outcome.payment_gap) == (0, 0)


@pytest.mark.parametrize(
    ("rule", "paid"),
    [
        (Rule.VCG, {"b": 0.75, "c": 0.75}),
        (Rule.PAY_AS_CLEARED, {"b": 0.65, "c": 0.65}),
        (Rule.PAY_AS_BID, {"b": 0.6, "c": 0.65}),
    ],
)
def test_each_rule_pays_for_a_quarter_hour(rule, paid):
    outcome = clear(auction(4, BLOCKS, hours=0.25), rule)
    assert payments(outcome) == approx(paid)
    assert (outcome.marginal_price, outcome.cost) == approx((1.3, 1.25))


def test_a_block_behind_a_ramp_needs_the_whole_ramp():
    assert volumes(clear(auction(2, {"a": [ramp(1, 0, 1), block(2, 1)]}))) == {"a": 3}


def test_a_ramp_behind_a_block_needs_the_block():
    outcome = clear(auction(0.5, {"a": [block(5, 1), ramp(1, 1, 1)]}))
    assert (outcome.awards, outcome.shortfall_kw, outcome.cost) == ((), 0.5, 2)


def test_a_block_with_two_prices_asks_their_mean_and_is_never_cut_at_the_cap():
    outcome = clear(auction(3, {"a": [block(2, 1, 5)], "b": [block(1, 3.5, 5)]}), Rule.PAY_AS_BID)
    assert (volumes(outcome), payments(outcome), outcome.shortfall_kw) == ({"a": 2}, {"a": 6}, 1)


def test_nothing_is_bought_above_the_cap_and_an_ask_at_the_cap_beats_shortfall():
    curves = {"a": [ramp(2, 0, 8), block(1, 9)], "b": [block(1, 4.01)], "c": [block(1, 4)]}
    outcome = clear(auction(5, curves))
    assert volumes(outcome) == approx({"a": 1, "c": 1})
    assert payments(outcome) == approx({"a": 4, "c": 4})


@pytest.mark.parametrize("rule", Rule)
@pytest.mark.parametrize(("need", "curves"), [(0, RAMPS), (0, {"a": [block(1, 0)]}), (0, {}), (2, {})])
def test_no_need_or_no_bids_awards_nothing(need, curves, rule):
    outcome = clear(auction(need, curves), rule)
    assert (outcome.awards, outcome.shortfall_kw, outcome.cost) == ((), need, 4 * need)


def test_rounding_leaves_no_shortfall():
    outcome = clear(auction(0.8, {"a": [block(0.1, 1)], "b": [block(0.7, 1)], "c": [ramp(1, 2, 3)]}))
    assert (volumes(outcome), outcome.shortfall_kw, outcome.marginal_price) == ({"a": 0.1, "b": 0.7}, 0, 1)


def test_equal_divisible_bids_share_pro_rata():
    outcome = clear(auction(2, {"a": [ramp(1, 1, 1)], "b": [ramp(3, 1, 1)]}))
    assert volumes(outcome) == approx({"a": 0.5, "b": 1.5})


@pytest.mark.parametrize("winners", [1, 2, 3, 5])
def test_identical_blocks_win_equally_often_in_a_round(winners):
    case = auction(2 * winners - 0.1, [[block(2, 1)]] * 6 + [[block(9, 3.9)]] * 3)
    won = [award.id for turn in range(2_000_010, 2_000_016) for award in clear(case, turn=turn).awards]
    assert sorted(won) == sorted([f"h{n:03}" for n in range(6)] * winners)


@pytest.mark.parametrize("slots_a_day", [24, 96])
def test_a_need_at_the_same_time_each_day_is_shared_out(slots_a_day):
    case = auction(1, [[block(1, 1)]] * 4)
    won = Counter(clear(case, turn=day * slots_a_day).awards[0].id for day in range(100))
    assert len(won) == 4
    assert max(won.values()) <= 30


@pytest.mark.parametrize("need", [4.3, 14.2, 24.1])
def test_identical_bids_among_others_earn_the_same_over_a_round(need):
    twins = [[block(1, 0.5), block(1.5, 1)]] * 10
    case = auction(need, twins + [[block(0.5 + n / 17, 1)] for n in range(4)] + [[ramp(3, 0, 4)]])
    earned = Counter()
    for turn in range(10):
        earned.update(payments(clear(case, turn=turn)))
    totals = [earned[f"h{n:03}"] for n in range(10)]
    assert 0 < 0.9 * max(totals) <= min(totals)


def test_equal_blocks_of_otherwise_different_bids_take_turns():
    case = auction(1, {"a": [block(1, 1)], "b": [block(1, 1), block(1, 3)]})
    assert {clear(case, turn=turn).awards[0].id for turn in range(2)} == {"a", "b"}


def test_a_bidder_may_bid_only_once():
    offer = Offer(id="a", segments=(block(1, 1),))
    with pytest.raises(ValidationError, match="the id 'a' twice"):
        Auction(need_kw=1, hours=1, price_cap=4, bids=(offer, offer))
