"""The auction with its blocks made divisible: a first solution, lower bounds, and where to look next."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from market.clearing.book import Book, Floats, Ints, total
from market.clearing.supply import Edits, Ladder, Supply

NOBODY = -1
FEW = 6  # blocks on one side of the margin, in a run of equal prices


class Ahead(NamedTuple):
    """The moves left from each place in the order onwards; infinite where there is none."""

    least_add: Floats  # kW of the smallest block at the marginal price that can be accepted
    least_drop: Floats  # or given up
    regret: Floats  # the least reduced cost of moving a block at any other price


class Relaxation:
    """Merit order, rounded down to whole blocks. Other solutions are *moves*, in steps, from this one."""

    def __init__(self, book: Book, need: float, turn: int) -> None:
        self.book, self.need = book, need
        self.ladder = Ladder(book)
        self.supply = Supply(self.ladder, np.ones_like(book.block))
        self.ramps = Supply(self.ladder, ~book.block)
        self.price = self.supply.price(need)

        # Among equal prices the queue starts at another bidder each turn.
        place = (book.owner - turn % max(book.bidders, 1)) % max(book.bidders, 1)
        flats = np.flatnonzero(self.ladder.flat)
        flats = flats[np.lexsort((place[flats], book.low[flats]))]
        self.taken = self.supply.dispatch(need)
        tied = flats[book.low[flats] == self.price]
        ahead = np.cumsum(book.kw[tied]) - book.kw[tied]
        self.taken[tied] = np.clip(self.taken[tied].sum() - ahead, 0, book.kw[tied])
        accepted = book.block & (self.taken >= book.kw * (1 - 1e-12))
        self.taken[book.block] = (book.kw * accepted)[book.block]
        self.steps: Ints = book.first_step + np.bincount(book.owner[accepted], minlength=book.bidders)

        self.whole = book.step < self.steps[book.owner]
        self.whole_kw, self.whole_cost = float(book.kw[self.whole].sum()), float(book.cost[self.whole].sum())
        self.free = Supply(self.ladder, ~book.block & (book.step == self.steps[book.owner]))
        self._rank(flats[book.block[flats]])

    def _rank(self, queue: Ints) -> None:
        """Order the bidders with blocks outwards from the margin, alternating between the two sides."""
        book = self.book
        distance = np.abs(np.arange(len(queue)) - self.whole[queue].sum() + 0.25)
        queue = queue[np.argsort(distance)]
        tied, accepted = book.low[queue] == self.price, self.whole[queue]
        adds, drops = queue[tied & ~accepted], queue[tied & accepted]
        self.tied = len(adds) + len(drops)
        scarce, ample = sorted((adds, drops), key=len)
        self.lopsided = len(scarce) <= FEW and len(ample) > 4 * FEW
        if self.lopsided:
            # With the scarce side decided and the smallest blocks first, the rest are soon too large to fit.
            queue = np.r_[scarce, ample[np.argsort(book.kw[ample], kind="stable")], queue[~tied]]
        owners = book.owner[queue]
        self.order: Ints = owners[np.sort(np.unique(owners, return_index=True)[1])]
        self.place: Ints = np.full(book.bidders + 1, -1)  # in the order, by bidder; the last is NOBODY's
        self.place[self.order] = np.arange(len(self.order))

        def least_ahead(blocks: Ints, values: Floats) -> Floats:
            least = np.full(len(self.order) + 1, np.inf)
            np.minimum.at(least, self.place[book.owner[blocks]], values[blocks])
            return np.minimum.accumulate(least[::-1])[::-1]

        regret = np.abs(book.low - self.price) * book.kw
        others = queue[book.low[queue] != self.price]
        self.ahead = Ahead(
            least_ahead(adds, book.kw), least_ahead(drops, book.kw), least_ahead(others, regret)
        )

    def floor(self, absent: Ints) -> Floats:
        """A lower bound on the least cost without each bidder (or NOBODY)."""
        queries, segments = self.absent_segments(absent)
        edits = Edits(queries, segments, np.full(len(queries), -1.0))
        relaxed = self.supply.edited_cost(np.full(len(absent), self.need), edits)
        return np.maximum(relaxed, self.dual(absent) + self._grain_penalty(absent))

    def dual(self, absent: Ints) -> Floats:
        """The Lagrangian bound at the relaxed marginal price, without each bidder."""
        profit = self.price * self.taken - self.book.ask(slice(None), self.taken)
        return self.price * self.need - float(profit.sum()) + self.of_absent(absent, profit)

    def _grain_penalty(self, absent: Ints) -> Floats:
        """What it must cost above the dual when blocks come in round sizes and the need does not.

        The odd remainder has to be overshot, left short or made up by ramps, none at the marginal price.
        """
        book, ramp = self.book, ~self.book.block
        milliwatts = book.kw[book.block] * 1e6
        if not len(milliwatts) or milliwatts.max() > 1e12 or np.ptp(milliwatts - milliwatts.round()) > 1e-6:
            return np.zeros(len(absent))
        grain = float(np.gcd.reduce(milliwatts.round().astype(np.int64))) / 1e6
        if grain == 0 or abs(milliwatts[0] - milliwatts[0].round()) > 1e-6:
            return np.zeros(len(absent))
        taken = self.taken * ramp
        odd = (self.need - taken.sum() + self.of_absent(absent, taken)) % grain
        below = min(book.high[taken > 0].max(initial=0.0), self.price)
        above = max(book.low[ramp & (taken < book.kw)].min(initial=book.cap), self.price)
        return np.asarray(np.minimum(odd * (above - self.price), (grain - odd) * (self.price - below)))

    def absent_segments(self, absent: Ints) -> tuple[Ints, Ints]:
        """The segments of each absent bidder, with its place in `absent`."""
        somebody = np.flatnonzero(absent != NOBODY)
        places, segments = self.book.segments_of(absent[somebody])
        return somebody[places], segments

    def of_absent(self, absent: Ints, values: Floats) -> Floats:
        """Sum a value of each segment over each absent bidder."""
        queries, segments = self.absent_segments(absent)
        return total(queries, values[segments], len(absent))

    def exact_cost(self, absent: Ints, moves: NDArray[np.int8]) -> Floats:
        """The true cost of each row of moves (a column per bidder in `order`), with ramps at their best."""
        book, count = self.book, len(absent)
        rows, columns = np.nonzero(moves)
        places, moved = book.segments_of(self.order[columns])
        queries, gone = self.absent_segments(absent)
        steps = np.r_[self.steps[book.owner[moved]] + moves[rows, columns][places], np.full(len(gone), -1)]
        queries, segments = np.r_[rows[places], queries], np.r_[moved, gone]
        whole = 1.0 * (book.step[segments] < steps) - self.whole[segments]
        free = 1.0 * ((book.step[segments] == steps) & ~book.block[segments]) - self.free.members[segments]
        rest = self.need - self.whole_kw - total(queries, whole * book.kw[segments], count)
        edits = Edits(queries[free != 0], segments[free != 0], free[free != 0])
        fixed = self.whole_cost + total(queries, whole * book.cost[segments], count)
        return fixed + self.free.edited_cost(rest, edits)
