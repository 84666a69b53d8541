"""Scenarios of the spread, which is the regulating price less the spot price, from its past alone."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr
from scipy.stats import genextreme
from statsmodels.tsa.statespace.sarimax import SARIMAX

from edge.forecast.series import Floats

WEEK_HOURS = 168
LONG_TERM_HOURS = 12 * WEEK_HOURS
UNREGULATED = 0.015
"""A spread below this, per MWh, is the rounding of two published prices."""

_FEWEST_TO_FIT = 30
_HIGHEST_QUANTILE = 0.999
_QUANTILES = np.linspace(0, _HIGHEST_QUANTILE, 2001)[1::2]


@dataclass(frozen=True)
class Sizes:
    """Equally likely sizes of the spread within each state, per MWh and never negative."""

    up: Floats
    down: Floats


def fit_sizes(past: Floats) -> Sizes:
    recent = past[-LONG_TERM_HOURS:]
    return Sizes(
        _extreme_values(recent[recent > UNREGULATED]), _extreme_values(-recent[recent < -UNREGULATED])
    )


def _extreme_values(sizes: Floats) -> Floats:
    """Quantiles of a fitted GEV law, up to the largest size seen: a heavy tail may have no mean."""
    if len(np.unique(sizes)) < _FEWEST_TO_FIT:
        return sizes if len(sizes) else np.zeros(1)
    unit = np.median(sizes)
    law = genextreme.fit(sizes / unit, -0.3, loc=0.7, scale=0.7)
    return np.asarray(np.clip(unit * genextreme.ppf(_QUANTILES, *law), 0, sizes.max()))


def _last_week(past: Floats) -> Floats:
    """With the extremes cut off, as the thesis models only ordinary regulation."""
    return np.asarray(np.clip(past[-WEEK_HOURS:], *np.nanquantile(past[-LONG_TERM_HOURS:], (0.01, 0.99))))


def _model(week: Floats) -> SARIMAX:
    scaled = (week - np.nanmean(week)) / np.nanstd(week)
    return SARIMAX(scaled, order=(1, 0, 1), seasonal_order=(1, 0, 0, 24), concentrate_scale=True)


def fit_sarima(past: Floats) -> Floats:
    """The coefficients of SARIMA(1,0,1)(1,0,0) with period 24 on the last week; zeros if it is flat."""
    week = _last_week(past)
    if np.nanstd(week) < UNREGULATED:
        return np.zeros(3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # An estimate short of convergence is stationary, and still of use.
        return np.asarray(_model(week).fit([0.6, 0, 0], disp=False, return_params=True, factr=1e11))


def state_probabilities(past: Floats, coefficients: Floats, hours: int) -> tuple[Floats, Floats]:
    """The chances of up- and of down-regulation in each coming hour.

    They are the tails of the forecast's normal law outside a band around zero, which is as wide as makes
    unregulated hours as common as in the last week.
    """
    week = _last_week(past)
    known = week[~np.isnan(week)]
    if known.std() < UNREGULATED:
        return np.full(hours, np.mean(known > UNREGULATED)), np.full(hours, np.mean(known < -UNREGULATED))
    forecast = _model(week).filter(coefficients, cov_type="none").get_forecast(hours)
    mean = known.mean() + known.std() * forecast.predicted_mean
    deviation = known.std() * np.maximum(forecast.se_mean, 1e-6)
    regulated = np.clip(np.mean(np.abs(known) > UNREGULATED), 1e-6, 1 - 1e-6)

    def tails(band: float) -> tuple[Floats, Floats]:
        return ndtr((mean - band) / deviation), ndtr((-band - mean) / deviation)

    widest = np.max(np.abs(mean) + 10 * deviation)
    return tails(brentq(lambda band: np.add(*tails(band)).mean() - regulated, 0, widest))


def spread_paths(rng: np.random.Generator, up: Floats, down: Floats, sizes: Sizes, paths: int) -> Floats:
    """A state is drawn for each path and hour, then a size within it."""
    draw = rng.random((paths, len(up)))
    above, below = rng.choice(sizes.up, draw.shape), rng.choice(sizes.down, draw.shape)
    return np.where(draw < up, above, np.where(draw >= 1 - down, -below, 0.0))
