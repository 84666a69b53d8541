"""What a process uses, as Linux counts it."""

import time
from pathlib import Path


def status_mib(key: str, process: int | str = "self") -> float:
    """Resident memory: VmRSS is the present figure, and VmHWM the peak."""
    return int(Path(f"/proc/{process}/status").read_text().split(f"{key}:")[1].split()[0]) / 1024


def cpu_seconds(process: int) -> float:
    """User and system time of all its threads, from the clock that clock_getcpuclockid(3) names."""
    return time.clock_gettime(~process << 3 | 2)
