"""The Energiforsk paper's forecast, cleaning and score, kept for comparison."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.forecast.clock import day_angle, is_weekend, utc_offsets
from edge.forecast.habits import filled_c
from edge.forecast.result import Estimate
from edge.forecast.series import Floats, Ints, Series
from edge.forecast.svr import Svr, fit_svr

_C, _EPSILON = 1.0, 0.1
_WINTER, _SUMMER, _REST = range(3)
_SEASON_OF_MONTH = np.array([_WINTER] * 2 + [_REST] * 3 + [_SUMMER] * 3 + [_REST] * 3 + [_WINTER])
_OUTLIER_RANGES = 7.5
_LEAST_SEASON_ROWS = 168
_MAX_ROWS = 4500  # the longest season of an hourly year


def smape(forecast: Floats, actual: Floats) -> float:
    """The mean of |p - y| / ((|p| + |y|) / 2). Where both are zero, the forecast is exact."""
    size = (np.abs(forecast) + np.abs(actual)) / 2
    return float(np.mean(np.abs(forecast - actual) / np.where(size > 0, size, 1)))


def clean(power_w: Floats) -> Floats:
    """Replace one season's values over 7.5 interquartile ranges outside the quartiles by a five-value mean.

    A unit that is mostly off is left alone: its range is near zero, and every real run would be replaced.
    """
    low, high = np.quantile(power_w, [0.25, 0.75])
    if high - low <= 0.1 * power_w.mean():
        return power_w
    reach = _OUTLIER_RANGES * (high - low)
    rolling = np.convolve(np.pad(power_w, 2, mode="edge"), np.full(5, 0.2), mode="valid")
    return np.where((power_w < low - reach) | (power_w > high + reach), rolling, power_w)


def _seasons(local: Ints) -> Ints:
    months = local.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12
    return np.asarray(_SEASON_OF_MONTH[months], dtype=np.int64)


def _inputs(local: Ints, standard_c: Floats) -> Floats:
    angle = day_angle(local)
    return np.column_stack([standard_c, np.sin(angle), np.cos(angle), is_weekend(local)])


@dataclass(frozen=True, eq=False)
class _Season:
    svr: Svr
    mean_c: float
    deviation_c: float
    mean_w: float
    deviation_w: float

    def power_w(self, local: Ints, outdoor_c: Floats) -> Floats:
        x = _inputs(local, (outdoor_c - self.mean_c) / self.deviation_c)
        return np.maximum(self.mean_w + self.deviation_w * self.svr.predict(x), 0.0)


def _fit_season(local: Ints, outdoor_c: Floats, power_w: Floats) -> _Season:
    power_w = clean(power_w)
    mean_c, deviation_c = float(outdoor_c.mean()), max(float(outdoor_c.std()), 0.1)
    mean_w, deviation_w = float(power_w.mean()), max(float(power_w.std()), 1.0)
    rows = np.linspace(0, len(local) - 1, min(len(local), _MAX_ROWS)).round().astype(np.int64)
    x = _inputs(local[rows], (outdoor_c[rows] - mean_c) / deviation_c)
    svr = fit_svr(x, (power_w[rows] - mean_w) / deviation_w, _C, _EPSILON, tolerance=0.01)
    return _Season(svr, mean_c, deviation_c, mean_w, deviation_w)


def _power_w(seasons: tuple[_Season, ...], local: Ints, outdoor_c: Floats) -> Floats:
    power_w, season = np.empty(len(local)), _seasons(local)
    for number, model in enumerate(seasons):
        rows = season == number
        power_w[rows] = model.power_w(local[rows], outdoor_c[rows])
    return power_w


@dataclass(frozen=True, eq=False)
class PaperEstimator:
    """An SVR for each season on temperature, hour and weekend. The band is that of its training errors."""

    zone: ZoneInfo
    seasons: tuple[_Season, ...]
    usual_c: float
    band_w: tuple[float, float]
    error: float | None

    def estimate(self, series: Series, origin: int) -> Estimate:
        times = series.times[origin:]
        outdoor_c = filled_c(series, self.usual_c)[origin:]
        power_w = _power_w(self.seasons, times + utc_offsets(times, self.zone), outdoor_c)
        return Estimate(power_w, power_w + self.band_w[0], power_w + self.band_w[1])


def fit_paper(history: Series, zone: ZoneInfo, usual_c: float) -> PaperEstimator:
    """A season with under 168 slots of its own is served by a model of the whole history."""
    known = np.isfinite(history.undisturbed_w)
    times, power_w = history.times[known], history.undisturbed_w[known]
    outdoor_c = filled_c(history, usual_c)[known]
    local = times + utc_offsets(times, zone)
    masks = [_seasons(local) == number for number in (_WINTER, _SUMMER, _REST)]
    own = [
        _fit_season(local[rows], outdoor_c[rows], power_w[rows]) if rows.sum() >= _LEAST_SEASON_ROWS else None
        for rows in masks
    ]
    fitted = [model for model in own if model]
    whole = fitted[0] if len(fitted) == len(own) else _fit_season(local, outdoor_c, power_w)
    seasons = tuple(model or whole for model in own)
    latest = slice(-_MAX_ROWS // 4, None)
    errors = power_w[latest] - _power_w(seasons, local[latest], outdoor_c[latest])
    low, high = np.quantile(errors, [0.1, 0.9])
    error = float(np.abs(errors).mean() / max(power_w[latest].mean(), 1.0))
    return PaperEstimator(zone, seasons, usual_c, (float(low), float(high)), error)
