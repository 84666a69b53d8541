"""What market.toml holds: the timetable, the broker and the zones."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from market.clearing import Rule
from market.protocol.documents import RelativePath, Strict, load_toml, suggest
from market.protocol.errors import InputError
from market.protocol.keys import PublicKey
from market.protocol.link import BrokerSettings
from market.protocol.messages import MAX_PRICE, Kw, Name, Penalty
from market.protocol.slots import SlotSeconds
from market.protocol.timezones import TimezoneName
from market.protocol.web import PageSettings


def _can_be_a_folder(path: Path) -> Path:
    for place in (path, *path.parents):
        if place.is_file():
            raise ValueError(f"should be a folder, but {place} is a file")
    return path


class ZoneConfig(Strict):
    """One grid area with its own auction."""

    rule: Rule = Rule.VCG
    price_cap: float = Field(default=4.0, gt=0, le=MAX_PRICE)
    currency: Name = "SEK"
    shortfall_penalty: Penalty = 0
    need_kw: Kw | None = None
    schedule: RelativePath | None = None
    load_forecast: RelativePath | None = None
    load_key: PublicKey | None = None
    """Signs the live load readings that drive the need. A load forecast stands in while they are missing."""
    capacity_kw: Kw | None = None
    caution: float = Field(default=1.5, ge=0, le=10)
    """Room kept under the capacity, in usual steps of the live load from one slot to the next."""
    timezone: TimezoneName | None = None
    """For times in the zone's file that carry no UTC offset."""

    @model_validator(mode="after")
    def _one_need(self) -> Self:
        given = [key for key in ("need_kw", "schedule", "load_forecast") if getattr(self, key) is not None]
        if self.load_key is not None and self.load_forecast is None:
            given.append("load_key")
        if len(given) != 1:
            found = " and ".join(given) or "none"
            raise ValueError(
                f"needs exactly one of need_kw, schedule, load_forecast and load_key, but has {found}"
            )
        if given[0].startswith("load") != (self.capacity_kw is not None):
            raise ValueError(
                f"needs {'load_key' if self.load_key else 'load_forecast'} and capacity_kw together"
            )
        return self


class MarketConfig(Strict):
    version: Literal[1] = 1
    state_dir: Annotated[RelativePath, AfterValidator(_can_be_a_folder)] | None = Field(
        default=Path("state"), validate_default=True
    )
    """Holds the key and the database. None, for simulations, keeps both in memory."""
    slot_seconds: SlotSeconds = 900
    broker: BrokerSettings = BrokerSettings()
    page: PageSettings = PageSettings()
    zones: dict[Name, ZoneConfig] = Field(min_length=1)

    def for_worker(self, zones: list[str]) -> Self:
        """The same market with only these zones."""
        for zone in zones:
            if zone not in self.zones:
                raise InputError(f'--zone: "{zone}" is unknown; {suggest(zone, self.zones)}')
        return self.model_copy(update={"zones": {zone: self.zones[zone] for zone in zones}})


def load_config(path: Path) -> MarketConfig:
    return load_toml(path, MarketConfig)
