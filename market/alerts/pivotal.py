"""Finds a bidder that a zone cannot do without, and that can therefore name its price."""

from collections import defaultdict
from statistics import fmean

from market.alerts.alert import Alert, Kind
from market.alerts.evidence import Evidence

LEAST_SHARE_OF_NEED = 0.2
"""In a tight auction every small home is pivotal. That is scarcity, and not reliance on one bidder."""
LEAST_AUCTIONS = 3


def pivotal_alerts(evidence: Evidence) -> list[Alert]:
    auctions = evidence.reliances
    shares: dict[str, list[float]] = defaultdict(list)
    for reliance in auctions:
        if reliance is not None and reliance.share_of_need >= LEAST_SHARE_OF_NEED:
            shares[reliance.home].append(reliance.share_of_need)
    return [
        Alert(
            evidence.zone,
            Kind.PIVOTAL_BIDDER,
            (home,),
            f"The zone depended on {home} in {len(lost)} of its last {len(auctions)} auctions: "
            f"without it, a further {fmean(lost):.0%} of the need would have gone unmet.",
        )
        for home, lost in shares.items()
        if len(lost) >= max(LEAST_AUCTIONS, len(auctions) / 2)
    ]
