"""A deadline gives a valid result in time, and an audit can repeat it."""

from itertools import count

import pytest
from pytest import approx

from market.clearing import Deadline, clear
from tests.market.clearing.homes import zone
from tests.market.clearing.oracle import area


def after(questions):
    asked = count()
    return lambda: next(asked) >= questions


@pytest.mark.parametrize(("mix", "share"), [("mixed", 0.4), ("one price", 0.5), ("one price", 0.95)])
def test_a_result_cut_anywhere_is_valid_and_its_work_repeats_it(mix, share):
    case = zone(1, 60, share, mix)
    best, curves = clear(case), {bid.id: bid.segments for bid in case.bids}
    assert not best.cut_short
    assert clear(case, work=best.work) == best
    for questions in count():
        outcome = clear(case, expired=after(questions * (1 + questions // 10)))
        assert clear(case, work=outcome.work) == outcome
        if not outcome.cut_short:
            break
        assert outcome.cost - outcome.gap <= best.cost + 1e-9
        assert outcome.cleared_kw + outcome.shortfall_kw >= case.need_kw - 1e-6
        for award in outcome.awards:
            assert award.cost == approx(area(curves[award.id], award.kw))
            assert award.cost <= award.payment <= 4 * award.kw + 1e-9
    assert questions > 2
    assert outcome == best


@pytest.mark.parametrize("step_seconds", [0.01, 0.1, 1])
def test_a_slower_machine_stops_earlier_and_keeps_time_to_finish(step_seconds):
    ticks = count()
    deadline = Deadline(8 * step_seconds, lambda: next(ticks) * step_seconds)
    assert clear(zone(1, 137, 0.97, "one price"), expired=deadline).cut_short
    assert 3 < next(ticks) < 8


def test_a_distant_deadline_changes_nothing():
    case, ticks = zone(2, 60, 0.5), count()
    assert clear(case, expired=Deadline(1e6, lambda: next(ticks))) == clear(case)
