"""Finds homes whose baselines are above what they use when they are left alone."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from market.alerts.alert import Alert, Kind
from market.alerts.evidence import DAYS, Evidence, Flags, Floats, Sheet

FREE_EXCESS = 0.25
"""Against measured use in the very same slots."""
PAID_EXCESS = 0.4
"""Against an estimate, so it leaves more room."""
LEAST_EXCESS_KW = 0.2
LEAST_DAYS = 3
LEAST_SHARE_OF_DAYS = 0.75
LEAST_FREE_SHARE_OF_DAY = 1 / 6
LEAST_PAID_SLOTS_A_DAY = 2
LEAST_NEIGHBOURS = 4
LEAST_MEASURED_SHARE = 0.05

Cell = TypeVar("Cell", bound=np.generic)


def baseline_alerts(evidence: Evidence) -> list[Alert]:
    street = np.zeros((3, evidence.slots, 1), np.float32)
    for sheet in evidence.sheets():
        street += _part_in_street(sheet).sum(axis=2, keepdims=True)
    alerts = []
    for sheet in evidence.sheets():
        baselines_kw, usual_kw, neighbours = street - _part_in_street(sheet)
        level = _ratio(baselines_kw, usual_kw, neighbours >= LEAST_NEIGHBOURS)
        # One alert for a home, from the most direct evidence.
        inflated = dict(_when_paid(sheet, level)) | dict(_when_free(sheet))
        for kind, texts in ((Kind.INFLATED_BASELINE, inflated), (Kind.UNCHECKED_BASELINE, _unchecked(sheet))):
            alerts += [Alert(evidence.zone, kind, (home,), text) for home, text in texts.items()]
    return sorted(alerts)


def _part_in_street(sheet: Sheet) -> Floats:
    """Each home's baseline, its mean baseline of the week, and a count of one, wherever it bid."""
    bid = np.isfinite(sheet.baseline_kw)
    baseline_kw = np.nan_to_num(sheet.baseline_kw)
    mean_kw = baseline_kw.sum(axis=0) / np.maximum(bid.sum(axis=0), 1)
    return np.array([baseline_kw, mean_kw * bid, bid], np.float32)


def _when_free(sheet: Sheet) -> Iterator[tuple[str, str]]:
    """A baseline that is always too high shows in the slots that were not curtailed."""
    for home, claimed_kw, used_kw, days in _in_excess(sheet, sheet.used_kw, _least_free(sheet), FREE_EXCESS):
        text = (
            f"{home} bid a mean baseline of {claimed_kw:.2f} kW for uncurtailed slots in which it "
            f"measured {used_kw:.2f} kW. The baseline was too high on {days}."
        )
        yield home, text


def _when_paid(sheet: Sheet, level: Floats) -> Iterator[tuple[str, str]]:
    """A baseline that is too high only when it pays is never measured, so the home's use is estimated.

    Cold and the time of day raise every honest baseline, so uncurtailed use is scaled by `level`, the
    neighbours' baselines over their usual ones. It is taken from the same day, which allows for a home that
    feels the cold more than they do, or from the same hour of other days, which allows for its own habits.
    """
    free = _by_day(np.isfinite(sheet.used_kw) & np.isfinite(level)).astype(np.float32)
    sums = np.array([free * _by_day(np.nan_to_num(part)) for part in (sheet.used_kw, level)] + [free])
    used_kw, levels, count = sums.sum(axis=2, keepdims=True)
    same_day_kw = _ratio(used_kw, levels, count >= _least_free(sheet))
    hours = np.arange(free.shape[1]) * 24 // free.shape[1]
    by_hour = np.add.reduceat(sums.sum(axis=1), np.searchsorted(hours, np.arange(24)), axis=1)
    used_kw, levels, count = by_hour[:, hours]
    same_hour_kw = _ratio(used_kw, levels, count > 0)
    likely_kw = np.maximum(same_day_kw, np.nan_to_num(same_hour_kw)).reshape(level.shape) * level
    likely_kw[~sheet.awarded] = np.nan
    for home, claimed_kw, fair_kw, days in _in_excess(sheet, likely_kw, LEAST_PAID_SLOTS_A_DAY, PAID_EXCESS):
        text = (
            f"{home} bid a mean baseline of {claimed_kw:.2f} kW for the slots that it won, where its "
            f"uncurtailed use and its neighbours' baselines suggest {fair_kw:.2f} kW. "
            f"The baseline was too high on {days}."
        )
        yield home, text


def _unchecked(sheet: Sheet) -> dict[str, str]:
    """Without this, a home could escape the other checks by never telling its use."""
    paid_days = _by_day(sheet.awarded).any(axis=1).sum(axis=0)
    bids = np.isfinite(sheet.baseline_kw).sum(axis=0)
    measured = np.isfinite(sheet.used_kw).sum(axis=0)
    return {
        sheet.homes[column]: (
            f"{sheet.homes[column]} won on {paid_days[column]} days, but its uncurtailed use is known for "
            f"only {measured[column]} of {bids[column]} slots, so its baseline cannot be checked."
        )
        for column in np.flatnonzero((paid_days >= LEAST_DAYS) & (measured < LEAST_MEASURED_SHARE * bids))
    }


def _in_excess(
    sheet: Sheet, fair_kw: Floats, least_slots: float, excess: float
) -> Iterator[tuple[str, float, float, str]]:
    """Home, mean baseline, mean fair figure and days in words, where the excess is large and comes daily."""
    compared = _by_day(np.isfinite(sheet.baseline_kw) & np.isfinite(fair_kw))
    judged = compared.sum(axis=1) >= least_slots
    compared = compared & judged[:, None]
    claimed, fair = (np.where(compared, _by_day(kw), 0).sum(axis=1) for kw in (sheet.baseline_kw, fair_kw))
    high_days, days = (claimed > (1 + excess / 2) * fair).sum(axis=0), judged.sum(axis=0)
    slots = np.maximum(compared.sum(axis=(0, 1)), 1)
    claimed_kw, mean_kw = claimed.sum(axis=0) / slots, fair.sum(axis=0) / slots
    large = claimed_kw - mean_kw >= np.maximum(excess * mean_kw, LEAST_EXCESS_KW)
    for column in np.flatnonzero(large & (high_days >= np.maximum(LEAST_DAYS, LEAST_SHARE_OF_DAYS * days))):
        words = f"{high_days[column]} of {days[column]} days"
        yield sheet.homes[column], float(claimed_kw[column]), float(mean_kw[column]), words


def _least_free(sheet: Sheet) -> float:
    return LEAST_FREE_SHARE_OF_DAY * len(sheet.used_kw) / DAYS


def _by_day(table: NDArray[Cell]) -> NDArray[Cell]:
    return table.reshape(DAYS, -1, table.shape[1])


def _ratio(above: Floats, below: Floats, known: Flags) -> Floats:
    ratio = np.full(above.shape, np.nan, np.float32)
    np.divide(above, below, out=ratio, where=known & (below > 1e-3))
    return ratio
