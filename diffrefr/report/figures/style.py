"""What all figures share: colours, axes, and measuring along a line."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from diffrefr.report.figures.line import Line
from diffrefr.survey import principal_axis

BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#d55e00"
COLORS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", "#000000", "#999999", "#882255")
_MAX_POINTS = 20_000
Table = Any  # a DataFrame, or a dict of its columns


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # it picks a window system, which a report does not need

    return pyplot.subplots(layout="constrained")[1]


def as_map(ax: Axes, colored: Any, label: str) -> Any:
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.tick_params(axis="x", labelrotation=30)
    return colorbar(ax, colored, label, format=ScalarFormatter(useOffset=False))


def colorbar(ax: Axes, colored: Any, label: str, **options: Any) -> Any:
    return ax.figure.colorbar(colored, ax=ax, label=label, **options)


def thinned(count: int) -> np.ndarray:
    """A mask of at most about 20,000 picks; more would only darken the plot."""
    return np.random.default_rng(0).random(count) < _MAX_POINTS / count


def at_stations(table: Table, column: str, ax: Axes, signed: bool) -> Axes:
    """A column of a table of stations, along a line or in map view."""
    xy, values = np.column_stack([table["x"], table["y"]]), np.asarray(table[column])
    label = column.removesuffix("_ms").replace("_", " ").capitalize() + " (ms)"
    axis = principal_axis(xy)
    is_line = np.ptp(xy @ [-axis[1], axis[0]]) <= 0.1 * np.ptp(xy @ axis)
    line, limit = Line(xy), np.abs(values).max()
    diverging = {
        "cmap": "RdBu_r",
        "vmin": -limit,
        "vmax": limit,
        "edgecolors": "0.8",
        "linewidths": 0.2,
    }
    colors: dict[str, Any] = {"vmin": values.min(), "vmax": values.max()}
    colors = diverging if signed else colors
    for kind, marker, color in (("receiver", "v", BLUE), ("source", "*", RED)):
        mine, name = np.asarray(table["kind"] == kind), kind.capitalize() + "s"
        if is_line:
            ax.plot(line(xy[mine]), values[mine], marker, ms=5, color=color, label=name)
        else:
            size = 14 if kind == "receiver" else 45
            dots = ax.scatter(
                xy[mine, 0], xy[mine, 1], c=values[mine], s=size, marker=marker, **colors
            )
    if is_line:
        ax.set(xlabel=line.label, ylabel=label)
        ax.legend()
    else:
        as_map(ax, dots, label)
    return ax
