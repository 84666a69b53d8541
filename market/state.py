"""The state directory: the market's key, its database, and which process serves each zone."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from nacl.signing import SigningKey

from market.config import MarketConfig
from market.protocol.errors import InputError
from market.protocol.keys import load_key, load_or_make_key
from market.store import Store

KEY_FILE = "market.key"
DATABASE_FILE = "market.sqlite"


def market_key(config: MarketConfig) -> SigningKey:
    """The key is made on first use only: homes have pinned it, and would ignore awards under a new one."""
    if config.state_dir is None:
        return SigningKey.generate()
    path = config.state_dir / KEY_FILE
    if not (config.state_dir / DATABASE_FILE).exists():
        return load_or_make_key(path)
    if not path.exists():
        raise InputError(f"{path}: is missing, and homes trust no other key; restore it from a backup")
    return load_key(path)


def open_store(config: MarketConfig) -> Store:
    """Safe to call while the market runs."""
    if config.state_dir is None:
        return Store(None)
    market_key(config)  # No database may come into being without its key.
    return Store(config.state_dir / DATABASE_FILE)


@contextmanager
def claim_zones(config: MarketConfig) -> Iterator[None]:
    """Keep a second process from clearing the same zones. The claim ends with this one, however it ends."""
    with ExitStack() as claims:
        if config.state_dir is not None:
            config.state_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
            for zone in config.zones:
                path = config.state_dir / f"{zone}.lock"
                try:
                    fcntl.flock(claims.enter_context(path.open("a")), fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise InputError(f"{path}: another market process already serves zone {zone}") from None
        yield
