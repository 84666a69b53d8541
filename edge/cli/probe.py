"""`heatbid probe`: read a device once, and write nothing."""

import sys
from contextlib import closing
from dataclasses import asdict
from typing import Annotated

import typer

from edge.devices.heat_pump import DeviceError, LinkError, Reading
from market.protocol.console import print_json
from market.protocol.errors import InputError

_NUMBERS = {
    "power_w": ("Power", "{:.0f} W"),
    "energy_kwh": ("Energy", "{:.1f} kWh"),
    "outdoor_c": ("Outdoor", "{:.1f} °C"),
    "indoor_c": ("Indoor", "{:.1f} °C"),
    "hot_water_c": ("Hot water", "{:.1f} °C"),
}
_FLAGS = {
    "compressor_on": "Compressor on",
    "backup_on": "Backup heater on",
    "defrost": "Defrosting",
    "blocked": "Blocked",
    "alarm": "Alarm",
}


def probe(
    profile: Annotated[str, typer.Option(metavar="NAME", help="A shipped profile, or a .toml file.")],
    tcp: Annotated[str, typer.Option(metavar="HOST:PORT", help="The device's Modbus TCP address.")],
    unit: Annotated[int | None, typer.Option(metavar="N", help="Unit id, if not the usual one.")] = None,
    word_order: Annotated[
        str | None, typer.Option(metavar="ORDER", help="high-first or low-first, if not the usual one.")
    ] = None,
    option: Annotated[
        list[str] | None, typer.Option(metavar="KEY=CHOICE", help="Answer one of the profile's options.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON document.")] = False,
) -> None:
    """Read a device once and show its values. Writes nothing."""
    from edge.devices.installation import connect
    from edge.devices.settings import DeviceSettings
    from market.protocol.documents import validate

    table = {"profile": profile, "tcp": tcp, "unit": unit, "word_order": word_order}
    settings = validate(table | {"options": _answers(option or [])}, DeviceSettings, "heatbid probe")
    try:
        with closing(connect(settings)) as device:
            reading = device.read()
    except DeviceError as error:
        print(error, file=sys.stderr)
        if isinstance(error, LinkError):
            print(f"Check the address, the unit id (now {settings.unit_id}) and the cable.", file=sys.stderr)
        for prerequisite in settings.loaded.prerequisites:
            print(f"- {prerequisite}", file=sys.stderr)
        raise typer.Exit(1) from None
    if as_json:
        print_json(asdict(reading))
    else:
        print(settings.loaded.title, *_lines(reading), sep="\n")


def _answers(options: list[str]) -> dict[str, str]:
    if wrong := [option for option in options if "=" not in option]:
        raise InputError(f'heatbid probe: --option "{wrong[0]:.60}" should be KEY=CHOICE')
    return dict(option.split("=", 1) for option in options)


def _lines(reading: Reading) -> list[str]:
    values = asdict(reading)
    shown = {
        label: "unknown" if values[key] is None else form.format(values[key])
        for key, (label, form) in _NUMBERS.items()
    }
    shown |= {
        label: {True: "yes", False: "no", None: "unknown"}[values[key]] for key, label in _FLAGS.items()
    }
    return [f"  {label:<18}{text}" for label, text in shown.items()] + [f"! {p}" for p in reading.problems]
