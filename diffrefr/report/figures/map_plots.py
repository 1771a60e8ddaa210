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
    """Draw a contoured map of a depth, an elevation or a velocity in a 3D model.

    The map shows the stations, and is blank where no ray reached.

    Parameters
    ----------
    result : Result, Interpretation, Model, str or pathlib.Path
        An inversion result, a model, or the path of a result folder or a ``model.nc`` file.
    quantity : str, optional
        What to map: ``"rock-depth"``, ``"rock-elevation"``, ``"ground-elevation"``,
        ``"boundary-N-depth"``, ``"boundary-N-elevation"``, ``"boundary-N-velocity"`` (the velocity
        just below the boundary) or ``"velocity"``. N counts the boundaries from 1 at the top.
        Default: ``"velocity"`` if ``depth`` is given, and otherwise ``"rock-depth"``.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    depth : float, optional
        For a map of velocity, the depth below the ground, in m.
    limits : tuple of float, optional
        The values at the two ends of the colour scale, in m or m/s. Default: the range of the map.
    cmap : str or matplotlib.colors.Colormap, optional
        The colour map. Default: Matplotlib's default, viridis.
    log : bool, optional
        Whether the colour scale is logarithmic. Default: False.
    contours : array_like, optional
        The values to contour, in m or m/s, or ``[]`` for none. Default: round values.
    boreholes : str or pathlib.Path, optional
        A CSV table of borehole logs to draw on the figure. See :doc:`/guides/figures` for its
        columns.
    xlim, ylim : tuple of float, optional
        The lower and upper limits of map x and y, in m. Default: the whole survey.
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
        If the model is a 2D line, or no ray reached the ground within the limits.

    Examples
    --------
    Rock that deepens from 8 to 10 m toward the east:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100, 80])
    >>> x, y = grid.nodes((6, 5))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> ax = dr.plot.area_map(model, "rock-depth", contours=[8.5, 9, 9.5])
    >>> [round(float(depth)) for depth in ax.images[0].get_clim()]
    [8, 10]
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
    """Draw a map of the velocity in a 3D model at one depth below the ground.

    The map is blank where no ray reached. For control of the colours and contours, call
    :func:`area_map` with ``depth``.

    Parameters
    ----------
    result : Result, Interpretation, Model, str or pathlib.Path
        An inversion result, a model, or the path of a result folder or a ``model.nc`` file.
    depth : float
        The depth below the ground, in m.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Raises
    ------
    InputError
        If the model is a 2D line.

    Examples
    --------
    A slice at 9 m passes from rock in the west to soil in the east:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100, 80])
    >>> x, y = grid.nodes((6, 5))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> ax = dr.plot.depth_slice(model, 9)
    >>> [round(float(velocity)) for velocity in ax.images[0].get_clim()]
    [500, 2000]
    """
    return area_map(result, "velocity", ax, depth=depth)


def refractor(
    result: Subject, number: int = 1, ax: Axes | None = None, *, quantity: str = "depth"
) -> Axes:
    """Draw the depth, elevation or velocity of one refractor.

    A 2D line gives a curve, and a 3D model gives a map. Both are blank where no ray crossed the
    refractor.

    Parameters
    ----------
    result : Result, Interpretation, Model, str or pathlib.Path
        An inversion result, a model, or the path of a result folder or a ``model.nc`` file.
    number : int, optional
        The refractor, counted from 1 at the top. Default: 1.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    quantity : {"depth", "elevation", "velocity"}, optional
        The depth below the ground in m, the elevation in m, or the velocity just below the
        refractor in m/s. Default: ``"depth"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> x, _ = grid.nodes((11,))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> ax = dr.plot.refractor(model, 1, quantity="elevation")
    >>> elevation = ax.lines[0].get_ydata()
    >>> round(float(elevation[0])), round(float(elevation[-1]))
    (42, 40)
    """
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
