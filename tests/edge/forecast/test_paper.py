"""The paper's score and cleaning, on examples worked out from its definitions."""

import numpy as np
import pytest

from edge.forecast.paper import clean, smape


def test_smape_counts_two_zeros_as_exact():
    assert smape(np.array([3.0, 0, 5]), np.array([1.0, 0, 0])) == pytest.approx((1 + 0 + 2) / 3)


def test_an_outlier_becomes_the_mean_of_five():
    power_w = np.tile([100.0, 200.0], 20)
    power_w[10] = 5000
    assert clean(power_w)[9:12] == pytest.approx([200, (100 + 200 + 5000 + 200 + 100) / 5, 200])


def test_the_runs_of_a_unit_that_is_mostly_off_survive():
    power_w = np.tile([10.0, 11, 10, 12, 10, 2000], 10)
    np.testing.assert_array_equal(clean(power_w), power_w)
