"""heatbid-market enrol."""

from typing import Annotated

import typer

from market.cli.options import ConfigFile


def enrol(
    home: Annotated[str, typer.Argument(help="The home's id, as in its agent's config.")],
    config: ConfigFile,
    zone: Annotated[str, typer.Option(help="The zone that the home is connected to.")],
    key: Annotated[str, typer.Option(help="The home's public key.")],
    rated_kw: Annotated[float, typer.Option(help="The most the unit can draw, backup heater included.")],
    replace: Annotated[bool, typer.Option("--replace", help="Change a home that is enrolled.")] = False,
) -> None:
    """Admit a home to a zone. A running market accepts its bids at once."""
    from market import enrolment
    from market.config import load_config

    enrolment.enrol(load_config(config), home, zone, key, rated_kw, replace=replace)
    print(f"{home} is enrolled in {zone} at {rated_kw:g} kW.")
