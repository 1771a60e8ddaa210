"""Figures of where the rays go. ``plot`` makes them public."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap

from diffrefr.errors import InputError
from diffrefr.report.figures import canvas, section_plots, style
from diffrefr.report.figures.look import Limits, Look
from diffrefr.results.cuts.horizons import check_number
from diffrefr.results.cuts.section import section_of
from diffrefr.results.views import Subject, view
from diffrefr.results.views.base import RAYS, View
from diffrefr.survey import Floats

_FEWEST_RAYS = 0.1  # at the pale end of the colours


def rays(
    result: Subject,
    ax: Axes | None = None,
    *,
    count: int = RAYS,
    limits: Limits | None = None,
    cmap: str | Colormap | None = None,
    log: bool = True,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    exaggeration: float | None = None,
    units: str = "m",
) -> Axes:
    """Draw the ray paths through a grid or a blocky model.

    For a 2D line the rays are drawn over the velocity section, and for a 3D survey over a map of
    the ray coverage. Rejected picks are left out.

    Parameters
    ----------
    result : Result, Interpretation, str or pathlib.Path
        An inversion result, or the path of a result folder. A model alone will not do, because it
        has no picks.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    count : int, optional
        The largest number of rays to draw. They are a random sample, which is the same on every
        call. Default: 300.
    limits : tuple of float, optional
        The values at the two ends of the colour scale: velocities in m/s for a line, and numbers of
        rays for a 3D survey. Default: fitted to the data.
    cmap : str or matplotlib.colors.Colormap, optional
        The colour map. Default: viridis for a line, and magma_r for a 3D survey.
    log : bool, optional
        Whether the colour scale is logarithmic. Default: True.
    xlim, ylim : tuple of float, optional
        The lower and upper limits of the horizontal and the vertical axis, in m. Default: fitted to
        the stations and the ground that rays reach.
    exaggeration : float, optional
        The vertical exaggeration of a section. By default the section fills the axes, except that a
        survey in boreholes is drawn at true scale.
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
        If the type of model gives no ray paths. Use :func:`coverage` instead.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> found = dr.interpret(survey, model="grid")
    >>> ax = dr.plot.rays(found, count=50)
    >>> len(ax.collections[-1].get_segments())
    50
    """
    look = Look(limits=limits, cmap=cmap, log=log, xlim=xlim, ylim=ylim, exaggeration=exaggeration)
    found = view(result, units)
    paths, ax = found.rays(count), style.axes(ax)
    if found.sampled.x.ndim == 2:
        _draw_coverage(found, None, ax, look)
        lines = [path[:, :2] for path in paths]
    else:
        cut = section_of(found)
        section_plots.draw(found, cut, ax, look, levels=[])
        lines = [np.column_stack([cut.locate(path[:, :2])[0], path[:, 2]]) for path in paths]
        style.legend_beneath(ax)
    ax.add_collection(LineCollection(lines, colors="w", lw=0.4, alpha=0.7), autolim=False)
    return ax


def coverage(
    result: Subject,
    number: int | None = None,
    ax: Axes | None = None,
    *,
    limits: Limits | None = None,
    cmap: str | Colormap | None = None,
    log: bool = True,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    exaggeration: float | None = None,
    units: str = "m",
) -> Axes:
    """Draw the ray coverage, which shows where the picks constrain the model.

    For layers and blocks, the coverage is the number of ray ends that cross a refractor near each
    node. Each head wave has two ends, one below its source and one below its receiver. For a grid
    or an interface model, it is by default the number of rays that pass each node: in section for a
    2D line, and summed down each column for a 3D survey.

    Parameters
    ----------
    result : Result, Interpretation, str or pathlib.Path
        An inversion result, or the path of a result folder or a ``model.nc`` file that holds the
        coverage.
    number : int, optional
        The refractor to show, counted from 1 at the top. Default for layers and blocks: all
        refractors on a line, and the deepest in 3D.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    limits : tuple of float, optional
        The counts at the two ends of the colour scale. Default: fitted to the data.
    cmap : str or matplotlib.colors.Colormap, optional
        The colour map. Default: magma_r.
    log : bool, optional
        Whether the colour scale is logarithmic. Default: True.
    xlim, ylim : tuple of float, optional
        The lower and upper limits of the horizontal and the vertical axis, in m. Default: fitted to
        the stations and the ground that rays reach.
    exaggeration : float, optional
        The vertical exaggeration of a section. By default the section fills the axes, except that a
        survey in boreholes is drawn at true scale.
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
        If it is given a model that has no ray coverage.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> ax = dr.plot.coverage(result)
    >>> ax.get_ylabel()
    'Ray ends per node'
    """
    look = Look(limits=limits, cmap=cmap, log=log, xlim=xlim, ylim=ylim, exaggeration=exaggeration)
    found = view(result, units)
    if not found.knows_coverage:
        raise InputError("a model alone has no ray coverage to draw; give its result folder")
    ax = style.axes(ax)
    _draw_coverage(found, number, ax, look)
    return ax


def _draw_coverage(found: View, number: int | None, ax: Axes, look: Look) -> None:
    sampled = found.sampled
    density = found.density if number is None else None
    if number is not None:
        check_number(sampled, number)
    if sampled.x.ndim == 2:
        if density is None:
            number = number or len(sampled.coverage)
            values, seen = sampled.coverage[number - 1], sampled.reached[number - 1]
            label = f"Ray ends per node, refractor {number}"
        else:
            values, seen = density.sum(axis=-1), sampled.volume.covered.any(axis=-1)
            label = "Rays per column"
        colors = _colors(values[seen], look)
        canvas.on_map(found, np.ma.array(values, mask=~seen), label, ax, **colors)
        canvas.frame_map(found, ax, look)
    elif density is not None:
        cut = section_of(found)
        canvas.frame_section(found, cut, ax, look)
        colors = _colors(density[sampled.volume.covered], look)
        image = canvas.in_section(cut, np.maximum(density, _FEWEST_RAYS), ax, **colors)
        style.colorbar(ax, image, "Rays per node")
        section_plots.draw_stations(found, cut, ax)
    else:
        for n in [number] if number else range(1, len(sampled.coverage) + 1):
            canvas.on_nodes(found, n, sampled.coverage[n - 1], "Ray ends per node", ax)
        ax.set(xlim=look.xlim, ylim=look.ylim)
        ax.legend()


def _colors(counts: Floats, look: Look) -> dict[str, Any]:
    return look.colors(np.maximum(counts, _FEWEST_RAYS), "magma_r")
