"""The model's inputs: the home's recent daily profile moved to the coming weather, and its latest errors."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge.forecast.clock import day_angle, is_weekend, utc_offsets
from edge.forecast.heat_line import HeatLine, fit_heat_line
from edge.forecast.series import DAY, HOUR, Floats, Ints, Series

PROFILE_DAYS = 28
ERROR_HOURS = 24
_DAYS_AGO = np.arange(1, PROFILE_DAYS + 1)
_FAST, _MEDIUM, _SLOW = (0.5 ** ((_DAYS_AGO - 1) / half_life) for half_life in (1.2, 4.0, 14.0))
_SAME_WEEKDAY = np.where(_DAYS_AGO % 7 == 0, _SLOW, 0.0)
_DAY_WEIGHTS = np.column_stack([_FAST, _MEDIUM, _SLOW, _SAME_WEEKDAY])
_CHUNK_SLOTS = 1024
_PLAUSIBLE_C = 60.0
_UNKNOWN_C = 5.0
MIXC = 0.5
TAU = 12.0


@dataclass(frozen=True, eq=False)
class Habits:
    """What the whole history says of a home. It stands in wherever the last weeks are silent."""

    zone: ZoneInfo
    line: HeatLine
    shape: Floats  # power over the heat line, for each slot of the local day
    usual_c: float
    mean_w: float


@dataclass(frozen=True, eq=False)
class Inputs:
    """A row for each slot to forecast. The model predicts (power - anchor_w) / scale_w."""

    anchor_w: Floats
    scale_w: Floats
    linear: Floats
    kernel: Floats
    spread: Floats


def plausible_c(outdoor_c: Floats) -> Floats:
    """NaN for what no outdoor sensor can mean, such as a controller's code for a broken one."""
    return np.where(np.abs(outdoor_c) <= _PLAUSIBLE_C, outdoor_c, np.nan)


def filled_c(outdoor_c: Floats, usual_c: float) -> Floats:
    """Each unknown temperature replaced by the last known one; never by a later one, except at the start."""
    known = np.abs(outdoor_c) <= _PLAUSIBLE_C
    if not known.any():
        return np.full(len(outdoor_c), usual_c)
    return outdoor_c[np.maximum.accumulate(np.where(known, np.arange(len(known)), known.argmax()))]


def _running_total(values: Floats) -> Floats:
    return np.concatenate([[0.0], np.cumsum(values)])


def _trailing_mean(values: Floats, slots: int) -> Floats:
    total = _running_total(np.concatenate([np.full(slots - 1, values[0]), values]))
    return (total[slots:] - total[:-slots]) / slots


def _felt_c(outdoor_c: Floats, per_hour: int) -> Floats:
    """The temperature as a house with thermal mass feels it."""
    return MIXC * _trailing_mean(outdoor_c, 3 * per_hour) + (1 - MIXC) * _trailing_mean(
        outdoor_c, 24 * per_hour
    )


def learn_habits(history: Series, zone: ZoneInfo) -> Habits:
    step, power_w = history.step_seconds, history.undisturbed_w
    known = np.flatnonzero(np.isfinite(power_w))
    measured_c = plausible_c(history.outdoor_c)
    measured_c = measured_c[np.isfinite(measured_c)]
    usual_c = float(measured_c[-7 * DAY // step :].mean()) if len(measured_c) else _UNKNOWN_C
    felt_c = _felt_c(filled_c(history.outdoor_c, usual_c), HOUR // step)
    line = fit_heat_line(power_w, felt_c, step)

    times = history.times[known]
    slot = (times + utc_offsets(times, zone)) % DAY // step
    weight = 0.5 ** ((times[-1] - times) / (14 * DAY))
    used = np.bincount(slot, weight * power_w[known], DAY // step)
    expected = np.bincount(slot, weight * line.power_w(felt_c[known]), DAY // step)
    seen = np.flatnonzero(expected)
    shape = np.interp(np.arange(DAY // step), seen, used[seen] / expected[seen], period=DAY // step)
    return Habits(zone, line, shape, usual_c, max(float(power_w[known].mean()), line.base_w))


def _weighted_median(values: Floats, weights: Floats) -> Floats:
    """Of each row, softened to the mean of its middle third so that it does not jump."""
    rows, order = np.arange(len(values))[:, None], values.argsort(axis=1)
    share = weights[rows, order].cumsum(axis=1)
    share = np.clip(3 * share / share[:, -1:] - 1, 0, 1)
    share[:, 1:] -= share[:, :-1].copy()
    return np.asarray((share * values[rows, order]).sum(axis=1))


class Timeline:
    """A series made ready to give inputs for forecasts issued at slot `first_origin` or later."""

    def __init__(self, series: Series, habits: Habits, first_origin: int = 0) -> None:
        self._habits, self._step = habits, series.step_seconds
        self._per_hour = HOUR // self._step
        self._offsets = utc_offsets(series.times, habits.zone)
        self._local = series.times + self._offsets
        self.power_w = series.undisturbed_w
        self._known = np.isfinite(self.power_w)
        self.outdoor_c = filled_c(series.outdoor_c, habits.usual_c)
        self._felt_c = _felt_c(self.outdoor_c, self._per_hour)
        self._line_w = habits.line.power_w(self._felt_c)
        self._used_w = np.where(self._known, self.power_w, 0.0)
        self._hourly_w = _trailing_mean(self._used_w, self._per_hour) / np.maximum(
            _trailing_mean(self._known.astype(np.float64), self._per_hour), 1e-9
        )

        self._first = max(0, first_origin - ERROR_HOURS * self._per_hour)
        slots = np.arange(self._first, len(series))
        chunks = [self._profiles(slots[i : i + _CHUNK_SLOTS]) for i in range(0, len(slots), _CHUNK_SLOTS)]
        self._profile = np.concatenate(chunks)
        known = self._known[self._first :]
        self._error_total = _running_total(known * (self._used_w[self._first :] - self._profile[:, 0]))
        self._used_total = _running_total(self._used_w[self._first :])
        self._known_total = _running_total(known.astype(np.float64))
        self._miss_total = _running_total(known * np.abs(self._used_w[self._first :] - self._profile[:, 0]))

    def has_profile(self, slots: Ints) -> np.ndarray[tuple[int, ...], np.dtype[np.bool_]]:
        """Whether that time of day was measured on any of the days before."""
        return self._profile[slots - self._first, -1] > 0

    def _profiles(self, slots: Ints) -> Floats:
        """Estimates of each slot's power from the same wall-clock time on earlier days."""
        past = slots[:, None] - _DAYS_AGO * (DAY // self._step)
        past += (self._offsets[slots, None] - self._offsets[np.maximum(past, 0)]) // self._step
        inside = past >= 0
        past = np.maximum(past, 0)
        known = (inside & self._known[past]).astype(np.float64)
        used, line_then, line = self._used_w[past] * known, self._line_w[past] * known, self._line_w[slots]
        habit = self._habits.shape[self._local[slots] % DAY // self._step]

        # The tiny terms decide only where no day was measured.
        tiny = 1e-4 * line
        ratios = (used @ _DAY_WEIGHTS + (tiny * habit)[:, None]) / (line_then @ _DAY_WEIGHTS + tiny[:, None])
        fast, medium, slow, weekday = (ratios * line[:, None]).T
        days = known @ _DAY_WEIGHTS
        weekday = slow + (weekday - slow) * days[:, 3] / (days[:, 3] + 0.5)

        def mean(values: Floats, weights: Floats) -> Floats:
            return np.asarray(((values * weights).sum(axis=1) + 1e-6 * medium) / (weights.sum(axis=1) + 1e-6))

        moved = used * (line[:, None] / self._line_w[past])
        alike = known * _SLOW / (1 + ((self._felt_c[past] - self._felt_c[slots, None]) / 2) ** 2)
        weekend = is_weekend(self._local[slots])[:, None] == is_weekend(self._local[past])
        recent = known * _MEDIUM
        filled = np.where(known > 0, moved, medium[:, None])
        median = _weighted_median(filled, recent + 1e-9)
        return np.column_stack(
            [
                medium,
                fast,
                slow,
                weekday,
                median,
                _weighted_median(filled, alike + 1e-9),
                mean(used, recent),
                mean(moved, alike * weekend),
                filled[:, 0],
                mean(np.abs(moved - median[:, None]), known * _SLOW),
                line,
                self._felt_c[slots] * 0,
                days[:, 2],
            ]
        )

    def _latest(self, total: Floats, origins: Ints, slots: int) -> Floats:
        """The mean over the slots before each origin, drawn towards zero where some are unknown."""
        last = origins - self._first
        first = np.maximum(last - slots, 0)
        known = self._known_total[last] - self._known_total[first]
        return (total[last] - total[first]) / np.maximum(known, slots / 2)

    def inputs(self, origins: Ints, slots: Ints) -> Inputs:
        """For each slot, what was known of the power when its origin began, with the slot's own weather."""
        at = slots - self._first
        profile = self._profile[at]
        anchor, line = profile[:, 0], profile[:, 10]
        scale = line + 0.3 * self._habits.mean_w
        others = (profile[:, 1:9] - anchor[:, None]) / scale[:, None]
        scatter, level = profile[:, 9] / scale, anchor / scale
        hour = self._per_hour
        before, after = (
            (self._profile[np.clip(at + shift, 0, len(self._profile) - 1), 0] - anchor) / scale
            for shift in (-1, -hour - 1)
        )
        spans = (1, 2 * hour, 6 * hour, ERROR_HOURS * hour)
        errors = np.column_stack([self._latest(self._error_total, origins, n) / scale for n in spans])
        last_known = self._latest(self._known_total, origins, 1)
        last = self._latest(self._used_total, origins, 1) / scale - level * last_known
        miss = self._latest(self._miss_total, origins, ERROR_HOURS * hour) / scale
        lead_hours = (slots - origins) / hour
        soon, later = np.exp(-lead_hours / 0.8), np.exp(-lead_hours / 4)
        angle = day_angle(self._local[slots])
        chill = (self._habits.line.power_w(self.outdoor_c[slots]) - line) / scale
        trend = (self._habits.line.power_w(self.outdoor_c[np.maximum(slots - 6 * hour, 0)]) - line) / scale
        one = np.ones(len(slots))
        dayerr = (
            np.clip(
                errors[:, 3]
                / np.maximum(
                    self._latest(self._used_total, origins, ERROR_HOURS * hour) / scale - errors[:, 3], 0.2
                ),
                -1,
                1,
            )
            * level
        )
        linear = np.column_stack(
            [
                others,
                errors[:, :2] * soon[:, None],
                errors * later[:, None],
                errors[:, 2:],
                dayerr,
                last * soon,
                chill,
                trend,
                before,
                level,
                scatter,
                one,
            ]
        )
        kernel = np.column_stack(
            [
                np.sin(angle),
                np.cos(angle),
                level,
                others[:, 3],
                others[:, 0],
                scatter,
                errors[:, 0] * soon,
                last * soon,
                errors[:, 1] * later,
                errors[:, 2],
                errors[:, 3],
                self._felt_c[slots] / 10,
                chill,
                is_weekend(self._local[slots]),
                later,
                (self._local[slots]) / DAY / 100,
            ]
        )
        spread = np.column_stack(
            [one, scatter, miss, soon * last_known, np.abs(errors[:, 1]) * later, np.abs(others[:, 5])]
        )
        return Inputs(anchor, scale, linear, kernel, spread)
