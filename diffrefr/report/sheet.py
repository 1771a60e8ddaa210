"""One figure of a result as a file, for ``diffrefr plot``."""

import inspect
import io
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diffrefr.errors import InputError
from diffrefr.report.figures import plot, style
from diffrefr.report.figures.look import check_limits
from diffrefr.results.cuts.holes import is_upright
from diffrefr.results.views.base import View

FIGURES: dict[str, Callable[..., Axes]] = {
    "section": plot.section,
    "map": plot.area_map,
    "profile": plot.profile,
    "times": plot.times,
    "residuals": plot.residuals,
    "rays": plot.rays,
    "coverage": plot.coverage,
    "survey": plot.survey,
}
# Without the date, the same command writes the same file.
_METADATA: dict[str, dict[str, None]] = {
    ".png": {},
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None},
}
_FONTS: dict[Any, Any] = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "diffrefr"}
_WIDE, _SQUARE, _TALL = (10.0, 5.0), (8.0, 7.0), (5.5, 7.0)  # inches
_EXAGGERATIONS = 1, 1.5, 2, 3, 4, 5, 10, 20, 50, 100
_FLATTEST = 0.22  # a section's height over its length, below which it is exaggerated
_MOST_PIXELS = 50e6


def check(file: Path, size: Any, dpi: float, options: Mapping[str, Any]) -> None:
    """Refuse options that are invalid for any result, before the result is loaded."""
    if file.suffix.lower() not in _METADATA:
        raise InputError(f"{file.name} must end in .png, .pdf or .svg")
    if size is not None and (len(size) != 2 or not all(2 <= side <= 100 for side in size)):
        raise InputError("the size needs a width and a height, each from 2 to 100 inches")
    most = int(np.sqrt(_MOST_PIXELS / np.prod(size or _SQUARE)))
    if not 30 <= dpi <= most:
        raise InputError(f"the dpi must be from 30 to {most} at this size, not {dpi:g}")
    for name in ("limits", "xlim", "ylim"):
        check_limits(name, options.get(name))


def usual_figure(found: View, options: Mapping[str, Any]) -> str:
    """Choose the figure that the options imply, or else a section in 2D and a map in 3D."""
    implied = {"at": "profile", "along": "section", "quantity": "map", "depth": "map"}
    usual = "section" if found.sampled.x.ndim == 1 else "map"
    return next((figure for name, figure in implied.items() if name in options), usual)


def render(
    found: View,
    name: str,
    options: Mapping[str, Any],
    suffix: str,
    *,
    title: str | None,
    size: tuple[float, float] | None,
    dpi: float,
) -> bytes:
    """Draw the figure ``name``, and return the content of its file.

    ``options`` are arguments of the figure's function. Without a ``size``, the page is cropped
    to the figure.
    """
    if name not in FIGURES:
        raise InputError(f"unknown figure '{name}'; choose from {', '.join(FIGURES)}")
    takes = inspect.signature(FIGURES[name]).parameters.keys()
    if others := options.keys() - takes - {"xlim", "ylim"}:
        raise InputError(f"--figure {name} takes no --{min(others)}")
    figure = Figure(size or _usual_size(found, name), dpi, layout="compressed")
    ax = FIGURES[name](
        found, ax=figure.subplots(), **{n: options[n] for n in options.keys() & takes}
    )
    _limit(ax, **{n: options[n] for n in options.keys() - takes})
    if ax.images and ax.get_aspect() == "auto":
        style.exaggerate(ax, _round_exaggeration(ax, fill=size is not None))
    if title:
        ax.set_title(title, parse_math=False, pad=16)
    buffer, cut = io.BytesIO(), None if size else "tight"
    with matplotlib.rc_context(_FONTS):
        figure.savefig(buffer, format=suffix[1:], bbox_inches=cut, metadata=_METADATA[suffix])
    return buffer.getvalue()


def _usual_size(found: View, name: str) -> tuple[float, float]:
    if name == "profile":
        return _TALL
    is_map = found.sampled.x.ndim == 2 and name in ("map", "rays", "coverage", "survey")
    return _SQUARE if is_map or is_upright(found.layout) else _WIDE


def _limit(ax: Axes, xlim: Any = None, ylim: Any = None) -> None:
    """Set the axis limits of a figure whose function takes none. A depth axis stays downward."""
    ax.set(xlim=xlim, ylim=ylim and sorted(ylim, reverse=bool(ax.yaxis_inverted())))


def _round_exaggeration(ax: Axes, fill: bool) -> float:
    """The smallest round exaggeration that is readable, or with ``fill`` the largest that fits."""
    shape = np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    if fill:
        width, height = np.divide(ax.figure.bbox.size, ax.figure.dpi) - [
            1.8,
            1.3,
        ]  # less the labels
        return max((e for e in _EXAGGERATIONS if e * shape * width <= height), default=1)
    return next((e for e in _EXAGGERATIONS if e * shape >= _FLATTEST), _EXAGGERATIONS[-1])
