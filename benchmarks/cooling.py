"""The guard's cooling rate against the real fall of measured rooms, while their heat pumps stood still.

usage: .venv/bin/python benchmarks/cooling.py HOME.csv...

Each file has hourly rows of time, power_w, outdoor_c and indoor_c.
The rate is learned anew each week from the 60 days before.
Exits with 1 if a room fell further than foreseen by more than the guard's margin.
"""

import csv
import sys
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from edge.devices.heat_pump import RUNNING_W
from edge.forecast.series import HOUR, Floats
from edge.guard.objections import ROOM_MARGIN_C
from edge.house.cooling import cooling_per_hour

WEEK, LEARNED = 7 * 24, 60 * 24
LONGEST_HOURS, COLD_C = 2, 5.0
COLUMNS = "power_w", "outdoor_c", "indoor_c"


def stops(data: Floats, *, hidden: bool) -> Iterator[tuple[float, float]]:
    """Each stop's fall, foreseen and measured, at its worst hour. `hidden` hides the earlier stops."""
    power_w, outdoor_c, indoor_c = data
    still = power_w < RUNNING_W
    for week in range(2 * WEEK, len(power_w) - WEEK - LONGEST_HOURS, WEEK):
        past = slice(max(week - LEARNED, 0), week)
        rate = cooling_per_hour(power_w[past] + hidden * RUNNING_W, indoor_c[past], outdoor_c[past], HOUR)
        for first in range(week, week + WEEK):
            if not (power_w[first - 1] >= RUNNING_W and outdoor_c[first] < COLD_C):
                continue
            hours = 1 + np.arange(still[first : first + LONGEST_HOURS].cumprod().sum())
            fall_k = indoor_c[first - 1] - indoor_c[first - 1 + hours]
            foreseen_k = rate * (indoor_c[first - 1] - outdoor_c[first]) * hours
            if len(hours) and np.isfinite(fall_k).all():
                worst = (fall_k - foreseen_k).argmax()
                yield foreseen_k[worst], fall_k[worst]


def read(path: str) -> Floats:
    """Power, outdoor and room temperature for each hour. Gaps and impossible rooms are NaN."""
    with Path(path).open(newline="") as file:
        rows = list(csv.DictReader(file))
    hours = np.array([datetime.fromisoformat(row["time"]).timestamp() // HOUR for row in rows], int)
    data = np.full((3, np.ptp(hours) + 1), np.nan)
    data[:, hours - hours.min()] = [[float(row.get(name) or "nan") for row in rows] for name in COLUMNS]
    data[2, (data[2] < 8) | (data[2] > 32)] = np.nan
    return data


def main(*paths: str) -> int:
    homes = [read(path) for path in paths]
    worst_k = 0.0
    for name, hidden in ("as learned", False), ("with the past stops hidden", True):
        by_home = [found for data in homes if (found := list(stops(data, hidden=hidden)))]
        if not by_home:
            sys.exit("None of the homes has room readings in a cold stop.")
        foreseen_k, fall_k = np.concatenate(by_home).T
        beyond_k = fall_k - foreseen_k
        worst_k = max(worst_k, beyond_k.max())
        print(f"{name}: {len(fall_k)} stops in {len(by_home)} homes")
        print(f"  {foreseen_k.sum() / fall_k.sum():.1f} times the fall was foreseen")
        print(f"  {(beyond_k > 0).sum()} fell further, by {max(beyond_k.max(), 0):.2f} K at most")
    return int(worst_k > ROOM_MARGIN_C)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 1 else __doc__)
