"""Undoes a curtailment from outside the agent. It needs neither the database nor the broker."""

import time
from contextlib import ExitStack, closing

from edge.config import Wiring
from edge.devices.heat_pump import DeviceError, Saved
from edge.devices.installation import connect
from edge.ipc.requests import ask
from edge.journal import Journal
from edge.lock import InUse, claim
from market.protocol.errors import InputError

_RETRY_SECONDS = 1.0


def release(wiring: Wiring, *, wait_seconds: float, force: bool = False) -> bool:
    """Whether there was something to undo. Raises DeviceError if it has not been read back in time.

    Without a record of a curtailment nothing is written, unless `force` says that the record is of no use.
    """
    journal = Journal(wiring.state_dir, wiring)
    curtailed = journal.has_intent()
    deadline = time.monotonic() + wait_seconds
    with ExitStack() as stack:
        try:
            stack.enter_context(claim(wiring.state_dir))
        except InUse:
            # Some controllers take one connection only, and the agent must not curtail again.
            ask(wiring.state_dir, "release")
            alone = False
        else:
            alone = True
        if not (force or journal.has_intent()):
            return curtailed
        through, saved = _way_back(journal, wiring, force)
        pump = stack.enter_context(closing(connect(through.device, control=through.control)))
        while True:
            try:
                pump.release(saved)
                break
            except DeviceError:
                if not alone and not force and not journal.has_intent():
                    break
                if time.monotonic() + _RETRY_SECONDS > deadline:
                    raise
            time.sleep(_RETRY_SECONDS)
        if alone:  # An agent that is only slow may still act, so its record stays for it to clear.
            journal.clear_intent()
    return True


def _way_back(journal: Journal, wiring: Wiring, force: bool) -> tuple[Wiring, Saved | None]:
    """Values saved from one control are never written to another."""
    try:
        former = journal.former_wiring()
    except InputError as error:
        if force:
            return wiring, None
        raise InputError(f"{error}\nTo release through the present config, add --force.") from None
    if former is not None and force:
        return wiring, None
    return former or wiring, journal.saved() if journal.has_intent() else None
