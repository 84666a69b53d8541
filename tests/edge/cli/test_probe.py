import json
import sys

import pytest

from edge.cli.probe import probe
from market.protocol.console import make_app, run
from tests.edge.devices.bench import EXAMPLE, LUXTRONIK, RawDevice


@pytest.fixture
def call(monkeypatch, capsys):
    def call(profile, tcp, *more):
        app = make_app("")
        app.command()(probe)
        monkeypatch.setattr(sys, "argv", ["probe", "--profile", profile, "--tcp", tcp, *more])
        with pytest.raises(SystemExit) as ended:
            run(app)
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def device():
    with RawDevice(**LUXTRONIK) as device:
        device.inputs[10106] = 32767
        yield device


def test_json_has_the_fixed_keys_with_null_where_missing(call, device):
    status, out, _ = call("luxtronik-shi", device.tcp, "--json")
    wanted = {
        "power_w": 2300,
        "energy_kwh": 12345.6,
        "outdoor_c": -7.5,
        "indoor_c": None,
        "hot_water_c": 48.7,
    }
    assert status == 0
    assert {key: json.loads(out)[key] for key in wanted} == wanted


def test_text_shows_values_and_why_one_is_missing(call, device):
    _, out, _ = call("luxtronik-shi", device.tcp)
    assert "2300 W" in out
    assert "indoor_c: input 10106 gives 32767, which means no value" in out


def test_not_even_set_up_is_written(call, device, tmp_path):
    (tmp_path / "own.toml").write_text(EXAMPLE, "utf-8")
    device.inputs |= {0: 7, 20: 50, 30: 190}
    _, out, _ = call(str(tmp_path / "own.toml"), device.tcp, "--option", "room_sensor=wireless", "--json")
    assert (json.loads(out)["indoor_c"], device.writes) == (19, [])


def test_an_unreachable_device_gives_status_1_and_the_prerequisites(call):
    with RawDevice() as gone:
        pass
    status, out, err = call("luxtronik-shi", gone.tcp, "--json")
    assert (status, out) == (1, "")
    assert "no connection" in err
    assert "Smart-Home-Interface" in err


@pytest.mark.parametrize(
    ("profile", "more", "message"),
    [
        ("luxtronic", [], 'did you mean "luxtronik-shi"?'),
        ("luxtronik-shi", ["--unit", "300"], "unit should be less than or equal to 255"),
        ("luxtronik-shi", ["--option", "x"], "should be KEY=CHOICE"),
    ],
)
def test_bad_input_gives_status_2(call, device, profile, more, message):
    status, _, err = call(profile, device.tcp, *more)
    assert status == 2
    assert message in err
