"""Drawing values of a result along a line, on a map or in a section."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from diffrefr.errors import InputError
from diffrefr.models.sampling import SampledModel
from diffrefr.report.figures.line import Line
from diffrefr.report.figures.style import as_map, colorbar
from diffrefr.report.figures.view import View, view
from diffrefr.survey import Floats

if TYPE_CHECKING:
    from diffrefr.inversion.result import Result


def stations(result: Result | View) -> Floats:
    return view(result).survey.ground.xy


def section_line(
    result: Result | View, through: Any = None
) -> tuple[tuple[Any, ...], Floats, Line]:
    """The index of the nodes of a line, or of an area's best-covered row, and where they are."""
    sampled = view(result).sampled
    row: tuple[Any, ...] = (...,)
    if sampled.x.ndim == 2:
        best = sampled.volume.covered.sum(axis=(0, 2)).argmax()
        row = (..., int(best if through is None else through))
    xy = np.column_stack([sampled.x[row], sampled.y[row]])
    return row, xy, Line(stations(result) if sampled.x.ndim == 1 else xy)


def check_number(sampled: SampledModel, number: int) -> None:
    if not 1 <= number <= len(sampled.coverage):
        raise InputError(f"there is no refractor {number}; the model has {len(sampled.coverage)}")


def on_nodes(
    result: Result | View, number: int, values: Floats, label: str, ax: Axes, **colors: Any
) -> Axes:
    sampled = view(result).sampled
    values = np.ma.array(values, mask=~sampled.reached[number - 1])
    if sampled.x.ndim == 2:
        on_map(result, values, label, ax, **colors)
    else:
        line, name = Line(stations(result)), sampled.horizons[number - 1].name
        ax.plot(line(np.column_stack([sampled.x, sampled.y])), values, label=name)
        ax.set(xlabel=line.label, ylabel=label, xlim=line.limits)
    return ax


def on_map(result: Result | View, values: Floats, label: str, ax: Axes, **colors: Any) -> Any:
    """One value for each column of an area. Returns the colour bar."""
    sampled, xy = view(result).sampled, stations(result)
    with warnings.catch_warnings():  # a turned grid is not monotonic in x, and need not be
        warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
        mesh = ax.pcolormesh(sampled.x, sampled.y, values, shading="nearest", **colors)
    low, high, margin = xy.min(axis=0), xy.max(axis=0), 0.06 * np.ptp(xy, axis=0).max()
    ax.set(xlim=(low[0] - margin, high[0] + margin), ylim=(low[1] - margin, high[1] + margin))
    return as_map(ax, mesh, label)


def in_section(
    result: Result | View, values: Floats, label: str, ax: Axes, through: Any = None, **colors: Any
) -> Any:
    """One value for each node of the volume, wherever rays reach. Returns the colour bar.

    ``through`` is the row of an area's columns. Default: the best covered.
    """
    volume = view(result).sampled.volume
    row, xy, line = section_line(result, through)
    row = (*row, slice(None))
    z, values, covered = volume.z[row], values[row], volume.covered[row]
    along = line(xy)[:, None] + 0 * z
    seen = _corners(covered.astype(float)) >= 0.75
    mesh = ax.pcolormesh(along, z, np.ma.array(_corners(values), mask=~seen), **colors)
    ax.plot(along[:, 0], z[:, 0], "k", lw=1.2)
    near = (along >= line.limits[0]) & (along <= line.limits[1])
    low, high = z[near & covered if (near & covered).any() else near].min(), z[near].max()
    ax.set(xlabel=line.label, ylabel="Elevation (m)", xlim=line.limits)
    ax.set_ylim(low, high + 0.05 * (high - low))
    return colorbar(ax, mesh, label)


def faded_section(result: Result | View, ax: Axes, **colors: Any) -> None:
    """The velocity of every node, reached or not, within the limits that the axes have."""
    volume, (row, xy, line) = view(result).sampled.volume, section_line(result)
    z, velocity = volume.z[(*row, slice(None))], volume.velocity[(*row, slice(None))]
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    ax.pcolormesh(line(xy)[:, None] + 0 * z, z, _corners(velocity), **colors)
    ax.set(**limits)


def _corners(values: Floats) -> Floats:
    """The mean over each cell's."""
    return (values[1:, 1:] + values[1:, :-1] + values[:-1, 1:] + values[:-1, :-1]) / 4
