import json
from pathlib import Path

import pytest

BELL, EVEN = (0.05, 0.25, 0.4, 0.25, 0.05), (0.4, 0.2, 0.4)


def case(volume_chances=BELL, price_chances=EVEN, **changes):
    volumes = list(zip((0, 0.5, 1, 1.5, 2), volume_chances, strict=True))
    prices = list(zip((400, 300, 200), price_chances, strict=True))
    document = {"rule": "two-price", "spot": 300, "max_volume": 2, "volumes": volumes, "prices": prices}
    Path("case.json").write_text(json.dumps(document | changes))
    return "case.json"


@pytest.mark.parametrize(
    ("volumes", "prices", "least", "most"),
    [
        (BELL, EVEN, 1, 1),
        ((0.05, 0.1, 0.4, 0.4, 0.05), EVEN, 1, 1),
        ((0, 0.15, 0.35, 0.35, 0.15), EVEN, 1, 1.5),
        ((0, 0.15, 0.34, 0.36, 0.15), EVEN, 1.5, 1.5),
        (BELL, (0.5, 0.2, 0.3), 1, 1),
        (BELL, (0.5, 0.5, 0), 0, 0),
        (BELL, (0.5, 0.47, 0.03), 0.5, 0.5),
        (BELL, (0.7, 0, 0.3), 0.5, 1),
        (BELL, (0.95, 0, 0.05), 0, 0.5),
    ],
)
def test_the_nine_published_bids(heatbid, volumes, prices, least, most):
    status, out, _ = heatbid("optimal-bid", case(volumes, prices), "--json")
    assert status == 0
    assert least <= json.loads(out)["bid"] <= most


@pytest.mark.parametrize(
    ("rule", "prices", "bid", "revenue"),
    [
        ("two-price", EVEN, 1, 300 + 0.175 * 260 - 0.175 * 340),
        ("one-price", (0.5, 0.2, 0.3), 0, 320),
        ("one-price", (0.3, 0.2, 0.5), 2, 600 - 280),
    ],
)
def test_revenue_is_as_calculated_by_hand(heatbid, rule, prices, bid, revenue):
    _, out, _ = heatbid("optimal-bid", case(BELL, prices, rule=rule), "--json")
    assert json.loads(out) == pytest.approx({"bid": bid, "expected_revenue": revenue})


def test_thirds_may_be_rounded(heatbid):
    _, out, _ = heatbid("optimal-bid", case(volumes=[[1, 0.333]] * 3))
    assert out.split() == ["Bid", "1", "Expected", "revenue", "300"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"rule": "2-price"}, "rule should be 'one-price' or 'two-price'"),
        ({"volumes": [[1, 0.5], [2, 0.4]]}, "volumes has probabilities that add up to 0.9, not 1"),
        ({"prices": []}, "prices has probabilities that add up to 0,"),
        ({"prices": [[1, 1], [2, -0.5]]}, "prices[1][1] should be greater than or equal to 0"),
        ({"volumes": [[-1, 1]]}, "volumes[0][0] should be greater than or equal to 0"),
        ({"volumes": [1, 1]}, "volumes[0] should be a pair of value and probability"),
        ({"volumes": [[1, True]]}, "volumes[0][1] should be a number"),
        ({"spot": float("nan")}, "spot should be"),
        ({"spot": 1e308}, "spot should be less than"),
        ({"max_volum": 1}, 'max_volum is not a known key; did you mean "max_volume"?'),
    ],
)
def test_a_bad_file_names_its_place_and_cause(heatbid, changes, cause):
    status, out, err = heatbid("optimal-bid", case(**changes), "--json")
    assert (status, out) == (2, "")
    assert f"case.json: {cause}" in err
