"""The default estimator: a robust linear correction of the home's daily profile."""

from dataclasses import dataclass

import numpy as np

from edge.forecast.inputs import Habits, Timeline
from edge.forecast.result import Estimate
from edge.forecast.series import DAY, HOUR, Floats, Series
from edge.forecast.settings import ForecastSettings


@dataclass(frozen=True, eq=False)
class ProfileEstimator:
    habits: Habits
    blend: Floats
    band: tuple[float, float]
    error: float | None

    def estimate(self, series: Series, origin: int) -> Estimate:
        slots = np.arange(origin, len(series))
        x = Timeline(series, self.habits, origin).inputs(np.full(len(slots), origin), slots)
        power_w = x.anchor_w + x.scale_w * (x.linear @ self.blend)
        return Estimate(power_w, power_w + self.band[0] * x.scale_w, power_w + self.band[1] * x.scale_w)


def fit_profile(history: Series, habits: Habits, settings: ForecastSettings) -> ProfileEstimator:
    timeline = Timeline(history, habits)
    slots = np.flatnonzero(np.isfinite(timeline.power_w))
    slots = slots[timeline.has_profile(slots)][-settings.max_rows :]
    leads = np.random.default_rng(0).integers(0, 8 * HOUR // history.step_seconds, len(slots))
    x = timeline.inputs(np.maximum(slots - leads, 0), slots)
    y = (timeline.power_w[slots] - x.anchor_w) / x.scale_w
    blend = np.linalg.solve(x.linear.T @ x.linear + 10 * np.eye(x.linear.shape[1]), x.linear.T @ y)
    if len(slots) < DAY // history.step_seconds:
        return ProfileEstimator(habits, blend, (-0.6, 0.6), None)
    miss = y - x.linear @ blend
    low, high = np.quantile(miss, [0.1, 0.9])
    error = float(np.abs(miss) @ x.scale_w / max(timeline.power_w[slots].sum(), 1.0))
    return ProfileEstimator(habits, blend, (float(low), float(high)), error)
