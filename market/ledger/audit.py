"""Audits a market's database with nothing but its public key, and changes nothing."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from market.ledger.integrity import check_chain, check_heads, check_signatures, check_tables
from market.ledger.replay import check_auctions, check_bids, check_settlements
from market.ledger.trades import check_trades
from market.protocol.errors import InputError
from market.schema import MIGRATIONS

MOST_PROBLEMS = 100


@dataclass(frozen=True, slots=True)
class Audit:
    entries: dict[str, int]
    """How many there are of each kind."""
    head: str | None
    problems: list[str]


@contextmanager
def snapshot(path: Path) -> Iterator[sqlite3.Connection]:
    """The database at one moment, for reading only, also while a market writes to it."""
    if not path.is_file():
        raise InputError(f"{path}: is missing or not a file")
    try:
        with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as db:
            db.execute("BEGIN")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version != len(MIGRATIONS):
                raise InputError(f"{path}: has format version {version}, not a market's {len(MIGRATIONS)}")
            yield db
    except sqlite3.DatabaseError as error:
        raise InputError(f"{path}: cannot be read as the market's database: {error}") from error


def audit(path: Path, market_key: str, heads: Sequence[str] = ()) -> Audit:
    """Each stage relies on the one before it, so the audit ends with the first that finds a fault."""
    with snapshot(path) as db:
        stages = (
            chain(check_chain(db), check_signatures(db, market_key), check_heads(db, heads)),
            check_tables(db),
            check_bids(db),
            chain(check_auctions(db), check_settlements(db), check_trades(db)),
        )
        problems: list[str] = []
        for stage in stages:
            try:
                for problem in islice(stage, MOST_PROBLEMS):
                    problems.append(problem)
            except ValueError as error:  # Signed by the market, yet not something that it can write.
                problems.append(f"an entry cannot be understood: {error!r:.200}")
            if problems:
                break
        entries = dict(db.execute("SELECT CAST(kind AS TEXT), count(*) FROM ledger GROUP BY 1"))
        last = db.execute("SELECT number || ':' || lower(hex(hash)) FROM ledger ORDER BY number DESC LIMIT 1")
        return Audit(entries, next((head for (head,) in last), None), problems)
