"""Auctions too large for brute force, against methods that suit their special forms."""

from random import Random

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

from market.clearing import clear
from tests.market.clearing.oracle import auction, block, ramp, street


def least_cost_by_highs(need, curves):
    """For flat segments: one variable each, and one for shortfall."""
    segments = [segment for curve in curves for segment in curve]
    unit, in_order, first = np.eye(len(segments) + 1), [], 0
    for curve in curves:
        in_order += [unit[first + a] - unit[first + b] for b in range(len(curve)) for a in range(b)]
        first += len(curve)
    return milp(
        [*(s.kw * s.price_from for s in segments), 4 * need],
        integrality=[*(not s.divisible for s in segments), False],
        bounds=Bounds(0, 1),
        constraints=[
            LinearConstraint([*(s.kw for s in segments), need], need),
            LinearConstraint(in_order, 0),
        ],
        options={"mip_rel_gap": 0},
    ).fun


@pytest.mark.parametrize("need", [60, 180])
def test_137_mixed_homes_agree_with_highs(need):
    curves = [
        [ramp(s.kw, s.price_from, s.price_from) if s.divisible else s for s in curve]
        for curve in street(Random(need), 137)
    ]
    outcome, best = clear(auction(need, curves)), least_cost_by_highs(need, curves)
    assert outcome.cost == approx(best, abs=2e-4)
    for award in Random(1).sample(outcome.awards, 3):
        place = int(award.id[1:])
        without = least_cost_by_highs(need, curves[:place] + curves[place + 1 :])
        assert award.payment == approx(without - best + award.cost, abs=2e-4)


def least_cost_at_one_price(need, sizes):
    """Blocks at a price of 1, in tenths of a watt: list every volume that can be left out, as bits."""
    spare, sums = sum(sizes) - need, 1
    for size in sizes:
        sums = (sums | sums << size) & ((1 << spare + 1000) - 1)
    taken = [need + spare - left for left in range(spare - 1000, spare + 1000) if sums >> left & 1]
    return min(volume + 4 * max(need - volume, 0) for volume in taken) / 1e4


def test_blocks_at_one_price_are_priced_exactly_when_nearly_all_are_needed():
    rng = Random(3)
    sizes = [rng.randint(6_000, 28_000) for _ in range(137)]
    need = sum(sizes) - 50_000
    outcome = clear(auction(need / 1e4, [[block(size / 1e4, 1)] for size in sizes]))
    best = least_cost_at_one_price(need, sizes)
    assert outcome.cost == approx(best, abs=1e-4)
    assert outcome.payment_gap < 2e-4
    for award in outcome.awards[::5]:
        place = int(award.id[1:])
        without = least_cost_at_one_price(need, sizes[:place] + sizes[place + 1 :])
        assert award.payment == approx(without - best + award.cost, abs=2e-4)


def test_3000_homes_keep_a_small_gap_and_payments_between_cost_and_cap():
    outcome = clear(auction(3000, street(Random(1), 3000)))
    assert outcome.gap <= 1e-4 * outcome.cost
    assert all(award.cost <= award.payment <= 4 * award.kw + 1e-9 for award in outcome.awards)
