"""Seeded random auctions against brute force."""

from random import Random

import pytest
from pytest import approx

from market.clearing import Rule, allocation, clear, pricing, relaxation, search
from tests.market.clearing.oracle import area, auction, least_cost, random_case, street


def check_against_brute_force(need, curves, **options):
    """The outcome is feasible, and within its own stated gaps of the truth."""
    outcome = clear(auction(need, curves), **options)
    best = least_cost(need, curves)
    assert best - 1e-7 <= outcome.cost <= best + outcome.gap + 1e-7
    assert outcome.cleared_kw == approx(sum(award.kw for award in outcome.awards))
    assert outcome.shortfall_kw == approx(max(need - outcome.cleared_kw, 0), abs=1e-7)
    assert outcome.cost == approx(sum(award.cost for award in outcome.awards) + 4 * outcome.shortfall_kw)
    for award in outcome.awards:
        place = int(award.id[1:])
        assert award.cost == approx(area(curves[place], award.kw), abs=1e-7)
        assert award.cost <= award.payment <= 4 * award.kw + 1e-9
        without = least_cost(need, curves[:place] + curves[place + 1 :])
        assert award.payment == approx(without - best + award.cost, abs=outcome.payment_gap + 1e-7)
    return outcome


@pytest.mark.parametrize("seed", range(4))
def test_cost_and_payments_are_exact(seed):
    rng = Random(seed)
    for _ in range(80):
        outcome = check_against_brute_force(*random_case(rng), turn=rng.randrange(100))
        assert (outcome.gap, outcome.payment_gap) == (0, 0)


@pytest.mark.parametrize("first_width", [1, search.FIRST_WIDTH])
def test_homes_with_one_template_are_cleared_exactly(first_width, monkeypatch):
    monkeypatch.setattr(search, "FIRST_WIDTH", first_width)
    rng = Random(first_width)
    for _ in range(8):
        outcome = check_against_brute_force(rng.uniform(3, 12), street(rng, 8, exponents=[2]))
        assert (outcome.gap, outcome.payment_gap) == (0, 0)


@pytest.mark.parametrize("work", [0, 500, 1500])
def test_a_search_cut_short_stays_valid_and_states_its_gaps(work):
    rng = Random(work)
    outcomes = [check_against_brute_force(*random_case(rng), work=work) for _ in range(60)]
    assert any(outcome.gap + outcome.payment_gap > 0 for outcome in outcomes)


@pytest.mark.parametrize("few", [0, 1])
def test_the_short_cuts_for_long_runs_of_equal_prices_hold_on_short_ones(few, monkeypatch):
    monkeypatch.setattr(allocation, "FEW_BLOCKS", 0)
    monkeypatch.setattr(pricing, "FEW", 0)
    monkeypatch.setattr(relaxation, "FEW", few)
    monkeypatch.setattr(search, "FIRST_WIDTH", 2)
    monkeypatch.setattr(search, "MOST_ROWS", 1000)
    rng = Random(few)
    for _ in range(8):
        curves = street(rng, 8, exponents=[2], inverters=0.15)
        assert check_against_brute_force(rng.uniform(1, 13), curves).payment_gap < 0.001


def best_gain_from_lying(rule, cases):
    rng, gain = Random(7), 0.0
    for _ in range(cases):
        need, curves = random_case(rng)
        truth = curves[0]

        def profit(stated, need=need, curves=curves, truth=truth):
            awards = clear(auction(need, [stated, *curves[1:]]), rule).awards
            return sum(award.payment - area(truth, award.kw) for award in awards if award.id == "h000")

        honest = profit(truth)
        for _ in range(4):
            prices = iter(sorted(rng.uniform(0, 4.5) for _ in range(2 * len(truth))))
            lie = [
                s.model_copy(update={"price_from": low, "price_to": high if s.divisible else low})
                for s, low, high in zip(truth, prices, prices, strict=True)
            ]
            gain = max(gain, profit(lie) - honest)
    return gain


def test_no_lone_bidder_gains_by_misstating_prices_under_vcg():
    assert best_gain_from_lying(Rule.VCG, 80) < 1e-7


def test_the_same_lies_do_gain_under_pay_as_bid():
    assert best_gain_from_lying(Rule.PAY_AS_BID, 20) > 0.1


def test_the_order_of_the_bids_changes_nothing():
    case = auction(30, street(Random(3), 40, exponents=[1, 2], digits=1))
    forwards, backwards = clear(case), clear(case.model_copy(update={"bids": case.bids[::-1]}))
    assert forwards.awards == backwards.awards[::-1]
