"""The day ahead of a made street, which uses 20 kW, 3 kW for each kelvin under 16 °C, and a daily wave."""

import shutil
import subprocess
import time
from contextlib import closing
from datetime import UTC

import numpy as np
import pytest
from nacl.signing import SigningKey

from heatbid.protocol.envelope import Topic, seal, unseal
from heatbid.protocol.keys import public_key, verify_key
from heatbid.protocol.messages import Hello
from heatbid.protocol.zone_outlook import ZoneOutlook
from market.config import MarketConfig, load_config
from market.need.herald import Herald
from market.need.load_model import Prediction
from market.need.risk import expected_prices, forecast_risk
from market.service import Market
from market.storage.past import ZonePast
from market.storage.records import utc
from market.storage.state import open_store
from market.web import day_ahead
from tests.market.homes import SLOT, Home
from tests.rig import command, wait_until
from tests.tls_broker import SHIPPED, Client, TlsBroker

DAY = 86400
NOW = SLOT - 900
PAST = np.arange(NOW - 21 * DAY, NOW, 900)
AHEAD = np.arange(NOW, NOW + 36 * 3600, 900)
HOMES = [Home(name, 2, 900) for name in "abc"]
METER = public_key(SigningKey.generate())
MEASURED = {"load_key": METER, "capacity_kw": 110, "caution": 0}
TOPIC = Topic("north", "outlook", "all")


def mild_c(times):
    return 2 + 6 * np.sin(times / DAY * 1.3)


def true_kw(times, outdoor_c):
    return 20 + 3 * (16 - outdoor_c) + 10 * np.sin(2 * np.pi * (times + 450) / DAY)


class Zone:
    def __init__(self, terms, state_dir=None, past=True, publish=None):
        self.sent = []
        config = MarketConfig(state_dir=state_dir, zones={"north": terms})
        self.market = Market(config, publish or (lambda *message: self.sent.append(message)))
        if not self.market.store.enrolments("north"):
            for home in HOMES:
                self.market.enrol(home.name, "north", home.public_key, 50)
        if past and "load_key" in terms:
            noise = np.random.default_rng(1).normal(0, 2, len(PAST))
            self.market.import_load("north", PAST, true_kw(PAST, mild_c(PAST)) + noise, mild_c(PAST))

    def gate(self, *changes, slot=SLOT):
        for home, fields in zip(HOMES, changes, strict=False):
            self.market.receive(*home.bid(slot_start=slot, sent_at=slot - 120, **fields), slot - 120)
        self.market.tick(slot - 60)
        return self.market.heralds["north"].risk

    def outlooks(self):
        key = verify_key(self.market.public_key)
        return [
            unseal(TOPIC, payload, key, ZoneOutlook) for topic, payload in self.sent if topic == str(TOPIC)
        ]


@pytest.fixture
def zone():
    opened = []
    yield lambda *terms, **options: opened.append(Zone(*terms, **options)) or opened[-1]
    for one in opened:
        one.market.close()


def weather(outdoor_c):
    return {"outdoor_c": (outdoor_c,) * 48}


def test_unseen_cold_is_foreseen_though_one_home_lies_and_is_remembered_over_a_restart(zone, tmp_path):
    north = zone(MEASURED, tmp_path)
    risk = north.gate(weather(-15), weather(30), weather(-15))
    expected_kw = true_kw(AHEAD, -15)[48:]  # 103 to 123 kW, where the past had at most 90.
    assert risk.load.load_kw[48:] == pytest.approx(expected_kw, rel=0.04)
    (outlook,) = north.outlooks()
    assert outlook == north.market.zone_outlooks["north"]
    assert (outlook.slot_start, outlook.step_seconds) == (NOW, 900)
    top, low = 48 + expected_kw.argmax(), 48 + expected_kw.argmin()
    assert (outlook.need_kw[top], outlook.price[top]) == (pytest.approx(13, abs=4), pytest.approx(2, abs=0.1))
    assert outlook.room_kw[top] < -13 < -3 < outlook.room_kw[low] < 7
    assert "the chance of an overload reaches" in day_ahead.sentence(risk, 110, UTC)
    assert 'class="area band"' in day_ahead.chart(risk, 110, UTC)
    figures = dict(day_ahead.figures(risk, 110))
    assert figures["outlook_overload_chance"] > 0.95
    assert figures["outlook_peak_kw"] == pytest.approx(123, rel=0.04)
    assert zone(MEASURED, tmp_path, past=False).gate().load.load_kw == pytest.approx(risk.load.load_kw)


def test_the_room_is_shared_by_the_homes_that_have_planned_in_the_last_day(zone):
    """Three in five count until more have been seen."""
    north = zone(MEASURED)
    north.gate({"planned_kw": 0.2}, {}, {})
    north.gate({}, {"planned_kw": 0.3}, {"planned_kw": -0.1}, slot=SLOT + 900)
    north.gate({}, {}, {}, slot=SLOT + 7200)
    north.gate({}, {}, {}, slot=SLOT + DAY + 7200)
    assert [outlook.homes for outlook in north.outlooks()] == [2, 3, 3, 2]


def test_with_no_weather_the_past_alone_gives_a_forecast_that_is_less_sure(zone):
    north = zone(MEASURED, past=False)
    assert (north.gate(slot=SLOT - 900), north.outlooks()) == (None, [])
    north.market.import_load("north", PAST, true_kw(PAST, mild_c(PAST)))
    risk = north.gate()
    errors_kw = abs(risk.load.load_kw - true_kw(AHEAD, mild_c(AHEAD)))
    assert errors_kw[:4].max() < 2
    assert (errors_kw < 2 * risk.load.spread_kw).all()
    assert risk.load.spread_kw[-1] > 3 * risk.load.spread_kw[0]
    assert "an overload is unlikely" in day_ahead.sentence(risk, 150, UTC)


@pytest.mark.parametrize("load_kw", [[0], [50], [-30, -20, None, 10]])
def test_the_shortest_past_gives_an_outlook(zone, load_kw):
    north = zone(MEASURED, past=False)
    north.market.import_load("north", PAST[-len(load_kw) :], load_kw)
    north.gate(weather(-5))
    assert min(north.outlooks()[0].room_kw) > 20


def test_what_auctions_plans_and_recovery_did_is_taken_out_of_the_past(zone):
    north = zone(MEASURED, past=False)
    north.market.live["north"].needs_kw = lambda *_: [1.5]
    north.gate({"planned_kw": 4}, {"planned_kw": -1, "recovery_kw": 2}, {"planned_kw": 1e6})
    north.market.store.add_load("north", SLOT, 100)
    north.market.live["north"].needs_kw = lambda *_: [0]
    # The third home's plan counts only up to its rating of 50 kW.
    assert north.gate(slot=SLOT + 1800).load.load_kw[0] == pytest.approx(100 + 1.5 - 53 - 2, abs=0.5)


@pytest.mark.parametrize(("bidders", "rise_kw"), [(3, 0.5 * np.exp(-1 / 3) * 30), (2, 0)])
def test_the_homes_outlooks_count_in_the_first_hours_if_most_homes_bid(zone, bidders, rise_kw):
    forecasts = []
    for later_kw in (10, 20):
        north = zone(MEASURED)
        ZonePast(north.market.store.connection, "north").add_conditions(
            fleet_kw=[(start, 30) for start in PAST.tolist()]
        )
        forecasts.append(north.gate(*[{"outlook": ((later_kw, 0),) * 31}] * bidders).load.load_kw)
    assert (forecasts[1] - forecasts[0])[[4, 40]] == pytest.approx([rise_kw, 0])


def test_the_price_is_that_of_like_auctions_times_the_chance():
    risk = forecast_risk(0, 900, Prediction(np.array([50.0, 100, 140]), np.full(3, 2.5)), 100, 0)
    assert risk.need_kw == pytest.approx([0, 2.5 * 0.3989, 40], abs=1e-3)
    assert risk.room_kw == pytest.approx([47.5, -2.5, -42.5])
    assert expected_prices(risk, [], 4) == pytest.approx([0, 1, 2])
    assert expected_prices(risk, [(2, 0.5), (40, 3)] * 20, 4) == pytest.approx([0, 0.25, 3], abs=0.02)


def test_a_zone_with_a_file_or_a_standing_need_publishes_what_that_gives(zone, tmp_path):
    (tmp_path / "load.csv").write_text(f"time,load_kw\n{utc(NOW)},80\n{utc(SLOT)},104\n")
    (tmp_path / "need.csv").write_text(f"start,end,need_kw\n{utc(SLOT)},{utc(SLOT + 900)},7\n")
    for terms, need_kw, room_kw, words in [
        ({"load_forecast": tmp_path / "load.csv", "capacity_kw": 100}, (0, 4, 0), (20, -4, 1e6), "104 kW"),
        ({"schedule": tmp_path / "need.csv"}, (0, 7, 0), (1e6, -7, 1e6), "most on Friday at 08:00"),
        ({"need_kw": 3}, (3, 3, 3), (-3, -3, -3), "108 kWh"),
    ]:
        north = zone(terms)
        risk = north.gate()
        (outlook,) = north.outlooks()
        assert (outlook.need_kw[:3], outlook.room_kw[:3]) == (need_kw, room_kw)
        assert outlook.price[:3] == tuple(2 * bool(kw) for kw in need_kw)
        assert words in day_ahead.sentence(risk, terms.get("capacity_kw"), UTC)
        assert "nan" not in day_ahead.chart(risk, terms.get("capacity_kw"), UTC)


def test_it_is_published_hourly_on_much_change_and_at_most_once_a_minute_on_request(zone):
    north = zone(MEASURED)
    for number in range(6):
        north.gate(
            weather(-15 if number == 5 else 5), weather(-15 if number == 5 else 5), slot=SLOT + 900 * number
        )
    assert [(one.sent_at + 60 - SLOT) / 900 for one in north.outlooks()] == [0, 4, 5]
    hello = Hello(zone="north", home="a", slot_start=SLOT, slot_seconds=900, nonce="n")
    later = SLOT + 5 * 900
    for second in range(100):
        north.market.receive(*seal(hello, HOMES[0].key), later + second)
        north.market.tick(later + second)
    north.market.tick(later + 120)
    north.market.tick(later + 300)
    north.market.repeat_awards(later + 400)
    north.market.tick(later + 400)
    assert north.outlooks()[3:] == [north.outlooks()[2]] * 4


def test_a_failing_outlook_costs_no_auction_and_is_logged_once(zone, monkeypatch, caplog):
    monkeypatch.setattr(Herald, "_assess", lambda *_: 1 / 0)
    north = zone({"need_kw": 1})
    for slot in (SLOT, SLOT + 900):
        north.gate({}, slot=slot)
    assert [Topic.parse(topic).kind for topic, _ in north.sent] == ["award", "award"]
    assert caplog.text.count("the outlook could not be renewed") == 1


@pytest.mark.parametrize("denied", [None, "read", "write", "both"])
def test_an_acl_without_the_outlook_costs_nothing_else(zone, tmp_path, denied):
    broker = TlsBroker(tmp_path, ["market.1", "a"])
    if denied == "both":
        shutil.copy(SHIPPED.parents[1] / "tests/released/heatbid-0.2.0.acl", broker.folder / "heatbid.acl")
    elif denied:
        acl = (SHIPPED / "heatbid.acl").read_text()
        (broker.folder / "heatbid.acl").write_text(
            acl.replace(f"{denied} {TOPIC._replace(zone='+')}", "read x")
        )
    award = "heatbid/v1/north/award/a"
    with broker, Client(broker, "market.1") as market, Client(broker, "a", [str(TOPIC), award]) as home:
        north = zone({"need_kw": 1}, publish=market.publish)
        north.market.tick(NOW)
        north.gate({})
        wait_until(lambda: award in dict(home.heard))
        assert [topic for topic, _ in home.heard] == [str(TOPIC)] * (not denied) + [award]
        assert (market.problem, home.problem) == (None, None)


def test_the_history_command_keeps_what_is_stored_and_names_a_bad_cell(tmp_path):
    config, file = tmp_path / "market.toml", tmp_path / "past.csv"
    config.write_text(f'[zones.north]\nload_key = "{METER}"\ncapacity_kw = 110\n')
    hour = int(time.time() // 3600 - 5) * 3600

    def run(text, *options):
        file.write_text(text.format(utc(hour), utc(hour + 900), utc(hour + 1800)))
        arguments = ["history", file, "--zone", "north", "--config", config, *options]
        done = subprocess.run([command("heatbid-market"), *arguments], capture_output=True, text=True)
        with closing(open_store(load_config(config))) as store:
            said = ZonePast(store.connection, "north").weather(0, 2**32)
            return done, list(store.free_loads("north", 0, 900).values()), said

    assert run("time;load_kw;outdoor_c\n{};80,5;-3\n{};;-5\n{};90;\n")[1:] == ([80.5, 90], [(hour, -4)])
    assert run("time,load_kw\n{},1\n{},2\n")[1] == [80.5, 2, 90]
    done, loads_kw, _ = run("time,load_kw,outdoor_c\n{},1,0\n{},2,270\n", "--replace")
    assert (done.returncode, loads_kw, "line 3" in done.stderr) == (2, [80.5, 2, 90], True)
    assert run("time,load_kw\n{},1\n{},3\n", "--replace")[1:] == ([1, 3, 90], [(hour, -4)])
