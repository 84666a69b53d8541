"""How much of an uncertain baseline to promise."""

from pydantic import Field

from market.protocol.documents import Strict
from market.protocol.messages import MAX_PRICE


class BiddingSettings(Strict):
    """The [bidding] table."""

    margin: float = Field(default=0.8, gt=0, le=1)
    """The share of the baseline that is offered."""
    backup_surcharge: float = Field(default=1, ge=0, le=MAX_PRICE / 2)
    """Added to every price for a day after a recovery has started the backup heater."""
