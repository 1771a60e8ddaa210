"""What all figures share: colours, axes, legends and notes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patheffects import withStroke
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullFormatter,
    ScalarFormatter,
    StrMethodFormatter,
)
from numpy.typing import ArrayLike

from diffrefr.report.figures.line import Line
from diffrefr.survey import principal_axis

BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#d55e00"
COLORS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", "#000000", "#999999", "#882255")
ROCK = "#e8112d"
_MAX_POINTS = 20_000
# By the least ratio of the ends of a colour bar.
_LOG_TICKS = {300: (1,), 25: (1, 2, 5), 11: (1, 2, 3, 5), 0: (1, 1.5, 2, 3, 5, 7)}
Table = Any  # a DataFrame, or a dict of its columns


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # it picks a window system, which a report does not need

    return pyplot.subplots(layout="constrained")[1]


def as_map(ax: Axes, colored: Any, label: str, unit: str = "m", values: Any = None) -> None:
    ax.set(xlabel=f"x ({unit})", ylabel=f"y ({unit})", aspect="equal")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.tick_params(axis="x", labelrotation=30)
    colorbar(ax, colored, label, values)


def colorbar(ax: Axes, colored: Any, label: str, values: Any = None) -> None:
    """Add a colour bar with plain numbers. An end is pointed if any ``values`` lie beyond it."""
    scale, ends = colored.norm, "neither"
    if values is not None:
        beyond = int(np.any(values < scale.vmin)) + 2 * int(np.any(values > scale.vmax))
        ends = ("neither", "min", "max", "both")[beyond]
    bar = ax.figure.colorbar(colored, ax=ax, label=label, extend=ends, pad=0.02)
    bar.formatter = ScalarFormatter(useOffset=False)
    if isinstance(scale, LogNorm):
        ratio = float(scale.inverse(1) / scale.inverse(0))
        steps = next(steps for least, steps in _LOG_TICKS.items() if ratio >= least)
        bar.locator = LogLocator(subs=steps) if ratio > 4 else MaxNLocator(6, steps=[1, 2, 5, 10])
        bar.formatter, bar.minorformatter = StrMethodFormatter("{x:g}"), NullFormatter()


def exaggerate(ax: Axes, factor: float) -> None:
    """Set the vertical exaggeration of a section, and state it in the axis label."""
    ax.set_aspect(factor)
    scale = "true scale" if factor == 1 else f"vertical exaggeration {factor:g}"
    ax.set_xlabel(f"{ax.get_xlabel()}; {scale}")


def note(
    ax: Axes, at: ArrayLike, text: str, shift: tuple[float, float] = (0, 0), **options: Any
) -> None:
    """Add literal text with a white halo, legible on any colour. ``shift`` is in points."""
    halo = [withStroke(linewidth=2.5, foreground="w")]
    usual: dict[str, Any] = {
        "size": "x-small",
        "zorder": 6,
        "annotation_clip": True,
        "path_effects": halo,
    }
    options, (x, y) = usual | options, np.asarray(at, float)
    ax.annotate(text, (x, y), shift, textcoords="offset points", parse_math=False, **options)


def legend_beneath(ax: Axes) -> None:
    """Put a legend below the axes, where it hides nothing, with each label listed once."""
    handles, labels = ax.get_legend_handles_labels()
    if not (entries := dict(zip(labels, handles, strict=True))):
        return
    inches = ax.bbox.width / ax.figure.dpi
    widest = 0.5 + 0.07 * np.mean([len(label) for label in entries])
    legend = ax.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=6.6 if any(label.get_rotation() for label in ax.get_xticklabels()) else 4.2,
        ncols=max(int(inches / widest), 2),
        columnspacing=1.2,
        fontsize="small",
        frameon=False,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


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
