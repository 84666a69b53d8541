"""Puts the zone's outlook into what the plan is made on. Pure."""

import numpy as np
from numpy.typing import NDArray

from edge.forecast.series import HOUR, Floats, Ints
from edge.outlook.zone import ZoneAhead
from edge.planning.controls import PAUSE_K
from edge.planning.schedule import Ahead, Schedule
from edge.storage.recorder import HISTORY_SECONDS as QUARTER

LIKELY_SHARE = 0.25
"""Of the price of power. An expected price of relief below it is not worth storing heat for."""
_HEADROOM = 1.05
"""Needs come in hard cold, when a unit stores only by running flat out. The heater ends a preheat."""
_START_SHARE = 0.13
"""Of the compressor's most."""
_CHARGE_QUARTERS = 2
_GOLDEN = 0.6180339887


def is_needed(zone: ZoneAhead, price: float) -> NDArray[np.bool_]:
    return zone.price > LIKELY_SHARE * abs(price)


def with_zone(ahead: Ahead, zone: ZoneAhead, *, storing: bool) -> Ahead:
    """No plan adds more than its share of the room.

    A home that is `storing` also counts on selling in the hours of need, as an offset that only an award
    carries out. It plans to sell only heat that it has stored, so that the room is no colder for it.
    """
    ahead = ahead._replace(room_w=zone.room_w)
    needed = is_needed(zone, float(ahead.worth.mean()))
    if not (storing and needed.any()):
        return ahead
    return ahead._replace(
        headroom=_HEADROOM,
        price=ahead.price + zone.price * needed,
        lowest_k=np.where(needed, np.maximum(ahead.lowest_k, 0), ahead.lowest_k),
        least_offset_k=np.where(needed & (ahead.most_offset_k > 0), -PAUSE_K, ahead.least_offset_k),
    )


def with_room_to_start(ahead: Ahead, top_w: float, offset_k: float) -> Ahead:
    """A preheat begins at full power, whatever its mean will be, so none begins where the room is small."""
    if offset_k > 0 or ahead.room_w is None or ahead.room_w[0] >= _START_SHARE * top_w:
        return ahead
    return ahead._replace(most_offset_k=np.append(0.0, ahead.most_offset_k[1:]))


def has_turn(ahead: Ahead, top_w: float, place_in_fleet: float) -> NDArray[np.bool_]:
    """A tank is filled at full power, so the homes take turns: as many as the room holds."""
    if ahead.room_w is None:
        return np.ones(len(ahead.starts), bool)
    return _lots(ahead.starts // QUARTER, place_in_fleet) < ahead.room_w / top_w / _CHARGE_QUARTERS


def in_turns(schedule: Schedule, starts: Ints, levels_k: Floats | None, place_in_fleet: float) -> Schedule:
    """A preheat that is only on or off is taken by the hour, so that the street's mean is as planned."""
    if levels_k is None or (levels_k > 0).sum() != 1:
        return schedule
    share = np.maximum(schedule.offset_k, 0) / levels_k[-1]
    on = _lots(starts // HOUR, place_in_fleet) < share
    return schedule._replace(offset_k=np.where(share > 0, on * levels_k[-1], schedule.offset_k))


def _lots(numbers: Ints, place_in_fleet: float) -> Floats:
    """From 0 to 1, and spread evenly both over the homes and over time."""
    return (place_in_fleet + numbers * _GOLDEN) % 1
