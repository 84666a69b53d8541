"""Obeys or refuses what Home Assistant asks, within a ration of writes to the SD card."""

import logging
import re

from edge.bidding.template import READY, Template
from edge.home_assistant.entities import CUSTOM, option_for
from edge.household import Household
from market.protocol.documents import suggest
from market.protocol.errors import InputError

log = logging.getLogger(__name__)

MAX_BYTES = 64
BURST = 20
REFILL_SECONDS = 600


class Ration:
    """A token bucket: `BURST` at once, and then one every `REFILL_SECONDS`."""

    def __init__(self, now: float) -> None:
        self._left, self._at = float(BURST), now

    def take(self, now: float) -> bool:
        self._left, self._at = min(BURST, self._left + (now - self._at) / REFILL_SECONDS), now
        if self._left < 1:
            return False
        self._left -= 1
        return True


class Commands:
    """For one thread. A command that changes nothing neither writes nor waits for the agent's lock."""

    def __init__(self, household: Household) -> None:
        self._household = household
        now = household.clock().monotonic
        self._writes, self._log_lines = Ration(now), Ration(now)
        self._unlogged = 0

    def take(self, name: str, payload: bytes, *, retained: bool) -> None:
        now = self._household.clock().monotonic
        try:
            if retained:
                raise InputError("it is retained, so it may be of any age")
            if len(payload) > MAX_BYTES:
                raise InputError(f"it has {len(payload)} bytes, and the limit is {MAX_BYTES}")
            text = payload.decode(errors="replace").strip()
            changes = {"template": self._template, "comfort": self._comfort, "pause": self._pause}[name](text)
            if not changes:
                return
            # A pause is never refused. It cannot be repeated without a resume, which is rationed.
            if not changes.get("paused") and not self._writes.take(now):
                raise InputError(f"too many changes; after {BURST}, one is taken every {REFILL_SECONDS} s")
            self._household.change(**changes)
        except InputError as error:
            self._refuse(name, error, now)
        except OSError as error:
            log.warning("Home Assistant set %s, but that will not outlast a restart: %s", name, error)
        else:
            log.info("Home Assistant set %s to %s", name, text)

    def _template(self, text: str) -> dict[str, object]:
        template = self._household.agent.template
        if text == option_for(template):
            return {}
        if text == CUSTOM:
            raise InputError("a custom curve is drawn on the agent's page")
        if text not in READY:
            raise InputError(f"{text!r} is unknown; {suggest(text, READY)}")
        return {"template": Template(name=text, max_price=template.max_price)}

    def _comfort(self, text: str) -> dict[str, object]:
        if not re.fullmatch(r"[+-]?[0-9]+([.,][0-9]+)?", text):
            raise InputError(f"{text!r} is not a number")
        floor_c = round(float(text.replace(",", ".")), 2)  # A setting in Fahrenheit comes converted.
        return {} if floor_c == self._household.agent.comfort.indoor_floor_c else {"indoor_floor_c": floor_c}

    def _pause(self, text: str) -> dict[str, object]:
        if text.upper() not in ("ON", "OFF"):
            raise InputError(f"{text!r} is neither ON nor OFF")
        paused, chosen = text.upper() == "ON", self._household.agent.preferences
        return (
            {}
            if (chosen.paused, chosen.resume_at) == (paused, None)
            else {"paused": paused, "resume_at": None}
        )

    def _refuse(self, name: str, reason: InputError, now: float) -> None:
        """The log is on the SD card too."""
        if not self._log_lines.take(now):
            self._unlogged += 1
            return
        more = f" ({self._unlogged} refusals before it were not logged)" if self._unlogged else ""
        log.warning("Refused Home Assistant's %s command: %s%s", name, reason, more)
        self._unlogged = 0
