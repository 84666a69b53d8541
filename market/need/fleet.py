"""From the homes' bids to their use in the next slot, and the relief that must be bought. Pure."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from heatbid.protocol.messages import Bid

REMEMBERED_SLOTS = 8
_RECOVERY = 0.6
"""Of the root of baseline times what was withheld. An agent starts from the same figure, and then learns."""
_STILL_OWED = 0.35
"""Of what was withheld, after each free slot."""
_HALVINGS, _HAIR = 24, 1e-9
_LEAST_KW = 0.05
"""Where the smallest award is enough for what it puts off, so much is bought."""
_NET_SHARE = 0.5
"""Of what the homes can spare. The rest goes to covering the rebound of those who were called on first."""
_CALLED_NET_SHARE = 1.5
"""More than all, as homes that have rested offer again."""
_NARROWEST_TENTHS = 2


class Fleet(NamedTuple):
    """What the bids say of the heat pumps."""

    now_kw: float
    """Of the homes that have measured it."""
    change_kw: float
    """From now to the next slot if nothing is bought, with recovery and the homes' own plans."""
    deferred_kw: dict[str, float]
    """By home that offers: the recovery and preheating that any award puts off."""
    spare_kwh: float
    """What all could go without, before their limits would end that."""

    def among(self, bids: Sequence[Bid]) -> "Fleet":
        """Where only those bids can be bought."""
        return self._replace(deferred_kw={bid.home: self.deferred_kw.get(bid.home, 0.0) for bid in bids})


def read_fleet(bids: Sequence[Bid], awards_kw: Sequence[Mapping[str, float]]) -> Fleet:
    """Awards are by home, for the present slot and then for each one before it.

    A home that has not said what it uses is taken to deliver its award, and otherwise to go on as it is.
    """
    by_home, awarded_kw = {bid.home: bid for bid in bids}, awards_kw[0]
    now_kw = change_kw = 0.0
    deferred_kw = {}
    for home in sorted({*by_home, *(home for awards in awards_kw for home in awards)}):
        bid = by_home.get(home)
        said_kw = bid.recovery_kw and min(bid.recovery_kw, bid.baseline_kw) if bid else None
        recovery_kw = _recovery_kw(home, bid, awards_kw) if said_kw is None else said_kw
        if bid is None or bid.now_kw is None:
            change_kw += awarded_kw[home] + recovery_kw if home in awarded_kw else 0.0
        else:
            now_kw += bid.now_kw
            change_kw += bid.baseline_kw + max(bid.planned_kw or 0.0, 0.0) - bid.now_kw
            change_kw += recovery_kw if said_kw is None else 0.0
        if bid and bid.segments:
            planned_kw = 0.0 if bid.now_kw is None else max(bid.planned_kw or 0.0, 0.0)
            deferred_kw[home] = recovery_kw + planned_kw
    return Fleet(now_kw, change_kw, deferred_kw, sum(map(_spare_kwh, bids)))


def margin_kw(full_kw: float, excesses_kw: Sequence[float], hours: float, fleet: Fleet) -> float:
    """The widest margin that the homes can keep up through the coming slots, each of so many hours.

    What is spent on a margin early in a long peak is missing at its top.
    """
    margins_kw = [full_kw * step / 10 for step in range(10, _NARROWEST_TENTHS - 1, -1)]
    return _widest_kw(margins_kw, excesses_kw, _NET_SHARE * fleet.spare_kwh / hours)


def call_margin_kw(full_kw: float, excesses_kw: Sequence[float], hours: float, fleet: Fleet) -> float:
    """The same for the call. It falls to zero where the homes cannot last through the peak.

    A small excess now and then does less harm than a fleet that runs out, and then all comes back at once.
    """
    margins_kw = [full_kw * step / 10 for step in range(10, -1, -1)]
    return _widest_kw(margins_kw, excesses_kw, _CALLED_NET_SHARE * fleet.spare_kwh / hours)


def _widest_kw(margins_kw: Sequence[float], excesses_kw: Sequence[float], most_kw: float) -> float:
    fitting = (kw for kw in margins_kw if sum(max(excess + kw, 0.0) for excess in excesses_kw) <= most_kw)
    return next(fitting, margins_kw[-1])


def to_buy_kw(excess_kw: float, fleet: Fleet, bids: Sequence[Bid]) -> float:
    """`excess_kw` is the load over the limit if nothing is bought.

    Any award also puts off its home's recovery and preheating, so the bids are taken in merit order until
    they and those cover the excess. Homes are thus let go only as fast as there is room.
    """
    if excess_kw <= 0 or not any(fleet.deferred_kw.values()):
        return max(excess_kw, 0.0)
    rows = []
    for bid in bids:
        for number, part in enumerate(bid.segments):
            low, high = (part.price_from, part.price_to) if part.divisible else (part.mean_price,) * 2
            rows.append((low, high - low, part.kw, 0 if number else fleet.deferred_kw.get(bid.home, 0.0)))
    prices, spans, sizes_kw, deferred_kw = np.array(rows).T

    def taken_kw(price: float) -> tuple[float, float]:
        """With what it puts off, and without."""
        bought_kw = float(sizes_kw @ ((price - prices) / np.maximum(spans, _HAIR)).clip(0, 1))
        return bought_kw + float(deferred_kw @ (price > prices)), bought_kw

    low, high = float(prices.min()), float((prices + spans).max()) + 1
    if taken_kw(high)[0] <= excess_kw:
        return excess_kw - float(deferred_kw.sum())
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if taken_kw(middle)[0] < excess_kw else (low, middle)
    relief_kw, bought_kw = zip(taken_kw(low), taken_kw(high), strict=True)
    return max(float(np.interp(excess_kw, relief_kw, bought_kw)), min(_LEAST_KW, excess_kw))


def relief_kw(awards_kw: Mapping[str, float], fleet: Fleet) -> float:
    """What those awards take off the load."""
    return sum(kw + fleet.deferred_kw.get(home, 0.0) for home, kw in awards_kw.items())


def _spare_kwh(bid: Bid) -> float:
    """An agent that does not say is taken to last an hour. No guard allows more than four."""
    return bid.volume_kw if bid.spare_kwh is None else min(bid.spare_kwh, 4 * bid.baseline_kw)


def _recovery_kw(home: str, bid: Bid | None, awards_kw: Sequence[Mapping[str, float]]) -> float:
    """For an agent that does not forecast its own. It grows with the length of the stop."""
    owed_kw = usual_kw = 0.0
    for awards in reversed(awards_kw):
        owed_kw = owed_kw + awards[home] if home in awards else _STILL_OWED * owed_kw
        usual_kw = awards.get(home, usual_kw)
    return min(_RECOVERY * math.sqrt(owed_kw * (bid.baseline_kw if bid else usual_kw)), owed_kw)
