"""The load benchmark, at a size that suits a test."""

import json
import subprocess
import sys

from tests.rig import ROOT, need_program


def test_a_burst_of_bids_is_cleared_and_settled_with_none_lost():
    need_program("mosquitto")
    need_program("openssl")
    arguments = [sys.executable, ROOT / "benchmarks/load.py", "--homes=300", "--slot-seconds=9"]
    result = subprocess.run(arguments, capture_output=True, text=True, timeout=400)
    assert result.stdout, result.stderr
    figures = json.loads(result.stdout)
    assert (figures["bids_stored"], figures["bids_cleared"]) == (300, 300)
    # No home offers more than 3.2 kW, and the need is 300 kW.
    assert figures["awards_stored"] == figures["awards_received"] == figures["settlements_received"] >= 94
