"""An MQTT broker inside this process, on loopback, for the demo, the testbed and tests."""

import asyncio
import contextlib
import logging
import socket
import threading
from concurrent.futures import Future
from typing import Self

from amqtt.broker import Broker

HOST = "127.0.0.1"
START_SECONDS = 20.0
SHUTDOWN_SECONDS = 2.0


class EmbeddedBroker:
    """amqtt on its own thread. After `stop`, `start` serves the same port again, with no sessions kept."""

    def __init__(self, port: int = 0) -> None:
        self.port = port or free_port()
        self._thread: threading.Thread | None = None
        self._stopping: Future[None] = Future()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Return once the port is listening. Raises OSError if it is taken."""
        if self._thread:
            return
        # amqtt logs every dropped connection as an error, with a traceback.
        for name in ("amqtt", "transitions"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        listening: Future[None] = Future()
        self._stopping = Future()
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(listening)), daemon=True)
        thread.start()
        listening.result(START_SECONDS)
        self._thread = thread

    def stop(self) -> None:
        """Close the port and every client's connection."""
        if self._thread:
            self._stopping.set_result(None)
            self._thread.join()
            self._thread = None

    async def _serve(self, listening: Future[None]) -> None:
        # amqtt's tasks raise when a client vanishes, and nothing awaits them.
        asyncio.get_running_loop().set_exception_handler(lambda _loop, _context: None)
        clients: set[asyncio.StreamWriter] = set()

        async def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            clients.add(writer)
            try:
                await broker.stream_connected(reader, writer, "default")
            finally:
                clients.discard(writer)
                writer.close()

        # We own the sockets, because amqtt's shutdown leaves those of half-connected clients open.
        try:
            broker = Broker(
                {
                    "listeners": {"default": {"type": "external"}},
                    "plugins": {
                        "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
                    },
                }
            )
            await broker.start()
            server = await asyncio.start_server(accept, HOST, self.port, reuse_address=True)
        except Exception as error:
            listening.set_exception(error)
            return
        listening.set_result(None)
        await asyncio.wrap_future(self._stopping)
        server.close()
        for writer in list(clients):
            writer.transport.abort()
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), SHUTDOWN_SECONDS)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return int(probe.getsockname()[1])
