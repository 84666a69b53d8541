"""The guard's two small files: the intent to curtail, and what must hold across restarts.

They stand apart from the database, so that a damaged database cannot keep a heat pump curtailed.
Clearing the intent only removes a file, which works on a full disk.
"""

import logging
from pathlib import Path
from typing import Any, Literal

from edge.config import Wiring
from edge.devices.heat_pump import Saved
from edge.guard.state import GuardState
from market.protocol.documents import Strict, load_json, sync_folder, validate, write_atomic
from market.protocol.errors import InputError

log = logging.getLogger(__name__)
_TABLES = {"device", "control"}


class _Intent(Strict):
    version: Literal[1]
    saved: dict[str, float]
    wiring: dict[str, Any] | None = None
    """What the command went through, in case the config changes before it is undone."""


class _Memory(Strict):
    version: Literal[1]
    guard: GuardState


def _control(wiring: dict[str, Any]) -> list[object]:
    table = wiring.get("control") or wiring.get("device", {})
    return [table.get(key) for key in ("profile", "control", "options", "gpio")]


class Journal:
    def __init__(self, state_dir: Path, wiring: Wiring | None = None) -> None:
        self._wiring = (
            wiring.model_dump(mode="json", include=_TABLES, exclude_defaults=True) if wiring else None
        )
        self._intent = state_dir / "intent.json"
        self._memory = state_dir / "guard.json"

    def has_intent(self) -> bool:
        return self._intent.exists()

    def saved(self) -> Saved | None:
        """The values to restore, or None if they cannot be read."""
        try:
            return load_json(self._intent, _Intent).saved
        except InputError as error:
            log.error("The values to restore are lost, so the profile's own are used: %s", error)
            return None

    def former_wiring(self) -> Wiring | None:
        """What the recorded curtailment went through, if the config now names another control.

        A new address alone is no other control: it may be the very mend that the release waits for.
        """
        try:
            former = load_json(self._intent, _Intent).wiring
        except InputError:
            return None
        if former is None or self._wiring is None or _control(former) == _control(self._wiring):
            return None
        return validate(former, Wiring, f"{self._intent}: wiring")

    def record_intent(self, saved: Saved) -> None:
        intent = _Intent(version=1, saved=dict(saved), wiring=self._wiring)
        write_atomic(self._intent, intent.model_dump_json())

    def clear_intent(self) -> None:
        self._intent.unlink(missing_ok=True)
        sync_folder(self._intent.parent)

    def recall(self) -> GuardState | None:
        """The stored state; a new one if none was stored; None if it is damaged."""
        if not self._memory.exists():
            return GuardState()
        try:
            return load_json(self._memory, _Memory).guard
        except InputError as error:
            log.error("The guard's memory is damaged, so it curtails nothing for a day: %s", error)
            return None

    def remember(self, state: GuardState) -> None:
        write_atomic(self._memory, _Memory(version=1, guard=state).model_dump_json())
