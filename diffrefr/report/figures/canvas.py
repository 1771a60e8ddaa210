"""Drawing values of a result along a line, on a map or in a section."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from diffrefr.errors import InputError
from diffrefr.report.figures import style
from diffrefr.report.figures.line import Line, padded
from diffrefr.report.figures.look import Limits, Look
from diffrefr.results.columns import column_xy
from diffrefr.results.cuts.holes import has_strings
from diffrefr.results.cuts.raster import Raster, centres
from diffrefr.results.cuts.section import Section, section_of
from diffrefr.results.views.base import View
from diffrefr.survey import Floats, Stations

_LEAST_PIXELS = 700, 300
_MOST_PIXELS = 4000, 2000
_SLIMMEST = 0.5  # the width of a section around holes, over its height


def on_nodes(view: View, number: int, values: Floats, label: str, ax: Axes, **colors: Any) -> None:
    """Draw one value per column of nodes, as a curve or a map, where rays cross a horizon."""
    sampled = view.sampled
    values = np.ma.array(values, mask=~sampled.reached[number - 1])
    if sampled.x.ndim == 2:
        on_map(view, values, label, ax, **colors)
    else:
        line, name = Line(view.footprint, view.unit), sampled.horizons[number - 1].name
        ax.plot(line(column_xy(sampled)), values, label=name)
        ax.set(xlabel=line.label, ylabel=label, xlim=line.limits)


def on_map(view: View, values: Floats, label: str, ax: Axes, **colors: Any) -> None:
    """Draw a map of one value per column of nodes."""
    sampled = view.sampled
    with warnings.catch_warnings():  # a turned grid is not monotonic in x, and need not be
        warnings.filterwarnings("ignore", "The input coordinates to pcolormesh")
        mesh = ax.pcolormesh(sampled.x, sampled.y, values, shading="nearest", **colors)
    mesh.set_rasterized(True)
    frame_map(view, ax, Look())
    style.as_map(ax, mesh, label, view.unit)


def frame_map(view: View, ax: Axes, look: Look) -> None:
    """Set the limits of a map."""
    xy = view.footprint
    margin = 0.06 * np.ptp(xy, axis=0).max() * (view.layout is not None)
    low, high = xy.min(axis=0) - margin, xy.max(axis=0) + margin
    ax.set(xlim=look.xlim or (low[0], high[0]), ylim=look.ylim or (low[1], high[1]))


def frame_section(
    view: View, section: Section, ax: Axes, look: Look, shown: Sequence[float] = ()
) -> None:
    """Label a section, draw its ground, and set its limits. By default they hold the stations,
    what rays reach, and the elevations that must be ``shown``. Around holes it is to scale."""
    columns, layout = section.columns, section.stations_of(view.layout) or ()
    places, has_holes = _places(layout, section), has_strings(layout)
    left, right = look.xlim or _span(section, places[:, 0], 0.08 if has_holes else 0.03)
    near = columns.inside & (section.distance >= left) & (section.distance <= right)
    if max(left, section.distance[0]) >= min(right, section.distance[-1]):
        first, last = section.distance[[0, -1]]
        raise InputError(f"xlim is off the section, which runs from {first:.0f} to {last:.0f}")
    near = near if near.any() else columns.inside
    visible = places[(places[:, 0] >= left) & (places[:, 0] <= right), 1]
    z = np.r_[_elevations_of_note(section, near), visible, shown]
    low, high = look.ylim or (z.min() - 0.04 * np.ptp(z), z.max() + 0.08 * np.ptp(z))
    if max(low, columns.z.min()) >= min(high, columns.z.max()):
        first, last = columns.z.min(), columns.z.max()
        raise InputError(f"ylim is off the section, with elevations of {first:.0f} to {last:.0f}")
    if has_holes and look.xlim is None:
        left, right = widened((left, right), high - low)
    ax.plot(section.distance, np.where(columns.inside, columns.tops[0], np.nan), "k", lw=1.2)
    ax.set(xlabel=f"{section.measure} ({view.unit})", ylabel=f"Elevation ({view.unit})")
    ax.set(xlim=(left, right), ylim=(low, high))
    ax.ticklabel_format(style="plain", useOffset=False)
    if exaggeration := look.exaggeration or (1 if has_holes else None):
        style.exaggerate(ax, exaggeration)


def widened(xlim: Limits, height: float) -> Limits:
    """Widen the limits, so that a section around boreholes is not a sliver at true scale."""
    more = max(_SLIMMEST * height - (xlim[1] - xlim[0]), 0) / 2
    return xlim[0] - more, xlim[1] + more


def field_in_section(
    view: View, values: Floats, label: str, ax: Axes, row: int | None = None, **colors: Any
) -> None:
    """Draw a section of values on the volume's nodes. In 3D, ``row`` selects a row of nodes."""
    section = section_of(view, row=row)
    frame_section(view, section, ax, Look())
    style.colorbar(ax, in_section(section, values, ax, **colors), label)


def in_section(
    section: Section, values: Floats, ax: Axes, *, everywhere: bool = False, **colors: Any
) -> AxesImage:
    """Draw one value per node of the volume, where rays reach and within the axes' limits."""
    along, z = pixels(ax)
    image = section.image(values, along, z, everywhere=everywhere)
    return show(Raster(along, z, image), ax, **colors)


def pixels(ax: Axes) -> tuple[Floats, Floats]:
    """The centres of cells that fill the axes, and are as fine as the figure can show."""
    across, up = np.clip(ax.bbox.size, _LEAST_PIXELS, _MOST_PIXELS).astype(int)
    return centres(*ax.get_xbound(), across), centres(*ax.get_ybound(), up)


def show(raster: Raster, ax: Axes, **colors: Any) -> AxesImage:
    placing: dict[str, Any] = {"extent": raster.extent, "aspect": ax.get_aspect()}
    return ax.imshow(raster.values, origin="lower", interpolation="none", **placing, **colors)


def _places(layout: Iterable[Stations], section: Section) -> Floats:
    """Return the distance along the section and the elevation of each station."""
    found = [np.column_stack([section.locate(s.xy)[0], s.points.z]) for s in layout]
    return np.vstack([np.zeros((0, 2)), *found])


def _span(section: Section, stations: Floats, margin: float) -> Limits:
    if section.sampled.x.ndim == 2 or not len(stations):
        return section.distance[0], section.distance[-1]
    return padded(stations, margin)


def _elevations_of_note(section: Section, near: np.ndarray) -> Floats:
    columns = section.columns
    z, covered, tops = columns.z[near], columns.covered[near], columns.tops[:, near]
    deepest = z[covered].min() if covered.any() else z.min()
    if section.sampled.outlines and tops.min() < tops[0].min():
        # The deepest block may go far beneath the rays.
        deepest = max(deepest, tops.min() - 0.4 * np.ptp(tops))
    return np.array([deepest, tops[0].max()])
