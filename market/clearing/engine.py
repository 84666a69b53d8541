"""Clear one auction: allocate, then price."""

import numpy as np

from market.clearing.allocation import allocate
from market.clearing.auction import Auction, Outcome, Winner
from market.clearing.book import Book
from market.clearing.pricing import Rule, price

DEFAULT_WORK = 30_000_000


def clear(auction: Auction, rule: Rule = Rule.VCG, *, turn: int = 0, work: int = DEFAULT_WORK) -> Outcome:
    """Cover the need at least cost, and pay the winners by the rule.

    `turn` is the slot's number, by which equal indivisible bids take turns. `work` limits the partial
    solutions examined, once for the allocation and once for all payments. It stands in for a deadline so that
    an audit gets the same result: the outcome depends on neither the clock nor the order of the bids.
    """
    bids, hours = auction.bids, auction.hours
    by_id = sorted(range(len(bids)), key=lambda place: bids[place].id)
    book = Book([bids[place].segments for place in by_id], auction.price_cap)
    allocation = allocate(book, auction.need_kw, hours, turn, work)
    payments = price(Rule(rule), allocation)

    columns = np.empty((3, len(bids)))
    columns[:, by_id] = allocation.kw, payments.amounts * hours, allocation.asks * hours
    rows = zip(bids, *columns.tolist(), strict=True)
    return Outcome(
        cleared_kw=float(allocation.kw.sum()),
        shortfall_kw=allocation.shortfall_kw,
        marginal_price=allocation.marginal_price,
        cost=allocation.cost * hours,
        gap=allocation.gap * hours,
        awards=tuple(Winner(bid.id, kw, payment, cost) for bid, kw, payment, cost in rows if kw > 0),
        payment_gap=payments.gap * hours,
    )
