"""The auction's pure core: who is awarded what, and what each winner is paid."""

from market.clearing.auction import Auction, Offer, Outcome, Winner
from market.clearing.deadline import Deadline
from market.clearing.engine import clear
from market.clearing.pricing import Rule

__all__ = ["Auction", "Deadline", "Offer", "Outcome", "Rule", "Winner", "clear"]
