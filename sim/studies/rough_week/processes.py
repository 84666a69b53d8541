"""The daemons and the broker, as things that can be killed and started again."""

import os
import select
import shutil
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

from sim.broker import HOST, START_SECONDS, EmbeddedBroker, free_port

STOP_SECONDS = 30


class Child:
    """An agent or a market under the launcher. Its log is beside its config."""

    def __init__(self, role: str, config: Path) -> None:
        self._role, self._config = role, config
        self._process: subprocess.Popen[bytes] | None = None
        self._shift = 0.0
        self.log = config.with_suffix(".log")

    def start(self) -> None:
        launcher = [sys.executable, "-m", "sim.studies.rough_week.launch"]
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [*launcher, self._role, str(self._config), str(self._shift)],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the study, which stops its daemons in order.
            )

    @property
    def has_started(self) -> bool:
        """Whether the launcher has handed over to the daemon, or died trying."""
        output = self._process.stdout if self._process else None
        return output is not None and bool(select.select([output], [], [], 0)[0])

    @property
    def exit_status(self) -> int | None:
        """None, unless it has ended by itself."""
        return self._process.poll() if self._process else None

    def shift_clock(self, seconds: float) -> None:
        """The shift also holds after a restart."""
        self._shift = seconds
        if self._process and self._process.stdin:
            with suppress(BrokenPipeError):
                self._process.stdin.write(f"{seconds}\n".encode())

    def kill(self) -> None:
        if process := self._process:
            self._process = None
            with process:
                process.kill()

    def terminate(self) -> None:
        if self._process:
            self._process.terminate()

    def reap(self) -> None:
        """After `terminate`."""
        if self._process:
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(STOP_SECONDS)
        self.kill()


class Mosquitto:
    """On loopback. `stop` is a SIGKILL, and `start` serves the same port again with no sessions kept."""

    def __init__(self, program: str, folder: Path) -> None:
        self.port = free_port()
        config = folder / "mosquitto.conf"
        config.write_text(f"listener {self.port} {HOST}\nallow_anonymous true\nset_tcp_nodelay true\n")
        self._command = [program, "-c", str(config)]
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        self._process = subprocess.Popen(self._command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        deadline = time.monotonic() + START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with suppress(OSError), socket.create_connection((HOST, self.port)):
                return
            time.sleep(0.01)
        self.stop()
        raise ConnectionError(f"Mosquitto does not listen on {HOST}:{self.port}")

    def stop(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def choose_broker(folder: Path) -> Mosquitto | EmbeddedBroker:
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    return Mosquitto(program, folder) if program else EmbeddedBroker()
