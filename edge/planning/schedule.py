"""The cheapest offsets through the hours ahead, within the owner's band. Pure.

Heat that the house keeps or lacks is valued at the usual price, so the plan gains nothing by a colder house.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.forecast.series import HOUR, Floats, Ints
from edge.planning.knowledge import Knowledge
from edge.planning.response import COP_LOSS_PER_K, Effects, Linear, effects
from edge.planning.solver import Problem, solve
from edge.planning.switching import solve_switched

QUARTER_HOURS = 0.25
_FINE_QUARTERS, _HOURLY_QUARTERS = 8, 48
"""Blocks follow the price's own steps at first, then whole hours, and then pairs of hours."""
_HEADROOM = 0.8
"""Of the compressor's most. A unit that is long at its limit calls in its heater."""
_WARMTH_KH = 400.0
"""With so many kelvin-hours too few over the last days, heat would be valued at twice the usual price."""
_STEADINESS = 0.3
"""The cost of a change of offset, beside that of holding it for an hour. It spares writes and starts."""
_OUTLYING = 0.35
_ROOM_COST = 20.0
"""A kWh for which the zone has no room costs so many times the usual price."""
_BAND_COST = 40.0
"""A kelvin outside the band costs so many times the heat for that kelvin."""


class Ahead(NamedTuple):
    """A value for each quarter-hour, from the present one."""

    starts: Ints
    price: Floats
    usual_w: Floats
    outdoor_c: Floats
    lowest_k: Floats
    """The room's band, against where it would be if it were left alone."""
    highest_k: Floats
    least_offset_k: Floats
    most_offset_k: Floats
    worth: Floats
    """The price at which a kWh gives warmth at its usual cost, over the last days and those ahead."""
    room_w: Floats | None = None
    """The most that may be added to the usual power, for the substation's sake."""
    headroom: float = _HEADROOM


class Ceiling(NamedTuple):
    """A level for the heat pump's power in each quarter-hour, and the cost of each kW over it."""

    power_w: Floats
    per_kw: Floats


class Account(NamedTuple):
    """With no room sensor: the guard's count of the heat withheld, and its limits."""

    hours: float
    least: float
    most: float
    hours_per_kh: float
    fading_hours: float


class Schedule(NamedTuple):
    """A value for each quarter-hour."""

    offset_k: Floats
    extra_w: Floats
    room_k: Floats
    saving: float
    at_floor: bool
    """The band's floor decides the first block. A floor of zero only keeps the plan from taking heat."""
    at_peak: bool


class _Rows:
    def __init__(self) -> None:
        self.parts: list[tuple[Floats, Floats, Floats]] = []

    def at_most(self, value: Linear, limits: Floats, penalties: Floats, sign: float = 1) -> slice:
        first = sum(len(part[1]) for part in self.parts)
        self.parts.append((sign * value.slope, sign * (limits - value.free), penalties))
        return slice(first, first + len(limits))

    def at_least(self, value: Linear, limits: Floats, penalties: Floats) -> slice:
        return self.at_most(value, limits, penalties, -1)


def make_schedule(
    known: Knowledge,
    ahead: Ahead,
    offset_k: float,
    ceilings: list[Ceiling],
    account: Account | None = None,
    levels_k: Floats | None = None,
) -> Schedule:
    """`offset_k` is the one in force. With `levels_k`, no other offsets are used."""
    firsts = _block_starts(ahead.starts, ahead.price)
    counts = np.diff(firsts, append=len(ahead.starts))
    hours = counts * QUARTER_HOURS
    columns = np.array([ahead.price, ahead.usual_w, ahead.outdoor_c, ahead.worth])
    price, usual_w, outdoor_c, usual_worth = np.add.reduceat(columns, firsts, axis=1) / counts
    loss_w_per_k = known.house.loss_w_per_k(outdoor_c)
    moved = effects(known.response, known.house, loss_w_per_k, hours, known.follower.past())
    heat, water, room = moved
    extra = Linear(
        heat.free + COP_LOSS_PER_K * usual_w * water.free,
        heat.slope + COP_LOSS_PER_K * usual_w[:, None] * water.slope,
    )
    scale = max(float(np.abs(usual_worth).mean()), float(np.abs(price).mean()), 1e-3)
    worth = usual_worth - scale * min(max(float(known.follower.warmth_kh[0]) / _WARMTH_KH, -0.3), 0.3)
    cost = (price - worth) * hours / 1000 @ extra.slope
    # The extra heat is itself made at the worse COP.
    squares = 2 * COP_LOSS_PER_K * np.maximum(price, scale / 2) * known.response.gain * loss_w_per_k / 1000
    weighted = water.slope.T * (squares * hours)
    changes = np.eye(len(hours)) - np.eye(len(hours), k=-1)
    steadiness = _STEADINESS * float(squares.mean())
    cost += weighted @ water.free
    cost[0] -= steadiness * offset_k

    rows, kelvin_cost = _Rows(), _BAND_COST * scale * loss_w_per_k / 1000 * hours
    lowest_k = np.maximum.reduceat(ahead.lowest_k, firsts)
    lowest_k[-1] = max(lowest_k[-1], min(float(known.follower.room_k[0]), 0.0))  # No colder than it began.
    floor = rows.at_least(room, lowest_k, kelvin_cost)
    rows.at_most(room, np.minimum.reduceat(ahead.highest_k, firsts), kelvin_cost)
    kilowatts = Linear(heat.free / 1000, heat.slope / 1000)
    rows.at_least(kilowatts, -usual_w / 1000, 3 * scale * hours)
    rows.at_most(kilowatts, np.maximum(ahead.headroom * known.top_w - usual_w, 0) / 1000, 3 * scale * hours)
    if ahead.room_w is not None and (room_w := np.minimum.reduceat(ahead.room_w, firsts)).min() < known.top_w:
        added = Linear(extra.free / 1000, extra.slope / 1000)
        rows.at_most(added, np.minimum(room_w, known.top_w) / 1000, _ROOM_COST * scale * hours)
    peaks = [_add_ceiling(rows, extra, ahead, ceiling, firsts) for ceiling in ceilings]
    if account is not None:
        _add_account(rows, account, known, moved, loss_w_per_k, hours, kelvin_cost)
    problem = Problem(
        cost,
        weighted @ water.slope + steadiness * changes.T @ changes,
        np.maximum.reduceat(ahead.least_offset_k, firsts),
        np.minimum.reduceat(ahead.most_offset_k, firsts),
        *(np.concatenate(part) for part in zip(*rows.parts, strict=True)),
    )
    offsets_k, prices = solve(problem, 5e-4 * scale)
    if levels_k is not None:
        offsets_k = solve_switched(problem, levels_k, 5e-4 * scale)
    extra_w = extra.at(offsets_k) + COP_LOSS_PER_K * water.at(offsets_k) * heat.at(offsets_k)
    extra_w = np.maximum(extra_w, -usual_w)
    kept_w = extra.at(offsets_k)
    return Schedule(
        np.repeat(offsets_k, counts),
        np.repeat(extra_w, counts),
        np.repeat(room.at(offsets_k), counts),
        float((usual_worth * kept_w - price * extra_w) @ hours / 1000),
        bool(((prices[floor] > 0.05 * kelvin_cost) & (lowest_k != 0))[:3].any()),
        any(prices[peak][:1].sum() > 0.2 * scale for peak in peaks),
    )


def usual_cost(costs: Floats) -> float:
    """A mean that a few very dear hours do not move, since the plan can give up only so much in them."""
    middle = float(np.sort(costs)[len(costs) // 2])
    return float(costs.clip(middle - _OUTLYING * abs(middle), middle + _OUTLYING * abs(middle)).mean())


def _block_starts(starts: Ints, price: Floats) -> NDArray[np.intp]:
    number = np.arange(len(starts))
    steps = np.concatenate(([True], price[1:] != price[:-1]))
    grid = np.where(number < _HOURLY_QUARTERS, HOUR, 2 * HOUR)
    return np.flatnonzero((starts % grid == 0) | (steps & (number < _FINE_QUARTERS)))


def _add_ceiling(
    rows: _Rows, extra: Linear, ahead: Ahead, ceiling: Ceiling, firsts: NDArray[np.intp]
) -> slice:
    """Only blocks that could come near it get a row."""
    counts = np.diff(firsts, append=len(ahead.starts))
    spare_w, per_kw = (
        np.add.reduceat([ceiling.power_w - ahead.usual_w, ceiling.per_kw], firsts, axis=1) / counts
    )
    near = (per_kw > 0) & (spare_w < 3000)
    return rows.at_most(
        Linear(extra.free[near] / 1000, extra.slope[near] / 1000), spare_w[near] / 1000, per_kw[near]
    )


def _add_account(
    rows: _Rows,
    account: Account,
    known: Knowledge,
    moved: Effects,
    loss_w_per_k: Floats,
    hours: Floats,
    kelvin_cost: Floats,
) -> None:
    """Stay within what the guard allows, and give back by the end all the heat that was taken."""
    ends = hours.cumsum()
    kept = np.tril(np.exp(np.minimum(ends - ends[:, None], 0) / account.fading_hours))
    withheld = Linear(
        account.hours * np.exp(-ends / account.fading_hours), -kept * hours * account.hours_per_kh
    )
    rows.at_most(withheld, np.full(len(hours), account.most), kelvin_cost)
    rows.at_least(withheld, np.full(len(hours), account.least), kelvin_cost)
    share = hours / loss_w_per_k
    given = Linear(np.array([share @ moved.heat_w.free]), (share @ moved.heat_w.slope)[None])
    owed, cost = np.clip(-known.follower.warmth_kh, -5.0, 5.0), kelvin_cost[-1:] / hours[-1] / 20
    rows.at_least(given, owed, cost)
    rows.at_most(given, np.maximum(owed, 0) + 2.0, cost)
