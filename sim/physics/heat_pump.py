"""A heat pump with its own controller: compressor, hot-water priority, defrost and backup heater."""

import math
from dataclasses import dataclass
from typing import Literal

from sim.physics.house import House

Kind = Literal["inverter", "on-off", "two-stage"]

TANK_START_C = 45.0
TANK_STOP_C = 52.0
TANK_COIL_K = 5.0
HYSTERESIS_K = 2.5
CATCH_UP_SECONDS = 1800.0
"""An inverter aims to close a gap in loop temperature in this time."""
INTEGRAL_SECONDS = 5400.0
LARGEST_DEBT_K = 3.0
"""The controller sums its gap, as degree minutes do, and so makes up for a stop afterwards."""
SHORTEST_RUN_SECONDS = 600.0
SHORTEST_REST_SECONDS = 300.0
DEFROST_SECONDS = 360.0
BACKUP_GAP_K = 5.0
BACKUP_DELAY_SECONDS = 3600.0
"""The backup heater joins when the compressor has left the loop `BACKUP_GAP_K` short for this long."""


@dataclass(frozen=True, slots=True)
class Unit:
    """A heat pump's data sheet. Powers are electric."""

    kind: Kind
    rated_w: float
    lowest_share: float = 0.25
    """An inverter's lowest modulation."""
    carnot_share: float = 0.5
    air_source: bool = True
    backup_w: float = 3000.0
    standby_w: float = 15.0

    @property
    def lowest_w(self) -> float:
        return self.rated_w * {"inverter": self.lowest_share, "two-stage": 0.5, "on-off": 1.0}[self.kind]

    def cop(self, outdoor_c: float, water_c: float) -> float:
        """A share of the Carnot limit between evaporator and condenser."""
        evaporator_c = outdoor_c - 8.0 if self.air_source else 0.15 * outdoor_c - 4.0
        lift_k = water_c + 4.0 - evaporator_c
        return self.carnot_share * (water_c + 277.15) / (lift_k if lift_k > 25.0 else 25.0)


def frost_per_second(outdoor_c: float) -> float:
    """At full power the coil is iced after 50 minutes near 0 °C, and later in colder, drier air."""
    if outdoor_c >= 6.0:
        return 0.0
    return (min(1.0, (6.0 - outdoor_c) / 5.0) if outdoor_c > 0 else math.exp(outdoor_c / 14.0)) / 3000.0


class HeatPump:
    """After `step`, the attributes say what the unit did during that step."""

    def __init__(self, unit: Unit, loop_j_per_k: float, frost: float) -> None:
        self.unit = unit
        self.cap_w: float | None = None
        self.power_w = unit.standby_w
        self.compressor_w = self.backup_w = self.loop_heat_w = self.tank_heat_w = 0.0
        self.tank_start_c = TANK_START_C
        self.starts = 0
        self.defrost_left_seconds = 0.0
        self._lowest_w = unit.lowest_w
        self._catch_up_w_per_k = loop_j_per_k / CATCH_UP_SECONDS
        self._frost = frost
        self._charging_tank = False
        self._heating = True
        self.unchanged_seconds = math.inf
        self._short_seconds = self._debt_k = 0.0

    def step(self, seconds: float, house: House, outdoor_c: float, target_c: float, load_w: float) -> None:
        """Run towards a loop temperature of `target_c`, at which the emitters give off `load_w`."""
        unit = self.unit
        if self.defrost_left_seconds > 0:
            self.unchanged_seconds += seconds
            self._defrost(seconds)
            return
        gap_k = target_c - house.flow_c
        self._charging_tank = house.tank_c < (TANK_STOP_C if self._charging_tank else self.tank_start_c)
        debt_k = self._debt_k + gap_k * seconds / INTEGRAL_SECONDS
        if -LARGEST_DEBT_K < debt_k < LARGEST_DEBT_K:
            self._debt_k = debt_k
        demand_k = gap_k + self._debt_k
        self._heating = demand_k > (-HYSTERESIS_K if self._heating else HYSTERESIS_K)
        water_c = house.tank_c + TANK_COIL_K if self._charging_tank else house.flow_c
        cop = unit.cop(outdoor_c, water_c) * (1.0 - 0.12 * self._frost)

        allowed_w = math.inf if self.cap_w is None else self.cap_w - unit.standby_w
        compressor_w = self._wanted_w(demand_k, load_w, cop)
        if compressor_w > allowed_w:
            compressor_w = self._within(allowed_w)
        if (compressor_w > 0) != (self.compressor_w > 0):
            self.unchanged_seconds = 0.0
            self.starts += compressor_w > 0
        self.unchanged_seconds += seconds

        if gap_k < HYSTERESIS_K:
            self._short_seconds = 0.0
        elif gap_k > BACKUP_GAP_K and compressor_w >= unit.rated_w and not self._charging_tank:
            self._short_seconds += seconds
        backup = self._short_seconds > BACKUP_DELAY_SECONDS and compressor_w + unit.backup_w <= allowed_w

        self.compressor_w = compressor_w
        self.backup_w = unit.backup_w if backup else 0.0
        self.power_w = unit.standby_w + compressor_w + self.backup_w
        self.tank_heat_w = compressor_w * cop if self._charging_tank else 0.0
        self.loop_heat_w = compressor_w * cop - self.tank_heat_w + self.backup_w
        if compressor_w and unit.air_source:
            self._frost += seconds * frost_per_second(outdoor_c) * compressor_w / unit.rated_w
            if self._frost >= 1.0:
                self.defrost_left_seconds = DEFROST_SECONDS

    def _wanted_w(self, demand_k: float, load_w: float, cop: float) -> float:
        unit = self.unit
        running = self.compressor_w > 0
        if not running and self.unchanged_seconds < SHORTEST_REST_SECONDS:
            return 0.0
        if self._charging_tank:
            return unit.rated_w
        if not self._heating:
            return self._lowest_w if running and self.unchanged_seconds < SHORTEST_RUN_SECONDS else 0.0
        if unit.kind == "inverter":
            return min(max((load_w + demand_k * self._catch_up_w_per_k) / cop, self._lowest_w), unit.rated_w)
        second_stage = demand_k > (0.0 if self.compressor_w > self._lowest_w else 1.4 * HYSTERESIS_K)
        return unit.rated_w if second_stage else self._lowest_w

    def _within(self, allowed_w: float) -> float:
        if allowed_w < self._lowest_w:
            return 0.0
        return allowed_w if self.unit.kind == "inverter" else self._lowest_w

    def _defrost(self, seconds: float) -> None:
        """The cycle runs backwards, on heat from the loop. Once begun it ends, whatever the cap."""
        self.defrost_left_seconds -= seconds
        self._frost = self.backup_w = self.tank_heat_w = 0.0
        self.compressor_w = max(self._lowest_w, 0.5 * self.unit.rated_w)
        self.loop_heat_w = -1.5 * self.compressor_w
        self.power_w = self.unit.standby_w + self.compressor_w
