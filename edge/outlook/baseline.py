"""Keeps the home's history, and a forecaster trained on it."""

import logging
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from edge.config import AgentConfig
from edge.forecast import RECENT_SECONDS, TRAINING_SECONDS, Forecast, Model, Series, TooLittleHistory, train
from edge.forecast.next_slot import Hindsight
from edge.forecast.series import DAY, HOUR, Floats, UnitState, or_zero
from edge.guard.heat import HEATER_SHARE
from edge.house.effort import Effort
from edge.house.room import Room
from edge.outlook.weather.local import LocalWeather
from edge.storage.recorder import HISTORY_SECONDS, SlotMean
from edge.storage.store import Store
from edge.system.allocator import return_free_pages
from edge.system.outage import Outage
from heatbid.old_paths import moved_attribute
from heatbid.protocol.slots import OUTLOOK_SLOTS

log = logging.getLogger(__name__)

_BACKLOG = 30 * DAY // HISTORY_SECONDS
_ROWS_AT_ONCE = 4096
_RETRY_SECONDS = 55
"""Short of a minute, so that a caller who asks each minute never just misses it."""


class Outlook(NamedTuple):
    """A forecast in the market's slots, from the one that is being bid for."""

    power_w: Floats
    p10_w: Floats
    p90_w: Floats
    forecast: Forecast


class _Recent(NamedTuple):
    """Stored means, so that a bid reads only the newest. A new model starts afresh, and sees imports."""

    model: Model
    rows: NDArray[np.float64]
    states: NDArray[np.float32]
    """For each quarter-hour up to `end`."""
    end: int
    hindsight: Hindsight


class Baseline:
    """`retrain` may run on another thread than the rest: it only reads the store and swaps its results in."""

    cooling_per_hour = moved_attribute("room.cooling_per_hour")
    setback = moved_attribute("room.setback")
    usual_low_c = moved_attribute("room.usual_low_c")

    def __init__(self, config: AgentConfig, store: Store) -> None:
        self._config, self._store = config, store
        self._step = HOUR if config.slot_seconds == HOUR else HISTORY_SECONDS
        self._unsaved: deque[SlotMean] = deque(maxlen=_BACKLOG)
        self._unsaved_states: dict[int, UnitState] = {}
        self._trained_at = self._retrain_at = -math.inf
        self.model: Model | None = None
        self.room, self.effort = Room(), Effort()
        self._recent: _Recent | None = None
        self._noted_w: dict[int, float] = {}
        self.weather = LocalWeather()
        self.saving = Outage("Saving readings")
        self.training = Outage("Training the forecast")

    def record(self, means: list[SlotMean], states: Mapping[int, UnitState] | None = None) -> None:
        """While the disk refuses them, up to a month of means waits in memory."""
        self.room.observe(mean.indoor_c for mean in means)
        self.effort.observe(mean.power_w for mean in means)
        for mean in means:
            if mean.outdoor_c is not None:
                self.weather.observe(mean.start + mean.seconds / 2, mean.outdoor_c)
        self._unsaved.extend(mean for mean in means if (mean.power_w, mean.outdoor_c) != (None, None))
        if not self._unsaved:
            return
        known = {**self._unsaved_states, **(states or {})}
        self._unsaved_states = {
            mean.start: known[mean.start] for mean in self._unsaved if mean.start in known
        }
        try:
            self._store.add_history(self._unsaved, self._noted_w, self._unsaved_states)
        except OSError as error:
            self.saving.failed(error)
        else:
            self.saving.worked()
            self._unsaved.clear()
            self._unsaved_states.clear()
            self._noted_w.clear()

    def note(self, slot_start: int, baseline_w: float) -> None:
        """Keep a bid's baseline, to be stored beside what was then used."""
        self._noted_w = {start: w for start, w in self._noted_w.items() if start >= slot_start - HOUR}
        for start in range(slot_start, slot_start + self._config.slot_seconds, HISTORY_SECONDS):
            self._noted_w.setdefault(start // HISTORY_SECONDS * HISTORY_SECONDS, baseline_w)

    def retrain(self, now: float) -> None:
        """Does nothing until it is due: daily, or sooner while the history is short."""
        if self._trained_at <= now < self._retrain_at:
            return
        self._trained_at, self._retrain_at = now, now + _RETRY_SECONDS
        return_free_pages()
        self._train(now)
        return_free_pages()

    def _train(self, now: float) -> None:
        config, end = self._config, int(now // self._step) * self._step
        try:
            rows = self._store.history(end - TRAINING_SECONDS, end)
            start = int(rows[0, 0] // self._step) * self._step if len(rows) else end
            history, indoor_c = to_series(rows, start, end, self._step)
            del rows  # Training is the agent's peak in memory.
            unplanned = _with_states(history, self._store.states(start, end))
            model = train(unplanned, config.zone_info, config.forecast, rated_w=config.unit.rated_w)
        except (OSError, TooLittleHistory) as error:
            self.training.failed(error)
            return
        self.room.learn(history, indoor_c)
        self.effort.learn(history.power_w, self._step // HISTORY_SECONDS, HEATER_SHARE * config.unit.rated_w)
        self.model = model
        self._retrain_at = now + (DAY if model.history_days >= 7 else DAY / 4)
        self.training.worked()
        log.info("Trained the forecast on %.1f days of readings", model.history_days)

    def outlook(
        self,
        slot_start: int,
        so_far: SlotMean | None,
        outdoor_c: float | None,
        now: float,
        states: Mapping[int, UnitState] | None = None,
    ) -> Outlook | None:
        """None until there is a model. `so_far` is the quarter-hour that has not ended yet."""
        return self._outlook(
            slot_start, self._config.slot_seconds, OUTLOOK_SLOTS, so_far, outdoor_c, now, states
        )

    def day_ahead(
        self, start: int, quarters: int, outdoor_c: float | None, now: float
    ) -> tuple[Floats, Floats] | None:
        """Power and outdoor temperature in each quarter-hour, without present cycling or recovery."""
        outlook = self._outlook(start, HISTORY_SECONDS, quarters, None, outdoor_c, now, None, closely=False)
        if outlook is None:
            return None
        outlook.power_w[0] = outlook.power_w[1:4].mean()
        return outlook.power_w, self.weather.expect(
            start + HISTORY_SECONDS * (np.arange(quarters) + 0.5), now, outdoor_c
        )

    def measured(self, start: int, end: int) -> tuple[Series, Floats]:
        """Quarter-hours as they were, the plan's doing included, and the room temperature."""
        history, indoor_c = to_series(self._store.history(start, end), start, end, HISTORY_SECONDS)
        return replace(history, states=self._store.states(start, end)), indoor_c

    def _outlook(
        self,
        slot_start: int,
        slot_seconds: int,
        slots: int,
        so_far: SlotMean | None,
        outdoor_c: float | None,
        now: float,
        states: Mapping[int, UnitState] | None,
        *,
        closely: bool = True,
    ) -> Outlook | None:
        model, step = self.model, self._step
        if model is None:
            return None
        start = slot_start // step * step
        steps = -((start - slot_start - slots * slot_seconds) // step)
        try:
            stored = self._recent = self._read_recent(model, start - RECENT_SECONDS, start)
        except OSError as error:
            self.saving.failed(error)
            return None
        latest = np.array([*self._unsaved, *([so_far] if so_far else [])], dtype=np.float64)
        rows = np.concatenate([stored.rows, latest.reshape(-1, stored.rows.shape[1])])
        recent, _ = to_series(rows, start - RECENT_SECONDS, start, step)
        grid = stored.states.copy()
        for quarter, state in {**self._unsaved_states, **(states or {})}.items():
            if start - RECENT_SECONDS <= quarter < start:
                grid[(quarter - start) // HISTORY_SECONDS] = state
        forecast = model.predict(
            _with_states(recent, grid),
            self.weather.expect(start + step * (np.arange(steps) + 0.5), now, outdoor_c),
            hindsight=stored.hindsight,
            closely=closely,
        )
        edges = slot_start - start + slot_seconds * np.arange(slots + 1)
        power_w, p10_w, p90_w = (
            watts.copy()
            if slot_seconds == step and slot_start == start
            else _means_between(watts, step, edges)
            for watts in (forecast.power_w, forecast.p10_w, forecast.p90_w)
        )
        return Outlook(power_w, p10_w, p90_w, forecast)

    def _read_recent(self, model: Model, start: int, end: int) -> _Recent:
        held, rows, since = self._recent, np.empty((0, len(SlotMean._fields))), start
        states = np.full(((end - start) // HISTORY_SECONDS, len(UnitState._fields)), np.nan, np.float32)
        hindsight = held.hindsight if held is not None and held.model is model else {}
        if held is not None and held.model is model and len(held.rows) and start < held.end <= end:
            rows = held.rows[np.searchsorted(held.rows[:, 0], start) :]
            since = max(start, int(held.rows[-1, 0]) + HISTORY_SECONDS)
            kept = (held.end - start) // HISTORY_SECONDS
            states[:kept] = held.states[-kept:]
        if (fresh := self._store.states(since - since % HISTORY_SECONDS, end)) is not None:
            states[-len(fresh) :] = fresh
        return _Recent(model, np.concatenate([rows, self._store.history(since, end)]), states, end, hindsight)


def _with_states(series: Series, quarters: NDArray[np.float32] | None) -> Series:
    """With the plan's part taken out of the power. An hour has the state of its last quarter."""
    if quarters is None:
        return series
    states, fields = quarters, UnitState._fields
    if series.step_seconds > HISTORY_SECONDS:
        parts = quarters.reshape(len(series), -1, quarters.shape[1])
        states, summed = parts[:, -1].copy(), [fields.index("held"), fields.index("plan_w")]
        states[:, fields.index("seen_w")] = np.nan
        states[:, summed] = parts[:, :, summed].mean(axis=1)
    return replace(series, power_w=series.power_w - or_zero(states[:, fields.index("plan_w")]), states=states)


def to_series(rows: NDArray[np.float64], start: int, end: int, step: int) -> tuple[Series, Floats]:
    """Stored means on a regular grid, and the room temperature beside them. A short mean outranks a long."""
    grid = np.full(((end - start) // HISTORY_SECONDS, 4), np.nan)
    lengths = rows[:, 1]
    for seconds in sorted({*lengths[:1], *lengths[1:][lengths[1:] != lengths[:-1]]}, reverse=True):
        for piece in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[piece : piece + _ROWS_AT_ONCE]
            alike = some.compress(some[:, 1] == seconds, axis=0)
            first = (alike[:, 0].astype(np.int64) - start) // HISTORY_SECONDS
            for part in range(int(seconds) // HISTORY_SECONDS):
                inside = (first + part >= 0) & (first + part < len(grid))
                grid[first[inside] + part] = alike.compress(inside, axis=0)[:, 2:]
    if step > HISTORY_SECONDS:
        parts = grid.reshape(-1, step // HISTORY_SECONDS, 4)
        known = np.isfinite(parts).sum(axis=1)
        grid = np.nansum(parts, axis=1) / np.where(known > 0, known, np.nan)
        grid[known[:, 0] < parts.shape[1] * 2 / 3, 0] = np.nan
    power_w, outdoor_c, indoor_c = grid.T[:3].copy()  # Views would keep the fourth column too.
    return Series(start, step, power_w, outdoor_c, grid[:, 3] > 0), indoor_c


def _means_between(watts: Floats, step: int, edges: NDArray[np.int64]) -> Floats:
    joules = np.concatenate([[0.0], np.cumsum(watts) * step])
    means = np.diff(np.interp(edges, step * np.arange(len(joules)), joules)) / np.diff(edges)
    return np.asarray(np.maximum(means, 0.0), dtype=np.float64)
