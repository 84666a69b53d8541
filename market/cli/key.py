"""heatbid-market key."""

from market.cli.options import ConfigFile


def key(config: ConfigFile) -> None:
    """Print the market's public key, which each home's agent pins."""
    from market.config import load_config
    from market.protocol.keys import public_key
    from market.state import market_key

    print(public_key(market_key(load_config(config))))
