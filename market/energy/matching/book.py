"""What is still wanted and on offer while a slot is matched, and on what terms two homes can trade."""

import numpy as np
from numpy.typing import NDArray

from market.energy.matching.slot import GRID, Kind, Outcome, Slot, Trade

Floats = NDArray[np.float64]

_DIGITS = 12
SLACK = 1e-12
"""Prices this close are equal, so that 0.1 + 0.2 is not dearer than 0.3."""


def tidy(value: float) -> float:
    """Drop binary noise, so that an offer of 0.3 kWh covers 0.1 and then 0.2."""
    return round(float(value), _DIGITS) + 0.0  # Adding zero turns -0.0 into 0.0.


class Book:
    """Buyers and sellers are places in the slot's requests and offers."""

    def __init__(self, slot: Slot) -> None:
        self.slot = slot
        self.wanted = np.array([tidy(request.kwh) for request in slot.requests])
        self.unsold = np.array([tidy(offer.kwh) for offer in slot.offers])
        limits = [slot.grid_price if request.price is None else request.price for request in slot.requests]
        self.limits: Floats = np.minimum(limits, slot.grid_price)
        self.floors: Floats = np.maximum([offer.price for offer in slot.offers], slot.feed_in_price)
        self._trades: list[Trade] = []
        self._tariffs = np.array(slot.tariffs)
        self._depths = np.array([len(offer.path) for offer in slot.offers], dtype=np.intp)
        self._kinds = np.array([offer.kind.value for offer in slot.offers], dtype=str)
        self._barred: dict[Kind, NDArray[np.bool_]] = {}
        below: dict[tuple[str, ...], list[int]] = {}
        for seller, offer in enumerate(slot.offers):
            for depth in range(len(offer.path)):
                below.setdefault(offer.path[: depth + 1], []).append(seller)
        self._below = {node: np.array(sellers) for node, sellers in below.items()}

    def tariffs(self, buyer: int) -> Floats:
        """From each seller to this buyer; infinite where the energy is of the wrong kind."""
        request = self.slot.requests[buyer]
        levels = np.maximum(self._depths, len(request.path))
        for depth in range(len(request.path)):
            if (sellers := self._below.get(request.path[: depth + 1])) is not None:
                levels[sellers] -= 1
        tariffs: Floats = self._tariffs.take(levels, mode="clip")  # The last one serves for all beyond.
        if request.kind is not Kind.ANY:
            if request.kind not in self._barred:
                self._barred[request.kind] = self._kinds != request.kind.value
            tariffs[self._barred[request.kind]] = np.inf
        return tariffs

    def trade(self, buyer: int, seller: int, price: float, tariff: float) -> None:
        """Book off as much as the one wants and the other has."""
        kwh = float(min(self.wanted[buyer], self.unsold[seller]))
        self.wanted[buyer] = tidy(self.wanted[buyer] - kwh)
        self.unsold[seller] = tidy(self.unsold[seller] - kwh)
        request, offer = self.slot.requests[buyer], self.slot.offers[seller]
        price = min(tidy(price), self.slot.grid_price)
        self._trades.append(Trade(request.id, offer.id, kwh, price, float(tariff), offer.kind))

    def buy_from_grid(self, buyer: int) -> None:
        if kwh := float(self.wanted[buyer]):
            self._trades.append(Trade(self.slot.requests[buyer].id, GRID, kwh, self.slot.grid_price))
            self.wanted[buyer] = 0

    def close(self) -> Outcome:
        """The grid serves what is still wanted, and takes what is unsold."""
        for buyer in range(len(self.wanted)):
            self.buy_from_grid(buyer)
        exports = (
            Trade(GRID, offer.id, kwh, self.slot.feed_in_price, kind=offer.kind)
            for offer, kwh in zip(self.slot.offers, self.unsold.tolist(), strict=True)
            if kwh
        )
        return Outcome(tuple(self._trades), tuple(exports))
