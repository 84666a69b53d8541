"""The guard's word on gentle commands, seen at the heat pump. The tests wish in the plan's place."""

import random
from dataclasses import replace
from datetime import time
from unittest.mock import Mock

import pytest

from edge.config.preferences import Preferences, QuietHours
from edge.devices.heat_pump import Capability, Nudge, Reach, RefusedError
from edge.guard.reasons import Reason
from edge.guard.state import Order
from edge.homeowner.health import problems
from tests.edge.bench import WARM
from tests.edge.nudged import GENTLE, GentleBench

EASE, PREHEAT, TOP_UP = Nudge("ease", 3), Nudge("preheat", 3), Nudge("top-up", 5)
RELEASE, HOUR = ("release", {"mode": 7}), 3600
SAFE = replace(WARM, alarm=False, defrost=False, backup_on=False)
BLIND = replace(SAFE, indoor_c=None, outdoor_c=1)


class Wishing(GentleBench):
    wish = pause = None

    def __init__(self, folder, wish=None, reading=SAFE, past=False, **changes):
        super().__init__(folder, reading, past=past, **changes)
        self.wish = wish
        self.run(60)

    def boot(self):
        super().boot()
        self.agent.planner.tick = lambda *_: (self.pause, self.wish)

    def crash(self):
        self.agent.store.close()
        self.boot()

    def read(self, seconds=60, **changes):
        self.pump.reading = replace(self.pump.reading, **changes)
        self.run(seconds)

    @property
    def refusal(self):
        return self.agent.planner.refusal

    @property
    def has_intent(self):
        return (self.config.state_dir / "intent.json").exists()

    @property
    def disobedience(self):
        return problems.listed(problems.of_agent(self.agent, self.now, None)).get("obedience")


@pytest.fixture(autouse=True)
def _quick_disk(monkeypatch):
    monkeypatch.setattr("os.fsync", lambda _: None)
    monkeypatch.setattr("os.fdatasync", lambda _: None, raising=False)


ENDS_ALL = [
    ({"power_w": None}, Reason.NO_READINGS),
    ({"outdoor_c": None}, Reason.NO_READINGS),
    ({"indoor_c": None}, Reason.SENSOR_LOST),
    ({"alarm": True}, Reason.ALARM),
    ({"cooling": True}, Reason.COOLING),
    ({"disinfecting": True}, Reason.DISINFECTION),
    ({"blocked": True}, Reason.OUTRANKED),
]


@pytest.mark.parametrize(
    ("wish", "change", "reason"),
    [
        *((wish, *ending) for wish in (EASE, PREHEAT, TOP_UP) for ending in ENDS_ALL),
        (EASE, {"indoor_c": 19.5}, Reason.ROOM_COLD),
        (EASE, {"hot_water_c": 40}, Reason.WATER_COLD),
        (EASE, {"outdoor_c": -20}, Reason.FROST),
        (PREHEAT, {"indoor_c": 23}, Reason.ROOM_WARM),
        (PREHEAT, {"backup_on": True}, Reason.BACKUP_ON),
        (TOP_UP, {"backup_on": True}, Reason.BACKUP_ON),
        (TOP_UP, {"hot_water_c": 53}, Reason.TANK_FULL),
    ],
)
def test_an_objection_ends_a_nudge_at_once_and_keeps_it_from_beginning(tmp_path, wish, change, reason):
    home = Wishing(tmp_path, wish)
    assert home.has_intent
    home.read(**change)
    assert (home.pump.commands, home.refusal, home.has_intent) == ([wish, RELEASE], reason, False)
    home.run(1200)
    assert (home.pump.commands, home.refusal) == ([wish, RELEASE], reason)


def test_one_kind_gives_way_to_another_through_a_release(tmp_path):
    home = Wishing(tmp_path, EASE)
    for home.wish in (EASE, Nudge("ease", 4), PREHEAT, None, None):
        home.run(60)
    assert home.pump.commands == [EASE, Nudge("ease", 4), RELEASE, PREHEAT, RELEASE]


def test_an_ease_neither_begins_nor_changes_during_a_defrost(tmp_path):
    home = Wishing(tmp_path, EASE, replace(SAFE, defrost=True))
    assert (home.pump.commands, home.refusal) == ([], Reason.DEFROST)
    home.read(defrost=False)
    home.wish = Nudge("ease", 1)
    home.read(defrost=True)
    assert home.pump.commands == [EASE]


def test_no_heat_is_added_for_six_hours_after_the_backup_heater_even_across_a_restart(tmp_path):
    home = Wishing(tmp_path, PREHEAT)
    home.read(backup_on=True)
    home.read(backup_on=False)
    home.crash()
    home.run(6 * HOUR - 120)
    assert home.pump.nudged is None
    home.run(120)
    assert home.pump.nudged == PREHEAT


def test_a_top_up_ends_after_90_minutes(tmp_path):
    home = Wishing(tmp_path, TOP_UP)
    home.run(89 * 60)
    assert home.pump.nudged == TOP_UP
    home.run(60)
    assert home.pump.nudged is None


@pytest.mark.parametrize(("kind", "minutes"), [("ease", 138), ("preheat", 265)])
def test_a_blind_home_is_nudged_only_so_far(tmp_path, kind, minutes):
    """At 1 °C it may go an hour without heat. Half of the heat, fading over 8 h, takes 8 ln(4/3) h for that.

    The 1.7 hours that may be added take 8 ln(4/2.3) h.
    """
    home = Wishing(tmp_path, Nudge(kind, 6), BLIND)
    home.run((minutes - 2) * 60)
    assert home.pump.nudged is not None
    home.run(180)
    assert home.pump.nudged is None


def test_crashes_do_not_let_a_blind_home_be_eased_further(tmp_path):
    home, minutes = Wishing(tmp_path, Nudge("ease", 6), BLIND), 0
    for minute in range(1, 240):
        home.run(60) if minute % 30 else home.crash()
        minutes += home.pump.nudged is not None
    assert 0 < minutes <= 138 + (240 - 138) // 4 + 15  # At its limit, a quarter of the time fades away.


@pytest.mark.parametrize(
    ("wish", "changes", "reason"),
    [
        (PREHEAT, {"shown": ["ease"]}, Reason.NOT_COMMISSIONED),
        (PREHEAT, {"plan": {"mode": "on"}}, Reason.HEAT_NOT_ALLOWED),
        (TOP_UP, {"plan": {"mode": "on"}}, Reason.HEAT_NOT_ALLOWED),
    ],
)
def test_what_is_not_shown_or_allowed_is_not_written(tmp_path, wish, changes, reason):
    home = Wishing(tmp_path, wish, **changes)
    assert (home.pump.commands, home.refusal, home.has_intent) == ([], reason, False)


@pytest.mark.parametrize(
    "chosen",
    [
        Preferences(paused=True),
        Preferences(quiet_hours=[QuietHours(start=time(0), end=time(6))]),
        Preferences(add_heat=False),
    ],
)
def test_the_homeowner_outranks_the_plan(tmp_path, chosen):
    home = Wishing(tmp_path, PREHEAT)
    home.agent.choose(chosen, home.now)
    home.agent.tick(home.now)
    assert home.pump.nudged is None
    home.run(HOUR)
    assert home.pump.commands == [PREHEAT, RELEASE]


@pytest.mark.parametrize("fault", [{"wall": 2e9}, {"wall": 1.7e9}, {"synchronised": False}])
def test_a_doubtful_clock_ends_a_nudge(tmp_path, fault):
    home = Wishing(tmp_path, EASE)
    home.now = home.now._replace(**fault)
    home.run(60)
    assert home.pump.commands == [EASE, RELEASE]


def test_an_award_outranks_a_nudge_which_comes_back_after_it(tmp_path):
    home = Wishing(tmp_path, EASE, past=True)
    home.win()
    assert (home.pump.commands, home.refusal) == ([EASE, RELEASE, ("curtail", 0)], Reason.AWARDED)
    home.run(960)
    assert home.pump.commands[3:] == [RELEASE, EASE]


@pytest.mark.parametrize("clean", [True, False])
def test_a_restart_restores_the_value_found(tmp_path, clean):
    home = Wishing(tmp_path, EASE)
    home.pump.setting = 4
    if clean:
        home.agent.stop(home.now)
        assert home.pump.nudged is None
    home.crash()
    assert (home.pump.commands, home.has_intent) == ([EASE, RELEASE], False)


@pytest.mark.parametrize("crash", [True, False])
def test_a_release_is_pending_until_the_unit_answers(tmp_path, crash):
    home = Wishing(tmp_path, EASE)
    home.pump.reachable = False
    if crash:
        home.crash()
    home.run(300)
    controller = home.agent.controller
    assert (controller.reason, controller.is_free, home.has_intent) == (Reason.RELEASE_PENDING, False, True)
    home.pump.reachable = True
    home.run(60)
    assert (home.pump.commands, controller.is_free) == ([EASE, RELEASE], True)


def test_nothing_is_offered_while_a_release_is_pending(tmp_path):
    home = Wishing(tmp_path, EASE, past=True)
    home.pump.release = Mock(side_effect=RefusedError("illegal value"))
    home.wish = None
    assert (home.next_bid().volume_kw, home.agent.bid_reason) == (0, Reason.RELEASE_PENDING)


def test_an_ignored_nudge_is_written_twice_more_and_is_a_problem_until_one_holds(tmp_path):
    home = Wishing(tmp_path)
    home.pump.keeps, home.wish = False, EASE
    home.run(HOUR)
    assert home.pump.commands == [EASE, EASE, EASE, RELEASE]
    assert "last command" in home.disobedience
    home.run(2 * HOUR)
    assert len(home.pump.commands) == 8
    assert "last 2 commands" in home.disobedience
    assert problems.stored_disobedience(home.config.state_dir) == home.disobedience
    home.pump.keeps = True
    home.run(HOUR)
    home.read(indoor_c=19.4)
    assert (home.pump.commands[8:], home.disobedience) == ([EASE, RELEASE], None)


def test_a_refused_nudge_is_undone_and_is_a_problem(tmp_path):
    home = Wishing(tmp_path)
    home.pump.accepts, home.wish = False, EASE
    home.run(1800)
    assert (home.pump.commands, home.refusal) == ([RELEASE], Reason.CONTROL_FAILED)
    assert home.disobedience


def test_a_setting_that_someone_has_changed_is_not_written_over(tmp_path):
    home = Wishing(tmp_path, EASE)
    home.pump.nudged, home.pump.setting = None, 9
    home.run(60)
    assert (home.pump.commands, home.refusal, home.disobedience) == ([EASE, RELEASE], Reason.OUTRANKED, None)


def test_a_nudge_that_lapses_is_renewed(tmp_path):
    home = Wishing(tmp_path, EASE, capability=Capability(nudges=(Reach("ease", 5, 1, refresh_seconds=300),)))
    home.run(900)
    assert home.pump.commands == [EASE] * 4


@pytest.mark.parametrize(
    "limit", [{"guard": {"max_writes_per_day": 10}}, {"capability": replace(GENTLE, writes_per_day=10)}]
)
def test_the_plan_leaves_a_fifth_of_the_writes_to_awards_across_restarts(tmp_path, limit):
    home = Wishing(tmp_path, past=True, **limit)
    for _ in range(6):
        for home.wish in (EASE, None):
            home.run(60)
        home.crash()
    home.wish = EASE
    home.run(1800)
    assert (home.pump.commands, home.refusal) == ([EASE, RELEASE] * 4, Reason.WRITES)
    home.win()
    assert home.pump.cap_w is not None
    home.run(2 * HOUR)
    assert (len(home.pump.commands), home.next_bid().volume_kw) == (10, 0)


def test_a_planned_stop_ends_with_its_plan_after_the_shortest_rest(tmp_path):
    home = Wishing(tmp_path)
    home.pause = Order(0, 2000, 0, 3000, planned=True)
    home.run(60)
    assert home.refusal is Reason.MIN_RUN
    home.run(540)
    home.pause = None
    home.run(480)
    assert home.pump.cap_w == 0
    home.run(120)
    assert home.pump.commands == [("curtail", 0), RELEASE]


@pytest.mark.parametrize("seed", range(3))
def test_no_run_of_wishes_faults_and_crashes_leaves_a_forbidden_nudge(tmp_path, seed):
    chance, home = random.Random(seed), Wishing(tmp_path, guard={"max_writes_per_day": 60})
    faults = [change for change, _ in ENDS_ALL[:4]]
    for _ in range(150):
        home.wish = chance.choice([EASE, Nudge("ease", 1), PREHEAT, TOP_UP, None])
        fault = chance.choice(faults) if chance.random() < 0.15 else {}
        home.pump.reading, home.pump.reachable = replace(SAFE, **fault), chance.random() > 0.1
        if chance.random() < 0.05:
            home.crash()
        home.run(chance.choice([60, 600]))
        if nudge := home.pump.nudged:
            assert home.has_intent
            assert not home.pump.reachable or (not fault and home.wish and nudge.kind == home.wish.kind)
    assert 30 < len(home.pump.commands) <= 48
