"""Match one slot of neighbour trade. The same slot and rule always give the same trades."""

from market.energy.matching.book import Book
from market.energy.matching.cheapest import match_cheapest
from market.energy.matching.sealed_bid import match_sealed_bid
from market.energy.matching.slot import GRID, Kind, Offer, Outcome, Request, Rule, Slot, Strategy, Trade

__all__ = ["GRID", "Kind", "Offer", "Outcome", "Request", "Rule", "Slot", "Strategy", "Trade", "match"]

_RULES = {Rule.CHEAPEST: match_cheapest, Rule.SEALED_BID: match_sealed_bid}


def match(slot: Slot, rule: Rule) -> Outcome:
    book = Book(slot)
    # With the grid price below the feed-in price, any local price would leave one side worse off.
    if slot.offers and slot.grid_price >= slot.feed_in_price:
        _RULES[rule](book)
    return book.close()
