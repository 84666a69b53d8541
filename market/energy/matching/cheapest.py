"""The Flexines rule: each request in turn goes whole to the one cheapest supplier that can cover it."""

import numpy as np

from market.energy.matching.book import SLACK, Book


def match_cheapest(book: Book) -> None:
    for buyer, kwh in enumerate(book.wanted.tolist()):
        if not kwh:
            continue
        tariffs = book.tariffs(buyer)
        prices = np.where(book.unsold >= kwh, book.floors + tariffs, np.inf)
        lowest = prices.min()
        if lowest <= book.limits[buyer] + SLACK:
            seller = int(np.argmax(prices <= lowest + SLACK))  # The earliest of equals.
            book.trade(buyer, seller, prices[seller], tariffs[seller])
        else:
            book.buy_from_grid(buyer)
