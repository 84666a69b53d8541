"""The one MQTT adapter: protocol 3.1.1, QoS 1, reconnecting and failing over by itself."""

import ipaddress
import logging
import re
import socket
import ssl
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Self

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import AfterValidator, Field, model_validator

from market.protocol.documents import RelativePath, Strict
from market.protocol.errors import InputError

log = logging.getLogger(__name__)
_KEEPALIVE_SECONDS = 30
_FAILOVER_KEEPALIVE_SECONDS = 10
"""A broker that falls silent is given up within two of these, a third of the bidding window."""
_LONGEST_RETRY_SECONDS = 8
_FLUSH_SECONDS = 5
_TOPICS_PER_PACKET = 100
"""Of the longest, these fit the 17 KiB that the shipped broker takes."""
_HOST = re.compile(r"^[\w:-]{1,63}(\.[\w-]{1,63})*\.?\Z")
"""Compiled, so that pydantic leaves it to `re`: its own engine takes 12 MiB for so many Unicode letters."""


def split_address(address: str) -> tuple[str, int]:
    """Host and port from HOST:PORT. Raises ValueError with the cause."""
    host, _, port = address.strip().rpartition(":")
    if not host or not (port.isascii() and port.isdigit()) or not 0 < int(port) < 65536:
        raise ValueError(f'"{address}" should be HOST:PORT, such as 127.0.0.1:1883')
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _is_an_address(address: str) -> str:
    if not re.fullmatch(_HOST, split_address(address)[0]):
        raise ValueError(f'"{address}" should be HOST:PORT, such as 127.0.0.1:1883')
    return address


class BrokerSettings(Strict):
    host: str = Field(default="127.0.0.1", pattern=_HOST)
    port: int = Field(default=1883, ge=1, le=65535)
    fallbacks: tuple[Annotated[str, AfterValidator(_is_an_address)], ...] = Field(default=(), max_length=16)
    """Other nodes of the same cluster, as HOST:PORT. The login and TLS settings hold for each."""
    username: str | None = None
    password: str | None = Field(default=None, repr=False)
    tls: bool = False
    ca_file: RelativePath | None = None
    """Without it, the system's authorities are trusted."""
    cert_file: RelativePath | None = None
    key_file: RelativePath | None = None
    allow_plain: bool = False

    @model_validator(mode="after")
    def _private(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file or self.key_file):
            raise ValueError("names certificate files, so it needs tls = true")
        if self.key_file and not self.cert_file:
            raise ValueError("has a key_file, so it needs a cert_file")
        if self.password is not None and self.username is None:
            raise ValueError("has a password, so it needs a username")
        for host, _ in self.addresses:
            if not (self.tls or self.allow_plain or is_loopback(host)):
                raise ValueError(f"would reach {host} unencrypted; set tls = true, or allow_plain = true")
        return self

    @property
    def addresses(self) -> list[tuple[str, int]]:
        return [(self.host, self.port), *map(split_address, self.fallbacks)]

    def tls_context(self) -> ssl.SSLContext:
        file = self.ca_file
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
            if file := self.cert_file:
                context.load_cert_chain(file, self.key_file)
        except OSError as error:
            raise InputError(f"{file}: cannot be used for TLS: {error.strerror or error}") from error
        return context


def _send_at_once(stream: object) -> None:
    """Otherwise a small message waits for the TCP acknowledgement of the one before it."""
    if isinstance(stream, socket.socket):
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


class Link:
    """A connection to a broker. `on_message` runs on the link's own thread.

    Nothing is queued during an outage: an old bid is of no use, and what must arrive is repeated
    by its sender. Only what a lost broker had yet to acknowledge is sent again, to the next one.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes], None],
        *,
        on_retained: Callable[[str, bytes], None] | None = None,
        on_connected: Callable[[], None] | None = None,
        will: tuple[str, bytes] | None = None,
    ) -> None:
        """`on_retained` takes, in place of `on_message`, what the broker had kept from before a subscription.

        The broker publishes and retains the `will`, a topic and a payload, if the link ends without `stop`.
        """
        self._addresses = settings.addresses
        self._keepalive = _FAILOVER_KEEPALIVE_SECONDS if settings.fallbacks else _KEEPALIVE_SECONDS
        # Short of a node, NATS refuses many subscriptions at QoS 1, after seconds each, but none at 0.
        # Little is given up: a clean session is promised nothing beyond its connection either way.
        self._subscription_qos = 0 if settings.fallbacks else 1
        self.address = self._addresses[0]
        """The broker in use, or the next to be tried."""
        self._turn = 0
        self._failures = 0
        self._attempting = False
        self._last_sent: mqtt.MQTTMessageInfo | None = None
        self._overflowing = False
        self._subscriptions = subscriptions
        self._listening = set(subscriptions)
        self._listening_lock = threading.Lock()
        self._on_message, self._on_retained = on_message, on_retained or on_message
        self._on_connected = on_connected
        self._ready = threading.Event()
        self._stopping = False
        self.problem: str | None = None
        """Why the link is down, once an attempt has failed."""
        client = self._client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id, protocol=mqtt.MQTTv311)
        # With paho's 20 at a time, 10,000 awards would take 500 round trips to the broker.
        client.max_inflight_messages_set(0)
        if will is not None:
            client.will_set(*will, qos=1, retain=True)
        if settings.username is not None:
            client.username_pw_set(settings.username, settings.password)
        if settings.tls:
            client.tls_set_context(settings.tls_context())
        client.on_pre_connect = lambda _client, _data: self._attempt()
        client.on_socket_open = lambda _client, _data, stream: _send_at_once(stream)
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._connected(code)
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._subscribed(codes)
        # paho calls this while it handles the socket's error, and passes the error no other way.
        client.on_connect_fail = lambda _client, _data: self._ended(str(sys.exception() or "no answer"))
        client.on_disconnect = lambda _client, _data, _flags, _code, _properties: self._ended(
            "connection lost"
        )
        client.on_message = lambda _client, _data, message: self._received(message)

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Connect in the background."""
        self._client.connect_async(*self.address, self._keepalive)
        self._client.loop_start()

    def stop(self) -> None:
        """Disconnect once the broker has all that was published, or has had a few seconds to take it."""
        flushed = self._flush()
        self._stopping = True
        self._client.disconnect()
        if not flushed:
            log.warning("Stopped before the broker had acknowledged every message")
            self._hang_up()
        self._client.loop_stop()

    @property
    def connected(self) -> bool:
        return self._ready.is_set()

    def wait_connected(self, seconds: float) -> bool:
        """Wait until connected and subscribed."""
        return self._ready.wait(seconds)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if not self._client.is_connected():
            return
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        if sent.rc == MQTTErrorCode.MQTT_ERR_SUCCESS:
            self._last_sent = sent
        overflowing = sent.rc == MQTTErrorCode.MQTT_ERR_QUEUE_SIZE
        if overflowing and not self._overflowing:
            log.warning("Dropping messages: the broker has yet to acknowledge 65,535, the most MQTT allows")
        self._overflowing = overflowing

    def listen_to(self, topics: set[str]) -> None:
        """Swap the subscriptions with no gap, for this connection only. Safe from any thread."""
        with self._listening_lock:
            if not self.connected:
                return
            added, removed = list(topics - self._listening), list(self._listening - topics)
            self._listening = topics
            for at in range(0, len(added), _TOPICS_PER_PACKET):
                some = added[at : at + _TOPICS_PER_PACKET]
                self._client.subscribe([(topic, self._subscription_qos) for topic in some])
            for at in range(0, len(removed), _TOPICS_PER_PACKET):
                self._client.unsubscribe(removed[at : at + _TOPICS_PER_PACKET])

    def _flush(self) -> bool:
        """A broker acknowledges in order, so the last message speaks for all."""
        deadline = time.monotonic() + _FLUSH_SECONDS
        while self._last_sent and not self._last_sent.is_published():
            if not self._client.is_connected() or time.monotonic() > deadline:
                return False
            self._last_sent.wait_for_publish(0.1)
        return True

    def _hang_up(self) -> None:
        """Break the connection in a way that paho takes for an outage."""
        if isinstance(stream := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(stream, socket.SHUT_RDWR)  # TLS's own would drop its state mid-read.

    def _attempt(self) -> None:
        self._attempting = True

    def _connected(self, code: ReasonCode) -> None:
        if code.is_failure:
            self._lost(f"refused: {code}")
        elif self._subscriptions:
            with self._listening_lock:
                self._listening = set(self._subscriptions)
                self._client.subscribe([(topic, self._subscription_qos) for topic in self._subscriptions])
        else:
            self._subscribed([])

    def _subscribed(self, codes: Sequence[ReasonCode]) -> None:
        if self.connected:  # This answers `listen_to`.
            if any(code.is_failure for code in codes):
                self._lost("refused a change of subscriptions")
                self._hang_up()
            return
        for topic, code in zip(self._subscriptions, codes, strict=False):
            if code.is_failure:
                self._subscription_qos = 0  # This may be a cluster behind one address.
                self._lost(f"refused a subscription to {topic}; check its ACL")
                self._hang_up()  # To stay would be to stay deaf.
                return
        log.info("Connected to the broker at %s:%d", *self.address)
        self._failures = 0
        self.problem = None
        self._ready.set()
        if self._on_connected is not None:
            self._on_connected()

    def _lost(self, problem: str) -> None:
        self._ready.clear()
        if self.problem is None and not self._stopping:
            self.problem = problem
            log.warning("No broker at %s:%d (%s); retrying", *self.address, problem)

    def _ended(self, problem: str) -> None:
        """Point paho's next attempt at the next address. The pause doubles once all have failed."""
        self._lost(problem)
        if self._stopping or not self._attempting:  # paho may report one loss twice.
            return
        self._attempting = False
        pause = min(2 ** min(self._failures // len(self._addresses), 8), _LONGEST_RETRY_SECONDS)
        self._failures += 1
        self._turn += 1
        self.address = self._addresses[self._turn % len(self._addresses)]
        self._client.reconnect_delay_set(pause, pause)
        self._client.connect_async(*self.address, self._keepalive)

    def _received(self, message: mqtt.MQTTMessage) -> None:
        try:
            take = self._on_retained if message.retain else self._on_message
            take(message.topic, bytes(message.payload))
        except Exception:  # An escaping error would end the network thread for good.
            log.exception("Dropped a message that could not be handled")
