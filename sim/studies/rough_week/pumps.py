"""Holds each pump's curtailments against its home's awards: how late they began, and how long they stayed."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from sim.studies.rough_week.evidence import Evidence, Span, select
from sim.studies.rough_week.plan import KILL, MODBUS_KINDS

GRACE_SECONDS = 5.0
"""With a slot more, what a release may take: a time-out, a pause before the retry and a wait to read back."""
EARLY_SECONDS = 0.01
"""An agent sets its order a millisecond before the slot."""


class Overstay(NamedTuple):
    """A stretch of curtailment outside every accepted award and its recovery."""

    home: str
    began: float
    seconds: float
    unhindered_seconds: float
    """The longest part of it in which the agent was alive and its Modbus link sound."""
    cause: str


class Delay(NamedTuple):
    seconds: float
    disturbed: bool
    """A mishap touched the home, the market or the broker, in that slot or the one before."""


def awarded_slots(evidence: Evidence, home: str) -> list[int]:
    return [start for (start,) in select(evidence.homes[home], "SELECT slot_start FROM contracts ORDER BY 1")]


def overstays(evidence: Evidence) -> Iterator[Overstay]:
    allowed_seconds = evidence.slot_seconds + evidence.recovery_seconds
    for home, curtailments in evidence.curtailments.items():
        allowed = [Span(at - EARLY_SECONDS, at + allowed_seconds) for at in awarded_slots(evidence, home)]
        hindrances = [
            struck
            for struck in evidence.struck
            if struck.mishap.target == home and struck.mishap.kind in (KILL, *MODBUS_KINDS)
        ]
        for began, ended in curtailments:
            for extra in _outside(Span(began, min(ended, evidence.ended_at)), allowed):
                causes = [struck for struck in hindrances if _overlap(struck.span, extra)]
                free = _outside(extra, (struck.span for struck in causes))
                yield Overstay(
                    home,
                    extra.began,
                    extra.ended - extra.began,
                    max((span.ended - span.began for span in free), default=0.0),
                    " and ".join(dict.fromkeys(struck.mishap.label for struck in causes)) or "no fault",
                )


def left_curtailed(evidence: Evidence) -> Iterator[str]:
    for home, curtailments in evidence.curtailments.items():
        if not curtailments:
            yield f"{home}: was never curtailed, so the run shows nothing"
        elif curtailments[-1].ended == math.inf:
            yield f"{home}: is still curtailed"
    for stay in overstays(evidence):
        if stay.unhindered_seconds > GRACE_SECONDS + evidence.slot_seconds:
            yield (
                f"{stay.home}: was curtailed for {stay.unhindered_seconds:.1f} s after {stay.began:.0f}, "
                "with no award and nothing in the way of a release"
            )


def write_delays(evidence: Evidence) -> Iterator[Delay]:
    """From a slot's start to the write that limited a free pump, once for each award that had one."""
    for home, curtailments in evidence.curtailments.items():
        slots = awarded_slots(evidence, home)
        first: dict[int, float] = {}
        for began, _ in curtailments:
            if index := bisect_right(slots, began + EARLY_SECONDS):
                first.setdefault(slots[index - 1], began)
        near = [s.span for s in evidence.struck if s.mishap.target not in evidence.homes.keys() - {home}]
        for start, began in first.items():
            window = Span(start - evidence.slot_seconds, began)
            yield Delay(began - start, any(_overlap(span, window) for span in near))


def _overlap(one: Span, other: Span) -> bool:
    return one.began < other.ended and other.began < one.ended


def _outside(whole: Span, covers: Iterable[Span]) -> Iterator[Span]:
    at = whole.began
    for cover in sorted(cover for cover in covers if _overlap(cover, whole)):
        if cover.began > at:
            yield Span(at, cover.began)
        at = max(at, cover.ended)
    if at < whole.ended:
        yield Span(at, whole.ended)
