"""Keeps a zone's live load readings, and says what they mean for the coming slots."""

import logging
import math
from collections import deque
from collections.abc import Mapping, Sequence
from itertools import accumulate
from statistics import fmean
from typing import NamedTuple

import numpy as np

from heatbid.protocol.envelope import Drop, Refused
from heatbid.protocol.messages import MAX_KW, Bid, Load
from heatbid.protocol.slots import OUTLOOK_SLOTS, Timetable
from market.need.estimate import DAY, LIKE_DAYS, other_rise_kw, spread_kw, usual_rise_kw
from market.need.fleet import (
    REMEMBERED_SLOTS,
    Fleet,
    call_margin_kw,
    margin_kw,
    read_fleet,
    relief_kw,
    to_buy_kw,
)
from market.need.sense import MOST_CAPACITIES, confirms, is_leap, is_possible, without_glitches
from market.storage.store import Store

log = logging.getLogger(__name__)

MOST_AHEAD_SECONDS = 30
_MOST_READINGS = 4096
_PEAK_SLOTS = 16
_NEWEST_ERROR, _OLDER_ERRORS = 0.4, 0.45
_LASTING = 0.77
"""Of what the load before the call differs from the estimate, this share holds for the slot's mean."""
_HELD_BACK = 0.45
"""Of the awards that have just ended: what the load before the call lacks, as homes come back in turns."""
_CALL_SHARE, _LEFT_SHARE = 0.38, 0.28
"""Of the margin: what the call keeps, and how much less the gate does. What it buys in vain is lost."""
_AMPLE_SHARE = 0.15
"""Of the rest of the margin, as far as the homes can easily keep it up: what the call keeps too."""


class _Estimate(NamedTuple):
    free_kw: float
    """Before `error_kw` was added."""
    fleet: Fleet
    error_kw: float
    call_room_kw: float = 0.0


class LiveNeed:
    """Slot means are stored, so what has been learned outlasts a restart."""

    def __init__(
        self, zone: str, capacity_kw: float, caution: float, timetable: Timetable, store: Store
    ) -> None:
        self._zone, self._capacity_kw, self._caution = zone, capacity_kw, caution
        self._timetable, self._store = timetable, store
        self._readings: deque[Load] = deque(maxlen=_MOST_READINGS)
        self._free_kw: dict[int, float] | None = None
        self._estimates: dict[int, _Estimate] = {}
        self._spread: tuple[int, float] | None = None
        self._silent = False
        self._leap: Load | None = None
        self.latest: Load | None = None
        """The latest that is believed."""

    def take(self, load: Load, now: float) -> None:
        age = now - load.measured_at
        if not -MOST_AHEAD_SECONDS <= age <= self._timetable.slot_seconds:
            kind = Drop.LATE if age > 0 else Drop.EARLY
            raise Refused(f"expired or early: it was measured {age:.0f} s ago", kind)
        if (last := self._leap or self.latest) and load.measured_at <= last.measured_at:
            raise Refused("superseded: a later reading has been taken", Drop.SUPERSEDED)
        kw, capacity_kw = load.load_kw, self._capacity_kw
        if not is_possible(kw, capacity_kw):
            cause = f"{kw:g} kW is over {MOST_CAPACITIES} times capacity_kw; is it in watts?"
            raise Refused(f"implausible: {cause}", Drop.IMPLAUSIBLE)
        before_kw, leap, self._leap = self.latest.load_kw if self.latest else None, self._leap, None
        if leap and confirms(kw, leap.load_kw, before_kw, capacity_kw):
            self._believe(leap)
            before_kw = leap.load_kw
        if is_leap(kw, before_kw, capacity_kw):
            self._leap = load
            log.warning("%s: a load of %g kW counts only if the next reading bears it out", self._zone, kw)
        else:
            self._believe(load)

    def _believe(self, load: Load) -> None:
        before = self.latest
        self._readings.append(load)
        self.latest = load
        if before and (ended := self._timetable.current(before.measured_at)) != self._timetable.current(
            load.measured_at
        ):
            self._close_slot(ended)

    def needs_kw(
        self,
        slot_start: int,
        bids: Sequence[Bid],
        now: float,
        shares: Mapping[str, float] | None = None,
        *,
        caution: float | None = None,
    ) -> list[float] | None:
        """For that slot and the outlook's others, or None with no fresh reading.

        `shares` says how much of the bids' offers is counted, for the homes with a poor record.
        """
        seconds, capacity_kw = self._timetable.slot_seconds, self._capacity_kw
        level_kw = self._level_kw(now)
        if level_kw is None:
            return None
        slots = REMEMBERED_SLOTS if any(bid.recovery_kw is None for bid in bids) else 1
        awards_kw = [self._awarded_kw(slot_start - back * seconds) for back in range(1, slots + 1)]
        fleet = read_fleet([self._within_rating(bid) for bid in bids], awards_kw)
        for home in fleet.deferred_kw:
            fleet.deferred_kw[home] *= (shares or {}).get(home, 1)
        learned_kw = self._learned(slot_start)
        fleet_share = fleet.now_kw / max(level_kw, fleet.now_kw) if fleet.now_kw else 0.0
        free_kw = level_kw + fleet.change_kw + other_rise_kw(learned_kw, slot_start, seconds, fleet_share)
        if bids:
            free_kw += self._lasting_error_kw(slot_start, free_kw, fleet, level_kw, now)
        later = range(slot_start + seconds, slot_start + OUTLOOK_SLOTS * seconds, seconds)
        rises_kw = (usual_rise_kw(learned_kw, start, seconds) for start in later)
        excesses_kw = list(accumulate(rises_kw, initial=free_kw - capacity_kw))
        room_kw = full_kw = self._spread_kw(slot_start) * (self._caution if caution is None else caution)
        call_room_kw, left_kw = _CALL_SHARE * full_kw, _LEFT_SHARE * full_kw
        if fleet.spare_kwh:
            room_kw = margin_kw(room_kw, excesses_kw[:_PEAK_SLOTS], seconds / 3600, fleet)
            call_room_kw = call_margin_kw(call_room_kw, excesses_kw[:_PEAK_SLOTS], seconds / 3600, fleet)
        call_room_kw += _AMPLE_SHARE * max(room_kw - _CALL_SHARE * full_kw, 0.0)
        first_kw = room_kw
        if on_call_kw := sum(bid.volume_kw for bid in bids if bid.on_call):
            # With few bids on call, the gate cannot leave much to them.
            first_kw += (call_room_kw - left_kw - room_kw) * on_call_kw / max(on_call_kw, full_kw)
            self._estimates[slot_start] = self._estimates[slot_start]._replace(call_room_kw=call_room_kw)
        needs_kw = (
            to_buy_kw(excesses_kw[0] + first_kw, fleet, bids),
            *(kw + room_kw for kw in excesses_kw[1:]),
        )
        return [round(min(max(kw, 0.0), MAX_KW), 3) for kw in needs_kw]

    def call_kw(self, slot_start: int, bids: Sequence[Bid] = ()) -> float:
        """The relief in the rest of the slot that would keep its mean under the capacity."""
        seconds, estimate = self._timetable.slot_seconds, self._estimates.get(slot_start)
        loads_kw = [load.load_kw for load in self._readings if load.measured_at >= slot_start]
        if estimate is None or not loads_kw:
            return 0.0
        before_kw, awards_kw = self._awarded_kw(slot_start - seconds), self._awarded_kw(slot_start)
        foreseen_kw = estimate.free_kw + estimate.error_kw - relief_kw(awards_kw, estimate.fleet)
        ended_kw = sum(kw for home, kw in before_kw.items() if home not in awards_kw)
        mean_kw = foreseen_kw + _LASTING * (fmean(loads_kw) - foreseen_kw) + _HELD_BACK * ended_kw
        rest = 1 - self._timetable.call(0) / seconds
        excess_kw = (mean_kw + estimate.call_room_kw - self._capacity_kw) / rest
        return round(min(to_buy_kw(excess_kw, estimate.fleet.among(bids), bids), MAX_KW), 3)

    def _within_rating(self, bid: Bid) -> Bid:
        """The intake has checked the baseline and the present use, but not the plan."""
        if (bid.planned_kw or 0) <= 0 or (home := self._store.enrolment(bid.home)) is None:
            return bid
        return bid.model_copy(update={"planned_kw": min(bid.planned_kw or 0, home.rated_kw)})

    def _lasting_error_kw(
        self, slot_start: int, free_kw: float, fleet: Fleet, level_kw: float, now: float
    ) -> float:
        """On an unusual day a street's baselines err together, so the last error partly goes on."""
        before = self._estimates.get(present := slot_start - self._timetable.slot_seconds)
        error_kw = 0.0
        if before is not None:
            missed_kw = level_kw - before.free_kw + self._relief_kw(present, before.fleet, now)
            error_kw = _NEWEST_ERROR * missed_kw + _OLDER_ERRORS * before.error_kw
        self._estimates = {present: before} if before else {}
        self._estimates[slot_start] = _Estimate(free_kw, fleet, error_kw)
        return error_kw

    def _spread_kw(self, slot_start: int) -> float:
        """Worked out once an hour, since it takes in weeks of slots."""
        if self._spread is None or self._spread[0] != slot_start // 3600:
            kw = spread_kw(self._learned(slot_start), self._timetable.slot_seconds, self._capacity_kw)
            self._spread = slot_start // 3600, kw
        return self._spread[1]

    def _awarded_kw(self, slot_start: int) -> dict[str, float]:
        return self._store.winners(self._zone, slot_start, self._timetable.slot_seconds)

    def _relief_kw(self, start: int, fleet: Fleet, now: float) -> float:
        """The mean of what the present slot's awards have taken off the load so far."""
        call = self._timetable.call(start)
        at_gate_kw = relief_kw(self._store.winners(self._zone, start, max(call - start, 1)), fleet)
        called_kw = relief_kw(self._awarded_kw(start), fleet) - at_gate_kw
        return at_gate_kw + (called_kw and called_kw * max(now - call, 0) / (now - start))

    def _level_kw(self, now: float) -> float | None:
        """The mean so far in the latest reading's slot, which is the span that the homes report too."""
        seconds, latest = self._timetable.slot_seconds, self.latest
        silent = latest is None or now - latest.measured_at > seconds
        if silent != self._silent:
            log.warning("%s: load readings %s", self._zone, "are missing" if silent else "are back")
        self._silent = silent
        if latest is None or silent:
            return None
        since = self._timetable.current(latest.measured_at)
        return fmean(load.load_kw for load in self._readings if load.measured_at >= since)

    def _close_slot(self, start: int) -> None:
        end = start + self._timetable.slot_seconds
        while self._readings[0].measured_at < start:
            self._readings.popleft()
        if loads_kw := [load.load_kw for load in self._readings if load.measured_at < end]:
            self._store.add_load(self._zone, start, fmean(loads_kw))
            if self._free_kw is not None:
                self._free_kw |= self._store.free_loads(self._zone, start, self._timetable.slot_seconds)

    def _learned(self, slot_start: int) -> dict[int, float]:
        """Mean load of the recent slots that no auction disturbed."""
        seconds = self._timetable.slot_seconds
        since = slot_start - seconds * (1 + min(LIKE_DAYS * DAY // seconds, 4 * LIKE_DAYS * 96))
        if self._free_kw is None:
            stored_kw = self._store.free_loads(self._zone, since, seconds)
            sane_kw = without_glitches(np.array([*stored_kw.values()], float), self._capacity_kw).tolist()
            self._free_kw = {at: kw for at, kw in zip(stored_kw, sane_kw, strict=True) if math.isfinite(kw)}
        while self._free_kw and (oldest := next(iter(self._free_kw))) < since:
            del self._free_kw[oldest]
        return self._free_kw
