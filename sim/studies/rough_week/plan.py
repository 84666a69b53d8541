"""What goes wrong, to whom and when, drawn from a seed."""

import random
from typing import NamedTuple

MARKET, BROKER = "market", "broker"
OUTAGE, KILL, JUMP = "outage", "kill", "clock-jump"
MODBUS_KINDS = (
    "timeout",
    "dropped-link",
    "reboot",
    "refused",
    "marker",
    "stuck",
    "ignored-writes",
    "lost-writes",
    "undone-writes",
)
JUMPS_SECONDS = (3, 60, 3600, 86400, 365 * 86400)
LONGEST_SLOTS = 6
SLOTS_PER_DAY = 96


class Mishap(NamedTuple):
    """Times are in slots."""

    at: float
    kind: str
    target: str
    """A home, the market or the broker."""
    lasts: float
    aimed: bool = False
    """It waits a little for the home's pump to be curtailed, when it can do the most harm."""
    jump_seconds: int = 0

    @property
    def label(self) -> str:
        if self.kind in MODBUS_KINDS:
            return f"modbus {self.kind}"
        return f"{self.target if self.target in (MARKET, BROKER) else 'agent'} {self.kind}"

    @property
    def needs(self) -> tuple[str, ...]:
        """Mishaps that need the same thing take turns. Two clocks that were equally wrong would agree."""
        if self.kind == JUMP:
            return (JUMP,)
        return ("modbus" if self.kind in MODBUS_KINDS else self.kind, self.target)


def draw_mishaps(seed: int, homes: list[str], slots: int) -> list[Mishap]:
    """Every kind at least once, however short the run. In order of time."""
    chance = random.Random(seed)
    days = slots / SLOTS_PER_DAY
    home_days = days * len(homes)
    wanted = [
        (OUTAGE, [BROKER], 1.5 * days),
        (KILL, [MARKET], days),
        (JUMP, [MARKET], days / 2),
        (KILL, homes, home_days / 2),
        (JUMP, homes, home_days / 2),
        *((kind, homes, home_days / 6) for kind in MODBUS_KINDS),
    ]
    longest = min(LONGEST_SLOTS, slots / 8)
    return sorted(
        Mishap(
            at=chance.uniform(0, slots - longest),
            kind=kind,
            target=chance.choice(targets),
            lasts=chance.uniform(longest / 6, longest),
            aimed=targets is homes and number % 2 == 0,
            jump_seconds=chance.choice((-1, 1)) * chance.choice(JUMPS_SECONDS) if kind == JUMP else 0,
        )
        for kind, targets, count in wanted
        for number in range(max(1, round(count)))
    )
