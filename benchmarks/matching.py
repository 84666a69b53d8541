"""How the time to match one slot grows with the zone: python benchmarks/matching.py"""

import random
import time

from market.energy.matching import GRID, Offer, Request, Rule, Slot, Strategy, match


def zone(homes: int) -> Slot:
    """Half of the homes buy and half sell, 20 to a feeder and 400 to a substation."""
    chance = random.Random(homes)
    requests, offers = [], []
    for home in range(homes):
        name, path = str(home), (str(home // 400), str(home // 20), str(home))
        kwh, strategy = chance.uniform(0.05, 1), chance.choice(list(Strategy))
        if home % 2:
            requests.append(Request(id=name, kwh=kwh, path=path, strategy=strategy))
        else:
            offers.append(Offer(id=name, kwh=kwh, path=path, strategy=strategy, price=chance.uniform(0.5, 2)))
    tariffs = (0, 0.05, 0.1, 0.3)
    return Slot(
        grid_price=2, feed_in_price=0.5, tariffs=tariffs, requests=tuple(requests), offers=tuple(offers)
    )


def main() -> None:
    for homes in (24, 1_000, 10_000, 40_000):
        slot = zone(homes)
        for rule in Rule:
            began = time.process_time()
            trades = match(slot, rule).trades
            seconds = time.process_time() - began
            local = sum(trade.seller != GRID for trade in trades)
            print(f"{homes:>6} homes  {rule:<10}  {seconds:7.3f} s  {local:>6} trades between neighbours")


if __name__ == "__main__":
    main()
