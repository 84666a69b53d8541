"""The paper's nine scenarios and one without a battery, and the figures that each gives."""

from dataclasses import dataclass

import numpy as np

from market.energy.matching import Strategy
from sim.studies.building.accounts import FEED_IN_PRICE, Accounts, keep_accounts
from sim.studies.building.inputs import FLATS, Year
from sim.studies.building.plant import run_plant
from sim.studies.progress import Track, silently

FORECAST_ERRORS = (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
MIXED = (Strategy.ANXIOUS,) * 8 + (Strategy.COOL_HEADED,) * 8 + (Strategy.FRUGAL,) * 9


@dataclass(frozen=True, slots=True)
class Scenario:
    """The defaults are the paper's reference case."""

    noise: tuple[float, float] = (0.2, 0.8)  # the largest daily and hourly deviation of any flat
    pv_share: float = 0.3  # of the building's demand
    price_factor: float = 1
    shares: tuple[float, ...] = (1 / FLATS,) * FLATS
    strategies: tuple[Strategy, ...] = (Strategy.ANXIOUS,) * FLATS
    battery_days: float = 1


SCENARIOS = {
    "reference": Scenario(),
    "low variation": Scenario(noise=(0.1, 0.4)),
    "medium variation": Scenario(noise=(0.15, 0.6)),
    "10 % PV": Scenario(pv_share=0.1),
    "20 % PV": Scenario(pv_share=0.2),
    "1.5 times the price": Scenario(price_factor=1.5),
    "2 times the price": Scenario(price_factor=2),
    "unequal shares": Scenario(shares=(0.03,) * 20 + (0.08,) * 5),
    "mixed strategies": Scenario(strategies=MIXED),
    "no battery": Scenario(battery_days=0),
}


@dataclass(frozen=True, slots=True)
class Flat:
    bought_kwh: float
    sold_kwh: float
    savings: float


@dataclass(frozen=True, slots=True)
class Result:
    """One scenario's year for the whole building. Money is in SEK."""

    load_kwh: float
    own_kwh: float
    traded_kwh: float
    imported_kwh: float
    exported_kwh: float
    market_hours: int
    own_charge: float
    savings: float
    gain_from_trade: float  # the part of `savings` that would be lost if flats could not trade
    savings_by_forecast_error: tuple[float, ...]  # at each of FORECAST_ERRORS
    flats: tuple[Flat, ...]


def run_study(year: Year, track: Track = silently) -> dict[str, Result]:
    names = track(list(SCENARIOS), "Trading in each scenario")
    return {name: _summarise(run_scenario(year, SCENARIOS[name])) for name in names}


def run_scenario(year: Year, scenario: Scenario) -> Accounts:
    load_kwh = year.load_kwh(*scenario.noise)
    building_kwh = load_kwh.sum(axis=1)
    pv_kwh = year.sun * scenario.pv_share * building_kwh.sum() / year.sun.sum()
    plant = run_plant(pv_kwh, building_kwh, scenario.battery_days * 24 * float(building_kwh.mean()))
    grid_price = year.spot * scenario.price_factor
    return keep_accounts(load_kwh, plant, grid_price, np.array(scenario.shares), scenario.strategies)


def _summarise(accounts: Accounts) -> Result:
    columns = (accounts.bought_kwh.sum(axis=0), accounts.sold_kwh.sum(axis=0), accounts.savings())
    return Result(
        load_kwh=float(accounts.load_kwh.sum()),
        own_kwh=float(accounts.own_kwh.sum()),
        traded_kwh=float(accounts.bought_kwh.sum()),
        imported_kwh=float(accounts.imported_kwh.sum()),
        exported_kwh=float(accounts.exported_kwh.sum()),
        market_hours=int(accounts.bought_kwh.any(axis=1).sum()),
        own_charge=float(accounts.own_charge.sum()),
        savings=float(accounts.savings().sum()),
        gain_from_trade=float((accounts.bought_kwh * (accounts.grid_price - FEED_IN_PRICE)).sum()),
        savings_by_forecast_error=tuple(float(accounts.savings(error).sum()) for error in FORECAST_ERRORS),
        flats=tuple(Flat(*row) for row in np.column_stack(columns).tolist()),
    )
