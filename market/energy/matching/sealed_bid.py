"""The apartment building's rule: own share first, then rounds of sealed first-price bids.

Prices move in points: 0 is the feed-in price and 100 the grid price.
"""

import math

import numpy as np

from market.energy.matching.book import SLACK, Book, Floats
from market.energy.matching.slot import Kind, Slot, Strategy

OWN_POINTS, OWN_BATTERY_POINTS = 5, 10
LOWEST_ENTRY, HIGHEST_ENTRY = 10, 85
POINTS_A_ROUND = {Strategy.ANXIOUS: 1.5, Strategy.COOL_HEADED: 1.0, Strategy.FRUGAL: 0.5}
MAX_ROUNDS = 32
MAX_PAIRS = 4_000_000
"""Buyers times sellers times rounds. It bounds the work by count, so that any machine gets one result."""


def match_sealed_bid(book: Book) -> None:
    _use_own_shares(book)
    if not (book.wanted.any() and book.unsold.any()):
        return
    slot = book.slot
    point = (slot.grid_price - slot.feed_in_price) / 100
    # sum() rounds otherwise from Python 3.12, and an audit must repeat this to the last digit.
    entry = slot.feed_in_price + point * _entry_points(math.fsum(book.unsold), math.fsum(book.wanted))
    raises = point * np.array([POINTS_A_ROUND[request.strategy] for request in slot.requests])
    cuts = point * np.array([POINTS_A_ROUND[offer.strategy] for offer in slot.offers])
    rounds = _hold_rounds(book, entry, raises, cuts)
    _hold_closing_round(book, np.minimum(entry + (rounds + 1) * raises, book.limits))


def own_share_price(slot: Slot, kind: Kind) -> float:
    points = OWN_BATTERY_POINTS if kind is Kind.BATTERY else OWN_POINTS
    return slot.feed_in_price + (slot.grid_price - slot.feed_in_price) * points / 100


def _use_own_shares(book: Book) -> None:
    requests, offers = book.slot.requests, book.slot.offers
    places = {request.id: buyer for buyer, request in enumerate(requests)}
    for seller, offer in sorted(enumerate(offers), key=lambda entry: entry[1].kind is Kind.BATTERY):
        buyer = places.get(offer.id)
        if buyer is None or requests[buyer].kind not in (Kind.ANY, offer.kind):
            continue
        if book.wanted[buyer] and book.unsold[seller]:
            book.trade(buyer, seller, own_share_price(book.slot, offer.kind), 0.0)


def _entry_points(supply_kwh: float, demand_kwh: float) -> float:
    return LOWEST_ENTRY + (HIGHEST_ENTRY - LOWEST_ENTRY) * demand_kwh / (supply_kwh + demand_kwh)


def _hold_rounds(book: Book, entry: float, raises: Floats, cuts: Floats) -> int:
    """Returns how many were held."""
    buyers, sellers = np.flatnonzero(book.wanted), np.flatnonzero(book.unsold)
    most = min(MAX_ROUNDS, MAX_PAIRS // (len(buyers) * len(sellers)))
    if not most:
        return 0
    tariffs = np.array([book.tariffs(buyer)[sellers] for buyer in buyers.tolist()])
    raises, limits = raises[buyers], book.limits[buyers]
    cuts, floors = cuts[sellers], book.floors[sellers]
    asks = np.maximum(entry, floors)
    for number in range(1, most + 1):
        bids = np.minimum(entry + number * raises, limits)
        sizes = np.where(asks + tariffs <= bids[:, None] + SLACK, book.unsold[sellers], 0.0)
        choices = sizes.argmax(axis=1).tolist()
        bidders = np.flatnonzero(sizes.any(axis=1) & (book.wanted[buyers] > 0))
        winners: dict[int, int] = {}
        for row in bidders[np.argsort(-bids[bidders], kind="stable")].tolist():
            winners.setdefault(choices[row], row)
        lowered = np.maximum(asks - cuts, floors)
        for column, row in winners.items():
            book.trade(buyers[row], sellers[column], bids[row], tariffs[row, column])
            lowered[column] = asks[column]
        asks = lowered
        if not (book.wanted.any() and book.unsold.any()):
            return number
    return most


def _hold_closing_round(book: Book, bids: Floats) -> None:
    """Highest bid first, each buyer takes from the largest sellers whose floors lie within its limit.

    Every trade fills a buyer or empties a seller, so this ends, and leaves no pair that could still trade.
    """
    for buyer in np.argsort(-bids, kind="stable").tolist():
        if not (book.wanted[buyer] and book.unsold.any()):
            continue
        tariffs = book.tariffs(buyer)
        least = book.floors + tariffs
        sizes = np.where(least <= book.limits[buyer] + SLACK, book.unsold, 0.0)
        while book.wanted[buyer] and sizes[seller := int(sizes.argmax())]:
            book.trade(buyer, seller, max(bids[buyer], least[seller]), tariffs[seller])
            sizes[seller] = 0
