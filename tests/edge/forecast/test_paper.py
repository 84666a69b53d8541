"""The paper's model, score and cleaning, on examples worked out from its definitions."""

from datetime import datetime

import numpy as np
import pytest
from sklearn.svm import SVR

from edge.forecast import ForecastSettings, train
from edge.forecast.paper import clean, smape
from edge.forecast.series import DAY
from tests.edge.forecast.test_model import NEW_YEAR, ZONE, home
from tests.edge.forecast.test_svr import kernel


def test_smape_counts_two_zeros_as_exact():
    assert smape(np.array([3.0, 0, 5]), np.array([1.0, 0, 0])) == pytest.approx((1 + 0 + 2) / 3)


def test_an_outlier_becomes_the_mean_of_five():
    power_w = np.tile([100.0, 200.0], 20)
    power_w[10] = 5000
    assert clean(power_w)[9:12] == pytest.approx([200, (100 + 200 + 5000 + 200 + 100) / 5, 200])


def test_the_runs_of_a_unit_that_is_mostly_off_survive():
    power_w = np.tile([10.0, 11, 10, 12, 10, 2000], 10)
    np.testing.assert_array_equal(clean(power_w), power_w)


def test_the_model_is_an_svr_for_each_season_on_temperature_hour_and_weekend():
    series = home(21, start=NEW_YEAR + 49 * DAY)  # ten days of February, and eleven of March
    history, local = series[: series.end - DAY], [datetime.fromtimestamp(t, ZONE) for t in series.times]
    month, hour, weekend = np.array([(t.month, t.hour, t.weekday() >= 5) for t in local]).T
    spring = (month == 3) & (series.times < history.end)
    outdoor_c, power_w = series.outdoor_c[spring], clean(series.power_w[spring])
    standard_c = (series.outdoor_c - outdoor_c.mean()) / outdoor_c.std()
    x = np.column_stack([standard_c, np.sin(hour * np.pi / 12), np.cos(hour * np.pi / 12), weekend])
    oracle = SVR(kernel=kernel, C=1, epsilon=0.1).fit(x[spring], (power_w - power_w.mean()) / power_w.std())
    forecast = train(history, ZONE, ForecastSettings(model="paper")).predict(history, series.outdoor_c[-24:])
    assert forecast.power_w == pytest.approx(
        power_w.mean() + power_w.std() * oracle.predict(x[-24:]), rel=0.01
    )
