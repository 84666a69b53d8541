"""Learns from a house's history how fast it cools, and how far it is let fall each day."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.devices.heat_pump import RUNNING_W

UNKNOWN_PER_HOUR = 1 / 12
"""A house that has not shown how it cools is taken to be a light one."""
_FEWEST_HOURS = 4
_WATCHED_HOURS = 14 * 24
_NEVER_STILL_PER_HOUR = 1 / 30
"""An inverter may never stand still. After so long a watch, its room's worst hours decide, or else this."""
_SMALLEST_LEAD_C = 8
_SAFETY_FACTOR = 1.5
_SLOWEST, _FASTEST = 1 / 40, 1 / 4
"""A pump mostly stands still when sun and people heat the house, so very slow rates are not believed."""
_DIP_DAYS = 14
_DIP_QUANTILE = 0.2
_SETBACK_HOURS = 5
_NO_HEATING_C = 18

Values = NDArray[np.float64]


class Dip(NamedTuple):
    """The room's daily swing, from a night setback for instance."""

    mean_c: float
    low_c: float
    outdoor_c: float
    """The mean over the same days."""

    def low_at(self, outdoor_c: float) -> float:
        """Colder weather deepens the dip. Milder weather is not counted on."""
        colder = (self.mean_c - outdoor_c) / max(self.mean_c - self.outdoor_c, _SMALLEST_LEAD_C)
        return self.mean_c - (self.mean_c - self.low_c) * max(1.0, colder)


def cooling_per_hour(power_w: Values, indoor_c: Values, outdoor_c: Values, step_seconds: int) -> float:
    """The share of its lead over the outdoor air that the room loses in an hour, erring on the fast side.

    Sums are divided, not single steps, because room sensors move in tenths or even whole degrees.
    """
    lead_c = (indoor_c - outdoor_c)[:-1]
    fall_c = -np.diff(indoor_c)
    off = power_w < RUNNING_W
    usable = off[:-1] & off[1:] & (lead_c >= _SMALLEST_LEAD_C) & (np.abs(fall_c) < 3)
    hours = step_seconds / 3600
    # With the heat off it cools at least as fast as it does in its worst hours with the heat on.
    span = 3600 // step_seconds
    hourly = (indoor_c[:-span] - indoor_c[span:]) / np.maximum(
        (indoor_c - outdoor_c)[:-span], _SMALLEST_LEAD_C
    )
    worst = _quantile(hourly[np.isfinite(hourly)], 0.98) if np.isfinite(hourly).any() else 0.0
    if usable.sum() * hours >= _FEWEST_HOURS:
        rate = fall_c[usable].sum() / (lead_c[usable].sum() * hours)
    elif np.isfinite(hourly).sum() * hours >= _WATCHED_HOURS and worst > 0:
        rate = _NEVER_STILL_PER_HOUR
    else:
        return UNKNOWN_PER_HOUR
    return float(np.clip(max(rate, worst) * _SAFETY_FACTOR, _SLOWEST, _FASTEST))


def daily_dip(indoor_c: Values, outdoor_c: Values, step_seconds: int) -> Dip | None:
    """From the last two weeks' whole days. One day in five goes lower, so one open window does not count."""
    day = 86400 // step_seconds
    days = min(_DIP_DAYS, len(indoor_c) // day)
    rooms, airs = (values[len(values) - days * day :].reshape(days, day) for values in (indoor_c, outdoor_c))
    whole = np.isfinite(rooms + airs).mean(axis=1) > 0.8
    if not whole.any():
        return None
    rooms, airs = rooms[whole], airs[whole]
    lows = np.nanmin(rooms, axis=1)
    return Dip(float(np.nanmean(rooms)), _quantile(lows, _DIP_QUANTILE), float(np.nanmean(airs)))


def daily_setback(power_w: Values, outdoor_c: Values, step_seconds: int) -> float:
    """The share of its mean heat that the house lacks in its leanest five hours, over the last two weeks.

    Power is set against the cold at that time of day, so that a mild noon is not taken for a setback.
    """
    day = 86400 // step_seconds
    slots = np.flatnonzero(np.isfinite(power_w + outdoor_c))
    slots = slots[slots >= len(power_w) - _DIP_DAYS * day]
    cold_c = np.maximum(_NO_HEATING_C - outdoor_c[slots], _SMALLEST_LEAD_C)
    used, needed = (np.bincount(slots % day, values, day) for values in (power_w[slots], cold_c))
    windows = (np.arange(day)[:, None] + np.arange(_SETBACK_HOURS * 3600 // step_seconds)) % day
    used_then, needed_then = used[windows].sum(axis=1), needed[windows].sum(axis=1)
    seen = needed_then > 0
    if used.sum() <= 0:
        return 0.0
    return float(1 - (used_then[seen] / needed_then[seen]).min() * needed.sum() / used.sum())


def _quantile(values: Values, share: float) -> float:
    """NumPy's own would import its masked arrays, which take 1 MiB of the gateway's memory."""
    return float(np.interp(share * (len(values) - 1), np.arange(len(values)), np.sort(values)))
