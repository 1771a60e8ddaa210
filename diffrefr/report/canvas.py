"""What the figures share: axes, colours, and drawing along a line or on a map."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from diffrefr.appraisal.layers import Layers, layers_of
from diffrefr.errors import InputError
from diffrefr.inversion.result import Result
from diffrefr.survey import Floats, principal_axis

BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#d55e00"
COLORS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", "#000000", "#999999", "#882255")
_MAX_POINTS = 20_000


class Line:
    """Measures along a line: by x if it runs along x, or else from its first point."""

    def __init__(self, xy: Floats) -> None:
        self.axis = principal_axis(xy)
        along_x = np.ptp(xy[:, 1]) < 1e-3
        self.start = 0.0 if along_x else (xy @ self.axis).min()
        low, high = np.quantile(self(xy), [0, 1])
        self.limits = low - 0.03 * (high - low), high + 0.03 * (high - low)
        self.label = "x (m)" if along_x else "Distance along the line (m)"

    def __call__(self, xy: Floats) -> Floats:
        return xy @ self.axis - self.start


def stations(result: Result) -> Floats:
    return result.problem.survey.ground.xy


def section_line(result: Result) -> tuple[tuple[Any, ...], Floats, Line]:
    """The index of the nodes of a line, or of an area's best-covered row, and where they are."""
    layers = layers_of(result)
    row: tuple[Any, ...] = (...,)
    if layers.x.ndim == 2:
        row = (..., int(layers.reached.sum(axis=(0, 1)).argmax()))
    xy = np.column_stack([layers.x[row], layers.y[row]])
    return row, xy, Line(stations(result) if layers.x.ndim == 1 else xy)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot  # it picks a window system, which a report does not need

    return pyplot.subplots(layout="constrained")[1]


def check_number(layers: Layers, number: int) -> None:
    if not 1 <= number <= len(layers.coverage):
        raise InputError(f"there is no refractor {number}; the model has {len(layers.coverage)}")


def on_nodes(
    result: Result, number: int, values: Floats, label: str, ax: Axes, **colors: Any
) -> Axes:
    layers = layers_of(result)
    values = np.ma.array(values, mask=~layers.reached[number - 1])
    if layers.x.ndim == 2:
        with warnings.catch_warnings():  # a turned grid is not monotonic in x, and need not be
            warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
            as_map(
                ax, ax.pcolormesh(layers.x, layers.y, values, shading="nearest", **colors), label
            )
        xy = stations(result)
        low, high, margin = xy.min(axis=0), xy.max(axis=0), 0.06 * np.ptp(xy, axis=0).max()
        ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    else:
        line = Line(stations(result))
        ax.plot(line(np.column_stack([layers.x, layers.y])), values, label=f"Refractor {number}")
        ax.set(xlabel=line.label, ylabel=label, xlim=line.limits)
    return ax


def as_map(ax: Axes, colored: Any, label: str) -> None:
    ax.set(xlabel="x (m)", ylabel="y (m)", aspect="equal")
    ax.ticklabel_format(style="plain", useOffset=False)
    ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10]))
    ax.tick_params(axis="x", labelrotation=30)
    colorbar(ax, colored, label, format=ScalarFormatter(useOffset=False))


def colorbar(ax: Axes, colored: Any, label: str, **options: Any) -> Any:
    return ax.figure.colorbar(colored, ax=ax, label=label, **options)


def thinned(count: int) -> np.ndarray:
    """A mask of at most about 20,000 picks; more would only darken the plot."""
    return np.random.default_rng(0).random(count) < _MAX_POINTS / count
