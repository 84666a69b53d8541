"""The simulated wind farm: its forecasts, their errors, and the power that the wind gives."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.stats import norm, weibull_min

from edge.forecast.series import Floats

INSTALLED_MW = 57.5
LINE_MW = 50.0
MEAN_M_S = 8.3
ALPHA, BETA, SIGMA_M_S = 0.98, -0.81, 1.75
CUT_OUT_M_S = (28.0, 34.0)
RIVAL_STOPS_M_S = 22.0

_STEP_M_S = 0.01
_SPEEDS_M_S = np.arange(0, 45, _STEP_M_S)
_TURBINE_SPREAD_M_S = 1.0
# The thesis's fit of one turbine from 3.4 to 15 m/s, in kW per MW installed.
_RISING = (0.021, -1.0923, 20.244, -159.98, 588.68, -807.49)


def _park_curve_mw() -> Floats:
    """One turbine's curve, blurred as no two turbines feel the same wind, and cut at the line's limit."""
    turbine = np.clip(np.polyval(_RISING, np.clip(_SPEEDS_M_S, 0, 15)) / 1000, 0, 1)
    turbine *= np.interp(_SPEEDS_M_S, CUT_OUT_M_S, (1, 0))
    park = gaussian_filter1d(turbine, _TURBINE_SPREAD_M_S / _STEP_M_S)
    return np.asarray(np.minimum(INSTALLED_MW * park, LINE_MW))


_PARK_MW = _park_curve_mw()


def power_mw(wind_m_s: Floats) -> Floats:
    return np.asarray(_PARK_MW.take(np.rint(wind_m_s / _STEP_M_S).astype(int), mode="clip"))


def rival_bid_mw(forecast_m_s: Floats) -> Floats:
    """The owner's practice: bid the forecast, and nothing when a storm may stop the turbines."""
    return np.where(forecast_m_s > RIVAL_STOPS_M_S, 0.0, power_mw(forecast_m_s))


def error_paths(rng: np.random.Generator, paths: int, hours: int) -> Floats:
    """X(t) = ALPHA X(t-1) + Z(t) + BETA Z(t-1) in m/s from X(0) = Z(0) = 0, a path to a row."""
    return np.asarray(lfilter([1, BETA], [1, -ALPHA], rng.normal(0, SIGMA_M_S, (paths, hours))))


def generate_forecast(rng: np.random.Generator, times: Floats) -> Floats:
    """Hourly Weibull wind of shape 2 that forgets itself in about a day, a fifth stronger in January."""
    memory = 0.96
    shocks = rng.normal(0, np.sqrt(1 - memory**2), len(times))
    weather = lfilter([1], [1, -memory], shocks, zi=[memory * rng.normal()])[0]
    season = 1 + 0.2 * np.cos(2 * np.pi * (times / 86400 - 15) / 365.2425)
    return np.asarray(weibull_min.ppf(norm.cdf(weather), 2) / weibull_min.mean(2) * MEAN_M_S * season)
