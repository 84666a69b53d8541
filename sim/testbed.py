"""A market and one simulated heat pump in real time, for a real `heatbid run` to work against."""

import fcntl
import json
import logging
import shlex
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import tomli_w

from edge.commissioning import mark_commissioned
from edge.devices.installation import connect
from edge.devices.profile import Profile, is_path, load_profile
from market.config import MarketConfig, load_config
from market.daemon import serving
from market.protocol.documents import write_atomic
from market.protocol.errors import InputError
from market.protocol.link import BrokerSettings
from market.service import Market
from sim.bench import HastenedHome, bench_site
from sim.installer import CONFIG_FILE, STATE_FOLDER, install
from sim.modbus.server import HOST, DeviceServer
from sim.physics.occupants import QUARTER

log = logging.getLogger(__name__)

ZONE = "testbed"
METER = "eastron-sdm630"
STEP_SECONDS = 0.05
READY_FILE = "testbed.json"
LOCK_FILE = "testbed.lock"
MARKET_FILE = "market.toml"
MARKET_FOLDER = "market-state"


def run_testbed(
    folder: Path,
    profile_name: str,
    slot_seconds: int,
    need_kw: float,
    broker: BrokerSettings,
    stop: threading.Event,
) -> None:
    """Serve until `stop` is set."""
    profile = load_profile(profile_name)
    if profile.kind != "heat-pump":
        raise InputError(f"--profile: {profile.name} is a {profile.kind}; the testbed poses as a heat pump")
    site = bench_site(
        str(Path(profile_name).resolve()) if is_path(profile_name) else profile_name, time.time()
    )
    pump = HastenedHome(site.home, speed=max(QUARTER / slot_seconds, 1))

    with ExitStack() as stack:
        stack.enter_context(_claimed(folder))
        server = stack.enter_context(DeviceServer(profile, pump))
        settings = _timing(slot_seconds) | {"device": _device_table(site.profile, profile, server)}
        if profile.readings.power_w is None:
            meter = load_profile(METER)
            settings["meter"] = _device_table(METER, meter, stack.enter_context(DeviceServer(meter, pump)))
        market_config = _write_market(folder, slot_seconds, need_kw, broker)
        with closing(Market(market_config, lambda _topic, _payload: None)) as market:
            config = install(site, folder, market, ZONE, settings)
        if profile.default_control is None:
            log.warning("%s is read-only, so the agent will only observe", profile.name)
        else:
            with closing(connect(config.device, meter=config.meter)) as installed:
                mark_commissioned(config, installed.read(), time.time())
        stack.enter_context(serving(market_config))

        ready = {
            "version": 1,
            "modbus_port": server.port,
            "modbus_unit": server.unit_id,
            "mqtt_host": broker.host,
            "mqtt_port": broker.port,
            "profile": site.profile,
            "slot_seconds": slot_seconds,
        }
        write_atomic(folder / READY_FILE, json.dumps(ready, indent=2) + "\n")
        stack.callback((folder / READY_FILE).unlink, missing_ok=True)
        log.info("Posing as %s on %s:%d", profile.name, HOST, server.port)
        log.info("Ready for: heatbid run --config %s", shlex.quote(str(folder / CONFIG_FILE)))
        _keep_time(pump, stop)


@contextmanager
def _claimed(folder: Path) -> Iterator[None]:
    """Take the folder and clear an earlier run's state. A folder without our lock file is never cleared."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is not a folder")
    for name in (CONFIG_FILE, STATE_FOLDER, MARKET_FILE, MARKET_FOLDER):
        if (folder / name).exists() and not (folder / LOCK_FILE).exists():
            raise InputError(f"{folder / name}: was not made by a testbed; give it a folder of its own")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / LOCK_FILE).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"{folder}: another testbed is running in it") from None
        (folder / READY_FILE).unlink(missing_ok=True)
        for name in (STATE_FOLDER, MARKET_FOLDER):
            if (folder / name).exists():
                shutil.rmtree(folder / name)
        yield


def _timing(slot_seconds: int) -> dict[str, Any]:
    """Limits that allow one slot of curtailment at a time, with two free slots between, for ever."""
    scale = min(slot_seconds / QUARTER, 1)
    slot = round(slot_seconds / scale)
    return {
        "poll_seconds": min(slot_seconds / 8, 5),
        "guard": {
            "time_scale": scale,
            "max_block_seconds": slot * 3 // 2,
            "min_run_seconds": 300,
            "min_rest_seconds": 300,
            "stagger_seconds": 60,
            "ramp_seconds": 120,
            "max_starts_per_hour": 60,
            "max_blocks_per_day": 96,
            "max_writes_per_day": 2000,
        },
    }


def _device_table(name: str, profile: Profile, server: DeviceServer) -> dict[str, Any]:
    table = {"profile": name, "tcp": f"{HOST}:{server.port}", "unit": server.unit_id}
    # A real controller's need for pauses between requests would not fit in a slot of seconds.
    return table | {"pause_seconds": 0} | ({"allow_setup": True} if profile.setup else {})


def _write_market(folder: Path, slot_seconds: int, need_kw: float, broker: BrokerSettings) -> MarketConfig:
    """As a file, so that the heatbid-market commands work on the testbed too."""
    document = {
        "state_dir": MARKET_FOLDER,
        "slot_seconds": slot_seconds,
        "broker": broker.model_dump(mode="json", exclude_defaults=True),
        "zones": {ZONE: {"need_kw": need_kw}},
    }
    write_atomic(folder / MARKET_FILE, tomli_w.dumps(document))
    return load_config(folder / MARKET_FILE)


def _keep_time(pump: HastenedHome, stop: threading.Event) -> None:
    before = time.monotonic()
    while not stop.is_set():
        # Not stop.wait(): a signal handler that sets the event could deadlock on its lock.
        time.sleep(STEP_SECONDS)
        now = time.monotonic()
        pump.pass_time(now - before)
        before = now
