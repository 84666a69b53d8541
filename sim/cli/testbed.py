"""heatbid-sim testbed."""

import signal
import threading
from pathlib import Path
from typing import Annotated

import typer

from market.protocol.console import start_logging
from sim.cli.options import BrokerAddress, open_broker


def testbed(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where agent.toml and all state go.")],
    profile: Annotated[
        str, typer.Option(metavar="NAME", help="The controller to pose as.")
    ] = "luxtronik-shi",
    slot_seconds: Annotated[int, typer.Option(metavar="N", min=2, max=3600, help="A slot's length.")] = 10,
    need_kw: Annotated[
        float, typer.Option(min=0, max=1000, help="The standing need. Below 1, it buys a cap and no stop.")
    ] = 5.0,
    broker: BrokerAddress = None,
) -> None:
    """Run a broker, a market with a standing need and one simulated heat pump, until stopped."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    from sim.testbed import run_testbed

    start_logging()
    with open_broker(broker) as settings:
        run_testbed(folder, profile, slot_seconds, need_kw, settings, stop)
