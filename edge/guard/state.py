"""What the guard remembers, and what it is told.

Its clock is monotonic and stands still while the agent is not running. So no change of the wall
clock and no restart can shorten a rest or empty a daily count.
"""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import BeforeValidator, PlainSerializer

from edge.devices.heat_pump import Nudge, Reading
from edge.guard.reasons import Reason

DEFAULT_COOLING_PER_HOUR = 1 / 12
_StoredReason = Annotated[
    Reason,
    BeforeValidator(lambda name: Reason.__members__.get(name, name) if isinstance(name, str) else name),
    PlainSerializer(lambda reason: reason.name, when_used="json"),
]
"""Stored by name, so that rewording its sentence does not damage the guard's memory."""


@dataclass(frozen=True, slots=True)
class Order:
    """An accepted award, on the guard's clock. A cap of 0 W is a stop."""

    cap_w: float
    baseline_w: float
    starts: float
    ends: float
    planned: bool = False
    """It is the plan's own, in a unit that cannot be eased."""


@dataclass(frozen=True, slots=True)
class Curtailment:
    """From the first write until the release has been read back."""

    order: Order
    cap_w: float
    began: float
    stopped_at: float | None = None
    obeyed_at: float = 0.0
    """When the power was last within the cap, or the cap was last lowered."""
    rewrites: int = 0
    ending: _StoredReason | None = None
    """Set once the release is decided; nothing takes it back."""


@dataclass(frozen=True, slots=True)
class Nudged:
    """From the first write of a gentle command until its release has been read back."""

    nudge: Nudge
    began: float
    writes_per_command: int
    rewrites: int = 0
    ending: _StoredReason | None = None


@dataclass(frozen=True, slots=True)
class Reheating:
    """A unit that heats its tank gives the rooms nothing, just as if it were curtailed."""

    water_c: float
    """The tank's lowest temperature since its last counted rise."""
    since: float
    debt: float = 0.0
    """Seconds spent on the tank, less half of the seconds since."""


@dataclass(frozen=True)
class GuardState:
    at: float = 0.0
    curtailment: Curtailment | None = None
    debt: float = 0.0
    """Seconds curtailed, less the seconds free since."""
    withheld_hours: float = 0.0
    """Hours of the usual heat that the house has gone without. It fades as the heating catches up."""
    usual_w: float = 0.0
    """The baseline of the last curtailment, against which the catching up is measured."""
    reheating: Reheating | None = None
    """Kept only while there is no room temperature."""
    compressor_on: bool | None = None
    compressor_since: float = 0.0
    starts: tuple[float, ...] = ()
    blocks: tuple[float, ...] = ()
    writes: tuple[float, ...] = ()
    no_stop_until: float = 0.0
    hands_off_until: float = 0.0
    hands_off_reason: _StoredReason = Reason.RESTING
    failures: int = 0
    """Curtailments in a row that the unit refused or ignored."""
    recovering_until: float = 0.0
    wary_until: float = 0.0
    """The backup heater came on during a recovery, so curtailments are shorter and dearer until then."""
    sensors: frozenset[str] = frozenset()
    """The optional readings that this home is known to have."""
    blocked_since: float | None = None
    """Since when the unit has been held down without a break, by us or by anyone."""
    nudged: Nudged | None = None
    eased_hours: float = 0.0
    """Like `withheld_hours`, for nudges. It is below zero after preheating."""
    no_nudge_until: float = 0.0
    no_heat_until: float = 0.0
    nudge_failures: int = 0
    strained_until: float = 0.0
    """The backup heater has run lately, so the compressor has little to catch up with."""

    @property
    def stopped(self) -> bool:
        """A block of ours is in force."""
        return self.curtailment is not None and self.curtailment.stopped_at is not None

    def aged(
        self, at: float, debt: float, withheld_hours: float, reheating: Reheating | None, **more: float
    ) -> "GuardState":
        """With what changes at every tick. `dataclasses.replace` would be a third of a quiet tick."""
        later = object.__new__(GuardState)
        vars(later).update(
            vars(self), at=at, debt=debt, withheld_hours=withheld_hours, reheating=reheating, **more
        )
        return later


class Situation(NamedTuple):
    """The home as the guard sees it now."""

    reading: Reading
    read_at: float
    indoor_floor_c: float
    hot_water_floor_c: float
    veto: Reason | None = None
    """A cause outside the heat pump, such as the homeowner or the clock, that forbids curtailing."""
    cooling_per_hour: float = DEFAULT_COOLING_PER_HOUR
    """With the heat off, the room loses this share of its lead over the outdoor air each hour."""
    usual_low_c: float | None = None
    """What the room falls to in a day such as this, with no curtailment."""
    cap_held: bool = True
    """False when the control registers no longer hold what was written."""
    setback: float = 0.0
    """The share of its usual heat that the house goes without in its leanest hours of the day."""
    block_found: bool = False
    """The control registers hold a block that is not ours."""
    indoor_ceiling_c: float | None = None
    """None where the homeowner has not allowed heat to be added."""
    flat_out: bool = False
    """The compressor has run at its limit for hours."""
