"""A PV plant in a southern Scandinavian winter, under the same sky as the houses."""

import math
import random
from dataclasses import dataclass

from sim.physics.occupants import QUARTER
from sim.physics.weather import HOUR, Weather

CLEAR_NOON = 0.6
"""Of the rated power, for steep panels that face a low sun."""
DIFFUSE = 0.15
"""Of a clear sky's yield, under full cloud."""
PASSING_CLOUDS = 0.12
"""The standard deviation, as a share, from one quarter-hour to the next."""


@dataclass(frozen=True, slots=True)
class Plant:
    rated_w: float
    weather: Weather
    seed: int

    def power_w(self, time: float) -> float:
        """The mean over the quarter-hour that holds `time`. It depends on nothing but that."""
        quarter = int(time // QUARTER)
        height = _height((quarter + 0.5) * QUARTER)
        if height == 0:
            return 0.0
        clearness = self.weather.at(time).sun / _height((time // HOUR + 0.5) * HOUR)
        passing = random.Random(f"clouds {self.seed} {quarter}").lognormvariate(0, PASSING_CLOUDS)
        return self.rated_w * CLEAR_NOON * height * min((DIFFUSE + (1 - DIFFUSE) * clearness) * passing, 1.0)


def cleared_up(weather: Weather, start: float) -> Weather:
    """The same weather, with three quarters of its cloud gone from `start` on."""
    hours = list(weather.hours)
    for index in range(max(int((start - weather.start) // HOUR), 0), len(hours)):
        clear = _height(weather.start + (index + 0.5) * HOUR)
        hours[index] = hours[index]._replace(sun=clear - (clear - hours[index].sun) / 4)
    return Weather(weather.start, tuple(hours))


def _height(time: float) -> float:
    hour = time / HOUR % 24
    return math.cos((hour - 12) * math.pi / 8) if 8 < hour < 16 else 0.0
