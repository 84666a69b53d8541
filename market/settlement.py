"""What a home is paid for what it delivered, in exact decimals."""

from decimal import ROUND_HALF_EVEN, Decimal

from market.protocol.messages import Award, Settlement

SMALLEST_AMOUNT = Decimal("0.000001")
"""One slot often earns less than a coin, so rounding to coins is left to the sum that is paid out."""


def settle(award: Award, baseline_kw: float, measured_kw: float | None, currency: str) -> Settlement:
    """Pay for the committed baseline minus measured use, up to the award; a shortfall is paid pro rata."""
    awarded_kw = _decimal(award.kw)
    if measured_kw is None:
        delivered_kw = Decimal(0)
        explanation = "Use could not be measured in this slot, so no delivery is counted."
    else:
        delivered_kw = min(max(_decimal(baseline_kw) - _decimal(measured_kw), Decimal(0)), awarded_kw)
        explanation = (
            f"Used {measured_kw:.3f} kW against a baseline of {baseline_kw:.3f} kW, which delivers "
            f"{delivered_kw:.3f} of the {award.kw:.3f} kW awarded. "
            f"Full delivery earns {award.payment:.6f} {currency}."
        )
    paid = _decimal(award.payment) * (delivered_kw / awarded_kw)
    return Settlement(
        zone=award.zone,
        home=award.home,
        slot_start=award.slot_start,
        slot_seconds=award.slot_seconds,
        bid_id=award.bid_id,
        awarded_kwh=award.kw * award.hours,
        delivered_kwh=float(delivered_kw) * award.hours,
        paid=paid.quantize(SMALLEST_AMOUNT, ROUND_HALF_EVEN),
        currency=currency,
        explanation=explanation,
    )


def _decimal(number: float) -> Decimal:
    """The number as it stood in its message, so that anyone can redo the sum from the messages."""
    return Decimal(repr(number))
