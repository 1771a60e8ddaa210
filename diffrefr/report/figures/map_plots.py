"""Maps of an area, and the same quantities along a line. ``plot`` makes them public."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.io.reading import File
from diffrefr.report.figures import canvas, marks, style
from diffrefr.report.figures.look import Limits, Look
from diffrefr.results.borehole_logs import placed, read_logs
from diffrefr.results.columns import column_xy
from diffrefr.results.cuts import contours as contouring
from diffrefr.results.cuts.horizons import check_number
from diffrefr.results.cuts.quantities import quantity_of
from diffrefr.results.cuts.raster import Raster, centres
from diffrefr.results.cuts.section import extent_of
from diffrefr.results.views import Subject, view

_PIXELS_A_CELL = 3  # of the figure: each cell of a map costs a whole column of the model
_MOST_CELLS = 800  # along a side
_MEASURES = "depth", "elevation", "velocity"


def area_map(
    result: Subject,
    quantity: str | None = None,
    ax: Axes | None = None,
    *,
    depth: float | None = None,
    limits: Limits | None = None,
    cmap: str | Colormap | None = None,
    log: bool = False,
    contours: ArrayLike | None = None,
    boreholes: File | None = None,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    units: str = "m",
) -> Axes:
    """A contoured map of an area, wherever rays reach, with the stations.

    Args:
        quantity: ``"rock-depth"`` (the default), ``"rock-elevation"``, ``"ground-elevation"``,
            ``"boundary-1-depth"``, ``-elevation`` or ``-velocity`` and so on, or ``"velocity"``.
        depth: Beneath the ground, of a map of velocity.

    The other arguments are those of :func:`section`.
    """
    look = Look(limits=limits, cmap=cmap, log=log, xlim=xlim, ylim=ylim)
    levels, found = contouring.given_levels(contours), view(result, units)
    if found.sampled.x.ndim != 2:
        raise InputError("a map needs an area, and this is a line; draw its section")
    mapped = quantity_of(found, quantity, depth)
    logs = boreholes and placed(read_logs(Path(boreholes), found.unit), Path(boreholes), 2)
    ax = style.axes(ax)
    canvas.frame_map(found, ax, look)
    count = min(int(max(ax.bbox.size) / _PIXELS_A_CELL) + 2, _MOST_CELLS)
    raster = Raster.of(mapped.at, centres(*ax.get_xlim(), count), centres(*ax.get_ylim(), count))
    if (xlim or ylim) and np.isnan(raster.values).all():
        raise InputError(f"no ray reaches anything within those limits; {extent_of(found)}")
    image = canvas.show(raster, ax, **look.colors(raster.values))
    style.as_map(ax, image, mapped.label, found.unit, values=raster.values if limits else None)
    levels = contouring.round_levels(raster.values) if levels is None else levels
    if found.layout is not None:
        marks.stations_on_map(found.layout, ax)
    if logs:
        marks.logs_on_map(logs, ax)
    marks.contours(contouring.contours(*raster, levels), ax)
    style.legend_beneath(ax)
    return ax


def depth_slice(result: Subject, depth: float, ax: Axes | None = None) -> Axes:
    """A map of an area's velocity at a depth beneath the ground in m, wherever rays reach."""
    return area_map(result, "velocity", ax, depth=depth)


def refractor(
    result: Subject, number: int = 1, ax: Axes | None = None, *, quantity: str = "depth"
) -> Axes:
    """A refractor's ``"depth"``, ``"elevation"`` or ``"velocity"`` wherever rays cross it."""
    found = view(result)
    check_number(found.sampled, number)
    if quantity not in _MEASURES:
        raise InputError(f"unknown quantity '{quantity}'; choose from {', '.join(_MEASURES)}")
    name = f"boundary-{number}-{quantity}"
    if found.sampled.x.ndim == 2:
        return area_map(found, name, ax)
    ax, mapped = style.axes(ax), quantity_of(found, name)
    canvas.on_nodes(found, number, mapped.at(column_xy(found.sampled)), mapped.label, ax)
    return ax
