"""The market's database. Each write is one transaction, and is on disk when it returns."""

import json
import sqlite3
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from market.protocol.database import open_database
from market.protocol.envelope import Topic
from market.protocol.errors import InputError
from market.protocol.messages import Award, Bid, Settlement
from market.records import AuctionRecord, Contract, Enrolment, EnrolmentPeriod, SignedBid
from market.schema import MIGRATIONS

_ENROLLED = f"SELECT {', '.join(Enrolment._fields)} FROM enrolments WHERE ended_at IS NULL"
_AUCTIONS = f"SELECT {', '.join(AuctionRecord._fields)} FROM auctions"
_AWARD_FIELDS = tuple(Award.model_fields)
_CONTRACTS = (
    f"SELECT baseline_kw, awards.cost, currency, {', '.join(_AWARD_FIELDS)} "
    "FROM awards JOIN auctions USING (zone, slot_start)"
)
_SETTLEMENT_FIELDS = tuple(Settlement.model_fields)
_SETTLEMENTS = (
    f"SELECT {', '.join(_SETTLEMENT_FIELDS)} "
    "FROM settlements JOIN awards USING (zone, slot_start, home) JOIN auctions USING (zone, slot_start)"
)


class Store:
    """For one thread at a time. Other threads and processes open their own."""

    def __init__(self, path: Path | None) -> None:
        """With no path the store is in memory, and keeps no bids, as they would fill it."""
        try:
            self._db = open_database(path, MIGRATIONS)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path}: cannot be opened as the market's database: {error}") from error
        self._db.execute("PRAGMA foreign_keys = ON")
        self._keeps_bids = path is not None

    def close(self) -> None:
        self._db.close()

    def enrolment(self, home: str) -> Enrolment | None:
        row = self._db.execute(f"{_ENROLLED} AND home = ?", (home,)).fetchone()
        return Enrolment(*row) if row else None

    def enrolments(self, zone: str) -> list[Enrolment]:
        return [Enrolment(*row) for row in self._db.execute(f"{_ENROLLED} AND zone = ?", (zone,))]

    def enrolment_history(self) -> list[EnrolmentPeriod]:
        """Every enrolment, ended ones included, oldest first."""
        query = f"SELECT {', '.join(EnrolmentPeriod._fields)} FROM enrolments ORDER BY number"
        return [EnrolmentPeriod(*row) for row in self._db.execute(query)]

    def bids(self, zone: str, slot_start: int) -> list[Bid]:
        """Each home's last accepted bid, by home. A store in memory has none."""
        payloads = sorted(self.bid_payloads(zone, slot_start))
        return [Bid.model_validate(json.loads(payload)["message"]) for _, payload, _ in payloads]

    def auctions(self, *, zone: str | None = None, slot_start: int | None = None) -> list[AuctionRecord]:
        """Oldest first, as are awards and settlements. A slot with no need has no auction."""
        return [AuctionRecord(*row) for row in self._select(_AUCTIONS, zone=zone, slot_start=slot_start)]

    def awards(
        self, *, zone: str | None = None, slot_start: int | None = None, home: str | None = None
    ) -> list[Award]:
        return [contract.award for contract in self.contracts(zone=zone, slot_start=slot_start, home=home)]

    def contracts(
        self, *, zone: str | None = None, slot_start: int | None = None, home: str | None = None
    ) -> list[Contract]:
        rows = self._select(_CONTRACTS, zone=zone, slot_start=slot_start, home=home)
        return [
            Contract(Award(**dict(zip(_AWARD_FIELDS, award, strict=True))), baseline_kw, cost, currency)
            for baseline_kw, cost, currency, *award in rows
        ]

    def settlements(
        self, *, zone: str | None = None, slot_start: int | None = None, home: str | None = None
    ) -> list[Settlement]:
        rows = self._select(_SETTLEMENTS, zone=zone, slot_start=slot_start, home=home)
        return [Settlement(**dict(zip(_SETTLEMENT_FIELDS, row, strict=True))) for row in rows]

    def is_auctioned(self, zone: str, start: int, end: int) -> bool:
        """Whether any of this time has been sold, even in slots of another length."""
        latest = self._db.execute(
            "SELECT slot_start + slot_seconds FROM auctions WHERE zone = ? AND slot_start < ? "
            "ORDER BY slot_start DESC LIMIT 1",
            (zone, end),
        ).fetchone()
        return latest is not None and latest[0] > start

    def bid_payloads(self, zone: str, slot_start: int) -> list[tuple[Topic, bytes, float]]:
        """Each stored bid as it came: topic, payload and time of arrival."""
        rows = self._db.execute(
            "SELECT home, payload, received_at FROM bids WHERE zone = ? AND slot_start = ?",
            (zone, slot_start),
        )
        return [(Topic(zone, "bid", home), payload, received_at) for home, payload, received_at in rows]

    def free_loads(self, zone: str, since: int, slot_seconds: int) -> dict[int, float]:
        """Mean load by slot, oldest first, but for slots in or just after an auction."""
        rows = self._db.execute(
            "SELECT slot_start, load_kw FROM loads WHERE zone = :zone AND slot_start >= :since "
            "AND NOT EXISTS (SELECT 1 FROM auctions WHERE zone = :zone AND slot_start "
            "BETWEEN loads.slot_start - 2 * :seconds AND loads.slot_start) ORDER BY slot_start",
            {"zone": zone, "since": since, "seconds": slot_seconds},
        )
        return dict(rows)

    def add_load(self, zone: str, slot_start: int, load_kw: float) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO loads VALUES (?, ?, ?)", (zone, slot_start, load_kw))

    def add_enrolment(self, home: str, zone: str, public_key: str, rated_kw: float, now: float) -> None:
        with self._db:
            self._db.execute(
                "UPDATE enrolments SET ended_at = ? WHERE home = ? AND ended_at IS NULL", (now, home)
            )
            self._db.execute(
                "INSERT INTO enrolments (home, zone, public_key, rated_kw, enrolled_at) "
                "VALUES (?, ?, ?, ?, ?)",
                (home, zone, public_key, rated_kw, now),
            )

    def end_enrolment(self, home: str, now: float) -> bool:
        """Revoke a home's key. False if the home is not enrolled."""
        with self._db:
            ended = self._db.execute(
                "UPDATE enrolments SET ended_at = ? WHERE home = ? AND ended_at IS NULL", (now, home)
            )
        return ended.rowcount > 0

    def add_bids(self, bids: Iterable[SignedBid]) -> None:
        if self._keeps_bids:
            with self._db:
                self._db.executemany(
                    "INSERT OR REPLACE INTO bids VALUES (?, ?, ?, ?, ?, ?)",
                    [
                        (bid.zone, bid.slot_start, bid.home, payload, enrolment, received_at)
                        for bid, payload, enrolment, received_at in bids
                    ],
                )

    def add_auction(self, auction: AuctionRecord, contracts: Sequence[Contract]) -> None:
        with self._db:
            self._db.execute(f"INSERT INTO auctions VALUES ({', '.join('?' * len(auction))})", auction)
            self._db.executemany(
                "INSERT INTO awards VALUES (?, ?, ?, ?, ?, ?, ?, ?)", map(_award_row, contracts)
            )

    def add_settlement(self, settlement: Settlement, report: bytes, enrolment: int, now: float) -> None:
        key = (settlement.zone, settlement.slot_start, settlement.home)
        amounts = (settlement.awarded_kwh, settlement.delivered_kwh, str(settlement.paid))
        with self._db:
            self._db.execute(
                "INSERT INTO settlements VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (*key, *amounts, settlement.explanation, report, enrolment, now),
            )

    def _select(self, query: str, **wanted: str | int | None) -> list[Any]:
        given = {column: value for column, value in wanted.items() if value is not None}
        where = " AND ".join(f"{column} = :{column}" for column in given) or "TRUE"
        return self._db.execute(
            f"{query} WHERE {where} ORDER BY slot_start, {', '.join(wanted)}", given
        ).fetchall()


def _award_row(contract: Contract) -> tuple[object, ...]:
    award = contract.award
    key = (award.zone, award.slot_start, award.home)
    return (*key, award.bid_id, award.kw, award.payment, contract.baseline_kw, contract.cost)
