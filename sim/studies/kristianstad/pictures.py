"""The study's three pictures, after the paper's figures 9, 11 and 12."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from edge.forecast.series import Floats
from sim.studies.kristianstad.figures import BAND_KW, EXAMPLE_KW
from sim.studies.kristianstad.study import LEVELS, PRICE_CAP, Prices, Study
from sim.studies.plots import BLUE, FAINT, GREY, INK, RED, new_figure, save_figure

PUBLISHED_AT_50_KW = (0.8, 1.6)
PUBLISHED_YEAR = (1.7, 2.4)
_LEVEL_AXIS = "Flexibility level"


def draw_all(study: Study, folder: Path) -> list[Path]:
    drawings = {"need": _price_against_need, "level": _price_by_level, "marginal": _vcg_against_marginal}
    return [save_figure(draw(study), folder, f"kristianstad-{name}") for name, draw in drawings.items()]


def _columns(prices: list[Prices | None]) -> Floats:
    """VCG prices and marginal prices, with a gap where there is none."""
    return np.array([pair or (np.nan, np.nan) for pair in prices]).T


def _price_against_need(study: Study) -> Figure:
    figure, (axes,) = new_figure(f"Mean VCG price against need, in bands of {BAND_KW:g} kW")
    band = np.round(study.need_kw / BAND_KW)
    bands = [band == number for number in np.unique(band)]
    need_kw = [study.need_kw[hours].mean() for hours in bands]
    for level in study.levels:
        colour = colormaps["viridis"](0.9 * (level.number - 1) / (len(LEVELS) - 1))
        vcg = _columns([level.prices(hours) for hours in bands])[0]
        axes.plot(need_kw, vcg, color=colour, label=f"Level {level.number}")
    axes.plot([EXAMPLE_KW] * 2, PUBLISHED_AT_50_KW, color=RED, marker="_", ms=9, lw=2, label="Published")
    axes.axhline(PRICE_CAP, color=GREY, linestyle="--", lw=1)
    axes.annotate("Price cap", (0, PRICE_CAP), xytext=(4, 4), textcoords="offset points", color=FAINT)
    axes.set(xlabel="Need (kW)", ylabel="SEK per kWh", xlim=(0, None), ylim=(0, 1.08 * PRICE_CAP))
    figure.legend(loc="outside right center", frameon=False)
    return figure


def _price_by_level(study: Study) -> Figure:
    figure, (axes,) = new_figure("The year's mean VCG price by level")
    axes.axhspan(*PUBLISHED_YEAR, color=RED, alpha=0.12, lw=0, label="Published range")
    vcg = _columns([level.prices() for level in study.levels])[0]
    axes.bar_label(axes.bar(LEVELS, vcg, 0.6, color=BLUE, label="This run"), fmt="%.2f", padding=2, color=INK)
    axes.set(xlabel=_LEVEL_AXIS, xticks=LEVELS, ylabel="SEK per kWh", ylim=(0, 1.08 * PRICE_CAP))
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _vcg_against_marginal(study: Study) -> Figure:
    figure, (both, premium) = new_figure("VCG price against marginal price", 2)
    for hours, share, colour in ((study.scarce, "75 to 100 %", RED), (study.ample, "up to 25 %", BLUE)):
        vcg, marginal = _columns([level.prices(hours) for level in study.levels])
        label = f"Need is {share} of the offer ({hours.sum():,} hours)"
        both.plot(LEVELS, vcg, color=colour, marker="o", ms=4, label=label)
        both.plot(LEVELS, marginal, color=INK, linestyle="--", lw=0.8)
        premium.plot(LEVELS, vcg - marginal, color=colour, marker="o", ms=4)
    for axes, title in ((both, "VCG (solid) and marginal (dashed)"), (premium, "VCG minus marginal")):
        axes.set_title(title, loc="left", size=10, color=FAINT)
        axes.set(xlabel=_LEVEL_AXIS, xticks=LEVELS, ylabel="SEK per kWh")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure
