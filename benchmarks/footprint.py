"""What the agent costs a gateway: memory, CPU, writes to the SD card, database and environment. Linux only.

usage: sudo .venv/bin/python benchmarks/footprint.py

It needs Mosquitto, and pip must be able to install. Root is for the loop device that counts the writes.
Exits with 1 if a target is missed or could not be measured.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import mean

from footprint_card import inserted
from footprint_daemon import disk_mib, make_environment, reference_mib, run_daemon
from footprint_home import SLOT, install, live_until
from footprint_month import Month, give_past, live_a_month

NOISE_MIB = 1
"""How much the free lists of the allocator come and go."""
NOISE_OBJECTS = 1000
"""One object left behind in each slot would come to twice this."""


def month_targets(month: Month, own_device: bool) -> dict[str, bool]:
    days = month.days[1:]
    first, last = days[:7], days[-7:]
    mib = [max(day.resident_mib for day in week) for week in (first, last)]
    objects = max(day.objects for day in last) - max(day.objects for day in first)
    sizes = [max(day.database_mib for day in week) for week in (first, last)]
    written_mb = [day.written_bytes / 1e6 for day in days]
    awards, commands = mean(day.awards for day in days), mean(day.commands for day in days)
    counted = "at the block device" if own_device else "WITHOUT the file system's journal"
    print(f"A simulated month:  {awards:.0f} awards and {commands:.0f} commands a day")
    print(f"Growth:             {mib[1] - mib[0]:+.2f} MiB, {objects:+} objects, first week to last")
    print(f"Written a day:      {mean(written_mb):.1f} MB, at most {max(written_mb):.1f}, {counted}")
    print(
        f"Database:           {sizes[0]:.1f} MiB, then {sizes[1]:.1f}; earnings lost: {month.lost_earnings:f}"
    )
    print(
        "CPU of a tick:     ", ", ".join(f"{kind} {cost:.0f} µs" for kind, cost in month.microseconds.items())
    )
    return {
        "curtailments on every day": all(day.commands for day in days),
        "no growth": mib[1] - mib[0] < NOISE_MIB and objects < NOISE_OBJECTS,
        "under 10 MB a day, counted at the block device": own_device and max(written_mb) < 10,
        "a bounded database": sizes[1] <= sizes[0] * 1.01 and month.lost_earnings == 0,
    }


def main() -> None:
    home, past = live_until(int(time.time()) // SLOT * SLOT)
    with (
        tempfile.TemporaryDirectory() as name,
        inserted(folder := Path(name)) as card,
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        config = install(card.folder, home)
        give_past(config, past)
        month = pool.submit(live_a_month, config, home.twin(), card)
        environment = make_environment(folder)
        size, reference = disk_mib(environment), reference_mib(environment)
        run = run_daemon(folder / "daemon", environment, home, past)
        ratio = run.peak_mib / reference
        print(
            f"Peak memory:        {run.peak_mib:.1f} MiB, {ratio:.2f} times the imports' {reference:.1f} MiB"
        )
        print(f"CPU at rest:        {run.core_share:.2%} of a core, after visits to {run.pages} addresses")
        print(f"Environment:        {size:.0f} MiB")
        targets = {
            "memory at most 1.75 times the imports'": ratio <= 1.75,
            "under 1 % of a core": run.core_share < 0.01,
            "an environment under 175 MiB": size < 175,
        } | month_targets(month.result(), card.own_device)
    if missed := [name for name, met in targets.items() if not met]:
        sys.exit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
