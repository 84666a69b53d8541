"""The whole agent before a need in hours three to six. The home has always drawn 2 kW."""

import numpy as np
import pytest

from edge.config.preferences import Preferences
from edge.devices.heat_pump import Capability, Nudge
from edge.planning.plan import Why
from edge.planning.top_up import is_hard_pressed
from tests.edge.nudged import EASE, PREHEAT
from tests.edge.planning.test_planner import DEAR_NOW, DEAR_SOON, HOUR, Planned, kind, planning, priced
from tests.edge.zone import outlook

FOR_THE_ZONE = {"plan": {"mode": "off", "add_heat": True}}


def warned(folder, told=None, **changes):
    home = Planned(folder, **FOR_THE_ZONE | changes)
    home.tell(told or outlook())
    home.run(960)
    return home


def added_w(home):
    plan = home.agent.planner.plan
    return (plan.planned_w - plan.usual_w)[:96]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"prices": None},
        {"plan": {"mode": "on", "add_heat": True}},
        {"capability": Capability(can_stop=True, nudges=(PREHEAT,))},
        {"market": {"slot_seconds": HOUR}},
    ],
    ids=["off", "no prices set", "no prices known", "cannot ease", "hourly slots"],
)
def test_heat_is_stored_before_a_need_and_the_home_is_never_eased(tmp_path, changes):
    home = warned(tmp_path, **changes)
    home.run(1.5 * HOUR)
    assert (kind(home), home.agent.planner.why) == ("preheat", Why.READYING)
    assert home.bids[-1].planned_kw > 0
    home.tell(outlook(range(2, 5), sent_at=home.now.wall))
    home.run(2 * HOUR)
    assert added_w(home)[0] < 20
    kinds = {one.kind if isinstance(one, Nudge) else one[0] for one in home.pump.commands}
    assert kinds - {"release"} == {"preheat"}
    assert min(bid.baseline_kw for bid in home.bids) > 0.5
    assert home.agent.planner.plan.planned_w.min() > 0
    assert home.agent.store.savings(0, 2**40) == 0


def test_heat_is_stored_only_within_the_homes_share_of_the_room(tmp_path_factory):
    none, some, much = (
        added_w(warned(tmp_path_factory.mktemp("home"), outlook(share_kw=kw))).max() for kw in (0, 0.2, 3)
    )
    assert none < 20 < 100 < some < 220 < much


@pytest.mark.parametrize(
    "changes",
    [
        {"plan": {"mode": "dry-run", "add_heat": True}},
        {"plan": {"mode": "off"}},
        {"told": outlook(())},
        {"capability": Capability(can_stop=True, nudges=(EASE,))},
    ],
    ids=["dry run", "not allowed", "no need", "cannot preheat"],
)
def test_nothing_is_written(tmp_path, changes):
    home = warned(tmp_path, **changes)
    home.run(2 * HOUR)
    assert home.pump.commands == []
    assert {bid.planned_kw or 0 for bid in home.bids} == {0}


def test_a_preheat_ends_when_the_owner_forbids_it(tmp_path):
    home = warned(tmp_path, outlook(range(1, 4)))
    assert kind(home) == "preheat"
    home.agent.choose(Preferences(add_heat=False), home.now)
    home.run(60)
    assert (kind(home), home.agent.planner.plan) == (None, None)


def test_easing_ends_when_planning_is_turned_off_before_a_need(tmp_path):
    home = planning(tmp_path, DEAR_NOW, guard={"stagger_seconds": 600})
    assert kind(home) == "ease"
    home.tell(outlook(range(1, 4)))
    home.agent.choose(Preferences(plan_mode="off"), home.now)
    home.run(60)
    assert kind(home) != "ease" and home.agent.planner.plan.only_zone


def test_a_home_that_follows_prices_keeps_within_its_share_of_the_room(tmp_path_factory):
    most_w = []
    for share_kw in (0.2, 3):
        home = Planned(tmp_path_factory.mktemp("home"))
        home.tell(outlook((), share_kw))
        most_w.append(added_w(priced(home, DEAR_SOON)).max())
    assert 100 < most_w[0] < 220 < most_w[1]


def test_what_the_auction_may_pay_is_not_shown_as_a_price_or_a_saving(tmp_path):
    home = Planned(tmp_path)
    home.tell(outlook())
    plan = priced(home, [1.0] * 24).agent.planner.plan
    assert plan.offset_k.max() > 1
    assert np.ptp(plan.price) == 0
    assert plan.saving < 0.01


def test_hours_before_a_need_a_plan_stands_for_the_hour_unless_its_room_goes(tmp_path):
    home = warned(tmp_path, outlook(range(5, 8)))
    home.run(HOUR - home.now.wall % HOUR + 60)
    plan = home.agent.planner.plan
    home.run(900)
    assert home.agent.planner.plan is plan and added_w(home)[1] > 20
    home.tell(outlook(range(4, 7), share_kw=0, sent_at=home.now.wall))
    home.run(900)
    assert home.agent.planner.plan.starts[0] == plan.starts[2]
    assert added_w(home)[0] < 20


def test_close_to_a_need_the_plan_is_made_each_quarter(tmp_path):
    home = warned(tmp_path, outlook(range(1, 4)))
    plan = home.agent.planner.plan
    home.run(900)
    assert home.agent.planner.plan.starts[0] == plan.starts[1]


@pytest.mark.parametrize(("hours", "pressed"), [(1, False), (4, True)])
def test_a_unit_that_will_be_near_its_limit_for_hours_is_too_pressed_to_top_up(hours, pressed):
    usual_w = np.array([1000.0] * 40 + [2700.0] * 4 * hours + [1000.0] * 20)
    assert is_hard_pressed(usual_w, 3000) is pressed


@pytest.mark.parametrize(("share_kw", "begins"), [(0.4, False), (0.8, True)])
def test_a_preheat_begins_only_with_room_for_its_start(tmp_path, share_kw, begins):
    plan = warned(tmp_path, outlook(range(1, 4), share_kw)).agent.planner.plan
    assert bool(plan.offset_k[0] > 0.05) is begins
