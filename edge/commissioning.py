"""The record that this installation has shown a real drop and a real release."""

import logging
from typing import Literal

from edge.config import Wiring
from edge.devices.heat_pump import Reading
from edge.guard.machine import OPTIONAL_SENSORS
from market.protocol.documents import Strict, load_json, write_atomic
from market.protocol.errors import InputError

log = logging.getLogger(__name__)
_FILE = "commissioned.json"


class Commissioning(Strict):
    version: Literal[1]
    at: float
    control: str
    """What was tried. With another profile or control, the record no longer counts."""
    sensors: frozenset[str]
    """The optional readings that worked then. Losing one of them stops curtailment."""


def mark_commissioned(wiring: Wiring, reading: Reading, now: float) -> None:
    sensors = frozenset(name for name in OPTIONAL_SENSORS if getattr(reading, name) is not None)
    record = Commissioning(version=1, at=now, control=_control(wiring), sensors=sensors)
    wiring.state_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
    write_atomic(wiring.state_dir / _FILE, record.model_dump_json())


def read_commissioning(wiring: Wiring) -> Commissioning | None:
    path = wiring.state_dir / _FILE
    if not path.exists():
        return None
    try:
        record = load_json(path, Commissioning)
    except InputError as error:
        log.error("Commission again: %s", error)
        return None
    if record.control != _control(wiring):
        log.warning("Commission again: %s was tried, not %s", record.control, _control(wiring))
        return None
    return record


def _control(wiring: Wiring) -> str:
    settings = wiring.control or wiring.device
    names = [name for name, control in settings.loaded.controls.items() if control == settings.chosen_control]
    return "/".join([settings.loaded.name, *names[:1]])
