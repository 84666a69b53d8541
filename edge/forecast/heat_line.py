"""The heat line: a home's mean power against outdoor temperature. It reaches into unseen cold."""

from dataclasses import dataclass

import numpy as np

from edge.forecast.series import DAY, Floats

_BALANCE_POINTS_C = (12.0, 14.0, 16.0, 18.0, 20.0)
_USUAL_BALANCE_C = 16.0
_COP_LOSS_PER_K = 0.025  # each degree of frost costs more power than the last, as the COP falls
_PRIOR_SPREAD_K2 = 10.0  # the usual slope counts as much as days whose squared departures add up to this
_HALF_LIFE_DAYS = 90
_LEAST_W = 10.0


def _load(outdoor_c: Floats, balance_c: float) -> Floats:
    degrees = np.log1p(np.exp((balance_c - outdoor_c) / 1.5)) * 1.5
    return np.asarray(degrees * (1 + _COP_LOSS_PER_K * degrees))


@dataclass(frozen=True)
class HeatLine:
    """Power that is always positive and never falls as it gets colder."""

    base_w: float
    slope_w: float
    balance_c: float

    def power_w(self, outdoor_c: Floats) -> Floats:
        return self.base_w + self.slope_w * _load(outdoor_c, self.balance_c)


def fit_heat_line(power_w: Floats, outdoor_c: Floats, step_seconds: int) -> HeatLine:
    """Fit daily means. With few or similar days, lean on a line that falls to nothing in mild weather."""
    known = np.flatnonzero(np.isfinite(power_w))
    age = (known[-1] - known) * step_seconds // DAY
    slots = np.bincount(age)

    def daily(values: Floats) -> Floats:
        return np.asarray(np.bincount(age, values) / np.maximum(slots, 1), dtype=np.float64)

    weight = slots * step_seconds / DAY * 0.5 ** (np.arange(len(slots)) / _HALF_LIFE_DAYS)
    watts = daily(power_w[known])
    mean_w = max(float(np.average(watts, weights=weight)), _LEAST_W)

    def fit(balance_c: float) -> tuple[float, HeatLine]:
        load = daily(_load(outdoor_c[known], balance_c))
        mean_load = float(np.average(load, weights=weight))
        spread = weight * (load - mean_load)
        usual = mean_w / (mean_load + 3)
        slope = float((spread @ watts + _PRIOR_SPREAD_K2 * usual) / (spread @ load + _PRIOR_SPREAD_K2))
        slope = min(max(slope, 0.25 * usual), 0.88 * mean_w / max(mean_load, 1.0))
        line = HeatLine(mean_w - slope * mean_load, slope, balance_c)
        return float(weight @ (line.base_w + slope * load - watts) ** 2), line

    points = _BALANCE_POINTS_C if np.count_nonzero(slots) >= 14 else (_USUAL_BALANCE_C,)
    return min(map(fit, points), key=lambda result: result[0])[1]
