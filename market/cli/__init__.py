"""The heatbid-market command."""

from market.cli.clear import clear
from market.cli.enrol import enrol
from market.cli.init import init
from market.cli.key import key
from market.cli.load import load
from market.cli.serve import serve
from market.protocol.console import make_app, run

app = make_app("Run a local auction for heat pumps' flexibility.")
for command in (init, key, enrol, serve, load, clear):
    app.command()(command)


def main() -> None:
    run(app)
