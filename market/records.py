"""What the market remembers about homes, bids, auctions and awards."""

from dataclasses import dataclass
from typing import NamedTuple

from market.protocol.messages import Award, Bid


class Enrolment(NamedTuple):
    """A home's right to bid. A new key, zone or rating makes a new enrolment, with a new number."""

    number: int
    home: str
    zone: str
    public_key: str
    rated_kw: float


class EnrolmentPeriod(NamedTuple):
    """An enrolment, and when it held."""

    number: int
    home: str
    zone: str
    public_key: str
    rated_kw: float
    enrolled_at: float
    ended_at: float | None


class SignedBid(NamedTuple):
    """A verified bid, the bytes that its home signed, and the enrolment whose key they match."""

    bid: Bid
    payload: bytes
    enrolment: int
    received_at: float


class AuctionRecord(NamedTuple):
    """An auction's terms and result. With its bids, this is enough to run it again."""

    zone: str
    slot_start: int
    slot_seconds: int
    closed_at: float
    rule: str
    price_cap: float
    currency: str
    need_kw: float
    bidders: int
    offered_kw: float
    cleared_kw: float
    shortfall_kw: float
    marginal_price: float
    cost: float
    gap: float


@dataclass(frozen=True, slots=True)
class Contract:
    """An award, with the terms on which it is settled."""

    award: Award
    baseline_kw: float
    cost: float
    """What the home asked for the awarded volume."""
    currency: str
