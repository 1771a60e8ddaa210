"""Velocity sections. ``plot`` exports the public function."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.image import AxesImage
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.io.reading import File
from diffrefr.models.sampling import Horizon, Volume
from diffrefr.report.figures import canvas, marks, style
from diffrefr.report.figures.look import Limits, Look
from diffrefr.results.borehole_logs import Log, placed, read_logs
from diffrefr.results.cuts import horizons
from diffrefr.results.cuts.contours import given_levels
from diffrefr.results.cuts.holes import is_upright
from diffrefr.results.cuts.section import Section, section_of
from diffrefr.results.views import Subject, view
from diffrefr.results.views.base import View
from diffrefr.survey import Floats

_WATER = "#cfe6f5"
_THINNEST_LABELLED = 0.08  # of the axes' height
_LOG_ROOM = -0.11, 0.24  # of their width, to the left and the right of a borehole and its names


def section(
    result: Subject,
    ax: Axes | None = None,
    *,
    limits: Limits | None = None,
    cmap: str | Colormap | None = None,
    log: bool = True,
    contours: ArrayLike | None = None,
    along: ArrayLike | None = None,
    boreholes: File | None = None,
    xlim: Limits | None = None,
    ylim: Limits | None = None,
    exaggeration: float | None = None,
    units: str = "m",
) -> Axes:
    """Draw a velocity section, with its boundaries and the stations.

    The section follows a 2D line, or cuts through a 3D model. Ground that no ray reached is left
    blank, and boundaries are dashed there. A model without its picks has no ray coverage, and is
    drawn whole. If the result has error bars, the top of rock and each boundary above it are drawn
    with their 95% intervals.

    Parameters
    ----------
    result : Result, Interpretation, Model, str or pathlib.Path
        An inversion result, a model, or the path of a result folder or a ``model.nc`` file.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    limits : tuple of float, optional
        The velocities at the two ends of the colour scale, in m/s. Default: fitted to the model.
    cmap : str or matplotlib.colors.Colormap, optional
        The colour map. Default: Matplotlib's default, viridis.
    log : bool, optional
        Whether the colour scale is logarithmic. Default: True.
    contours : array_like, optional
        The velocities to contour, in m/s, or ``[]`` for none. Default: round values.
    along : array_like, optional
        For a 3D model, the map x and y of two or more points that the section passes through, in m.
        Default: the row of nodes with the best ray coverage.
    boreholes : str or pathlib.Path, optional
        A CSV table of borehole logs to draw on the figure. See :doc:`/guides/figures` for its
        columns.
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

    See Also
    --------
    area_map : A map of a 3D model.
    profile : Velocity against depth at one position.

    Examples
    --------
    A layer of 500 m/s that thickens from 8 to 10 m, on rock of 2000 m/s:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> x, _ = grid.nodes((11,))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> ax = dr.plot.section(model, limits=(300, 3000), ylim=(30, 52), exaggeration=2)
    >>> ax.get_xlabel()
    'x (m); vertical exaggeration 2'
    >>> ax.figure.savefig("section.pdf")
    """
    look = Look(limits=limits, cmap=cmap, log=log, xlim=xlim, ylim=ylim, exaggeration=exaggeration)
    levels, found = given_levels(contours), view(result, units)
    cut = section_of(found, along)
    logs = [] if boreholes is None else _logs_beside(cut, Path(boreholes), found.unit)
    ax = style.axes(ax)
    draw(found, cut, ax, look, levels, logs)
    style.legend_beneath(ax)
    return ax


def draw(
    found: View,
    cut: Section,
    ax: Axes,
    look: Look,
    levels: list[float] | None = None,
    logs: Sequence[Log] = (),
) -> AxesImage:
    """Draw a whole section except for its legend, and return the image of the velocities."""
    columns, bands = cut.columns, horizons.bands(found, cut.columns)
    canvas.frame_section(found, cut, ax, look, _to_show(cut, bands, logs))
    colors = look.colors(_usual_range(columns.velocity[columns.covered]))
    image = canvas.in_section(cut, cut.sampled.volume.velocity, ax, **colors)
    style.colorbar(ax, image, f"Velocity ({found.unit}/s)", values=image.get_array())
    if levels is None and (cut.is_layered or len(cut.units) > 1):
        _name_velocities(found, cut, logs, ax)
    _draw_water(found, cut, ax)
    # A contour's depth is the thickness of all slower ground, and a body between holes has no top.
    if not is_upright(found.layout) or all(
        h.contour_velocity is None for h in cut.sampled.horizons
    ):
        _draw_boundaries(found, cut, ax)
        _draw_bands(cut, bands, ax)
    draw_stations(found, cut, ax)
    marks.logs_in_section(logs, cut, image, found.unit, ax)
    marks.contours(cut.contours(levels), ax)
    if cut.sampled.x.ndim == 2:
        _name_ends(cut, ax)
    return image


def _draw_water(found: View, cut: Section, ax: Axes) -> None:
    if (water := cut.sampled.water) is not None:
        level, wet = horizons.water(water.level, cut.columns)
        label = f"Water ({water.velocity:.0f} {found.unit}/s)"
        look = {"fc": _WATER, "ec": style.BLUE, "lw": 0.8, "label": label, "zorder": 0.5}
        ax.fill_between(cut.distance, cut.columns.tops[0], level, wet, True, **look)  # type: ignore[arg-type]


def _draw_boundaries(found: View, cut: Section, ax: Axes) -> None:
    rock = None if found.deviations is None else found.rock
    columns = cut.columns
    for number, horizon in enumerate(cut.sampled.horizons, 1):
        is_rock = rock is not None and rock.horizon == number
        if not is_rock and (rock is None or horizon.contour_velocity is None):
            surface = horizons.boundary(columns, number)
            _draw_surface(cut, surface, "k", _name_of(horizon, found.unit), ax)
    if rock is not None:
        speed = f" ({rock.velocity:.0f} {found.unit}/s)" if rock.velocity else ""
        _draw_surface(cut, horizons.rock(found, columns), style.ROCK, "Top of rock" + speed, ax)
    for outline in cut.sampled.outlines:
        along = cut.locate(outline[:, :2])[0]
        ax.plot(along, outline[:, 2], ":.", color="0.2", lw=0.6, ms=3)


def draw_stations(found: View, cut: Section, ax: Axes) -> None:
    if (near := cut.stations_of(found.layout)) is not None:
        marks.stations_in_section(near, lambda xy: cut.locate(xy)[0], ax)


def on_one_scale(found: View, limits: Limits, heights: Limits, ax: Axes) -> Section:
    """Draw a section without contours, with given colour and elevation limits for comparison."""
    cut = section_of(found)
    draw(found, cut, ax, Look(limits=limits, log=True, ylim=heights), levels=[])
    return cut


def velocity_limits(*volumes: Volume) -> Limits:
    shown = np.concatenate(
        [v.velocity[v.covered if v.covered.any() else ...].ravel() for v in volumes]
    )
    return 0.95 * shown.min(), 1.05 * shown.max()


def _usual_range(velocity: Floats) -> Floats:
    """The default colour limits. They ignore a few extreme nodes, which would wash out the rest."""
    return np.quantile(velocity, [0.01, 0.995]) * [0.93, 1.04] if velocity.size else velocity


def _name_of(horizon: Horizon, unit: str) -> str:
    velocity = horizon.contour_velocity
    return "Boundary" if velocity is None else f"{horizon.name} ({velocity:.0f} {unit}/s)"


def _draw_surface(
    cut: Section, surface: horizons.Surface, color: str, label: str, ax: Axes
) -> None:
    # A contour that rays do not reach is the regularizer's, or the model's bottom.
    if any(horizon.contour_velocity is None for horizon in cut.sampled.horizons):
        inside = np.where(cut.columns.inside, surface.z, np.nan)
        ax.plot(cut.distance, inside, "--", color=color, lw=0.7)
    width = 1.6 if color == style.ROCK else 1.1
    ax.plot(cut.distance, surface.seen, color=color, lw=width, label=label, zorder=2.5)


def _draw_bands(cut: Section, bands: list[horizons.Band], ax: Axes) -> None:
    for band in bands:
        is_rock = band is bands[-1]
        color, label = (style.ROCK, "95% interval") if is_rock else ("k", None)
        ax.fill_between(cut.distance, *band, fc=("w", 0.3), ec=color, lw=0.5, label=label)
        ax.fill_between(cut.distance, *band, fc=(color, 0.1), lw=0)


def _to_show(cut: Section, bands: list[horizons.Band], logs: Sequence[Log]) -> list[float]:
    """Elevations to keep in view: labelled logs, any water, and most of the rock's interval."""
    ground = cut.columns.tops[0]
    shown = [
        np.interp(cut.place_of(log.place)[0], cut.distance, ground) - log.bottom for log in logs
    ]
    if logs:
        shown.append(ground.max() + 0.1 * (ground.max() - cut.columns.z[cut.columns.covered].min()))
    if bands and np.isfinite(lower := bands[-1].lower).any():
        shown.append(np.nanquantile(lower, 0.2))
    if cut.sampled.water is not None:
        shown.append(cut.sampled.water.level)
    return [float(z) for z in shown]


def _name_velocities(found: View, cut: Section, logs: Sequence[Log], ax: Axes) -> None:
    """Label each layer or block with its velocity, where it is thick and far from its ends."""
    columns, (left, right), (low, high) = cut.columns, ax.get_xlim(), ax.get_ylim()
    near = (cut.distance > left) & (cut.distance < right)
    z, seen = np.clip(columns.z, low, high), columns.covered & near[:, None]
    tops = np.column_stack([z[:, rows.start] for rows in cut.units])
    lowest = np.where(seen, z, high)
    bottoms = np.column_stack([lowest[:, rows].min(axis=1) for rows in cut.units])
    thickness, middle = np.maximum(tops - bottoms, 0), (tops + bottoms) / 2
    velocity = np.column_stack([columns.velocity[:, rows].mean(axis=1) for rows in cut.units])
    along = np.broadcast_to(cut.distance[:, None], velocity.shape)
    free = thickness > _THINNEST_LABELLED * (high - low)
    for log in logs:
        apart = (along - cut.place_of(log.place)[0]) / (right - left)
        free &= (apart < _LOG_ROOM[0]) | (apart > _LOG_ROOM[1])
    parts = velocity.round() if cut.sampled.outlines else np.indices(velocity.shape)[1]
    for part in np.unique(parts):
        own = (parts == part) & (thickness > 0)
        if (room := own & free).any():
            ends = np.minimum(along - along[own].min(), along[own].max() - along)
            at = np.unravel_index(np.argmax(room * thickness * ends), room.shape)
            rows = cut.units[at[1]]
            speeds = [part] if cut.sampled.outlines else columns.velocity[:, rows][seen[:, rows]]
            text = f"{_speeds(speeds)} {found.unit}/s"
            style.note(ax, (along[at], middle[at]), text, ha="center", va="center", size="small")


def _speeds(velocity: ArrayLike) -> str:
    low, high = np.round(np.quantile(np.asarray(velocity), [0, 1]), -1)
    return f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"


def _name_ends(cut: Section, ax: Axes) -> None:
    """Label both ends of a section with their map coordinates, and mark each bend."""
    for side, (x, y) in enumerate(cut.xy(ax.get_xlim())):
        where = {"xycoords": "axes fraction", "ha": ("left", "right")[side], "va": "bottom"}
        style.note(ax, (side, 1), f"x {x:.0f}, y {y:.0f}", shift=(0, 2), **where)
    for bend in cut.marks[1:-1]:
        ax.axvline(bend, color="0.3", lw=0.6, ls="-.", label="Bend")


def _logs_beside(cut: Section, file: Path, unit: str) -> list[Log]:
    logs = placed(read_logs(file, unit), file, cut.sampled.x.ndim)
    if not (near := [log for log in logs if cut.passes(log.place)]):
        raise InputError(f"no borehole of {file.name} lies on or beside the section")
    return near
