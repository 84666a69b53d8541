"""No command leaves files that the service cannot use."""

import os

import pytest

from edge.cli.init import init
from edge.config import load_config
from tests.edge.bench import write_config


@pytest.mark.parametrize(
    "line", [("passcode", "--passcode", "kettle song blue"), ("template", "choose", "cheap")]
)
def test_root_writes_nothing_in_another_users_state(heatbid, tmp_path, monkeypatch, line):
    state = tmp_path / "state"
    state.mkdir()
    write_config(tmp_path, state_dir="state")
    if os.geteuid() == 0:
        os.chown(state, 4242, -1)
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    status, _, err = heatbid(*line)
    assert (status, f"sudo -u '#{state.stat().st_uid}'" in err) == (2, True)
    assert list(state.iterdir()) == []


def test_init_refuses_a_state_folder_that_the_service_cannot_write(heatbid, tmp_path, monkeypatch):
    config = tmp_path / "etc/agent.toml"
    monkeypatch.setitem(init.__globals__, "SERVICE_CONFIG", config)
    monkeypatch.setitem(init.__globals__, "SERVICE_STATE", tmp_path / "var")
    line = ("init", "--config", str(config), "--broker", "127.0.0.1:1", "--skip-test", "--from")
    status, _, err = heatbid(*line, str(write_config(tmp_path, state_dir="state")))
    assert (status, "leave state_dir out" in err, config.exists()) == (2, True, False)
    assert heatbid(*line, str(write_config(tmp_path)))[0] == 0
    assert (tmp_path / "var/key.json").exists()


def test_the_home_brokers_certificate_is_copied_beside_the_config(heatbid, tmp_path):
    (tmp_path / "home.crt").write_text("the home's authority")
    assistant = {"broker": {"port": 2, "tls": True, "ca_file": "home.crt"}}
    answers, config = write_config(tmp_path, home_assistant=assistant), tmp_path / "etc/agent.toml"
    flags = ("--from", str(answers), "--config", str(config), "--broker", "127.0.0.1:1", "--skip-test")
    status, _, err = heatbid("init", *flags)
    assert status == 0, err
    copy = load_config(config).home_assistant.broker.ca_file
    assert (copy.parent, copy.read_text()) == (config.parent, "the home's authority")
