"""Joins history files on one grid of slots."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np

from edge.forecast.series import HOUR, Floats, Ints, Series
from market.protocol.errors import InputError
from market.protocol.tables import read_table


@dataclass(frozen=True, eq=False)
class History:
    """Slot means from `start`, NaN where unknown. `notes` say how the files were understood."""

    start: int
    step_seconds: int
    power_w: Floats
    outdoor_c: Floats
    indoor_c: Floats
    notes: tuple[str, ...] = ()

    @property
    def times(self) -> Ints:
        return self.start + self.step_seconds * np.arange(len(self.power_w), dtype=np.int64)

    @property
    def series(self) -> Series:
        undisturbed = np.zeros(len(self.power_w), dtype=np.bool_)
        return Series(self.start, self.step_seconds, self.power_w, self.outdoor_c, undisturbed)


def read_history(paths: Sequence[Path], zone: tzinfo | None = None, step_seconds: int = HOUR) -> History:
    """`zone` is for times that carry no offset. Raises InputError."""
    names = ("power_w", "outdoor_c")
    tables = [read_table(path, ("time", *names), 32 << 20) for path in paths]
    slots = np.concatenate([table.times("time", zone) for table in tables]).astype(np.int64) // step_seconds
    if not len(slots):
        raise InputError(f"{paths[0]}: holds no readings")
    first, means = int(slots.min()), []
    for name in names:
        values = np.array([float(cell or "nan") for table in tables for cell in table.columns[name]])
        known = np.isfinite(values)
        counts = np.bincount(slots - first, known)
        means.append(np.bincount(slots - first, np.nan_to_num(values)) / np.where(counts, counts, np.nan))
    return History(first * step_seconds, step_seconds, means[0], means[1], np.full(len(means[0]), np.nan))
