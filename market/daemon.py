"""Drives the market from a broker and the real clock."""

import hashlib
import logging
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from market.config import MarketConfig
from market.protocol.envelope import MAX_PAYLOAD_BYTES
from market.protocol.link import Link
from market.service import Market
from market.state import claim_zones

log = logging.getLogger(__name__)

TICK_SECONDS = 0.05
MAX_WAITING_MESSAGES = 20_000
RECONNECT_SECONDS = 10
"""How long homes may take to follow the market back to a broker that was down."""


class Daemon:
    """A market on its broker. Making one checks the config's files and claims its zones."""

    def __init__(self, config: MarketConfig) -> None:
        self._inbox: queue.Queue[tuple[str, bytes, float]] = queue.Queue(MAX_WAITING_MESSAGES)
        self._repeats_at: list[float] = []
        self._slot_start: int | None = None
        self._failure = ""
        with ExitStack() as resources:
            resources.enter_context(claim_zones(config))
            self.market = Market(config, lambda topic, payload: self.link.publish(topic, payload))
            resources.callback(self.market.close)
            # A broker ends a connection whose id is reused, so markets with other zones need other ids.
            name = hashlib.sha256(" ".join([self.market.public_key, *sorted(config.zones)]).encode())
            client_id = f"market-{name.hexdigest()[:16]}"
            self.link: Link = Link(config.broker, client_id, self.market.subscriptions, self._arrived)
            self._resources = resources.pop_all()

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, then close everything."""
        log.info("Serving %s with key %s", ", ".join(self.market.config.zones), self.market.public_key)
        with self._resources, self.link:
            while not stop.is_set():
                try:
                    self._step()
                except Exception as error:  # A full disk or a failed auction must not end the next slot's.
                    if repr(error) != self._failure:
                        log.exception("The market failed, and carries on")
                    self._failure = repr(error)
                else:
                    self._failure = ""
                # Not stop.wait(): a signal handler that sets the event could deadlock on its lock.
                time.sleep(TICK_SECONDS)

    def _arrived(self, topic: str, payload: bytes) -> None:
        """Runs on the link's thread. The time of arrival, not of handling, says whether a bid is late."""
        if len(payload) > MAX_PAYLOAD_BYTES:
            reason = f"oversized: {len(payload)} bytes, and the limit is {MAX_PAYLOAD_BYTES}"
        elif self._inbox.full():
            reason = f"overloaded: {MAX_WAITING_MESSAGES} messages are waiting"
        else:
            self._inbox.put((topic, payload, time.time()))
            return
        log.warning("Dropped a message on %.200r: %s", topic, reason)

    def _step(self) -> None:
        now = time.time()  # Read first, so that every bid that beat the gate is taken before it closes.
        for _ in range(self._inbox.qsize()):
            self.market.receive(*self._inbox.get())
        self._repeat_awards(now)
        self.market.tick(now)

    def _repeat_awards(self, now: float) -> None:
        """Homes do not acknowledge awards, so repeat them after each connection and as their slot starts."""
        if not self.link.connected:
            self._slot_start = None
            return
        slot_start = self.market.timetable.current(now)
        if self._slot_start is None:
            self._repeats_at = [now + RECONNECT_SECONDS]
        due = slot_start != self._slot_start or any(moment <= now for moment in self._repeats_at)
        self._slot_start = slot_start
        self._repeats_at = [moment for moment in self._repeats_at if moment > now]
        if due:
            self.market.repeat_awards(now)


@contextmanager
def serving(config: MarketConfig) -> Iterator[Daemon]:
    """Serve on a thread for as long as the block lasts. Read results through `state.open_store`."""
    daemon = Daemon(config)
    stop = threading.Event()
    thread = threading.Thread(target=daemon.run, args=(stop,), name="market")
    thread.start()
    try:
        yield daemon
    finally:
        stop.set()
        thread.join()
