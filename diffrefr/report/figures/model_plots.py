"""Figures of a result's model. ``plot`` makes them public."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import NullFormatter

from diffrefr.errors import InputError
from diffrefr.models.sampling import Volume
from diffrefr.report.figures import canvas, style
from diffrefr.report.figures.view import RAYS, View, view

if TYPE_CHECKING:
    from diffrefr.inversion.result import Result

_VELOCITY_TICKS = (50, 100, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 4000, 6000)


def section(
    result: Result | View, ax: Axes | None = None, *, limits: tuple[float, float] | None = None
) -> Axes:
    """Velocities and refractors along a line, or along the best-covered row of an area's grid.

    Ground that no ray reached is left blank, and a refractor is dashed there. A grid model's
    refractor is its base contour. ``limits`` fixes the range of the colours, m/s.
    """
    ax, sampled = style.axes(ax), view(result).sampled
    scale = LogNorm(*(limits or velocity_limits(sampled.volume)))
    bar = canvas.in_section(result, sampled.volume.velocity, "Velocity (m/s)", ax, norm=scale)
    _tick_velocities(bar, scale)
    row, xy, line = canvas.section_line(result)
    for top, seen in zip(sampled.tops[row][1:], sampled.reached[row], strict=True):
        ax.plot(line(xy), top, "--", color="0.3", lw=0.6)
        ax.plot(line(xy), np.where(seen, top, np.nan), "k", lw=1)
    for outline in sampled.outlines:
        ax.plot(line(outline[:, :2]), outline[:, 2], ":.", color="0.2", lw=0.6, ms=3)
    if sampled.outlines:  # the deepest block may go far beneath the rays
        high, low = ax.get_ylim()[1], sampled.tops.min()
        if low < sampled.tops[0].min():
            ax.set_ylim(bottom=max(low - 0.25 * (high - low), ax.get_ylim()[0]))
    return ax


def depth_slice(result: Result | View, depth: float, ax: Axes | None = None) -> Axes:
    """A map of an area's velocity at a depth beneath the ground in m, wherever rays reach."""
    volume = view(result).sampled.volume
    depths = volume.z[..., :1] - volume.z
    if depths.ndim != 3 or not 0 <= depth <= depths.max():
        raise InputError(f"a slice needs an area, and a depth from 0 to {depths.max():.0f} m")
    ax, shape = style.axes(ax), depths.shape[:-1]
    columns = (a.reshape(-1, a.shape[-1]) for a in (depths, volume.velocity, volume.covered))
    found = [[np.interp(depth, at, a) for a in rest] for at, *rest in zip(*columns, strict=True)]
    velocity, covered = np.transpose(found).reshape(2, *shape)
    label = f"Velocity at a depth of {depth:.3g} m (m/s)"
    canvas.on_map(result, np.ma.array(velocity, mask=covered < 0.5), label, ax)
    return ax


def rays(result: Result | View, ax: Axes | None = None, *, count: int = RAYS) -> Axes:
    """The rays of up to ``count`` kept picks of a grid or blocky result: over the section of a
    line, or in map view for an area."""
    sampled, paths = view(result).sampled, view(result).rays(count)
    if sampled.x.ndim == 2:
        ax, lines = coverage(result, ax=ax), [path[:, :2] for path in paths]
    else:
        ax, line = section(result, ax), canvas.section_line(result)[2]
        lines = [np.column_stack([line(path[:, :2]), path[:, 2]]) for path in paths]
    ax.add_collection(LineCollection(lines, colors="w", lw=0.4, alpha=0.7), autolim=False)
    return ax


def refractor(
    result: Result | View, number: int = 1, ax: Axes | None = None, *, quantity: str = "depth"
) -> Axes:
    """A refractor's ``"depth"``, ``"elevation"`` or ``"velocity"`` wherever rays cross it."""
    ax, sampled = style.axes(ax), view(result).sampled
    canvas.check_number(sampled, number)
    options = {
        "depth": (sampled.tops[0] - sampled.tops[number], "m"),
        "elevation": (sampled.tops[number], "m"),
        "velocity": (sampled.velocity[number], "m/s"),
    }
    if quantity not in options:
        raise InputError(f"unknown quantity '{quantity}'; choose from {', '.join(options)}")
    values, unit = options[quantity]
    label = f"{sampled.horizons[number - 1].name} {quantity} ({unit})"
    return canvas.on_nodes(result, number, values, label, ax)


def coverage(result: Result | View, number: int | None = None, ax: Axes | None = None) -> Axes:
    """How many ray ends cross a refractor. Default: all on a line, and the deepest on an area.

    For a grid model the default is the density of rays: in section, or summed down each column.
    """
    ax, sampled = style.axes(ax), view(result).sampled
    if number is None and (density := sampled.volume.rays) is not None:
        colors: dict[str, Any] = {"norm": LogNorm(vmin=0.1), "cmap": "magma_r"}
        if sampled.x.ndim == 1:
            canvas.in_section(result, density, "Rays per node", ax, **colors)
        else:
            total = np.ma.array(density.sum(axis=-1), mask=~sampled.volume.covered.any(axis=-1))
            canvas.on_map(result, total, "Rays per column", ax, **colors)
        return ax
    count = len(sampled.coverage)
    for n in (
        [number] if number is not None else range(1 if sampled.x.ndim == 1 else count, count + 1)
    ):
        canvas.check_number(sampled, n)
        label = "Ray ends per node" + (f", refractor {n}" if sampled.x.ndim == 2 else "")
        canvas.on_nodes(result, n, sampled.coverage[n - 1], label, ax)
    if sampled.x.ndim == 1:
        ax.legend()
    return ax


def velocity_limits(*volumes: Volume) -> tuple[float, float]:
    shown = np.concatenate(
        [v.velocity[v.covered if v.covered.any() else ...].ravel() for v in volumes]
    )
    return 0.95 * shown.min(), 1.05 * shown.max()


def _tick_velocities(bar: Any, scale: LogNorm) -> None:
    ticks = [velocity for velocity in _VELOCITY_TICKS if 0 <= scale(velocity) <= 1]
    if len(ticks) < 2:
        ticks = np.linspace(scale.vmin, scale.vmax, 6)[1:-1].round().astype(int).tolist()  # type: ignore[arg-type]
    bar.set_ticks(ticks, labels=map(str, ticks))
    bar.minorformatter = NullFormatter()
