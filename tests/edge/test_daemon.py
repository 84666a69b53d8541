from contextlib import ExitStack

import pytest

from tests.edge.live import Live
from tests.rig import wait_until


@pytest.fixture
def live(tmp_path, mosquitto):
    with ExitStack() as stack:
        yield Live(tmp_path, mosquitto, stack)


def test_the_daemon_drops_junk_and_finds_both_links_again(live):
    live.generous = False
    live.start()
    wait_until(lambda: live.bids, 60)
    topic = "heatbid/v1/north/award/villa"
    for payload, reason in [
        (b"\xff{", "malformed"),
        (b"x" * 100_000, "oversized"),
        (b'{"kw":1}', "unsigned"),
    ]:
        live.link.publish(topic, payload)
        live.wait_logged(reason)
    live.server.__exit__()
    live.broker.stop()
    live.wait_logged("Reading the heat pump failed")
    live.wait_logged("No broker")
    live.server.__enter__()
    live.broker.start()
    live.generous = True
    live.wait_curtailed()
    assert live.log_path.read_text().count("Reading the heat pump failed") == 1


def test_a_second_daemon_is_refused(live):
    live.start()
    live.wait_curtailed()
    result = live.heatbid("run")
    assert result.returncode == 2
    assert "in use by another heatbid" in result.stderr
