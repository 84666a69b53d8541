"""Forecasts the home's net position as equally likely scenarios, one for each recent day. Pure.

A day's scenario is what happened at that hour then, moved by how the present differs from that day's
present. The difference is counted in units of the day-to-day spread at each time of day. For PV that
spread follows the sun, so a clear morning scales up to a clear noon, and fades to nothing at dusk.
"""

from typing import NamedTuple

import numpy as np

from edge.forecast.series import DAY, Floats

QUARTER = 900
QUARTERS_PER_DAY = DAY // QUARTER
PAST_DAYS = 21
"""Few enough for the sun's path to be nearly the same."""
LEAST_DAYS = 3
PAST_QUARTERS = (PAST_DAYS + 1) * QUARTERS_PER_DAY
_LEAST_SPREAD = 0.05
"""As a share of the day's widest. Below it, as for PV at dawn, the present says nothing of what comes."""
_MOST_SPREADS = 3.0
_SMOOTHING = np.array([1, 2, 3, 2, 1]) / 9


class Scenarios(NamedTuple):
    """A row for each past day, and a column for each coming quarter-hour. NaN where that day has a gap."""

    net_w: Floats
    """Use less production."""
    made_w: Floats


def forecast_position(used_w: Floats, made_w: Floats, quarters: int) -> Scenarios:
    """Both series hold the PAST_QUARTERS that lead up to the forecast, with NaN for unknown."""
    made = _scenarios(made_w, quarters)
    if np.isfinite(made_w).any():
        made = np.clip(made, min(np.nanmin(made_w), 0), max(np.nanmax(made_w), 0))
    used = _scenarios(used_w, quarters)
    if np.isfinite(used_w).any():  # It is negative where unmetered PV hides in it.
        used = np.maximum(used, min(np.nanmin(used_w), 0))
    return Scenarios(used - made, made)


def _scenarios(watts: Floats, quarters: int) -> Floats:
    """Laid out in days that end with the present, a row's future is the start of the row after it."""
    days = watts.reshape(-1, QUARTERS_PER_DAY)
    deviations = days - _mean(days)
    variance = np.nan_to_num(_mean(deviations**2))
    spread = np.sqrt(
        np.convolve(np.concatenate([variance[-2:], variance, variance[:2]]), _SMOOTHING, "valid")
    )
    spread[variance == 0] = 0  # Smoothing must not carry the sun past dusk.
    telling = spread > _LEAST_SPREAD * spread.max()
    anomalies = np.clip(deviations / np.where(telling, spread, np.nan), -_MOST_SPREADS, _MOST_SPREADS)
    unlike = np.nan_to_num(anomalies[-1, -1] - anomalies[:-1, -1])
    lasting = np.array([_correlation(anomalies.ravel(), lag) for lag in range(1, quarters + 1)])
    ahead = np.arange(quarters) % QUARTERS_PER_DAY
    return np.asarray(days[1:, ahead] + np.outer(unlike, lasting * spread[ahead]))


def _mean(days: Floats) -> Floats:
    """By time of day, and NaN where no day is known."""
    known = np.isfinite(days).sum(axis=0)
    return np.asarray(np.nansum(days, axis=0) / np.where(known > 0, known, np.nan))


def _correlation(anomalies: Floats, lag: int) -> float:
    """How much of an anomaly has been left after `lag` quarter-hours, in this home's past."""
    before, after = anomalies[:-lag], anomalies[lag:]
    both = np.isfinite(before + after)
    before, after = before[both], after[both]
    size = float(np.sqrt((before @ before) * (after @ after)))
    return max(float(before @ after) / size, 0.0) if size > 0 else 0.0
