"""Match one slot of neighbour trade. The same slot and rule always give the same trades."""

from market.energy.book import Book
from market.energy.cheapest import match_cheapest
from market.energy.orders import GRID, Kind, Matching, Offer, Request, Rule, Slot, Strategy, Trade
from market.energy.sealed_bid import match_sealed_bid

__all__ = ["GRID", "Kind", "Matching", "Offer", "Request", "Rule", "Slot", "Strategy", "Trade", "match"]

_RULES = {Rule.CHEAPEST: match_cheapest, Rule.SEALED_BID: match_sealed_bid}


def match(slot: Slot, rule: Rule) -> Matching:
    book = Book(slot)
    # With the grid price below the feed-in price, any local price would leave one side worse off.
    if slot.offers and slot.grid_price >= slot.feed_in_price:
        _RULES[rule](book)
    return book.close()
