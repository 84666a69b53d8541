"""The one Modbus adapter: a lazy connection with pacing and back-off, and errors as DeviceError."""

import logging
import struct
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from pymodbus.exceptions import ConnectionException, ModbusException
from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import WriteSingleCoilRequest

from edge.devices.heat_pump import LinkError, RefusedError
from edge.devices.profile import LinkSettings
from edge.devices.registers import READ_FUNCTIONS, WRITE_TABLES, Table
from edge.devices.wires import Client, Wire

FIRST_BACKOFF_SECONDS = 1.0
LONGEST_BACKOFF_SECONDS = 60.0
_REFUSALS = {1: "illegal function", 2: "illegal address", 3: "illegal value", 4: "device failure", 6: "busy"}
_GATEWAY_FAILURES = (10, 11)

# pymodbus logs every failed attempt; ours are raised, and the caller logs an outage once.
logging.getLogger("pymodbus.logging").setLevel(logging.CRITICAL)


class _TimedCoilRequest(WriteSingleCoilRequest):
    """Function 5 with a duration in the value field, which the standard request cannot carry."""

    def x_encode(self) -> bytes:  # pymodbus's name for the hook that subclasses override.
        return struct.pack(">HH", self.address, self.registers[0])


@dataclass(slots=True)
class _Outage:
    message: str
    backoff: float
    retry_at: float


class Bus:
    """One connection, with one request in flight, for all the devices behind it."""

    def __init__(
        self, wire: Wire, link: LinkSettings, sleep: Callable[[float], None], monotonic: Callable[[], float]
    ) -> None:
        self.name, self.identity = wire.name, wire.identity
        self._wire = wire
        self._client = wire.client(link.timeout_seconds)
        self._link = link
        self._sleep = sleep
        self._monotonic = monotonic
        self._lock = threading.RLock()
        self._quiet_until = float("-inf")
        # By unit id, so that a dead meter does not silence the heat pump on the same wire.
        self._outages: dict[int, _Outage] = {}

    def skip_backoff(self) -> None:
        """Let the next request try at once. A release must not wait its turn."""
        with self._lock:
            for outage in self._outages.values():
                outage.retry_at = float("-inf")

    def close(self) -> None:
        with self._lock:
            self._client.close()  # type: ignore[no-untyped-call]

    @contextmanager
    def briefly(self, timeout_seconds: float) -> Iterator[None]:
        """Hold the bus with a shorter time-out, for a device that must not keep the others waiting."""
        with self._lock:
            # pymodbus takes no time-out with a request, and keeps its setting in two places.
            settings = (self._client.comm_params, self._client.transaction.comm_params)
            for one in settings:
                one.timeout_connect = timeout_seconds
            try:
                yield
            finally:
                for one in settings:
                    one.timeout_connect = self._link.timeout_seconds

    def request(
        self, unit: int, what: str, pause_seconds: float, send: Callable[[Client], ModbusPDU]
    ) -> ModbusPDU:
        with self._lock:
            outage = self._outages.get(unit)
            if outage and self._monotonic() < outage.retry_at:
                raise LinkError(outage.message)
            try:
                reply = self._exchange(send)
            except (ModbusException, OSError, struct.error, ValueError) as error:
                # RTU frames are not numbered: on an open link, a late answer would pass for the next one.
                self.close()
                unreachable = isinstance(error, ConnectionException | OSError)
                cause = self._wire.why_closed() if unreachable else "no valid answer in time"
                message = f"{self.name}: could not {what}: {cause}"
                wait = min(2 * outage.backoff, LONGEST_BACKOFF_SECONDS) if outage else FIRST_BACKOFF_SECONDS
                self._outages[unit] = _Outage(message, wait, self._monotonic() + wait)
                raise LinkError(message) from error
            self._outages.pop(unit, None)
            self._quiet_until = self._monotonic() + max(pause_seconds, self._wire.gap_seconds)
        if reply.exception_code in _GATEWAY_FAILURES:
            raise LinkError(f"{self.name}: could not {what}: no answer from unit id {reply.dev_id}")
        if reply.isError():
            cause = _REFUSALS.get(reply.exception_code, f"exception {reply.exception_code}")
            raise RefusedError(f"{self.name} refused to {what}: {cause}")
        return reply

    def _exchange(self, send: Callable[[Client], ModbusPDU]) -> ModbusPDU:
        if (wait := self._quiet_until - self._monotonic()) > 0:
            self._sleep(wait)
        if self._client.connected:
            try:
                return send(self._client)
            except (ConnectionException, OSError):
                # Controllers drop idle connections, which is no outage. Every request is safe to repeat.
                self.close()
        if not self._client.connect():
            raise ConnectionError(self.name)
        if self._link.after_connect_seconds:
            self._sleep(self._link.after_connect_seconds)
        return send(self._client)


@dataclass(frozen=True, slots=True)
class Station:
    """One unit id on a bus."""

    bus: Bus
    unit: int
    pause_seconds: float

    def read(self, table: Table, address: int, count: int) -> list[int]:
        def send(client: Client) -> ModbusPDU:
            method = {
                "coil": client.read_coils,
                "discrete": client.read_discrete_inputs,
                "holding": client.read_holding_registers,
                "input": client.read_input_registers,
            }[table]
            return method(address, count=count, device_id=self.unit)

        reply = self.bus.request(self.unit, f"read {table} {address}", self.pause_seconds, send)
        if reply.function_code != READ_FUNCTIONS[table]:
            raise RefusedError(f"{self.bus.name} answered for another table than {table} {address}")
        words = [int(bit) for bit in reply.bits[:count]] if table in ("coil", "discrete") else reply.registers
        if len(words) != count:
            raise RefusedError(f"{self.bus.name} gave {len(words)} values for {count} at {table} {address}")
        return list(words)

    def write(self, function: int, address: int, words: Sequence[int]) -> None:
        def send(client: Client) -> ModbusPDU:
            if function == 5:
                return client.write_coil(address, bool(words[0]), device_id=self.unit)
            if function == 15:
                return client.write_coils(address, [bool(word) for word in words], device_id=self.unit)
            if function == 6:
                return client.write_register(address, words[0], device_id=self.unit)
            return client.write_registers(address, list(words), device_id=self.unit)

        self.bus.request(self.unit, f"write {WRITE_TABLES[function]} {address}", self.pause_seconds, send)

    def close_relay_for(self, address: int, ticks: int) -> None:
        request = _TimedCoilRequest(address=address, registers=[ticks], dev_id=self.unit)
        self.bus.request(
            self.unit, f"write coil {address}", self.pause_seconds, lambda c: c.execute(False, request)
        )
