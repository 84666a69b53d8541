"""The auction as a mixed-integer program for HiGHS. It shares no code with the product."""

from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from tests.market.clearing.oracle import area


class Bracket(NamedTuple):
    """The least cost for an hour lies between these."""

    low: float
    high: float


class Program:
    """A variable for each flat piece, and one for shortfall. `pieces` cuts a ramp into (kW, price)."""

    def __init__(self, auction, pieces):
        self.auction, columns, in_order = auction, [], []
        for owner, bid in enumerate(auction.bids):
            since_block, last_block = [], None
            for segment in bid.segments:
                for kw, price in pieces(segment) if segment.divisible else [(segment.kw, segment.mean_price)]:
                    here = len(columns)
                    columns.append((owner, kw, price, not segment.divisible))
                    in_order += [] if last_block is None else [(last_block, here)]
                    if segment.divisible:
                        since_block.append(here)
                    else:
                        in_order += [(before, here) for before in since_block]
                        since_block, last_block = [], here
        columns.append((len(auction.bids), auction.need_kw, auction.price_cap, False))
        self.owner, self.kw, self.price, self.whole = map(np.array, zip(*columns, strict=True))
        self.constraints = [LinearConstraint(self.kw, auction.need_kw)]
        if count := len(in_order):
            places = np.repeat(np.arange(count), 2), np.ravel(in_order)
            matrix = coo_array((np.tile([1.0, -1.0], count), places), (count, len(columns)))
            self.constraints.append(LinearConstraint(matrix.tocsc(), 0))

    def solve(self, absent, relative_gap, seconds):
        return milp(
            self.kw * self.price,
            integrality=self.whole,
            bounds=Bounds(0, 1.0 * (self.owner != absent)),
            constraints=self.constraints,
            options={"mip_rel_gap": relative_gap, "time_limit": seconds},
        )


def flattened(auction):
    """The smallest program that resembles the auction: each ramp is one piece at its mean price."""
    return Program(auction, lambda ramp: [(ramp.kw, ramp.mean_price)])


class Reference:
    """Brackets the true optimum. HiGHS takes no quadratic cost, so tangents bound each ramp's from below.

    The true cost of its solution bounds it from above. Tangents are added until the two meet.
    """

    def __init__(self, auction, width=4e-4, seconds=20.0):
        self.auction, self.width, self.seconds = auction, width, seconds
        self.prices = set()
        self.program = Program(auction, self._tangents)
        self.scale = max(auction.need_kw * auction.price_cap, 1)

    def _tangents(self, ramp):
        low, high = ramp.price_from, ramp.price_to
        if low == high:
            return [(ramp.kw, low)]
        prices = [low, *sorted(price for price in self.prices if low < price < high), high]
        edges = pairwise([low, *((a + b) / 2 for a, b in pairwise(prices)), high])
        return [
            (ramp.kw * (b - a) / (high - low), price) for (a, b), price in zip(edges, prices, strict=True)
        ]

    def least_cost(self, absent=-1):
        low, high = 0.0, np.inf
        while True:
            result = self.program.solve(absent, self.width / 2 / self.scale, self.seconds)
            shares = np.where(self.program.whole, result.x.round(), result.x.clip(0, 1))
            volumes = np.bincount(self.program.owner, shares * self.program.kw)[:-1]
            cost, prices = self._true_cost(volumes)
            low, high = max(low, result.mip_dual_bound or result.fun), min(high, cost)
            self.scale = max(high, 1)
            if high - low <= self.width or prices <= self.prices:
                return Bracket(low, high)
            self.prices |= prices
            self.program = Program(self.auction, self._tangents)

    def _true_cost(self, volumes):
        """The cost of these volumes, and the prices at which they end inside a ramp."""
        cost, prices = max(self.auction.need_kw - volumes.sum(), 0) * self.auction.price_cap, set()
        for bid, kw in zip(self.auction.bids, volumes.tolist(), strict=True):
            ends = list(accumulate(segment.kw for segment in bid.segments))
            kw = next((end for end in [0.0, *ends] if abs(end - kw) < 1e-6), kw)
            cost += area(bid.segments, kw)
            for segment, end in zip(bid.segments, ends, strict=True):
                if end - segment.kw + 1e-6 < kw < end - 1e-6:
                    rise = segment.price_to - segment.price_from
                    prices.add(round(segment.price_to - rise * (end - kw) / segment.kw, 3))
        return cost, prices


def disagreement(auction, outcome, awards):
    """The furthest that the cost, or one of these payments, can be from HiGHS's, for a slot of an hour."""
    reference = Reference(auction)
    best, places = reference.least_cost(), {bid.id: place for place, bid in enumerate(auction.bids)}
    errors = [outcome.cost - best.low, best.high - outcome.cost]
    for award in awards:
        without, premium = reference.least_cost(places[award.id]), award.payment - award.cost
        errors += [premium - (without.low - best.high), without.high - best.low - premium]
    return max(errors)
