"""heatbid key."""

from edge.cli.options import ConfigFile


def key(config: ConfigFile) -> None:
    """Print this home's public key, for the operator to enrol. The key is made on first use."""
    from edge.config import load_wiring
    from market.protocol.keys import load_or_make_key, public_key

    print(public_key(load_or_make_key(load_wiring(config).key_path)))
