"""Admits a home to a zone."""

import time
from contextlib import closing

from pydantic import Field

from market.config import MarketConfig
from market.protocol.documents import Strict, suggest, validate
from market.protocol.errors import InputError
from market.protocol.keys import PublicKey
from market.protocol.messages import MAX_KW, Name
from market.state import open_store
from market.store import Store


class _Application(Strict):
    home: Name
    zone: Name
    key: PublicKey
    rated_kw: float = Field(gt=0, le=MAX_KW)


def enrol(
    config: MarketConfig,
    home: str,
    zone: str,
    key: str,
    rated_kw: float,
    *,
    replace: bool = False,
    store: Store | None = None,
) -> None:
    """Enrol a home's public key; a running market accepts it at once. One in memory must lend its `store`."""
    if store is None:
        if config.state_dir is None:
            raise ValueError("a market in memory enrols homes through Market.enrol")
        with closing(open_store(config)) as opened:
            enrol(config, home, zone, key, rated_kw, replace=replace, store=opened)
        return
    key = validate({"home": home, "zone": zone, "key": key, "rated_kw": rated_kw}, _Application, "enrol").key
    if zone not in config.zones:
        raise InputError(f'enrol: zone "{zone}" is unknown; {suggest(zone, config.zones)}')
    if before := store.enrolment(home):
        if (before.zone, before.public_key, before.rated_kw) == (zone, key, rated_kw):
            return
        if not replace:
            raise InputError(
                f"enrol: {home} is already enrolled in {before.zone} at {before.rated_kw:g} kW "
                f"with key {before.public_key}; add --replace to change that"
            )
    store.add_enrolment(home, zone, key, rated_kw, time.time())
