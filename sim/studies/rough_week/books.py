"""Holds the homes' databases against the market's, and the ledger against its documented format."""

import base64
import hashlib
import json
from collections import Counter
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

from nacl.exceptions import BadSignatureError
from nacl.signing import VerifyKey

from market.ledger.audit import audit
from sim.studies.rough_week.evidence import READING, Evidence, select


class Accepted(NamedTuple):
    """An award and its settlement, as a home has stored them."""

    award: dict[str, Any]
    settlement: dict[str, Any] | None


def accepted_awards(evidence: Evidence) -> dict[tuple[str, int], Accepted]:
    return {
        (home, start): Accepted(json.loads(award), json.loads(settlement or "null"))
        for home, database in evidence.homes.items()
        for start, award, settlement in select(
            database, "SELECT slot_start, award, settlement FROM contracts"
        )
    }


def harmed_readings(evidence: Evidence) -> Iterator[str]:
    yield from evidence.archive.problems(READING)
    if evidence.archive.count(READING) == evidence.past_readings:
        yield "no reading was stored, so the run shows nothing"


def harmed_payments(evidence: Evidence) -> Iterator[str]:
    yield from evidence.archive.problems("award", "report", "payment")
    accepted = accepted_awards(evidence)
    awards = _by_home_and_slot(evidence, "bid_id, kw, payment FROM awards")
    paid = _by_home_and_slot(evidence, "paid, awarded_kwh, delivered_kwh FROM settlements")
    bodies = select(evidence.market, "SELECT body FROM ledger WHERE kind = 'settlement'")
    entries = Counter((body["home"], body["slot_start"]) for body in (json.loads(row[0]) for row in bodies))
    if not accepted:
        yield "no award was accepted, so the run shows nothing"
    for home, start in sorted((paid.keys() | entries.keys()) - accepted.keys()):
        yield f"{home}: was paid for slot {start}, but holds no award for it"
    for key, (award, ours) in accepted.items():
        place = f"{key[0]}: the award for slot {key[1]}"
        if awards.get(key) != [award["bid_id"], award["kw"], award["payment"]]:
            yield f"{place} is not the market's"
        if entries[key] != 1:
            yield f"{place} is settled {entries[key]} times in the ledger"
        if ours is None or key not in paid:
            yield f"{place} is not settled at {'the market' if ours else 'home'}"
            continue
        amount, *kwh = paid[key]
        if [Decimal(amount), *kwh] != [Decimal(ours["paid"]), ours["awarded_kwh"], ours["delivered_kwh"]]:
            yield f"{place} is settled differently at home and at the market"


def ledger_faults(evidence: Evidence) -> Iterator[str]:
    """Our own reading of the chain, and then the product's audit, which runs each auction again."""
    yield from evidence.archive.problems("ledger entry")
    digest, heads, signature = bytes(32), set(), None
    rows = select(
        evidence.market, "SELECT number, kind, body, signed, hash, signature FROM ledger ORDER BY 1"
    )
    for number, kind, body, signed, stored, signature in rows:  # noqa: B007 (the last signature is used)
        digest = hashlib.sha256(digest + f"{number}\n{kind}\n{body}\n".encode() + (signed or b"")).digest()
        if digest != stored:
            yield f"the chain breaks at entry {number}"
            return
        heads.add(f"{number}:{digest.hex()}")
    try:
        key = VerifyKey(base64.b64decode(evidence.market_key))
        key.verify(b"heatbid-ledger/v1\n" + digest, signature or bytes(64))
    except BadSignatureError:
        yield "the last entry is not signed by the key that the homes have pinned"
    for (home, start), messages in accepted_awards(evidence).items():
        if any(message and message["ledger_head"] not in heads for message in messages):
            yield f"{home}: its receipt for slot {start} is not in the ledger"
    yield from audit(evidence.market, evidence.market_key).problems


def _by_home_and_slot(evidence: Evidence, columns: str) -> dict[tuple[str, int], list[Any]]:
    rows = select(evidence.market, f"SELECT home, slot_start, {columns}")
    return {(home, start): rest for home, start, *rest in rows}
