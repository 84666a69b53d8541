"""The study's three pictures."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sim.studies.day_ahead import wind
from sim.studies.day_ahead.figures import interval
from sim.studies.day_ahead.study import RULES, Study
from sim.studies.plots import BLUE, GREY, INK, RED, new_figure, save_figure

_COLOURS = {"optimal": BLUE, "unreduced": RED}


def draw_all(study: Study, currency: str, kind: str, folder: Path) -> list[Path]:
    """`kind` says whether the prices are measured or generated."""
    figures = {"gain": _gain(study, currency, kind), "bids": _bids(study, kind), "wind": _wind()}
    return [save_figure(figure, folder, f"day-ahead-{name}") for name, figure in figures.items()]


def _gain(study: Study, currency: str, kind: str) -> Figure:
    figure, panels = new_figure(f"Gain over bidding the forecast: simulated wind, {kind} prices", 2)
    days = len(study.times)
    for axes, rule in zip(panels, RULES, strict=True):
        for place, (strategy, colour) in enumerate(_COLOURS.items(), 1):
            gain = (study.revenue(rule, strategy) - study.revenue(rule, "forecast")) / 1000
            axes.plot(np.arange(days + 1), np.append(0, gain.cumsum()), color=colour, label=strategy)
            daily = interval(gain)
            half = days * (daily.high - daily.mean)
            axes.errorbar(days * (1 + 0.04 * place), gain.sum(), half, fmt="o", ms=4, capsize=3, color=colour)
        axes.axhline(0, color=GREY, lw=1)
        axes.set(title=rule.capitalize(), xlabel="Days bid; bars are 95 % intervals")
    panels[0].set_ylabel(f"Sum so far, thousand {currency}")
    panels[0].legend(frameon=False)
    return figure


def _bids(study: Study, kind: str) -> Figure:
    day = int(np.argsort(study.produced_mw.mean(axis=1))[len(study.times) // 2])
    date = datetime.fromtimestamp(study.times[day, 12], UTC).date()
    figure, panels = new_figure(f"Bids for {date}, a median day: simulated wind, {kind} prices", 2)
    for axes, rule in zip(panels, RULES, strict=True):
        axes.stairs(study.produced_mw[day], fill=True, color="#dde2e6", label="produced")
        for strategy, colour in ({"forecast": INK} | _COLOURS).items():
            style = "--" if strategy == "unreduced" else "-"
            bid_mw = study.bids_mw[rule, strategy][day]
            axes.stairs(bid_mw, baseline=None, color=colour, lw=1.6, ls=style, label=strategy)
        axes.set(title=rule.capitalize(), xlabel="Hour, CET", xticks=range(0, 25, 6), ylim=(-1, 52))
    panels[0].set_ylabel("MW")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def _wind() -> Figure:
    figure, (curve, errors) = new_figure("The simulated wind farm", 2)
    speeds = np.linspace(0, 38, 761)
    curve.plot(speeds, wind.power_mw(speeds), color=BLUE, lw=2.5, label="power")
    curve.plot(speeds, wind.rival_bid_mw(speeds), color=INK, ls="--", lw=1, label="forecast bid")
    curve.set(xlabel="Wind, m/s", ylabel="MW", ylim=(-1, 62))
    curve.legend(frameon=False, ncols=2, loc="upper left")
    paths, hours = wind.error_paths(np.random.default_rng(0), 2500, 48), np.arange(1, 49)
    errors.fill_between(hours, *np.quantile(paths, (0.05, 0.95), axis=0), color="#dde2e6")
    for path, colour in zip(paths, (BLUE, RED, INK), strict=False):
        errors.plot(hours, path, color=colour, lw=1)
    errors.set(xlabel="Hours ahead; three paths, and 90 % of all", ylabel="Forecast error, m/s")
    return figure
