"""What is drawn over a section or a map: stations, holes, boreholes and contours."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage
from matplotlib.text import Annotation

from diffrefr.report.figures import style
from diffrefr.results.borehole_logs import Log
from diffrefr.results.columns import Columns
from diffrefr.results.cuts.contours import Contours
from diffrefr.results.cuts.holes import holes
from diffrefr.results.cuts.section import Section
from diffrefr.results.views.base import Layout
from diffrefr.survey import Floats

_MANY = 150  # stations of a kind, beyond which their marks shrink
_SHORTEST_LABELLED = 0.12  # of the axes: a label would hide a shorter contour
_KINDS: tuple[tuple[dict[str, Any], float], ...] = (
    ({"label": "Sources", "marker": "*", "mfc": style.RED, "zorder": 4.2}, 9.0),
    ({"label": "Receivers", "marker": "v", "mfc": "w", "zorder": 4.1}, 4.5),
)


def stations_in_section(layout: Layout, along: Callable[[Floats], Floats], ax: Axes) -> None:
    """Mark each station at its true position, and draw each borehole as a line."""
    paths = []
    for stations, kind in zip(layout, _KINDS, strict=True):
        places = np.column_stack([along(stations.xy), stations.points.z])
        _stations(places, kind, ax)
        for hole in holes(stations):
            paths.append(
                np.vstack([[places[hole[0], 0], stations.elevation[hole[0]]], places[hole]])
            )
    if paths:
        ax.add_collection(LineCollection(paths, colors="0.15", lw=1, zorder=4, label="Holes"))


def stations_on_map(layout: Layout, ax: Axes) -> None:
    for stations, kind in zip(layout, _KINDS, strict=True):
        _stations(np.unique(stations.xy, axis=0), kind, ax, 0.75)


def _stations(
    places: Floats, kind: tuple[dict[str, Any], float], ax: Axes, size: float = 1
) -> None:
    if len(places):
        size *= float(np.clip(np.sqrt(_MANY / len(places)), 0.3, 1))
        ax.plot(*places.T, ls="", ms=size * kind[1], mec="k", mew=0.5 * size, **kind[0])


def contours(found: Contours, ax: Axes) -> None:
    """Draw contours, and label them clear of the markers and notes that are already there."""
    lines = [line for pieces in found.values() for line in pieces]
    ax.add_collection(LineCollection(lines, colors="0.1", lw=0.5, alpha=0.8), autolim=False)
    ax.apply_aspect()
    notes = [_in_inches(np.array(t.xy), ax) for t in ax.texts if isinstance(t, Annotation)]
    taken = [place + np.array([side, 0]) for place in notes for side in (-0.4, 0, 0.4)]
    marked = [np.asarray(line.get_xydata()) for line in ax.lines if line.get_marker() != "None"]
    marks = _in_inches(np.vstack([np.zeros((0, 2)), *(m for m in marked if len(m) <= _MANY)]), ax)
    for level, pieces in found.items():
        for piece in sorted(pieces, key=len, reverse=True)[:3]:
            _label(f"{level:g}", piece, taken, marks, ax)


def _label(text: str, line: Floats, taken: list[Floats], marks: Floats, ax: Axes) -> None:
    """Label a contour near its middle, away from the edges of the axes.

    ``taken`` and ``marks`` are the positions of other labels and of markers, in inches.
    """
    on_axes = (ax.transData - ax.transAxes).transform(line)
    inches = _in_inches(line, ax)
    free = (np.abs(on_axes - 0.5) < [0.45, 0.46]).all(axis=1)
    if not free.any() or np.ptp(on_axes[free], axis=0).max() < _SHORTEST_LABELLED:
        return
    free &= np.all(np.max(np.abs(inches[:, None] - marks) / [0.2, 0.09], axis=2) > 1, axis=1)
    crowding = np.zeros(len(line))
    for place in taken:
        apart = np.hypot(*((inches - place) / [0.45, 0.2]).T)
        free, crowding = free & (apart > 1), crowding + 1 / (1 + apart)
    if not free.any():
        return
    index = np.arange(len(line))
    ahead, back = np.minimum(index + 2, len(line) - 1), np.maximum(index - 2, 0)
    run, rise = (inches[ahead] - inches[back]).T
    steep = np.abs(rise) / np.maximum(np.hypot(run, rise), 1e-9)
    cost = np.abs(index - np.median(index[free])) / len(line) + 0.5 * steep + crowding
    at = int(np.argmin(np.where(free, cost, np.inf)))
    run, rise = (line[ahead[at]] - line[back[at]]) * (-1 if run[at] < 0 else 1)
    turned: dict[str, Any] = {
        "rotation": np.degrees(np.arctan2(rise, run)),
        "transform_rotates_text": True,
    }
    style.note(ax, line[at], text, ha="center", va="center", rotation_mode="anchor", **turned)
    taken.append(inches[at])


def _in_inches(places: Floats, ax: Axes) -> Floats:
    return ax.transData.transform(places) / ax.figure.dpi


def logs_in_section(
    logs: Sequence[Log], section: Section, image: AxesImage, unit: str, ax: Axes
) -> None:
    """Draw each log as a bar in the colours of ``image``, with its units named beside it."""
    for log in logs:
        along, off = section.place_of(log.place)
        ground = Columns(section.sampled, section.xy(along)).tops[0, 0]
        ends = [ground, ground - log.bottom]
        ax.plot([along] * 2, ends, "k", lw=7.5, solid_capstyle="butt", zorder=5)
        ax.plot([along] * 2, ends, "w", lw=6, solid_capstyle="butt", zorder=5)
        if len(log.depth):
            edges = np.r_[log.depth[0], (log.depth[1:] + log.depth[:-1]) / 2, log.depth[-1]]
            points = np.column_stack([np.full(len(edges), along), ground - edges])
            pieces = list(np.stack([points[:-1], points[1:]], axis=1))
            colors = image.to_rgba(log.velocity)
            ax.add_collection(LineCollection(pieces, colors=colors, lw=6, zorder=5), autolim=False)
        ax.plot(along, ground - log.bottom, "k_", ms=7.5, zorder=5)
        for layer in log.units:
            ax.plot(along, ground - layer.top, "k_", ms=12, zorder=5)
            middle = ground - (layer.top + layer.bottom) / 2
            style.note(ax, (along, middle), layer.name, shift=(7, 0), va="center")
        aside = f" ({off:.0f} {unit} off the line)" if off >= 1 else ""
        style.note(ax, (along, ground), log.name + aside, shift=(0, 6), ha="center", weight="bold")


def logs_on_map(logs: list[Log], ax: Axes) -> None:
    places = np.array([log.place for log in logs])
    ax.plot(*places.T, "o", ms=6, mfc="w", mec="k", mew=1.5, zorder=5, label="Boreholes")
    for log in logs:
        style.note(ax, log.place, log.name, shift=(5, 5), weight="bold")
