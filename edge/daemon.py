"""Drives the agent from APScheduler, the broker and the real clock."""

import logging
import math
import queue
import signal
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler

from edge.agent import Agent
from edge.clock import Moment, SystemClock
from edge.commissioning import connect_as_commissioned
from edge.config import AgentConfig
from edge.devices.heat_pump import HeatPump
from edge.greeting import Greeter
from edge.guard.reasons import Reason
from edge.household import Household
from edge.ipc.answers import Answers
from edge.ipc.requests import answering
from edge.lock import claim
from edge.outage import Outage
from edge.systemd import Notifier, longest_tick_seconds
from edge.weather.feed import Feed
from edge.web.serving import homeowner_page
from market.protocol.envelope import MAX_PAYLOAD_BYTES
from market.protocol.keys import load_key
from market.protocol.link import Link

if TYPE_CHECKING:
    from edge.home_assistant.bridge import Bridge
    from edge.trade.thread import TradeThread

log = logging.getLogger(__name__)

MAX_WAITING_MESSAGES = 100
STOP_SECONDS = 20.0
"""How long a stopping agent goes on trying a release that fails."""
_RETRAIN_CHECK_SECONDS = 60
_ON_THE_SECOND = datetime(2020, 1, 1, microsecond=5000, tzinfo=UTC)


class Daemon:
    def __init__(self, config: AgentConfig, clock: Callable[[], Moment] | None = None) -> None:
        self.config = config
        self.clock = clock or SystemClock(trusted=config.trust_clock)
        self.lock = threading.RLock()
        """Held by whichever thread is using the agent."""
        fastest = min(config.poll_seconds, config.market.slot_seconds / 8)
        self._tick_seconds = 1 / math.ceil(1 / min(1.0, fastest))
        self._inbox: queue.Queue[tuple[str, bytes]] = queue.Queue(MAX_WAITING_MESSAGES)
        self._stops: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            executors={"default": ThreadPoolExecutor(1)},
            job_defaults={"coalesce": True, "misfire_grace_time": None},
        )
        self._systemd = Notifier()
        self._cycle = Outage("The agent's cycle", calm_seconds=2 * config.market.slot_seconds)
        self._flood = Outage("Keeping up with messages")
        self._ticked_at = time.monotonic()
        self._connected = self._stopped = False
        self._training: threading.Thread | None = None
        self.weather: Feed | None = None
        self.home_assistant: Bridge | None = None
        self.trade: TradeThread | None = None
        self.page_url: str | None = None
        """Set once the homeowner's page is served. It stays None if that is off, or its port is busy."""

    def stop(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._stops.put(None)

    def run(self) -> bool:
        """Serve until `stop`. Returns whether the heat pump is known to be released."""
        config = self.config
        with ExitStack() as stack:
            stack.enter_context(claim(config.state_dir))
            installation = stack.enter_context(closing(connect_as_commissioned(config)))
            pump: HeatPump = installation
            if config.home_assistant is not None:
                from edge.home_assistant import bridge

                self.home_assistant = bridge.Bridge(config, self.clock)
                pump = self.home_assistant.wrap(pump)
            self.agent = Agent(config, pump, lambda topic, payload: self.link.publish(topic, payload))
            self.agent.start(self.clock())
            self._greeter = Greeter(config, load_key(config.key_path))
            topics = (*self.agent.subscriptions, self._greeter.topic)
            trader = None
            if config.trade is not None:
                from edge.trade import thread

                self.trade = thread.TradeThread(self.agent, installation.buses, lambda: self.link, self.clock)
                trader = stack.enter_context(self.trade).trader
                topics += trader.subscriptions
            self.link: Link = Link(config.broker, config.home, topics, self._arrived)
            stack.enter_context(self.link)
            self.household = Household(self.agent, self.clock, self.lock, lambda: self.link.problem, trader)
            if self.home_assistant is not None:
                stack.enter_context(self.home_assistant.serving(self.household))
            if config.weather.enabled:
                self.weather = stack.enter_context(Feed(config, self.clock))
            elif config.weather.latitude is not None:
                log.info("No weather forecast is fetched, as weather.share_location is off")
            stack.enter_context(answering(config.state_dir, Answers(self, self._greeter)))
            self.page_url = stack.enter_context(homeowner_page(self.household))
            stack.callback(self._shut_down)
            self._schedule()
            self._scheduler.start()
            log.info("Running as %s in zone %s", config.home, config.market.zone)
            self._systemd.ready(longest_tick_seconds(config))
            self._watch()
            self._systemd.stopping()
        return self.agent.controller.state.curtailment is None

    def _schedule(self) -> None:
        add = self._scheduler.add_job
        add(self._tick, "interval", seconds=self._tick_seconds, start_date=_ON_THE_SECOND)
        add(self._retrain, "interval", seconds=_RETRAIN_CHECK_SECONDS, next_run_time=datetime.now(UTC))

    def _watch(self) -> None:
        """APScheduler goes by the wall clock, and stalls when that is set back. This loop does not."""
        while True:
            try:
                return self._stops.get(timeout=self._tick_seconds)
            except queue.Empty:
                if time.monotonic() - self._ticked_at > 2 * self._tick_seconds:
                    self._tick()
                    self._scheduler.remove_all_jobs()
                    self._schedule()

    def _tick(self) -> None:
        with self.lock:
            if self._stopped:
                return
            try:
                if self.link.connected and not self._connected:
                    self.agent.reconnected(self.clock())
                self._connected = self.link.connected
                if self._inbox.empty():
                    self._flood.worked()
                for _ in range(self._inbox.qsize()):
                    self.agent.receive(*self._inbox.get(), self.clock())
                self._pass_on_weather()
                self.agent.tick(self.clock())
            except Exception as error:  # When in doubt, release.
                self._cycle.crashed(error)
                self.agent.release(Reason.FAULT, self.clock())
            else:
                self._cycle.worked()
            finally:
                self._ticked_at = time.monotonic()
            self._systemd.alive()
        if self.trade is not None:
            self.trade.wake()

    def _pass_on_weather(self) -> None:
        if self.weather is not None and (news := self.weather.news()):
            then = self.clock()._replace(wall=news.vouched_at)
            self.agent.take_weather(news.forecast.times, news.forecast.outdoor_c, then)

    def _retrain(self) -> None:
        """On a thread that neither a tick nor the exit waits for."""
        if self._training is None or not self._training.is_alive():
            self._training = threading.Thread(target=self.agent.retrain, args=(self.clock(),), daemon=True)
            self._training.start()

    def _arrived(self, topic: str, payload: bytes) -> None:
        if len(payload) > MAX_PAYLOAD_BYTES:
            reason = f"oversized: {len(payload)} bytes, and the limit is {MAX_PAYLOAD_BYTES}"
            log.warning("Dropped a message on %.200r: %s", topic, reason)
        elif topic == self._greeter.topic:
            self._greeter.arrived(payload)
        elif self.trade is not None and topic in self.trade.trader.subscriptions:
            self.trade.arrived(topic, payload)
        elif self._inbox.full():
            self._flood.failed(f"more than {MAX_WAITING_MESSAGES} came in one tick, and the rest are dropped")
        else:
            self._inbox.put((topic, payload))

    def _shut_down(self) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        with self.lock:
            self._stopped = True
            self.agent.release(Reason.RESTARTED, self.clock())
            while self.agent.controller.state.curtailment is not None and time.monotonic() < deadline:
                time.sleep(1)
                self.agent.release(Reason.RESTARTED, self.clock())
            self.agent.stop(self.clock())
        if self._scheduler.running:
            self._scheduler.shutdown()


def run_until_signalled(daemon: Daemon) -> bool:
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: daemon.stop())
    return daemon.run()
