"""Asks the market whether it knows this home, with a signed hello that it answers with a signed welcome."""

import queue
import secrets
import shlex
import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from nacl.signing import SigningKey

from edge.config import AgentConfig
from market.protocol.envelope import Drop, Refused, Topic, seal, unseal
from market.protocol.keys import public_key
from market.protocol.messages import Hello, Welcome
from market.protocol.slots import Timetable

WAIT_SECONDS = 5.0


class Greeting(NamedTuple):
    key: str
    """The public key that the hello was signed for."""
    welcome: Welcome | None
    other_market_key: bool = False
    """An answer came, but signed with a key that agent.toml does not name."""
    clock_error_seconds: float = 0
    """The least by which this clock is ahead of the market's; negative if it is behind."""


def enrol_command(config: AgentConfig, key: str) -> str:
    terms = ["--zone", config.market.zone, "--key", key, "--rated-kw", f"{config.unit.rated_w / 1000:.10g}"]
    return shlex.join(["heatbid-market", "enrol", config.home, *terms, "--config", "market.toml"])


class Greeter:
    """Subscribe to `topic`, and pass what comes on it to `arrived`. Safe from any thread."""

    def __init__(self, config: AgentConfig, key: SigningKey) -> None:
        self._config, self._key = config, key
        self._address = Topic(config.market.zone, Welcome.kind, config.home)
        self.topic = str(self._address)
        self._turn = threading.Lock()
        self._payloads: queue.Queue[bytes] | None = None

    def arrived(self, payload: bytes) -> None:
        if (payloads := self._payloads) is not None and not payloads.full():
            payloads.put(payload)

    def greet(self, publish: Callable[[str, bytes], None], seconds: float = WAIT_SECONDS) -> Greeting:
        with self._turn:
            self._payloads = queue.Queue(20)
            try:
                return self._exchange(self._payloads, publish, time.monotonic() + seconds)
            finally:
                self._payloads = None

    def _exchange(
        self, payloads: "queue.Queue[bytes]", publish: Callable[[str, bytes], None], deadline: float
    ) -> Greeting:
        market, sent_at = self._config.market, time.time()
        hello = Hello(
            zone=market.zone,
            home=self._config.home,
            slot_start=Timetable(market.slot_seconds).current(sent_at),
            slot_seconds=market.slot_seconds,
            nonce=secrets.token_hex(16),
        )
        publish(*seal(hello, self._key))
        unanswered = Greeting(public_key(self._key), None)
        while (left := deadline - time.monotonic()) > 0:
            try:
                payload = payloads.get(timeout=left)
                welcome = unseal(self._address, payload, market.verify_keys, Welcome)
            except queue.Empty:
                break
            except Refused as reason:
                if reason.kind is Drop.SIGNATURE and hello.nonce.encode() in payload:
                    return unanswered._replace(other_market_key=True)
            else:
                if welcome.nonce == hello.nonce:  # The market read its clock between ours then and now.
                    error = min(max(welcome.heard_at, sent_at), time.time()) - welcome.heard_at
                    return unanswered._replace(welcome=welcome, clock_error_seconds=error)
        return unanswered
