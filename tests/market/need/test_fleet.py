"""What the bids say of the next slot. Each home has a baseline of 3 kW and offers 2 kW."""

from itertools import pairwise

import pytest
from pytest import approx

from heatbid.protocol.messages import Bid
from market.need.fleet import call_margin_kw, margin_kw, read_fleet, relief_kw, to_buy_kw
from tests.market.homes import SLOT, Home

HOME = Home("a", 2, 900)


def bid(**changes):
    return Bid(**HOME.fields | {"sent_at": SLOT - 120, "baseline_kw": 3, "segments": (HOME.ramp,)} | changes)


def test_an_old_agents_rebound_grows_with_the_length_of_its_stop():
    rebounds_kw = [read_fleet([bid(now_kw=1)], [{"a": 2}] * slots).change_kw - 2 for slots in (1, 2, 4, 8)]
    assert all(less < more for less, more in pairwise([0, *rebounds_kw]))


def test_an_old_agents_rebound_fades_once_it_is_free():
    rebounds_kw = [read_fleet([bid(now_kw=3)], [{}] * free + [{"a": 2}] * 4).change_kw for free in (1, 2, 4)]
    assert all(more > less for more, less in pairwise([*rebounds_kw, 0]))


def test_a_recovery_that_is_in_the_baseline_is_not_added_again():
    assert read_fleet([bid(now_kw=0, recovery_kw=1)], [{"a": 2}] * 4).change_kw == 3


def test_a_plan_counts_once_whether_it_adds_or_eases():
    changes_kw = [read_fleet([bid(now_kw=3, planned_kw=kw)], [{}]).change_kw for kw in (1, -1)]
    assert changes_kw == [1, 0]


def test_a_home_cannot_claim_more_recovery_than_its_baseline():
    assert read_fleet([bid(now_kw=1, recovery_kw=1e6)], [{"a": 2}]).deferred_kw == {"a": 3}


@pytest.mark.parametrize(("excess_kw", "bought_kw"), [(0.5, 0.05), (2, 1), (10, 9)])
@pytest.mark.parametrize("put_off", [{"recovery_kw": 1}, {"planned_kw": 1}])
def test_an_award_also_puts_off_recovery_and_preheating(excess_kw, bought_kw, put_off):
    bids = [bid(now_kw=1, **put_off)]
    fleet = read_fleet(bids, [{"a": 2}] if "recovery_kw" in put_off else [{}])
    assert to_buy_kw(excess_kw, fleet, bids) == approx(bought_kw, abs=1e-3)
    assert relief_kw({"a": bought_kw}, fleet) == approx(bought_kw + 1)


def test_the_recovery_of_a_home_that_is_too_dear_to_win_is_not_counted_on():
    dear = HOME.ramp.model_copy(update={"price_from": 3.0, "price_to": 4.0})
    bids = [bid(now_kw=3), bid(home="b", now_kw=0, recovery_kw=1, segments=(dear,))]
    fleet = read_fleet(bids, [{"b": 2}])
    assert [to_buy_kw(kw, fleet, bids) for kw in (1.5, 4)] == approx([1.5, 3], abs=1e-3)


def test_the_margin_narrows_when_the_homes_can_spare_little():
    fleets = [read_fleet([bid(spare_kwh=kwh)], [{}]) for kwh in (0.1, 3, 12)]
    scarce, some, plenty = (margin_kw(2, [0, 0, 0, 0, -50], 0.25, fleet) for fleet in fleets)
    assert 0 < scarce < some < plenty == 2


@pytest.mark.parametrize(("spare_kwh", "kw"), [(12, 2), (5.01, 1), (4.01, 0), (0.1, 0)])
def test_the_call_gives_up_its_margin_where_the_homes_cannot_last(spare_kwh, kw):
    """An excess of 4 kW for an hour and a half, of which the homes can give 1.5 times what they can spare."""
    assert call_margin_kw(2, [4] * 6, 0.25, read_fleet([bid(spare_kwh=spare_kwh)], [{}])) == approx(kw)
