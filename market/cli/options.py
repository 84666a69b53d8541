"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Option("--config", metavar="FILE", help="The market's market.toml.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]
