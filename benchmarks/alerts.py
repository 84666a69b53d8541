"""How often the alerts are right on generated streets, and what they cost for 10,000 homes.

Run from the checkout: python -m benchmarks.alerts
"""

import time
import tracemalloc
from collections import Counter

from market.alerts import Evidence, Kind, find_alerts
from tests.market.street import DAY, HOMES, SLOTS, Street

SEEDS = range(100, 120)
"""None of these was used to choose a threshold."""
MANY_HOMES = 10_000


def rates() -> None:
    accused, found = 0, Counter[str]()
    for seed in SEEDS:
        accused += len(Street(seed).alerts(checked=range(15, SLOTS, 16)))
        street = Street(seed)
        street.baseline_kw[:, 10] *= 1.5
        street.awarded[:, 11] = street.scarce
        street.baseline_kw[street.scarce, 11] *= 1.8
        street.price[-DAY:, :6] *= 1.6
        street.template[-DAY:, :6] = "dear"
        alerts = street.alerts()
        found["baseline always 1.5 times"] += (Kind.INFLATED_BASELINE, ("h10",)) in alerts
        found["baseline 1.8 times when winning"] += (Kind.INFLATED_BASELINE, ("h11",)) in alerts
        found["six homes at 1.6 times the price"] += any(kind is Kind.CONCERTED_PRICES for kind, _ in alerts)
    print(f"false alerts in {len(SEEDS) * HOMES} honest home-weeks: {accused}")
    for cheat, count in found.items():
        print(f"{cheat}: found in {count} of {len(SEEDS)} streets")


def cost() -> None:
    """Only a few bids a slot are given after the first: a slot's row is as large either way."""
    bid = Street().bid(0, 0)
    bids = [bid.model_copy(update={"home": f"h{number}"}) for number in range(MANY_HOMES)]
    tracemalloc.start()
    evidence = Evidence("north", 900, 4)
    for slot in range(SLOTS):
        evidence.add(bid.slot_start + slot * 900, bids[: 10 if slot else None], (), 0)
    find_alerts(evidence)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    began = time.process_time()
    evidence.add(bid.slot_start + SLOTS * 900, bids, (), 1000)
    find_alerts(evidence)
    seconds = time.process_time() - began
    print(f"{MANY_HOMES} homes: {seconds:.1f} s of CPU a slot, {peak / 2**20:.0f} MiB at most")


if __name__ == "__main__":
    rates()
    cost()
