"""Which blocks to accept: a bounded search that solves many leave-one-out auctions in one pass."""

from functools import cached_property

import numpy as np

from market.clearing.book import Floats, Ints, Mask
from market.clearing.budget import Budget
from market.clearing.frontier import Frontier, rank_within
from market.clearing.relaxation import Relaxation
from market.clearing.supply import Supply

FIRST_WIDTH = 32  # rows kept per case in the first pass
WIDENING = 8
MOST_ROWS = 400_000  # after branching, over all cases: this bounds memory
MOST_MOVERS = 1_000  # bidders, nearest the margin, that a pass may move
TABLE_ROWS = 4_096
PAIRED = 300  # bidders in a table of pairs
MOST_WORK = 30_000_000  # of one search, with or without a deadline
STAGE_WORK = 300  # the fixed cost of a stage, in rows


class Search:
    """Dynamic programming outwards from the margin, for one *case* per absent bidder.

    A row is dropped when it is dominated, when its relaxed cost cannot beat the best solution, or when the
    pass has no room for it. Only the last loses anything, and `lower` accounts for it. Cases left open get a
    wider pass, until they are within `tolerance` or `work`, counted in rows, is spent.
    """

    def __init__(
        self, relaxation: Relaxation, absent: Ints, known: Floats, tolerance: float, budget: Budget
    ) -> None:
        self.relaxation, self.absent, self.budget = relaxation, absent, budget
        self._last_work = budget.spent + MOST_WORK
        book, count = relaxation.book, len(absent)
        self.lower = relaxation.floor(absent)
        self.noise = 1e-10 + 1e-12 * float(self.lower.max())
        self.tolerance = max(tolerance, 2 * self.noise)
        self.moves = np.zeros((count, min(len(relaxation.order), MOST_MOVERS)), np.int64)
        self.upper = np.minimum(known, relaxation.exact_cost(absent, self.moves[:, :0]))

        # Bounds leave the absent bidder in the curve, and raise the need by what it supplies there.
        accepted = relaxation.whole & book.block
        self._need = relaxation.need + relaxation.of_absent(absent, relaxation.taken)
        self._refund = relaxation.of_absent(absent, book.ask(slice(None), relaxation.taken))
        self._rest = self._need - book.kw[accepted].sum()
        self._spent = book.cost[accepted].sum() - self._refund
        self._hole = self._rest - relaxation.taken[~book.block].sum()
        self._dual = relaxation.dual(absent)

    def run(self) -> None:
        """Narrow `lower` and `upper`. `moves` attains `upper` wherever that beats the known cost."""
        cases = np.flatnonzero(self.upper - self.lower > self.noise)
        width, branches = FIRST_WIDTH, int(self.relaxation.book.blocks.max(initial=0)) + 1
        while len(cases) and self._may_go_on():
            room = max(MOST_ROWS // (branches * len(cases)), 1)
            self._sweep(cases, min(width, room), thorough=width > FIRST_WIDTH)
            left = np.flatnonzero(self.upper - self.lower > self.tolerance)
            if width >= room and len(left) == len(cases):
                break
            cases, width = left, width * WIDENING
        self.lower = np.minimum(self.lower, self.upper)

    def _may_go_on(self) -> bool:
        return self.budget.spent < self._last_work and self.budget.allows()

    def _sweep(self, cases: Ints, width: int, *, thorough: bool) -> None:
        relaxation, book = self.relaxation, self.relaxation.book
        rows, bound = Frontier.start(cases), self.lower[cases]
        lost = np.full(len(self.absent), np.inf)  # the least bound among rows dropped for lack of room
        undecided = np.ones_like(book.block)
        rest, spent, next_table = self._need, -self._refund, 0
        for stage, bidder in enumerate(relaxation.order[:MOST_MOVERS].tolist()):
            if not len(rows) or not self._may_go_on():
                break
            own = np.arange(book.first[bidder], book.first[bidder] + book.size[bidder])
            own = own[book.block[own]]
            undecided[own] = False
            own = own[relaxation.whole[own]]
            rest, spent = rest - book.kw[own].sum(), spent + book.cost[own].sum()

            rows = rows.branch(relaxation, bidder)
            self.budget.charge(len(rows) * (1 + stage // 200) + STAGE_WORK + len(book.kw) // 16)
            remainder = Supply(relaxation.ladder, undecided).cost(rest[rows.case] - rows.kw)
            bound = np.maximum(spent[rows.case] + rows.cost + remainder, self.lower[rows.case])
            moved = rows.moves[:, -1] != 0
            bound[moved & (self.absent[rows.case] == bidder)] = np.inf
            self._try(rows[moved & self._promising(rows, bound)])

            # Every row has been tried as it stands, so to do better it must pay for one more move.
            reduced = rows.cost - relaxation.price * rows.kw + relaxation.regret[stage + 1]
            keep = self._promising(rows, np.maximum(bound, self._dual[rows.case] + reduced))
            rows, bound = rows[keep], bound[keep]
            best = rows.undominated()
            rows, bound = rows[best], bound[best]

            crowded = np.bincount(rows.case, minlength=len(lost)) > width
            if crowded.any():
                if stage >= next_table:
                    self._complete_with_next(rows[crowded[rows.case]])
                    next_table = stage + 4 + stage // 2
                miss = np.abs(self._hole[rows.case] - rows.kw)
                keep = rank_within(rows.case, bound.round(8), miss) < width
                if thorough:
                    # Near either end of a run of equal prices few sets of moves fit, and they lie far apart.
                    # So the row with most room left stays, and the rows that go get two last moves.
                    keep |= rank_within(rows.case, bound.round(8), -miss) == 0
                    self._complete_with_pairs(rows[~keep])
                keep &= ~crowded[rows.case] | (bound < self.upper[rows.case] - self.tolerance)
                np.minimum.at(lost, rows.case[~keep], bound[~keep])
                rows, bound = rows[keep], bound[keep]
        np.minimum.at(lost, rows.case, bound)
        self.lower[cases] = np.maximum(self.lower, np.minimum(lost, self.upper))[cases]

    def _promising(self, rows: Frontier, bound: Floats) -> Mask:
        return bound < self.upper[rows.case] - self.noise

    def _hope(self, case: Ints, kw: Floats, cost: Floats) -> Floats:
        """A lower bound on a row's cost as it stands: every ramp is free, whatever blocks it depends on."""
        return np.asarray(self._spent[case] + cost + self.relaxation.ramps.cost(self._rest[case] - kw))

    def _try(self, rows: Frontier) -> None:
        """Cost the rows as they stand, and keep any that beats its case's best."""
        rows = rows[self._promising(rows, self._hope(rows.case, rows.kw, rows.cost))]
        if not len(rows):
            return
        self.budget.charge(STAGE_WORK + 2 * int(np.count_nonzero(rows.moves)))
        cost = self.relaxation.exact_cost(self.absent[rows.case], rows.moves.astype(np.int64))
        best = (rank_within(rows.case, cost.round(10)) == 0) & self._promising(rows, cost)
        self.upper[rows.case[best]] = cost[best]
        self.moves[rows.case[best]] = 0
        self.moves[rows.case[best], : rows.moves.shape[1]] = rows.moves[best]

    def _complete_with_next(self, rows: Frontier) -> None:
        """Complete the rows with any moves of the next few bidders."""
        stage = rows.moves.shape[1]
        table = Frontier.subsets(self.relaxation, self.relaxation.order[stage:MOST_MOVERS], TABLE_ROWS)
        self.budget.charge(TABLE_ROWS)
        table = Frontier(table.case, table.kw, table.cost, table.case, table.moves)
        self._complete(rows, table, table.undominated()[::-1], stage)

    def _complete_with_pairs(self, rows: Frontier) -> None:
        """Complete the rows with moves of one or two undecided bidders."""
        table, first_mover = self._pairs
        self.budget.charge(len(table) // 16)
        self._complete(rows, table, np.flatnonzero(first_mover >= rows.moves.shape[1]), 0)

    @cached_property
    def _pairs(self) -> tuple[Frontier, Ints]:
        table = Frontier.pairs(self.relaxation, self.relaxation.order[:PAIRED])
        table = table[np.argsort(table.kw, kind="stable")]
        return table, (table.moves != 0).argmax(axis=1)

    def _complete(self, rows: Frontier, table: Frontier, usable: Ints, offset: int) -> None:
        """Meet in the middle: join each row to the row of the table that best fills the need.

        Equal prices leave bounds nothing to prune by. This finds a near-perfect fit, which ends the case.
        `usable` lists rows of the table by rising kW, and its columns start at `offset` in the order.
        """
        movers = table.moves.shape[1]
        if not (movers and len(usable) and len(rows)):
            return
        column = np.full(self.relaxation.book.bidders + 1, -1)
        column[self.relaxation.order[offset : offset + movers]] = np.arange(movers)
        self.budget.charge(2 * len(rows))

        nearest = np.searchsorted(table.kw[usable], self._hole[rows.case] - rows.kw)
        partner = usable[np.clip(nearest[:, None] + np.arange(-2, 2), 0, len(usable) - 1)]
        kw, cost = rows.kw[:, None] + table.kw[partner], rows.cost[:, None] + table.cost[partner]
        hope = self._hope(rows.case[:, None], kw, cost)
        barred = column[self.absent[rows.case]][:, None]
        hope[(barred >= 0) & (table.moves[partner, barred] != 0)] = np.inf
        least = hope.min(axis=1)
        best = (rank_within(rows.case, least) < 2) & np.isfinite(least)
        rows, table = rows[best], table[partner[best, hope[best].argmin(axis=1)]]
        moves = np.hstack((rows.moves, table.moves[:, rows.moves.shape[1] - offset :]))
        self._try(Frontier(rows.case, rows.kw + table.kw, rows.cost + table.cost, rows.ramps, moves))
