"""heatbid release."""

import sys
from typing import Annotated

import typer

from edge.cli.options import ConfigFile
from market.protocol.console import start_logging


def release(
    config: ConfigFile,
    wait: Annotated[float, typer.Option(metavar="SECONDS", min=0, help="How long to keep trying.")] = 30,
    force: Annotated[
        bool, typer.Option("--force", help="Undo the profile's commands even with no record of giving them.")
    ] = False,
) -> None:
    """Undo any curtailment, whether or not the agent is running."""
    from edge import release as releasing
    from edge.config import load_wiring
    from edge.devices.heat_pump import DeviceError

    start_logging()
    try:
        undone = releasing.release(load_wiring(config), wait_seconds=wait, force=force)
    except DeviceError as error:
        sys.exit(f"The heat pump may still be curtailed: {error}\nMend the connection and run this again.")
    print("Released, and read back." if undone else "Nothing to release.")
