"""The study's results as numbers, each mean with its 95 % interval."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from scipy.stats import t

from edge.bidding.optimal import Rule
from edge.forecast.series import Floats
from sim.studies.day_ahead import wind
from sim.studies.day_ahead.study import RULES, STRATEGIES, Study


@dataclass(frozen=True)
class Interval:
    mean: float
    low: float
    high: float


@dataclass(frozen=True)
class Result:
    rule: Rule
    strategy: str
    revenue_per_day: Interval
    gain_per_day: Interval
    """Over bidding the forecast, paired day by day."""
    gain_outside_storms_per_day: Interval
    gain_deviation: float
    days_better: int
    mean_bid_mw: float
    mean_imbalance_mw: float
    mean_distance_from_forecast_mw: float
    share_at_zero_or_limit: float


@dataclass(frozen=True)
class Figures:
    days: int
    first_day: str
    last_day: str
    mean_power_mw: float
    storm_hours: int
    """Those in which the rival bids nothing for fear of a cut-out."""
    mean_spread: float
    perfect_foresight_per_day: Interval
    """All that was produced, sold at the spot price."""
    results: list[Result]


def interval(daily: Floats) -> Interval:
    """By batch means: about √n runs of about √n days, each long enough to hold the serial correlation."""
    batches = np.array_split(daily, math.isqrt(len(daily)))
    mean = float(daily.mean())
    variance = sum(len(batch) * (batch.mean() - mean) ** 2 for batch in batches) / (len(batches) - 1)
    half = float(t.ppf(0.975, len(batches) - 1)) * math.sqrt(variance / len(daily))
    return Interval(mean, mean - half, mean + half)


def summarise(study: Study) -> Figures:
    first, last = (datetime.fromtimestamp(study.times[day, 12], UTC).date().isoformat() for day in (0, -1))
    return Figures(
        days=len(study.times),
        first_day=first,
        last_day=last,
        mean_power_mw=float(study.produced_mw.mean()),
        storm_hours=int((study.forecast_m_s > wind.RIVAL_STOPS_M_S).sum()),
        mean_spread=float((study.regulating - study.spot).mean()),
        perfect_foresight_per_day=interval((study.spot * study.produced_mw).sum(axis=1)),
        results=[_result(study, rule, strategy) for rule in RULES for strategy in STRATEGIES],
    )


def _result(study: Study, rule: Rule, strategy: str) -> Result:
    revenue, bid_mw = study.revenue(rule, strategy), study.bids_mw[rule, strategy]
    gain = revenue - study.revenue(rule, "forecast")
    calm = study.forecast_m_s <= wind.RIVAL_STOPS_M_S
    outside = replace(study, spot=study.spot * calm, regulating=study.regulating * calm)
    return Result(
        rule=rule,
        strategy=strategy,
        revenue_per_day=interval(revenue),
        gain_per_day=interval(gain),
        gain_outside_storms_per_day=interval(
            outside.revenue(rule, strategy) - outside.revenue(rule, "forecast")
        ),
        gain_deviation=float(gain.std(ddof=1)),
        days_better=int((gain > 0).sum()),
        mean_bid_mw=float(bid_mw.mean()),
        mean_imbalance_mw=float(np.abs(study.produced_mw - bid_mw).mean()),
        mean_distance_from_forecast_mw=float(np.abs(bid_mw - study.bids_mw[rule, "forecast"]).mean()),
        share_at_zero_or_limit=float(np.isin(bid_mw, (0, wind.LINE_MW)).mean()),
    )
