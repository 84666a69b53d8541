"""The guard's cooling rate against the real fall of measured rooms, while their heat pumps stood still.

usage: .venv/bin/python benchmarks/cooling.py SCORER HOME.csv...

SCORER is score_room.py, which reads the homes. The rate is learned anew each week from the 60 days before.
Exits with 1 if a room fell further than foreseen by more than the guard's margin.
"""

import runpy
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from edge.devices.heat_pump import RUNNING_W
from edge.forecast.series import HOUR, Floats
from edge.guard.objections import ROOM_MARGIN_C
from edge.house.cooling import cooling_per_hour

WEEK, LEARNED = 7 * 24, 60 * 24
LONGEST_HOURS, COLD_C = 2, 5.0


def stops(data: Floats, *, hidden: bool) -> Iterator[tuple[float, float]]:
    """The fall as foreseen and as measured. With `hidden`, the guard learns as if the unit never stood."""
    power_w, outdoor_c, indoor_c = data.T[1:]
    still = power_w < RUNNING_W
    for week in range(2 * WEEK, len(data) - WEEK - LONGEST_HOURS, WEEK):
        past = slice(max(week - LEARNED, 0), week)
        rate = cooling_per_hour(power_w[past] + hidden * RUNNING_W, indoor_c[past], outdoor_c[past], HOUR)
        for first in range(week, week + WEEK):
            if not (power_w[first - 1] >= RUNNING_W and outdoor_c[first] < COLD_C):
                continue
            for hours in range(1, LONGEST_HOURS + 1):
                fall_k = indoor_c[first - 1] - indoor_c[first + hours - 1]
                if still[first : first + hours].all() and np.isfinite(fall_k):
                    yield rate * (indoor_c[first - 1] - outdoor_c[first]) * hours, fall_k


def main(scorer_path: str, *paths: str) -> int:
    homes = [runpy.run_path(scorer_path)["read"](Path(path)) for path in paths]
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
    sys.exit(main(*sys.argv[1:]) if len(sys.argv) > 2 else __doc__)
