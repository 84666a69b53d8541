"""What is seen from outside the daemons: each pump's curtailments, and the rows in each database."""

import math
import sqlite3
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from edge.devices.heat_pump import Reading
from sim.modbus.image import Unit
from sim.studies.rough_week.plan import MARKET, Mishap

READING = "reading"
_AT_HOME = {
    READING: "SELECT start, * FROM slot_means",
    "award": "SELECT slot_start, award FROM contracts",
    "report": "SELECT slot_start, report FROM contracts WHERE report IS NOT NULL",
    "payment": "SELECT slot_start, settlement FROM contracts WHERE settlement IS NOT NULL",
}
_AT_MARKET = {
    "award": "SELECT home || ' ' || slot_start, * FROM awards",
    "payment": "SELECT home || ' ' || slot_start, * FROM settlements",
    "ledger entry": "SELECT number, hash FROM ledger",
}


class Span(NamedTuple):
    """On the machine's clock. One that has not ended, ends at infinity."""

    began: float
    ended: float = math.inf


class Struck(NamedTuple):
    mishap: Mishap
    span: Span
    """A kill lasts until the new process has loaded its code."""
    while_curtailed: bool = False


class WatchedPump:
    """Notes when a register write limits the unit, and when one frees it."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self.curtailments: list[Span] = []

    @property
    def curtailed(self) -> bool:
        return bool(self.curtailments) and self.curtailments[-1].ended == math.inf

    def reading(self) -> Reading:
        return self._unit.reading()

    def limit(self, cap_w: float | None) -> None:
        if cap_w is not None and not self.curtailed:
            self.curtailments.append(Span(time.time()))
        elif cap_w is None and self.curtailed:
            self.curtailments[-1] = self.curtailments[-1]._replace(ended=time.time())
        self._unit.limit(cap_w)


def select(database: Path, query: str) -> list[Any]:
    """With plain SQL and for reading only, so that none of the daemons' code is believed."""
    with closing(sqlite3.connect(f"{database.resolve().as_uri()}?mode=ro", uri=True, timeout=30)) as db:
        return db.execute(query).fetchall()


class Archive:
    """Every row as it was first seen. From then on it must be there, once and unchanged."""

    def __init__(self, databases: dict[str, Path]) -> None:
        self.databases = databases
        self.snapshots = 0
        self._seen: dict[tuple[str, str], dict[object, object]] = {}
        self._harm: dict[tuple[str, str, object], str] = {}

    def take_snapshot(self) -> None:
        self.snapshots += 1
        for owner, database in self.databases.items():
            for kind, query in (_AT_MARKET if owner == MARKET else _AT_HOME).items():
                seen = self._seen.setdefault((owner, kind), {})
                for key, harm in _compare(seen, select(database, query)):
                    self._harm.setdefault((owner, kind, key), harm)

    def count(self, kind: str) -> int:
        return sum(len(rows) for (_, its_kind), rows in self._seen.items() if its_kind == kind)

    def problems(self, *kinds: str) -> list[str]:
        return [
            f"{owner}: the {kind} {key} {harm}"
            for (owner, kind, key), harm in self._harm.items()
            if kind in kinds
        ]


def _compare(seen: dict[object, object], rows: list[Any]) -> Iterator[tuple[object, str]]:
    counts = Counter(row[0] for row in rows)
    for key in seen.keys() - counts.keys():
        yield key, "was lost"
    for row in rows:
        if counts[row[0]] > 1:
            yield row[0], "was doubled"
        elif seen.setdefault(row[0], row) != row:
            yield row[0], "was changed"


@dataclass
class Evidence:
    slot_seconds: int
    recovery_seconds: float
    """How long stagger and ramp may hold a pump after its slot."""
    broker: str
    market_key: str
    archive: Archive
    logs: dict[str, Path]
    curtailments: dict[str, list[Span]] = field(default_factory=dict)
    """As they stood before the agents were stopped, since stopping releases a pump too."""
    struck: list[Struck] = field(default_factory=list)
    exits: dict[str, int] = field(default_factory=dict)
    """The status of each daemon that ended by itself."""
    past_readings: int = 0
    ended_at: float = 0.0

    @property
    def homes(self) -> dict[str, Path]:
        return {owner: path for owner, path in self.archive.databases.items() if owner != MARKET}

    @property
    def market(self) -> Path:
        return self.archive.databases[MARKET]
