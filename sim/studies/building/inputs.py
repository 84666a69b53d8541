"""A generated year, hour by hour: the flats' load, the sun and the spot price."""

from dataclasses import dataclass

import numpy as np

from edge.forecast.series import Floats

FLATS = 25
FLAT_KWH_A_YEAR = 3850
DAYS_IN_MONTH = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
IRRADIATION_KWH_M2_DAY = (0.40, 1.07, 2.44, 4.08, 5.60, 5.86, 5.59, 4.38, 2.83, 1.33, 0.55, 0.25)
LATITUDE = np.radians(59.3)
MEAN_SPOT = 0.49  # SEK per kWh: what the paper's flats paid the grid, by its table 20
SPOT_RANGE = (0.01619, 2.6982)  # the paper's lowest and highest hour
# The paper gives its mean day only as a picture. This one has a small morning peak and a large evening one.
_MEAN_DAY = (6, 5, 4.5, 4.5, 4.5, 5, 7, 8.5, 8.5, 8, 8, 8, 8, 8, 8, 9, 11, 13, 14.5, 15, 14.5, 13, 11, 8)
_DAYS = sum(DAYS_IN_MONTH)


@dataclass(frozen=True, slots=True)
class Year:
    """The draws that all scenarios share, so that they differ only in what is varied."""

    sun: Floats  # kWh per m² in each hour
    spot: Floats
    daily_noise: Floats  # hours by flats, before scaling by a noise level
    hourly_noise: Floats
    unsteadiness: Floats  # where each flat's two deviations lie between 1 % and the level's most

    def load_kwh(self, most_daily: float, most_hourly: float) -> Floats:
        """Hours by flats."""
        daily = 0.01 + (most_daily - 0.01) * self.unsteadiness[0]
        hourly = 0.01 + (most_hourly - 0.01) * self.unsteadiness[1]
        mean = np.resize(_MEAN_DAY, len(self.sun)) * FLAT_KWH_A_YEAR / _DAYS / sum(_MEAN_DAY)
        factor = 1 + daily * self.daily_noise + hourly * self.hourly_noise
        load: Floats = mean[:, None] * np.maximum(factor, 0)
        return load

    def sample(self, every: int) -> "Year":
        """A short year of every so many days."""
        hours = np.arange(len(self.sun)) // 24 % every == 0
        series = (self.sun, self.spot, self.daily_noise, self.hourly_noise)
        sun, spot, daily, hourly = (values[hours] for values in series)
        return Year(sun, spot, daily, hourly, self.unsteadiness)


def generate_year(seed: int) -> Year:
    chance = np.random.default_rng(seed)
    return Year(
        sun=_sun(chance),
        spot=_spot(chance),
        daily_noise=chance.standard_normal((_DAYS, FLATS)).repeat(24, axis=0),
        hourly_noise=chance.standard_normal((_DAYS * 24, FLATS)),
        unsteadiness=chance.random((2, FLATS)),
    )


def _sun(chance: np.random.Generator) -> Floats:
    """The sun's height times each day's clearness, scaled to Stockholm's monthly means."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (285 + np.arange(_DAYS)[:, None]) / _DAYS)
    hour_angle = np.radians(15 * (np.arange(24) - 11.5))
    height = np.sin(LATITUDE) * np.sin(declination)
    height = height + np.cos(LATITUDE) * np.cos(declination) * np.cos(hour_angle)
    sun: Floats = np.maximum(height, 0) * chance.uniform(0.15, 0.75, (_DAYS, 1))
    months = np.repeat(np.arange(12), DAYS_IN_MONTH)
    for month, irradiation in enumerate(IRRADIATION_KWH_M2_DAY):
        sun[months == month] *= irradiation / sun[months == month].sum(axis=1).mean()
    return sun.ravel()


def _spot(chance: np.random.Generator) -> Floats:
    """Dearest in winter and by day, with spells of about a week."""
    spells = np.zeros(_DAYS)
    for day in range(1, _DAYS):
        spells[day] = 0.85 * spells[day - 1] + chance.normal(0, 0.08)
    season = 0.25 * np.cos(2 * np.pi * (np.arange(_DAYS) - 15) / _DAYS)
    daytime = 0.12 * np.cos(2 * np.pi * (np.arange(24) - 14) / 24)
    shape = np.exp((season + spells)[:, None] + daytime + chance.normal(0, 0.05, (_DAYS, 24))).ravel()
    spot: Floats = np.clip(shape * MEAN_SPOT / shape.mean(), *SPOT_RANGE)
    return spot
