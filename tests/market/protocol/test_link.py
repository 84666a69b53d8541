import logging

import pytest
from pydantic import ValidationError

from market.protocol.errors import InputError
from market.protocol.link import BrokerSettings, Link, split_address
from tests.rig import wait_until


def echo(broker, heard):
    return Link(BrokerSettings(port=broker.port), "echo", ["echo/+"], lambda *message: heard.append(message))


def test_a_link_subscribes_again_after_a_restart_and_sends_nothing_from_the_outage(mosquitto, caplog):
    caplog.set_level(logging.INFO)
    heard = []
    with echo(mosquitto, heard) as link:
        assert link.wait_connected(20)
        mosquitto.stop()
        wait_until(lambda: link.problem)
        assert not link.connected
        link.publish("echo/a", b"stale")
        mosquitto.start()
        assert link.wait_connected(30)
        link.publish("echo/a", b"fresh")
        wait_until(lambda: heard)
    assert (heard, link.problem) == ([("echo/a", b"fresh")], None)
    assert [message.split()[0] for message in caplog.messages] == ["Connected", "No", "Connected"]


def test_a_handler_that_fails_does_not_end_the_link(mosquitto, caplog):
    heard = []
    settings = BrokerSettings(port=mosquitto.port)
    with Link(settings, "echo", ["echo"], lambda _, payload: heard.append(int(payload))) as link:
        assert link.wait_connected(20)
        link.publish("echo", b"junk")
        link.publish("echo", b"7")
        assert wait_until(lambda: heard) == [7]
    assert "could not be handled" in caplog.text


def test_a_refused_login_is_named_as_the_problem(mosquitto):
    mosquitto.stop()
    mosquitto.config.write_text(mosquitto.config.read_text().replace("anonymous true", "anonymous false"))
    mosquitto.start()
    with echo(mosquitto, []) as link:
        assert wait_until(lambda: link.problem) == "refused: Not authorized"
        assert not link.connected


@pytest.mark.parametrize(
    ("settings", "fault"),
    [
        ({"host": "broker.example"}, "unencrypted"),
        ({"host": "mqtt://localhost"}, "host"),
        ({"ca_file": "ca.pem"}, "needs tls = true"),
        ({"tls": True, "key_file": "home.key"}, "needs a cert_file"),
        ({"password": "secret"}, "needs a username"),
    ],
)
def test_settings_that_are_unsafe_or_would_be_ignored_are_refused(settings, fault):
    with pytest.raises(ValidationError, match=fault):
        BrokerSettings(**settings)


def test_a_missing_certificate_is_named(tmp_path):
    with pytest.raises(InputError, match=r"ca\.pem: cannot be used for TLS"):
        BrokerSettings(tls=True, ca_file=tmp_path / "ca.pem").tls_context()


def test_an_address_is_a_host_and_a_port():
    assert split_address("[::1]:1883") == ("::1", 1883)
    for address in ("localhost", ":1883", "localhost:0", "localhost:65536", "localhost:²"):
        with pytest.raises(ValueError, match="should be HOST:PORT"):
            split_address(address)
