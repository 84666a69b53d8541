"""Auctions too large for brute force, against methods that suit their special forms."""

from random import Random

import pytest
from pytest import approx

from market.clearing import clear
from tests.market.clearing.highs import disagreement
from tests.market.clearing.homes import MIXES, zone
from tests.market.clearing.oracle import auction, block


@pytest.mark.parametrize(("mix", "share"), [("mixed", 0.2), ("mixed", 0.7)])
def test_137_homes_agree_with_highs(mix, share):
    case = zone(1, 137, share, mix)
    outcome = clear(case)
    assert outcome.payment_gap < 0.001
    assert disagreement(case, outcome, Random(1).sample(outcome.awards, 3)) < 0.001


def least_cost_at_one_price(need, sizes):
    """Blocks at a price of 1, in tenths of a watt: list every volume that can be left out, as bits."""
    spare, sums = sum(sizes) - need, 1
    if spare <= 0:
        return (sum(sizes) - 4 * spare) / 1e4
    for size in sizes:
        sums = (sums | sums << size) & ((1 << spare + 7000) - 1)
    taken = [need + spare - left for left in range(max(spare - 7000, 0), spare + 7000) if sums >> left & 1]
    return min(volume + 4 * max(need - volume, 0) for volume in taken) / 1e4


@pytest.mark.parametrize("spare", [12_000, 30_000, 50_000, 150_000])
def test_blocks_at_one_price_are_priced_exactly_when_nearly_all_are_needed(spare):
    rng = Random(3)
    sizes = [rng.randint(6_000, 28_000) for _ in range(137)]
    need = sum(sizes) - spare
    outcome = clear(auction(need / 1e4, [[block(size / 1e4, 1)] for size in sizes]))
    best = least_cost_at_one_price(need, sizes)
    assert outcome.cost == approx(best, abs=1e-4)
    assert outcome.payment_gap < 0.001
    for award in outcome.awards[::12]:
        place = int(award.id[1:])
        without = least_cost_at_one_price(need, sizes[:place] + sizes[place + 1 :])
        assert award.payment == approx(without - best + award.cost, abs=outcome.payment_gap + 1e-9)


@pytest.mark.parametrize("mix", MIXES)
def test_3000_homes_keep_a_small_gap_and_payments_between_cost_and_cap(mix):
    outcome = clear(zone(1, 3000, 0.6, mix))
    assert outcome.gap <= 1e-4 * outcome.cost
    assert outcome.payment_gap < 0.001
    assert all(award.cost <= award.payment <= 4 * award.kw + 1e-9 for award in outcome.awards)
