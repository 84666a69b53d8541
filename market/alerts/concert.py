"""Finds homes that ask more than they used to, at the same time, with no honest cause in sight."""

import numpy as np

from market.alerts.alert import Alert, Kind
from market.alerts.evidence import Evidence, Flags, Floats, Sheet

RECENT_DAYS = 2
LEAST_EARLIER_BIDS = 8
LEAST_RISE = 0.25
LEAST_RISE_OF_CAP = 0.02
LEAST_HOMES = 3
LEAST_SHARE_OF_VOLUME = 0.2
LEAST_SLOTS = 4
SURCHARGE = 1.0
"""What an agent adds by default, for a day after a recovery has started the backup heater."""
SURCHARGE_DAYS = 1.25
"""That day, and time for the recovery before it."""
_DEPTH_TOLERANCE = 0.02
_HOMES_NAMED = 8


def concert_alerts(evidence: Evidence) -> list[Alert]:
    recent = RECENT_DAYS * evidence.day_slots
    homes: list[str] = []
    flags = []
    raised_kw, offered_kw = np.zeros(recent), np.zeros(recent)
    for sheet in evidence.sheets():
        volume_kw = np.nan_to_num(sheet.depth[-recent:] * sheet.baseline_kw[-recent:])
        homes += sheet.homes
        flags.append(_raised(sheet, evidence))
        raised_kw += (volume_kw * flags[-1]).sum(axis=1)
        offered_kw += volume_kw.sum(axis=1)
    if not homes:
        return []
    raised = np.hstack(flags)
    together = (raised.sum(axis=1) >= LEAST_HOMES) & (raised_kw >= LEAST_SHARE_OF_VOLUME * offered_kw)
    if together.sum() < LEAST_SLOTS:
        return []
    group = sorted(homes[column] for column in np.flatnonzero(raised[together].sum(axis=0) >= LEAST_SLOTS))
    if len(group) < LEAST_HOMES:
        return []
    more = f" and {len(group) - _HOMES_NAMED} more" if len(group) > _HOMES_NAMED else ""
    text = (
        f"{len(group)} homes with {raised_kw[together].sum() / offered_kw[together].sum():.0%} of the "
        f"offered volume asked at least {LEAST_RISE:.0%} more than they used to, together in "
        f"{together.sum()} slots: {', '.join(group[:_HOMES_NAMED])}{more}."
    )
    return [Alert(evidence.zone, Kind.CONCERTED_PRICES, tuple(group), text)]


def _raised(sheet: Sheet, evidence: Evidence) -> Flags:
    """For each recent slot and home, whether its ask has risen by more than can be explained."""
    split = evidence.slots - RECENT_DAYS * evidence.day_slots
    wary = _lately_awarded(sheet.awarded, round(SURCHARGE_DAYS * evidence.day_slots))
    earlier = sheet.ask[:split]
    plain = np.where(wary[:split], np.nan, earlier)
    # The highest earlier ask, as the guard often leaves the dear end off a bid.
    usual: Floats = np.fmax.reduce(
        np.where(np.isfinite(plain).sum(axis=0) >= LEAST_EARLIER_BIDS, plain, earlier)
    )
    known = np.isfinite(earlier).sum(axis=0) >= LEAST_EARLIER_BIDS
    same_template = ~np.logical_or.accumulate(sheet.new_template[split:])
    # In the cold, a unit that cannot stop has more to give, and reaches further up the same template.
    deeper = sheet.depth[split:] > np.fmax.reduce(sheet.depth[:split]) + _DEPTH_TOLERANCE
    rise = sheet.ask[split:] - usual - SURCHARGE * (wary[split:] & same_template)
    enough = np.maximum(LEAST_RISE * usual, LEAST_RISE_OF_CAP * evidence.price_cap)
    return np.asarray(known & (rise >= enough) & ~(deeper & same_template))


def _lately_awarded(awarded: Flags, slots: int) -> Flags:
    """Whether a home won in that many slots before each. What came before the week may have been a win."""
    wins = np.cumsum(awarded, axis=0, dtype=np.int16) - awarded
    lately = np.ones_like(awarded)
    lately[slots:] = wins[slots:] > wins[:-slots]
    return lately
