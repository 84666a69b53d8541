"""The on-device forecast of a heat pump's power: the baseline that bids, caps and payments rest on."""

from edge.forecast.model import RECENT_SECONDS, TRAINING_SECONDS, Model, TooLittleHistory, train
from edge.forecast.result import Forecast, Trust
from edge.forecast.series import Series
from edge.forecast.settings import ForecastSettings

__all__ = [
    "RECENT_SECONDS",
    "TRAINING_SECONDS",
    "Forecast",
    "ForecastSettings",
    "Model",
    "Series",
    "TooLittleHistory",
    "Trust",
    "train",
]
