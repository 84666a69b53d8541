"""The study's three pictures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from market.energy.matching import Strategy
from sim.studies.building.study import FORECAST_ERRORS, MIXED, Result
from sim.studies.plots import BLUE, FAINT, GREY, INK, RED, new_figure, save_figure

PUBLISHED_SAVINGS = {"low variation": 11108, "medium variation": 10903, "reference": 10845}
PUBLISHED_TRADE_KWH = {"low variation": 102, "10 % PV": 357, "reference": 486}


def draw_all(results: dict[str, Result], folder: Path) -> list[Path]:
    drawings = {"scenarios": _scenarios, "strategies": _strategies, "forecast": _forecast_error}
    return [save_figure(draw(results), folder, f"building-{name}") for name, draw in drawings.items()]


def _scenarios(results: dict[str, Result]) -> Figure:
    figure, panels = new_figure("The building's year in each scenario", 2)
    names = list(results)
    series = (
        ("Savings, SEK", [result.savings for result in results.values()], PUBLISHED_SAVINGS),
        ("Neighbour trade, kWh", [result.traded_kwh for result in results.values()], PUBLISHED_TRADE_KWH),
    )
    for axes, (label, values, published) in zip(panels, series, strict=True):
        bars = axes.barh(names, values, color=[INK if name == "reference" else BLUE for name in names])
        axes.bar_label(bars, fmt="{:,.0f}", padding=6, color=FAINT, size=9)
        rows = [names.index(name) for name in published]
        axes.plot(list(published.values()), rows, "D", color=RED, mec="white", label="Published")
        axes.set(xlabel=label, xlim=(0, 1.25 * max(values)), xticks=[])
        axes.invert_yaxis()
        axes.grid(visible=False)
    panels[1].tick_params(labelleft=False)
    panels[0].legend(frameon=False, loc="lower right", handletextpad=0, borderaxespad=0)
    return figure


def _strategies(results: dict[str, Result]) -> Figure:
    figure, panels = new_figure("Mixed strategies: each flat's change from when all are anxious", 2)
    pairs = list(zip(results["mixed strategies"].flats, results["reference"].flats, strict=True))
    changes = {
        "Bought from neighbours, kWh": [mixed.bought_kwh - same.bought_kwh for mixed, same in pairs],
        "Savings, SEK": [mixed.savings - same.savings for mixed, same in pairs],
    }
    for axes, (title, change) in zip(panels, changes.items(), strict=True):
        for strategy, colour in zip(Strategy, (RED, GREY, BLUE), strict=True):
            flats = [flat for flat, chosen in enumerate(MIXED) if chosen is strategy]
            axes.bar(np.add(flats, 1), np.take(change, flats), color=colour, label=strategy.capitalize())
        axes.set_title(title, size=10, color=INK)
        axes.set(xlabel="Flat", xticks=[1, 9, 17, 25])
    figure.legend(*panels[0].get_legend_handles_labels(), frameon=False, ncols=3, loc="outside lower center")
    return figure


def _forecast_error(results: dict[str, Result]) -> Figure:
    figure, (axes,) = new_figure("Savings when the plant gives less than was forecast")
    colours = {"2 times the price": RED, "reference": INK, "20 % PV": BLUE, "10 % PV": GREY}
    for name, colour in colours.items():
        savings = results[name].savings_by_forecast_error
        axes.plot(np.multiply(FORECAST_ERRORS, 100), savings, color=colour, marker="o", ms=4, label=name)
    axes.set(xlabel="Forecast error, %", ylabel="SEK a year", ylim=(0, None))
    axes.legend(frameon=False)
    return figure
