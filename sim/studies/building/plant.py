"""The common PV plant and battery, run for the building as a whole."""

from dataclasses import dataclass

import numpy as np

from edge.forecast.series import Floats

ONE_WAY_EFFICIENCY = 0.95


@dataclass(frozen=True, slots=True)
class Output:
    """What the owners share in each hour. PV that went into the battery is not in `solar_kwh`."""

    solar_kwh: Floats
    battery_kwh: Floats


def run_plant(pv_kwh: Floats, load_kwh: Floats, capacity_kwh: float) -> Output:
    """The battery starts empty, stores what the building cannot use, and covers what it then lacks."""
    solar, battery, stored = pv_kwh.copy(), np.zeros(len(pv_kwh)), 0.0
    for hour, surplus in enumerate((pv_kwh - load_kwh).tolist()):
        if surplus > 0:
            charge = min(surplus, (capacity_kwh - stored) / ONE_WAY_EFFICIENCY)
            solar[hour] -= charge
            stored = min(stored + charge * ONE_WAY_EFFICIENCY, capacity_kwh)
        else:
            drawn = min(-surplus / ONE_WAY_EFFICIENCY, stored)
            battery[hour] = drawn * ONE_WAY_EFFICIENCY
            stored -= drawn
    return Output(solar, battery)
