"""The one MQTT adapter: protocol 3.1.1, QoS 1, reconnecting by itself."""

import ipaddress
import logging
import socket
import ssl
import sys
import threading
from collections.abc import Callable, Sequence
from typing import Self

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode
from pydantic import Field, model_validator

from market.protocol.documents import RelativePath, Strict
from market.protocol.errors import InputError

log = logging.getLogger(__name__)
_KEEPALIVE_SECONDS = 30
_LONGEST_RETRY_SECONDS = 8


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


class BrokerSettings(Strict):
    host: str = Field(default="127.0.0.1", pattern=r"^[\w:-]{1,63}(\.[\w-]{1,63})*\.?$")
    port: int = Field(default=1883, ge=1, le=65535)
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
        if not (self.tls or self.allow_plain or is_loopback(self.host)):
            raise ValueError(f"would reach {self.host} unencrypted; set tls = true, or allow_plain = true")
        return self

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
    by its sender.
    """

    def __init__(
        self,
        settings: BrokerSettings,
        client_id: str,
        subscriptions: Sequence[str],
        on_message: Callable[[str, bytes], None],
    ) -> None:
        self._settings = settings
        self._subscriptions = subscriptions
        self._on_message = on_message
        self._ready = threading.Event()
        self._stopping = False
        self.problem: str | None = None
        """Why the link is down, once an attempt has failed."""
        client = self._client = mqtt.Client(CallbackAPIVersion.VERSION2, client_id, protocol=mqtt.MQTTv311)
        client.reconnect_delay_set(1, _LONGEST_RETRY_SECONDS)
        if settings.username is not None:
            client.username_pw_set(settings.username, settings.password)
        if settings.tls:
            client.tls_set_context(settings.tls_context())
        client.on_socket_open = lambda _client, _data, stream: _send_at_once(stream)
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._connected(code)
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._subscribed(codes)
        # paho calls this while it handles the socket's error, and passes the error no other way.
        client.on_connect_fail = lambda _client, _data: self._lost(str(sys.exception() or "no answer"))
        client.on_disconnect = lambda _client, _data, _flags, _code, _properties: self._lost(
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
        self._client.connect_async(self._settings.host, self._settings.port, _KEEPALIVE_SECONDS)
        self._client.loop_start()

    def stop(self) -> None:
        self._stopping = True
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def connected(self) -> bool:
        return self._ready.is_set()

    def wait_connected(self, seconds: float) -> bool:
        """Wait until connected and subscribed."""
        return self._ready.wait(seconds)

    def publish(self, topic: str, payload: bytes) -> None:
        if self._client.is_connected():
            self._client.publish(topic, payload, qos=1)

    def _connected(self, code: ReasonCode) -> None:
        if code.is_failure:
            self._lost(f"refused: {code}")
        elif self._subscriptions:
            self._client.subscribe([(topic, 1) for topic in self._subscriptions])
        else:
            self._subscribed([])

    def _subscribed(self, codes: Sequence[ReasonCode]) -> None:
        for topic, code in zip(self._subscriptions, codes, strict=False):
            if code.is_failure:
                log.error("The broker refused a subscription to %s; check its ACL", topic)
        log.info("Connected to the broker at %s:%d", self._settings.host, self._settings.port)
        self.problem = None
        self._ready.set()

    def _lost(self, problem: str) -> None:
        self._ready.clear()
        if self.problem is None and not self._stopping:
            self.problem = problem
            log.warning(
                "No broker at %s:%d (%s); retrying", self._settings.host, self._settings.port, problem
            )

    def _received(self, message: mqtt.MQTTMessage) -> None:
        try:
            self._on_message(message.topic, bytes(message.payload))
        except Exception:  # An escaping error would end the network thread for good.
            log.exception("Dropped a message that could not be handled")
