"""Clear one auction: allocate, then price."""

from collections.abc import Callable

import numpy as np

from market.clearing.allocation import allocate
from market.clearing.auction import Auction, Outcome, Winner
from market.clearing.book import Book
from market.clearing.budget import Budget
from market.clearing.pricing import Rule, price


def clear(
    auction: Auction,
    rule: Rule = Rule.VCG,
    turn: int = 0,
    expired: Callable[[], bool] | None = None,
    work: int | None = None,
) -> Outcome:
    """Cover the need at least cost, and pay the winners by the rule.

    `turn` is the slot's number, by which equal indivisible bids take turns. `expired` is asked between short
    steps of the search; once it says yes, the best result so far is returned with its proven gaps. To repeat
    an outcome, pass its `work`: the result then depends on neither the clock nor the order of the bids.
    """
    budget = Budget(work, expired)
    bids, hours = auction.bids, auction.hours
    by_id = sorted(range(len(bids)), key=lambda place: bids[place].id)
    book = Book([bids[place].segments for place in by_id], auction.price_cap)
    allocation = allocate(book, auction.need_kw, hours, turn, budget)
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
        work=budget.spent,
        cut_short=budget.stopped,
    )
