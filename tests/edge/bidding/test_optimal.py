import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge.bidding.optimal import expected_revenue, optimal_bid, quantiles_of


def searched(rule, spot, prices, volumes, bid):
    """The thesis's sum over every pair of scenarios."""
    total = 0
    for volume, chance in volumes:
        for price, other_chance in prices:
            if rule == "two-price":
                price = max(price, spot) if volume < bid else min(price, spot)
            total += chance * other_chance * (spot * bid + (volume - bid) * price)
    return total


def scenarios(values):
    weighted = st.lists(st.tuples(values, st.integers(0, 9)), min_size=1, max_size=6)
    return weighted.filter(lambda pairs: any(weight for _, weight in pairs)).map(
        lambda pairs: [(value, weight / sum(w for _, w in pairs)) for value, weight in pairs]
    )


QUARTERS = st.integers(0, 24).map(lambda quarters: quarters / 4)
PRICES = st.integers(-5, 10) | st.floats(-500, 1000)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(["one-price", "two-price"]), PRICES, scenarios(PRICES), scenarios(QUARTERS), QUARTERS)
def test_the_closed_form_agrees_with_exhaustive_search(rule, spot, prices, volumes, limit):
    bid = optimal_bid(rule, spot, prices, quantiles_of(volumes), limit)
    best = max(searched(rule, spot, prices, volumes, eighths / 8) for eighths in range(int(8 * limit) + 1))
    assert 0 <= bid <= limit
    assert searched(rule, spot, prices, volumes, bid) == pytest.approx(best, abs=1e-6)
    assert expected_revenue(rule, spot, prices, volumes, bid) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("rule", ["one-price", "two-price"])
def test_where_imbalance_costs_nothing_the_bid_is_the_median(rule):
    assert optimal_bid(rule, 300, [(300, 1)], quantiles_of([(9, 0.2), (1, 0.2), (2, 0.6)]), 10) == 2
