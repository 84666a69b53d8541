"""The volume that earns most when it must be promised before it is known (the NTNU thesis's closed form)."""

from collections.abc import Iterable


def optimal_quantile(spot: float, prices: Iterable[tuple[float, float]]) -> float:
    """Under two-price settlement, the share of outcomes that should fall short of the promise.

    `prices` are pairs of regulating price and probability. If no imbalance costs anything, it is a half.
    """
    surplus_loss = shortfall_loss = 0.0
    for price, probability in prices:
        surplus_loss += probability * max(spot - price, 0.0)
        shortfall_loss += probability * max(price - spot, 0.0)
    return surplus_loss / (surplus_loss + shortfall_loss) if surplus_loss + shortfall_loss > 0 else 0.5
