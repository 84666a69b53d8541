"""How fast auctions clear, in CPU time, and whether HiGHS agrees. Linux only.

usage: python benchmarks/clearing.py [--seeds N] [--agree HOMES]

Each seed is another zone and another need, from low to high. With --agree, the cost and every payment of
zones of that size are checked against HiGHS, and nothing is timed. Exits with 1 if a target is missed.
"""

import os
import sys
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import argparse
import resource
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from market.clearing import Auction, Deadline, Outcome, Rule, clear
from tests.market.clearing.highs import disagreement, flattened
from tests.market.clearing.homes import MIXES, zone

STREET, TOWN, CITY = 137, 10_000, 100_000
ROUNDS = 3
SURVEY = 100  # zones of each mix, for the worst case
HIGHS_SECONDS = 0.5  # a solve is broken off here, in HiGHS's favour
HIGHS_GAP = 5e-4


class Timing(NamedTuple):
    allocation: float
    whole: float
    outcome: Outcome


def zones(count: int, homes: int, mix: str = "mixed") -> Iterator[Auction]:
    return (zone(seed, homes, (seed + 0.5) / count, mix) for seed in range(count))


def timed(auction: Auction, rounds: int = ROUNDS) -> Timing:
    """The best CPU time without and with VCG. They take turns, so that other load falls on both alike."""
    seconds = np.empty((rounds, 2))
    for turn, priced in np.ndindex(rounds, 2):
        began = time.process_time()
        outcome = clear(auction, Rule.VCG if priced else Rule.PAY_AS_BID)
        seconds[turn, priced] = time.process_time() - began
    return Timing(float(seconds[:, 0].min()), float(seconds[:, 1].min()), outcome)


def highs_seconds(auction: Auction, outcome: Outcome) -> float:
    """One solve with everybody and one without each winner. Building the program is not counted."""
    program, winners = flattened(auction), {award.id for award in outcome.awards}
    began = time.process_time()
    for absent in [-1, *(place for place, bid in enumerate(auction.bids) if bid.id in winners)]:
        program.solve(absent, HIGHS_GAP / outcome.cost, HIGHS_SECONDS)
    return time.process_time() - began


def pricing_ratio(timings: list[Timing]) -> float:
    return sum(timing.whole for timing in timings) / sum(timing.allocation for timing in timings) - 1


def describe(name: str, timings: list[Timing]) -> None:
    whole = [timing.whole * 1000 for timing in timings]
    gap = max(timing.outcome.gap / timing.outcome.cost for timing in timings)
    print(
        f"{name:<20}{len(timings):>6}{np.median(whole):>11.1f}{max(whole):>10.1f}{pricing_ratio(timings):>9.1f}"
        f"{max(pricing_ratio([timing]) for timing in timings):>7.1f}{gap:>10.0e}"
        f"{max(timing.outcome.payment_gap for timing in timings):>13.4f}",
        flush=True,
    )


def share_of_deadline(auction: Auction, seconds: float) -> float:
    began = time.process_time()
    clear(auction, expired=Deadline(seconds, time.process_time))
    return (time.process_time() - began) / seconds


def check(name: str, value: float, least: float = -np.inf, most: float = np.inf) -> bool:
    met = least <= value <= most
    target = f"at least {least:g}" if np.isfinite(least) else f"at most {most:g}"
    print(f"{name:<52}{value:>10.4g}  {target}{'' if met else ': MISSED'}", flush=True)
    return met


def speed(seeds: int) -> list[bool]:
    print("Bidders              Zones  Median ms  Worst ms  Pricing  Worst  Cost gap  Payment gap")
    surveys = {mix: [timed(auction) for auction in zones(SURVEY, STREET, mix)] for mix in MIXES}
    for mix, timings in surveys.items():
        describe(f"{STREET} {mix}", timings)
    ours, theirs = [], []
    for auction in zones(seeds, STREET):
        timing = timed(auction)
        ours.append(timing.whole)
        theirs.append(highs_seconds(auction, timing.outcome))
    towns = [timed(auction) for auction in zones(seeds, TOWN)]
    describe(f"{TOWN:,} mixed", towns)
    cities, used = [], []
    for auction in zones(seeds, CITY):
        cities.append(timed(auction, rounds=2))
        used.append(share_of_deadline(auction, 2 * cities[-1].allocation))
    describe(f"{CITY:,} mixed", cities)

    growth = [city.whole / town.whole for town, city in zip(towns, cities, strict=True)]
    print(f"\nHiGHS takes {sum(theirs) / seeds:.1f} s a zone.")
    print("Times faster, by seed:", *(f"{ratio:.0f}" for ratio in np.divide(theirs, ours)))
    print("Growth, by seed:", *(f"{ratio:.1f}" for ratio in growth), end="\n\n")
    everything = [*surveys.values(), towns, cities]
    gap = max(timing.outcome.gap / timing.outcome.cost for timings in everything for timing in timings)
    return [
        check(f"Times faster than HiGHS, {STREET} bidders", sum(theirs) / sum(ours), least=100),
        check("Pricing over allocation, in the worst row", max(map(pricing_ratio, everything)), most=5),
        check(
            f"{CITY:,} bidders over {TOWN:,}",
            sum(city.whole for city in cities) / sum(town.whole for town in towns),
            most=15,
        ),
        check(
            "Peak MiB, with the bids", resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, most=2048
        ),
        check("Proven gap, % of cost", 100 * gap, most=0.01),
        check(f"Share used of a deadline of two allocations, {CITY:,}", max(used), most=1),
    ]


def agreement(seeds: int, homes: int) -> list[bool]:
    met = []
    for auction in zones(seeds, homes):
        outcome = clear(auction)
        name = f"Furthest from HiGHS, cost and {len(outcome.awards)} payments"
        met.append(check(name, disagreement(auction, outcome, outcome.awards), most=0.001))
    return met


def silence_highs() -> None:
    """HiGHS writes notes straight to descriptor 1, so give Python a copy and point that one at nothing."""
    sys.stdout = os.fdopen(os.dup(1), "w")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--seeds", type=int, default=4, choices=range(1, 101), metavar="N")
    parser.add_argument("--agree", type=int, choices=range(1, 1001), metavar="HOMES")
    options = parser.parse_args()
    silence_highs()
    return 0 if all(agreement(options.seeds, options.agree) if options.agree else speed(options.seeds)) else 1


if __name__ == "__main__":
    sys.exit(main())
