"""Training rows must see no more than a live forecast would have."""

from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.forecast.habits import learn_habits
from edge.forecast.inputs import Timeline
from edge.forecast.series import DAY, HOUR, Series


@pytest.mark.parametrize("step", [900, HOUR])
def test_inputs_ignore_power_from_the_origin_on_and_weather_after_the_slot(step):
    random, size, origin = np.random.default_rng(5), 12 * DAY // step, 10 * DAY // step
    series = Series(0, step, random.uniform(0, 2000, size), random.normal(0, 4, size), np.zeros(size, bool))
    habits = learn_habits(series, ZoneInfo("UTC"))
    slots = origin + np.arange(8 * HOUR // step)

    def inputs(power_from, weather_from):
        changed = replace(
            series,
            power_w=series.power_w + 500 * (np.arange(size) >= power_from),
            outdoor_c=series.outdoor_c + 9 * (np.arange(size) >= weather_from),
        )
        return np.column_stack(Timeline(changed, habits).inputs(np.full(len(slots), origin), slots))

    np.testing.assert_array_equal(inputs(origin, slots[-1] + 1), inputs(size, size))
    assert not np.array_equal(inputs(origin - 1, size), inputs(size, size))
