"""Meeting in the middle. Equal prices leave bounds nothing to prune by, but a close fit ends a case."""

import numpy as np

from market.clearing.book import Floats, Ints
from market.clearing.cases import STEP_WORK, Cases
from market.clearing.frontier import Frontier

TABLE_ROWS = 4_096
MOST_TABLE_ROWS = 65_536
LEADS = (8, 64, 512)  # rows joined to the table for each case, in successive rounds
BATCH = 32_768  # joins in one step
JOINS_PER_BIDDER = 20  # limits a round of a large auction


def fit(cases: Cases, tolerance: float) -> None:
    """Fill each open case's hole from two tables of moves near the margin, which all cases share."""
    relaxation, budget = cases.relaxation, cases.budget
    waiting = cases.open(tolerance)
    if not (len(waiting) and len(relaxation.order) and budget.allows()):
        return
    rows = min(max(8 * len(waiting), TABLE_ROWS), MOST_TABLE_ROWS)
    table = Frontier.subsets(relaxation, relaxation.order, rows).by_rising_kw()
    budget.charge(rows)
    for count in LEADS:
        if len(waiting) * count > max(JOINS_PER_BIDDER * relaxation.book.bidders, 4 * BATCH):
            return
        leads = Frontier.subsets(relaxation, relaxation.order[table.moves.shape[1] :], count)
        for start in range(0, len(waiting), BATCH // count):
            if not budget.allows():
                return
            _join(cases, waiting[start : start + BATCH // count], table, leads)
        before, waiting = len(waiting), cases.open(tolerance)
        # Where prices differ it is the proof that is missing, and a better fit cannot give it.
        if not len(waiting) or (len(waiting) == before and relaxation.tied < table.moves.shape[1]):
            return


def _join(cases: Cases, batch: Ints, table: Frontier, leads: Frontier) -> None:
    cases.budget.charge(STEP_WORK + len(batch) * len(leads))
    case, movers = batch[:, None, None], table.moves.shape[1]
    partner = _nearest(table.kw, cases.hole[batch, None] - leads.kw)
    kw, cost = leads.kw[:, None] + table.kw[partner], leads.cost[:, None] + table.cost[partner]
    hope = cases.hope(case, kw, cost)
    _bar(hope, cases.relaxation.place[cases.absent[batch]], table, partner)
    each_lead = np.broadcast_to(np.arange(len(leads))[:, None], partner.shape)
    _bar(hope, cases.relaxation.place[cases.absent[batch]] - movers, leads, each_lead)

    hope = hope.reshape(len(batch), -1)
    usable = np.flatnonzero(np.isfinite(hope.min(axis=1)))
    lead, side = np.divmod(hope.argmin(axis=1)[usable], partner.shape[2])
    best = usable, lead, side
    moves = np.hstack((table.moves[partner[best]], leads.moves[lead]))
    cases.consider(Frontier(batch[usable], kw[best], cost[best], np.zeros_like(usable), moves))


def complete(cases: Cases, rows: Frontier, table: Frontier, usable: Ints, offset: int) -> None:
    """Join each row to the row of the table that best fills the need.

    `usable` lists rows of the table by rising kW, and its columns start at `offset` in the order.
    """
    stage = rows.moves.shape[1]
    if not (offset + table.moves.shape[1] > stage and len(usable) and len(rows)):
        return
    cases.budget.charge(2 * len(rows))
    partner = usable[_nearest(table.kw[usable], cases.hole[rows.case] - rows.kw)]
    kw, cost = rows.kw[:, None] + table.kw[partner], rows.cost[:, None] + table.cost[partner]
    hope = cases.hope(rows.case[:, None], kw, cost)
    _bar(hope, cases.relaxation.place[cases.absent[rows.case]] - offset, table, partner)
    least = hope.min(axis=1)
    least_of_case = np.full(len(cases.absent), np.inf)
    np.minimum.at(least_of_case, rows.case, least)
    best = np.flatnonzero((least == least_of_case[rows.case]) & np.isfinite(least))
    best = best[np.unique(rows.case[best], return_index=True)[1]]
    rows, table = rows[best], table[partner[best, hope[best].argmin(axis=1)]]
    moves = np.hstack((rows.moves, table.moves[:, stage - offset :]))
    cases.consider(Frontier(rows.case, rows.kw + table.kw, rows.cost + table.cost, rows.ramps, moves))


def _nearest(rising_kw: Floats, wanted: Floats) -> Ints:
    """The places on either side of each wanted volume, along a new last axis."""
    above = np.searchsorted(rising_kw, wanted)
    return np.stack((np.maximum(above - 1, 0), np.minimum(above, len(rising_kw) - 1)), axis=-1)


def _bar(hope: Floats, column: Ints, table: Frontier, chosen: Ints) -> None:
    """Rule out the chosen rows of a table in which the absent bidder, at `column`, would move."""
    inside = np.flatnonzero((column >= 0) & (column < table.moves.shape[1]))
    moved = table.moves[chosen[inside], column[inside].reshape(-1, *[1] * (chosen.ndim - 1))] != 0
    hope[inside] = np.where(moved, np.inf, hope[inside])
