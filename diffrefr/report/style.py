"""What all figures share: colours, axes, and measuring along a line."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from diffrefr.survey import Floats, line_frame, runs_along_x

BLUE, ORANGE, RED = "#0072b2", "#e69f00", "#d55e00"
COLORS = (BLUE, ORANGE, "#009e73", RED, "#cc79a7", "#56b4e9", "#000000", "#999999", "#882255")
_MAX_POINTS = 20_000


class Line:
    """Measures along a line: by x if it runs along x, or else from its first point."""

    def __init__(self, xy: Floats) -> None:
        self.origin, self.axis = line_frame(xy)
        low, high = np.quantile(self(xy), [0, 1])
        self.limits = low - 0.03 * (high - low), high + 0.03 * (high - low)
        self.label = "x (m)" if runs_along_x(xy) else "Distance along the line (m)"

    def __call__(self, xy: Floats) -> Floats:
        return (xy - self.origin) @ self.axis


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
