"""Finds homes whose baselines are above what they use when they are left alone."""

from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from market.alerts.alert import Alert, Kind
from market.alerts.evidence import DAYS, Evidence, Flags, Floats, Sheet


class Threshold(NamedTuple):
    excess: float
    """Over the week. A day counts as too high from half of it."""
    days: int
    share_of_day: float
    """A day with fewer slots to compare is left out."""


FREE = Threshold(excess=0.3, days=4, share_of_day=1 / 6)
"""Against measured use in the very same slots. An honest forecast can be off for a few days."""
PAID = Threshold(excess=0.4, days=3, share_of_day=1 / 48)
"""Against an estimate, so it leaves more room."""
LEAST_EXCESS_KW = 0.2
LEAST_SHARE_OF_DAYS = 0.75
LEAST_NEIGHBOURS = 4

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
    for home, claimed_kw, used_kw, days in _in_excess(sheet, sheet.used_kw, FREE):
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
    same_day_kw = _ratio(used_kw, levels, count >= _least_slots(sheet, FREE))
    hours = np.arange(free.shape[1]) * 24 // free.shape[1]
    by_hour = np.add.reduceat(sums.sum(axis=1), np.searchsorted(hours, np.arange(24)), axis=1)
    used_kw, levels, count = by_hour[:, hours]
    same_hour_kw = _ratio(used_kw, levels, count > 0)
    likely_kw = np.maximum(same_day_kw, np.nan_to_num(same_hour_kw)).reshape(level.shape) * level
    likely_kw[~sheet.awarded] = np.nan
    for home, claimed_kw, fair_kw, days in _in_excess(sheet, likely_kw, PAID):
        text = (
            f"{home} bid a mean baseline of {claimed_kw:.2f} kW for the slots that it won, where its "
            f"uncurtailed use and its neighbours' baselines suggest {fair_kw:.2f} kW. "
            f"The baseline was too high on {days}."
        )
        yield home, text


def _unchecked(sheet: Sheet) -> dict[str, str]:
    """Without this, a home could escape the other checks by never telling its use."""
    paid_days = _by_day(sheet.awarded).any(axis=1).sum(axis=0)
    told_days = (_by_day(np.isfinite(sheet.used_kw)).sum(axis=1) >= _least_slots(sheet, FREE)).sum(axis=0)
    # One day of grace, as a home's first day, or the week's, may be only a part of one.
    unchecked = (paid_days >= PAID.days) & (told_days < np.minimum(FREE.days, paid_days - 1))
    return {
        sheet.homes[column]: (
            f"{sheet.homes[column]} won on {paid_days[column]} days, but enough of its uncurtailed use is "
            f"known on only {told_days[column]}, so its baseline cannot be checked."
        )
        for column in np.flatnonzero(unchecked).tolist()
    }


def _in_excess(
    sheet: Sheet, fair_kw: Floats, threshold: Threshold
) -> Iterator[tuple[str, float, float, str]]:
    """Home, mean baseline, mean fair figure and days in words, where the excess is large and comes daily."""
    compared = _by_day(np.isfinite(sheet.baseline_kw) & np.isfinite(fair_kw))
    judged = compared.sum(axis=1) >= _least_slots(sheet, threshold)
    compared = compared & judged[:, None]
    claimed, fair = (np.where(compared, _by_day(kw), 0).sum(axis=1) for kw in (sheet.baseline_kw, fair_kw))
    high_days, days = (claimed > (1 + threshold.excess / 2) * fair).sum(axis=0), judged.sum(axis=0)
    slots = np.maximum(compared.sum(axis=(0, 1)), 1)
    claimed_kw, mean_kw = claimed.sum(axis=0) / slots, fair.sum(axis=0) / slots
    large = claimed_kw - mean_kw >= np.maximum(threshold.excess * mean_kw, LEAST_EXCESS_KW)
    daily = high_days >= np.maximum(threshold.days, LEAST_SHARE_OF_DAYS * days)
    for column in np.flatnonzero(large & daily).tolist():
        words = f"{high_days[column]} of {days[column]} days"
        yield sheet.homes[column], float(claimed_kw[column]), float(mean_kw[column]), words


def _least_slots(sheet: Sheet, threshold: Threshold) -> float:
    return threshold.share_of_day * (len(sheet.used_kw) // DAYS)


def _by_day(table: NDArray[Cell]) -> NDArray[Cell]:
    return table.reshape(DAYS, -1, table.shape[1])


def _ratio(above: Floats, below: Floats, known: Flags) -> Floats:
    ratio = np.full(above.shape, np.nan, np.float32)
    np.divide(above, below, out=ratio, where=known & (below > 1e-3))
    return ratio
