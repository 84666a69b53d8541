"""The look that all pictures share, and how they are saved."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

BLUE, GREY, RED, INK, FAINT = "#0b6aa8", "#8a939c", "#c8402f", "#1d2730", "#5b6670"


def new_figure(title: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    """Panels side by side."""
    figure = Figure(figsize=(8, 4.2))
    figure.set_layout_engine("constrained", w_pad=0.12, h_pad=0.1)
    figure.suptitle(title, x=0.015, ha="left", size=13, weight="bold", color=INK, parse_math=False)
    row = list(figure.subplots(1, panels, squeeze=False)[0])
    for axes in row:
        dress(axes)
    return figure, row


def dress(axes: Axes) -> None:
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(GREY)
    axes.tick_params(length=0, pad=5, colors=FAINT)
    axes.grid(axis="y", color="#e6e9ec")
    axes.set_axisbelow(True)


def save_figure(figure: Figure, folder: Path, name: str) -> Path:
    """Writes `heatbid-<name>.png`, small enough for the docs."""
    path = folder / f"heatbid-{name}.png"
    figure.savefig(path, dpi=90, metadata={"Software": None})
    return path
