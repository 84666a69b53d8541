"""heatbid-market serve."""

import signal
import threading

from market.cli.options import ConfigFile
from market.protocol.console import start_logging


def serve(config: ConfigFile) -> None:
    """Take bids, clear each slot, send awards and settle, until stopped."""
    from market.config import load_config
    from market.daemon import Daemon

    start_logging()
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    Daemon(load_config(config)).run(stop)
