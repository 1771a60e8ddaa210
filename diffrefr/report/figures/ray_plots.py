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
    """The rays of up to ``count`` kept picks of a grid or blocky result: over the section of a
    line, or over the coverage of an area. The other arguments are those of :func:`section`."""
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
    """How many ray ends cross a refractor. Default: all on a line, and the deepest on an area.

    For a grid or interfaces the default is the density of rays: in section, or summed down each
    column. The other arguments are those of :func:`section`.
    """
    look = Look(limits=limits, cmap=cmap, log=log, xlim=xlim, ylim=ylim, exaggeration=exaggeration)
    found = view(result, units)
    if not found.knows_coverage:
        raise InputError("this needs the rays, and a model has none; give its result folder")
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
