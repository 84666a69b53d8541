"""Fit a home to a measured past, so that it uses as much, and at the same hours of the day."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sim.physics.home import Design, Home, Interval
from sim.physics.weather import DAY, HOUR, weather_from_temperatures

FITTED_DAYS = 21
ROUNDS = 5


def fit_design(guess: Design, past: Sequence[Interval]) -> Design:
    """Fit heat loss, rated and standby power, room temperature and timers; keep the rest of `guess`.

    Each round replays the last three weeks in their measured temperatures, and corrects the heat loss
    by the error in energy and the schedule by the error in each hour of the day.
    """
    rows = [row for row in past if row.outdoor_c is not None][-FITTED_DAYS * 24 :]
    times = np.array([row.time for row in rows])
    measured_w = np.array([row.power_w for row in rows])
    start, end = rows[0].time - DAY, rows[-1].time + HOUR
    measured_c = np.array([row.outdoor_c for row in rows], dtype=float)
    outdoor_c = np.interp(np.arange(start, end + HOUR, HOUR), times + HOUR / 2, measured_c)
    weather = weather_from_temperatures(start, outdoor_c.tolist(), guess.occupants.seed)
    positions = ((times - start) // HOUR).astype(int)
    wanted = _daily_shape(times, measured_w)

    design = replace(_sized(guess, past), tank_hour=_timer_hour(wanted))
    for _ in range(ROUNDS):
        replay = Home(design, weather, start).record(end, HOUR)
        simulated_w = np.array([row.power_w for row in replay])[positions]
        level = float(np.clip(measured_w.mean() / simulated_w.mean(), 0.4, 2.5))
        schedule = np.clip(design.schedule + 0.35 * (wanted - _daily_shape(times, simulated_w)), 0.0, 2.5)
        design = replace(
            design,
            building=replace(design.building, loss_w_per_k=max(design.building.loss_w_per_k * level, 30.0)),
            schedule=tuple((schedule / schedule.mean()).tolist()),
        )
    return design


def _sized(guess: Design, past: Sequence[Interval]) -> Design:
    """What can be read off the measurements without a replay."""
    power_w = np.array([row.power_w for row in past])
    indoor_c = [row.indoor_c for row in past if row.indoor_c is not None]
    room_c = float(np.clip(np.median(indoor_c), 19.0, 23.0)) if indoor_c else guess.building.room_c
    unit = replace(
        guess.unit,
        rated_w=round(max(float(np.percentile(power_w, 99)), 1.8 * float(power_w.mean()), 500.0), -1),
        standby_w=float(np.clip(power_w.min(), 5.0, 50.0)),
    )
    outdoor_c = float(np.mean([row.outdoor_c for row in past if row.outdoor_c is not None]))
    heat_w = float(power_w.mean()) * unit.cop(outdoor_c, 38.0)
    building = replace(
        guess.building, room_c=room_c, loss_w_per_k=max(heat_w / max(room_c - outdoor_c, 5), 30)
    )
    return replace(guess, building=building, unit=unit, schedule=(1.0,) * 24)


def _timer_hour(shape: NDArray[np.float64]) -> int | None:
    """An hour that stands well above those around it is taken for a hot-water timer."""
    excess = shape - (np.roll(shape, 1) + np.roll(shape, -2)) / 2
    return int(excess.argmax()) if excess.max() > 0.35 else None


def _daily_shape(times: NDArray[np.float64], power_w: NDArray[np.float64]) -> NDArray[np.float64]:
    """Mean power in each UTC hour over the mean of all; 1 for an hour that was never measured."""
    hours = (times // HOUR % 24).astype(int)
    counts = np.bincount(hours, minlength=24)
    means = np.bincount(hours, power_w, minlength=24) / np.maximum(counts, 1)
    return np.where(counts > 0, means / max(float(power_w.mean()), 1.0), 1.0)
