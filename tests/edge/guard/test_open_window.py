"""A room at 22 °C with a floor of 19 °C, which cools by a twentieth of its lead in an hour."""

import pytest
from pytest import approx

from edge.devices.heat_pump import Capability, Reading
from edge.guard.objections import hours_left
from edge.guard.rules import Limits, make_rules
from edge.guard.state import GuardState, Situation

RULES = make_rules(
    Limits(), Capability(can_stop=True), rated_w=3000, lowest_w=None, poll_seconds=10, place_in_fleet=0
)


@pytest.mark.parametrize(
    ("outdoor_c", "withheld_hours", "hours"),
    [
        (-18, 0.5, (3 - 1.4 + 0.3) / 2 - 0.6),  # A window takes 1.4 K, and the room may end 0.3 K under.
        (-18, 0, 14 / 40),  # The first 14 degree-hours need no room for it.
        (6, 1, 2),  # In mild weather the usual margin covers it, and the longest block decides.
    ],
)
def test_a_long_stop_leaves_room_for_an_open_window(outdoor_c, withheld_hours, hours):
    situation = Situation(Reading(outdoor_c=outdoor_c, indoor_c=22), 0, 19, 40, cooling_per_hour=1 / 20)
    assert hours_left(RULES, GuardState(withheld_hours=withheld_hours), situation) == approx(hours)
