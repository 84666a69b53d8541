"""The volume that earns most when it must be promised before it is known (the NTNU thesis's closed form).

A promise b at the spot price s earns s·b + (P - b)·q, where P is the volume that comes and q the price of the
imbalance. Volume and regulating price are taken as independent.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Literal

Rule = Literal["one-price", "two-price"]
Scenarios = Sequence[tuple[float, float]]
"""Pairs of value and probability."""

_ROUNDING = 1e-12


def optimal_bid(
    rule: Rule, spot: float, prices: Scenarios, volume_at: Callable[[float], float], max_volume: float
) -> float:
    """The best promise from 0 to `max_volume`. `volume_at` gives the volume's quantiles.

    Where every promise earns the same, it is the median, which leaves the least imbalance.
    """
    share = optimal_quantile(spot, prices)
    if rule == "one-price":  # Revenue is linear in the promise, and rises if the share is above a half.
        share = 0.5 if abs(share - 0.5) <= _ROUNDING else float(share > 0.5)
    if share in (0, 1):
        return share * max_volume
    return min(max(volume_at(share), 0.0), max_volume)


def optimal_quantile(spot: float, prices: Iterable[tuple[float, float]]) -> float:
    """Under two-price settlement, the share of outcomes that should fall short of the promise.

    `prices` are pairs of regulating price and probability. If no imbalance costs anything, it is a half.
    """
    surplus_loss = shortfall_loss = 0.0
    for price, probability in prices:
        surplus_loss += probability * max(spot - price, 0.0)
        shortfall_loss += probability * max(price - spot, 0.0)
    return surplus_loss / (surplus_loss + shortfall_loss) if surplus_loss + shortfall_loss > 0 else 0.5


def quantiles_of(volumes: Scenarios) -> Callable[[float], float]:
    """The `volume_at` of a list of scenarios."""
    return partial(_quantile, volumes)


def _quantile(volumes: Scenarios, share: float) -> float:
    """The least volume with at least this share of the probability at or below it."""
    possible = sorted(pair for pair in volumes if pair[1] > 0)
    left = share * sum(probability for _, probability in possible)
    for volume, probability in possible:
        left -= probability
        if left <= _ROUNDING:
            return volume
    return possible[-1][0]


def expected_revenue(rule: Rule, spot: float, prices: Scenarios, volumes: Scenarios, bid: float) -> float:
    surplus = sum(probability * max(volume - bid, 0.0) for volume, probability in volumes)
    shortfall = sum(probability * max(bid - volume, 0.0) for volume, probability in volumes)
    if rule == "one-price":
        paid = charged = sum(probability * price for price, probability in prices)
    else:
        paid = sum(probability * min(price, spot) for price, probability in prices)
        charged = sum(probability * max(price, spot) for price, probability in prices)
    return spot * bid + surplus * paid - shortfall * charged
