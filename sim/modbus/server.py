"""A real Modbus TCP server on loopback, in a background thread, in front of a register image."""

import asyncio
import struct
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import NoSuchIdException
from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.bit_message import WriteSingleCoilRequest
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from edge.devices.calibration import Points
from edge.devices.profile import Profile
from edge.devices.registers import READ_FUNCTIONS
from market.protocol.errors import InputError
from sim.modbus.image import RegisterImage, RequestError, Unit, Written

HOST = "127.0.0.1"
_EXPIRY_CHECK_SECONDS = 0.5
_READ_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}


class _CoilRequest(WriteSingleCoilRequest):
    """Function 5 as relay boards take it: the value may be a duration, and is echoed."""

    def x_encode(self) -> bytes:
        return struct.pack(">HH", self.address, self._value)

    async def datastore_update(self, context: Any, device_id: int) -> ModbusPDU:
        value = 1 if self._value == 0xFF00 else self._value
        code = await context.async_setValues(device_id, 5, self.address, [value])
        return ExceptionResponse(5, code) if code else self


class ImageStore:
    """A register image as the datastore of any pymodbus server."""

    def __init__(self, image: RegisterImage, unit_id: int) -> None:
        self._image = image
        self._unit_id = unit_id
        self._echo: list[int] = []

    async def async_getValues(
        self, device_id: int, function: int, address: int, count: int = 1
    ) -> list[int] | ExcCodes:
        self._check(device_id)
        if function == 6:  # pymodbus builds the acknowledgement by asking for what it just wrote.
            return self._echo
        if function not in _READ_TABLES:
            return ExcCodes.ILLEGAL_FUNCTION
        try:
            return self._image.read(_READ_TABLES[function], address, count)
        except RequestError as error:
            return ExcCodes(error.code)

    async def async_setValues(
        self, device_id: int, function: int, address: int, values: list[int]
    ) -> ExcCodes | None:
        self._check(device_id)
        self._echo = [int(value) for value in values]
        try:
            self._image.write(function, address, self._echo)
        except RequestError as error:
            return ExcCodes(error.code)
        return None

    def _check(self, device_id: int) -> None:
        if device_id != self._unit_id:
            raise NoSuchIdException(str(device_id))


class DeviceServer:
    """Poses as `profile` while entered, to any number of clients. `port` is known once entered."""

    def __init__(
        self,
        profile: Profile,
        unit: Unit,
        *,
        port: int = 0,
        calibration: Points = (),
        monotonic: Callable[[], float] = time.monotonic,
    ) -> None:
        self.image = RegisterImage(profile, unit, calibration=calibration, monotonic=monotonic)
        self.port = port
        self.unit_id = 1 if profile.link.unit is None else profile.link.unit

    @property
    def writes(self) -> list[Written]:
        return self.image.writes

    def __enter__(self) -> Self:
        started: Future[Callable[[], object]] = Future()
        self._thread = threading.Thread(target=self._run, args=(started,), name="modbus-server", daemon=True)
        self._thread.start()
        self._stop = started.result()
        return self

    def __exit__(self, *_: object) -> None:
        """Drops every client. Entering again serves the same registers on the same port."""
        if self._thread.is_alive():
            self._stop()
            self._thread.join()

    def _run(self, started: Future[Callable[[], object]]) -> None:
        try:
            asyncio.run(self._serve(started))
        except Exception as error:
            if started.done():
                raise
            started.set_exception(error)

    async def _serve(self, started: Future[Callable[[], object]]) -> None:
        # pymodbus takes only its own fixed-memory datastore, so ours replaces a placeholder.
        placeholder = SimDevice(self.unit_id, SimData(0))
        server: Any = ModbusTcpServer(placeholder, address=(HOST, self.port), custom_pdu=[_CoilRequest])
        server.context = ImageStore(self.image, self.unit_id)
        if not await server.listen():
            raise InputError(f"cannot serve Modbus on {HOST}:{self.port}; is the port in use?")
        self.port = server.transport.sockets[0].getsockname()[1]
        loop, stopping = asyncio.get_running_loop(), asyncio.Event()
        started.set_result(lambda: loop.call_soon_threadsafe(stopping.set))
        try:
            while not stopping.is_set():
                with suppress(TimeoutError):
                    await asyncio.wait_for(stopping.wait(), _EXPIRY_CHECK_SECONDS)
                self.image.expire()
        finally:
            await server.shutdown()
