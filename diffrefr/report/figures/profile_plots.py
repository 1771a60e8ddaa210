"""Velocity against depth at one place, with borehole logs. ``plot`` makes it public."""

from __future__ import annotations

import textwrap
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.io.reading import File
from diffrefr.report.figures import style
from diffrefr.results.borehole_logs import Log, read_logs
from diffrefr.results.columns import Columns
from diffrefr.results.cuts import horizons
from diffrefr.results.cuts.section import extent_of, section_of
from diffrefr.results.views import Subject, view
from diffrefr.results.views.base import View
from diffrefr.survey import Floats

_SAMPLES = 1000
_STRIP = 0.8  # where across the axes the column of named units begins
_FILLS = "#f1e7c9", "#d9e4d2", "#d5dfea", "#ead9d5"


def profile(
    result: Subject,
    at: ArrayLike | str | None = None,
    ax: Axes | None = None,
    *,
    boreholes: File | None = None,
    units: str = "m",
) -> Axes:
    """Draw velocity against depth at one position, with an optional borehole log.

    The profile goes as deep as the rays reach. If the result has error bars, the top of rock is
    marked with its 95% interval.

    Parameters
    ----------
    result : Result, Interpretation, Model, str or pathlib.Path
        An inversion result, a model, or the path of a result folder or a ``model.nc`` file.
    at : float, tuple of float or str, optional
        The position: a distance along a line in m, a map x and y in m, or the name of one of the
        ``boreholes``. Default: the first borehole that has a position.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    boreholes : str or pathlib.Path, optional
        A CSV table of borehole logs; see :doc:`/guides/figures`. The log that ``at`` names is
        drawn, or else the nearest one. A log without a position is taken to lie at ``at``.
    units : {"m", "ft", "us-ft"}, optional
        The unit of length in the figure and in the other arguments. With feet, velocities are in
        ft/s. Default: ``"m"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Raises
    ------
    InputError
        If no position is given, or no ray reached the ground there.

    Examples
    --------
    Halfway along this line the rock is 9 m deep:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> x, _ = grid.nodes((11,))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> ax = dr.plot.profile(model, at=50)
    >>> velocity, depth = ax.lines[0].get_data()
    >>> round(float(depth[velocity > 1000].min()), 1)
    9.0
    """
    found = view(result, units)
    logs = [] if boreholes is None else read_logs(Path(boreholes), found.unit)
    place, logs = _chosen(at, logs)
    column = Columns(found.sampled, _on_map(found, place))
    where = _described(found, place)
    is_off_line = found.sampled.x.ndim == 1 and not section_of(found).passes(place)
    if is_off_line or not column.covered.any():
        raise InputError(f"no ray reaches the ground at {where}; {_extent(found, place)}")
    ax, ground = style.axes(ax), column.tops[0, 0]
    depth = np.linspace(0, ground - column.z[0, -1], _SAMPLES)
    if found.sampled.outlines:  # the deepest block may go far beneath the rays
        depth *= min(1.5 * np.ptp(column.tops) / depth[-1], 1) or 1
    velocity = column.at(found.sampled.volume.velocity, ground - depth[None])[0]
    ax.plot(velocity, depth, color=style.BLUE, lw=1.8, label=f"Model at {where}", zorder=3)
    _draw_rock(found, column, ax)
    deepest, fastest = depth[np.isfinite(velocity)].max(), np.nanmax(velocity)
    if logs:
        log = min(logs, key=lambda log: _distance(found, log, column.xy))
        _draw_log(log, _distance(found, log, column.xy), found.unit, ax)
        deepest, fastest = max(deepest, log.bottom), log.velocity.max(initial=fastest)
        fastest /= _STRIP if log.units else 1
    ax.set(xlabel=f"Velocity ({found.unit}/s)", ylabel=f"Depth ({found.unit})")
    ax.set(xlim=(0, 1.08 * fastest), ylim=(1.04 * deepest, 0))
    ax.grid(color="0.9", lw=0.5)
    style.legend_beneath(ax)
    return ax


def _chosen(at: ArrayLike | str | None, logs: list[Log]) -> tuple[tuple[float, ...], list[Log]]:
    """The place, and the logs that may be drawn there."""
    if at is None or isinstance(at, str):
        named = [log for log in logs if log.place and at in (None, log.name)]
        if not named and at is None:
            raise InputError("a profile needs a place to be at, or a borehole that has one")
        if not named:
            names = ", ".join(log.name for log in logs if log.place) or "none"
            raise InputError(f"no borehole '{at}' has a place; those that do: {names}")
        return named[0].place, named[:1]
    place = np.atleast_1d(at)
    if (
        place.shape not in ((1,), (2,))
        or place.dtype.kind not in "iuf"
        or not np.isfinite(place).all()
    ):
        raise InputError("a profile is at a distance along a line, or at an x and a y")
    return tuple(place.tolist()), logs


def _on_map(found: View, place: tuple[float, ...]) -> Floats:
    if len(place) == 2:
        return np.array([place], float)
    if found.sampled.x.ndim == 2:
        raise InputError(f"a place in an area needs an x and a y; {extent_of(found)}")
    return section_of(found).xy(place)


def _described(found: View, place: tuple[float, ...]) -> str:
    if len(place) == 2:
        return f"x {place[0]:.0f}, y {place[1]:.0f}"
    return f"{place[0]:g} {found.unit}"


def _extent(found: View, place: tuple[float, ...]) -> str:
    if len(place) == 2:
        return extent_of(found)
    along = section_of(found).locate(found.footprint)[0]
    return f"the line runs from {along.min():.0f} to {along.max():.0f} {found.unit}"


def _distance(found: View, log: Log, xy: Floats) -> float:
    return float(np.linalg.norm(_on_map(found, log.place) - xy)) if log.place else 0.0


def _draw_rock(found: View, column: Columns, ax: Axes) -> None:
    if not (bands := horizons.bands(found, column)):
        return
    ground, rock = column.tops[0, 0], horizons.rock(found, column)
    if rock.reached[0]:
        ax.axhline(ground - rock.z[0], color=style.ROCK, lw=1.2, label="Top of rock")
        if np.isfinite(edges := ground - np.ravel(bands[-1])).all():
            ax.axhspan(*edges, color=style.ROCK, alpha=0.15, lw=0, label="95% interval")


def _draw_log(log: Log, apart: float, unit: str, ax: Axes) -> None:
    name = log.name + (f", {apart:.0f} {unit} away" if apart >= 1 else "")
    ax.plot(log.velocity, log.depth, ".-", color="0.15", lw=1, ms=5, label=f"Log {name}")
    across = ax.get_yaxis_transform()
    for layer, fill in zip(log.units, cycle(_FILLS)):
        ax.axhspan(layer.top, layer.bottom, _STRIP, 1, fc=fill, ec="0.3", lw=0.6, zorder=2.5)
        ax.axhline(layer.top, color="0.4", lw=0.6, ls=":")
        middle, text = (layer.top + layer.bottom) / 2, textwrap.fill(layer.name, 14)
        style.note(ax, ((1 + _STRIP) / 2, middle), text, xycoords=across, ha="center", va="center")
