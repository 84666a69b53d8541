"""A limit that someone else has set is never raised or undone."""

import pytest

from edge.devices.heat_pump import RefusedError

DAIKIN = {"control": "cap", "options": {"model": "altherma-3"}}
# Profile, site, holding registers at rest, and the one that carries the cap.
CAPS = [
    ("luxtronik-shi", {}, {10040: 0, 10041: 300}, 10041),
    ("nibe-s", {"control": "cap"}, {2741: 0, 3032: 1, 6007: 42, 6008: 1}, 6007),
    ("daikin-altherma", DAIKIN, {55: 0, 57: 2000}, 57),
    ("thermia-genesis", {"options": {"mode": "power-limit"}}, {124: 0, 125: 42}, 125),
]


@pytest.mark.parametrize(("name", "site", "holding", "address"), CAPS)
def test_a_lower_limit_set_during_our_cap_is_neither_raised_nor_released(bench, name, site, holding, address):
    device, pump = bench.pair(name, {"holding": holding}, **site)
    saved = pump.save()
    pump.curtail(3000, saved)
    device.holding[address] = 12
    device.writes.clear()
    assert not pump.holds(3000, saved)
    for attempt in (pump.save, lambda: pump.curtail(3000, saved)):
        with pytest.raises(RefusedError, match="someone else is in control"):
            attempt()
    pump.release(saved)
    assert device.writes == []


@pytest.mark.parametrize(("name", "site", "holding", "address"), CAPS)
def test_a_cap_that_the_unit_has_cleared_may_be_given_again(bench, name, site, holding, address):
    device, pump = bench.pair(name, {"holding": holding}, **site)
    saved = pump.save()
    pump.curtail(3000, saved)
    device.holding |= holding
    pump.curtail(3000, saved)
    assert device.holding[address] != holding[address]
    pump.release(saved)
    assert device.holding == holding


def test_a_limit_set_during_our_block_outlasts_its_release(bench):
    device, pump = bench.pair("daikin-altherma", {"holding": {55: 0, 57: 2000}}, **DAIKIN)
    saved = pump.save()
    pump.curtail(0, saved)
    device.holding[57] = 420
    pump.release(saved)
    assert device.holding == {55: 0, 57: 420}


@pytest.mark.parametrize(("cap_w", "during"), [(6000, 420), (1500, 150)])
def test_the_lower_of_our_cap_and_the_limit_found_applies(bench, cap_w, during):
    device, pump = bench.pair("daikin-altherma", {"holding": {55: 0, 57: 420}}, **DAIKIN)
    saved = pump.save()
    pump.curtail(cap_w, saved)
    assert device.holding[57] == during
    pump.release(saved)
    assert device.holding[57] == 420


def test_a_limit_that_its_owner_has_lifted_is_not_put_back(bench):
    device, pump = bench.pair("daikin-altherma", {"holding": {55: 0, 57: 420}}, **DAIKIN)
    saved = pump.save()
    pump.curtail(1500, saved)
    device.holding[57] = 2000
    pump.release(saved)
    assert device.holding[57] == 2000


@pytest.mark.parametrize(("found", "cause"), [(0, "lower limit"), (3000, "could not be written back")])
def test_nothing_starts_from_a_limit_outside_the_caps_span(bench, found, cause):
    _, pump = bench.pair("daikin-altherma", {"holding": {55: 0, 57: found}}, **DAIKIN)
    with pytest.raises(RefusedError, match=cause):
        pump.save()


def test_a_write_only_command_is_undone_once_and_only_if_it_was_given(bench):
    site = {"options": {"block_input": "0"}, "calibration": ((20, 500), (120, 3000))}
    device, pump = bench.pair("ctc", {"holding": {61572: 900}}, **site)
    saved = pump.save()
    for cap_w in (0, 1500, 1500):
        pump.curtail(cap_w, saved)
    pump.release(saved)
    assert device.writes == [(16, 1100, 1), (16, 1002, 600), (16, 1100, 0), (16, 1002, 600), (16, 1002, 900)]


@pytest.mark.parametrize(("their_cap", "left"), [(None, 300), (42, 42)])
def test_our_cap_does_not_live_on_under_someone_elses_mode(bench, their_cap, left):
    device, pump = bench.pair("luxtronik-shi", {"holding": {10040: 0, 10041: 300}})
    saved = pump.save()
    pump.curtail(0, saved)
    device.holding |= {10040: 1} | ({10041: their_cap} if their_cap else {})
    pump.release(saved)
    assert device.holding == {10040: 1, 10041: left}
