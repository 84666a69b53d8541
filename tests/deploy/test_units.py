import re
import subprocess

import pytest

from edge.daemon import STOP_SECONDS
from tests.rig import ROOT, command, need_program

UNITS = ROOT / "deploy/systemd"


@pytest.mark.parametrize("name", ["heatbid", "heatbid-market"])
def test_systemd_has_no_remark_on_the_unit(tmp_path, name):
    """It also checks that the programs exist, so their paths are swapped for those under test."""
    unit = tmp_path / f"{name}.service"
    unit.write_text(re.sub(r"/opt/\S+", command(name), (UNITS / unit.name).read_text()))
    analyze = need_program("systemd-analyze")
    result = subprocess.run([analyze, "verify", unit], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert unit.name not in result.stderr
    exposure = subprocess.run(
        [analyze, "security", "--offline=true", "--threshold=30", unit], capture_output=True
    )
    assert exposure.returncode == 0, exposure.stdout


def test_systemd_waits_longer_than_either_release_tries():
    text = (UNITS / "heatbid.service").read_text()
    [allowed] = re.findall(r"^TimeoutStopSec=(\d+)$", text, re.MULTILINE)
    [wait] = re.findall(r"^ExecStopPost=\S+ release .*--wait (\d+)$", text, re.MULTILINE)
    last_try = 2 * 30  # To connect and to ask, at the longest time-out that a config may set.
    assert int(allowed) > max(STOP_SECONDS, int(wait)) + last_try
