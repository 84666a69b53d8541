"""Each flat's energy and money over a run of hours, with neighbour trade by the market's own rule."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edge.forecast.series import Floats
from market.energy.matching import GRID, Offer, Request, Rule, Slot, Strategy, match
from market.energy.matching.sealed_bid import OWN_BATTERY_POINTS, OWN_POINTS
from sim.studies.building.plant import Output

FEED_IN_PRICE = 0.0045  # SEK per kWh


@dataclass(frozen=True, slots=True)
class Accounts:
    """The arrays are hours by flats, but for `grid_price`, which is one column."""

    grid_price: Floats
    load_kwh: Floats
    supply_kwh: Floats
    own_kwh: Floats
    own_charge: Floats
    bought_kwh: Floats
    sold_kwh: Floats
    trade_income: Floats  # from neighbours, less what was paid to them

    @property
    def imported_kwh(self) -> Floats:
        return self.load_kwh - self.own_kwh - self.bought_kwh

    @property
    def exported_kwh(self) -> Floats:
        return self.supply_kwh - self.own_kwh - self.sold_kwh

    def savings(self, forecast_error: float = 0) -> Floats:
        """For each flat, against buying everything from the grid.

        The plant gives `forecast_error` less than was matched. Each owner buys the missing part of what it
        used or sold at the grid price, and has that much less to export.
        """
        cost = self.imported_kwh * self.grid_price + self.own_charge - self.trade_income
        cost += forecast_error * (self.own_kwh + self.sold_kwh) * self.grid_price
        cost -= (1 - forecast_error) * self.exported_kwh * FEED_IN_PRICE
        savings: Floats = (self.load_kwh * self.grid_price - cost).sum(axis=0)
        return savings


def keep_accounts(
    load_kwh: Floats, plant: Output, grid_price: Floats, shares: Floats, strategies: Sequence[Strategy]
) -> Accounts:
    """Each flat uses its own share first and takes only the rest to the market, as a live agent does."""
    solar, battery = np.outer(plant.solar_kwh, shares), np.outer(plant.battery_kwh, shares)
    wanted = np.where(grid_price[:, None] >= FEED_IN_PRICE, load_kwh, 0)  # Else the grid serves it all.
    own_solar = np.minimum(wanted, solar)
    own_battery = np.minimum(wanted - own_solar, battery)
    point = (grid_price[:, None] - FEED_IN_PRICE) / 100
    own = own_solar + own_battery
    own_charge = own * FEED_IN_PRICE + point * (OWN_POINTS * own_solar + OWN_BATTERY_POINTS * own_battery)
    net = solar + battery - load_kwh
    bought, sold, income = np.zeros((3, *net.shape))
    # Equal bids go by order of arrival, so a fixed order would favour the first flat.
    arrivals = np.random.default_rng(0).random(net.shape).argsort(axis=1)
    for hour in np.flatnonzero((net > 0).any(axis=1) & (net < 0).any(axis=1)).tolist():
        slot = _slot(net[hour].tolist(), float(grid_price[hour]), strategies, arrivals[hour].tolist())
        for trade in match(slot, Rule.SEALED_BID).trades:
            if trade.seller != GRID:
                buyer, seller = (hour, int(trade.buyer)), (hour, int(trade.seller))
                bought[buyer] += trade.kwh
                sold[seller] += trade.kwh
                income[buyer] -= trade.kwh * trade.price
                income[seller] += trade.kwh * trade.price
    return Accounts(grid_price[:, None], load_kwh, solar + battery, own, own_charge, bought, sold, income)


def _slot(
    net_kwh: list[float], grid_price: float, strategies: Sequence[Strategy], arrival: list[int]
) -> Slot:
    requests, offers = [], []
    for flat in arrival:
        kwh, strategy = net_kwh[flat], strategies[flat]
        if kwh < 0:
            requests.append(Request(id=str(flat), kwh=-kwh, strategy=strategy))
        elif kwh > 0:
            offers.append(Offer(id=str(flat), kwh=kwh, price=FEED_IN_PRICE, strategy=strategy))
    return Slot(
        grid_price=grid_price, feed_in_price=FEED_IN_PRICE, requests=tuple(requests), offers=tuple(offers)
    )
