"""The figures of the report. Each draws on the Matplotlib axes ``ax``, or on new ones, and
returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogFormatter, MaxNLocator, NullFormatter

from diffrefr.appraisal.fit import fit_of
from diffrefr.appraisal.layers import layers_of
from diffrefr.errors import InputError
from diffrefr.report import canvas
from diffrefr.report.canvas import BLUE, ORANGE, RED
from diffrefr.report.study_plots import curves, nodes, weight_scan
from diffrefr.survey import Survey, principal_axis

if TYPE_CHECKING:
    import pandas as pd

    from diffrefr.inversion.result import Result

__all__ = [
    "convergence",
    "coverage",
    "curves",
    "nodes",
    "refractor",
    "residuals",
    "section",
    "statics",
    "survey",
    "times",
    "weight_scan",
]


def survey(survey: Survey, ax: Axes | None = None) -> Axes:
    """The stations: in profile for a line, and in map view for an area."""
    ax = canvas.axes(ax)
    sources, receivers = survey.sources, survey.receivers
    if survey.dimensions == 2:
        line = canvas.Line(survey.ground.xy)
        ax.plot(line(receivers.xy), receivers.elevation, "v", ms=4, color=BLUE, label="Receivers")
        ax.plot(line(sources.xy), sources.points.z, "*", ms=7, color=RED, label="Sources")
        ax.set(xlabel=line.label, ylabel="Elevation (m)")
    else:
        dots = ax.scatter(
            receivers.xy[:, 0],
            receivers.xy[:, 1],
            c=receivers.elevation,
            s=12,
            marker="v",
            label="Receivers",
        )
        ax.plot(*sources.xy.T, "*", ms=4, color=RED, label="Sources")
        canvas.as_map(ax, dots, "Elevation (m)")
    ax.legend()
    return ax


def section(
    result: Result, ax: Axes | None = None, *, limits: tuple[float, float] | None = None
) -> Axes:
    """Velocities and refractors along a line, or along the best-covered row of an area's grid.

    Ground that no ray reached is left blank, and a refractor is dashed there. ``limits`` fixes the
    range of the colours, m/s.
    """
    ax, layers = canvas.axes(ax), layers_of(result)
    row, xy, line = canvas.section_line(result)
    tops, velocity, reached = layers.tops[row], layers.velocity[row], layers.reached[row]
    along = line(xy)
    near = np.abs(along - np.clip(along, *line.limits)) <= np.abs(along[1] - along[0])
    along, tops, velocity, reached = (a[..., near] for a in (along, tops, velocity, reached))
    # Rays run between the places where they cross a refractor.
    inside = np.maximum.accumulate(reached, 1) & np.maximum.accumulate(reached[:, ::-1], 1)[:, ::-1]
    shown = np.vstack([inside.any(axis=0), inside])
    deepest = tops[-1][shown[0]].min() if shown.any() else tops.min()
    edges = np.vstack([tops, np.full(len(along), deepest - 0.2 * (tops.max() - deepest))])
    scale = LogNorm(*(limits or (0.95 * velocity.min(), 1.05 * velocity.max())))
    for n, speed in enumerate(velocity):
        cells = np.ma.array(np.sqrt(speed[1:] * speed[:-1]), mask=~(shown[n, 1:] & shown[n, :-1]))
        mesh = ax.pcolormesh(np.tile(along, (2, 1)), edges[n : n + 2], cells[None], norm=scale)
    ax.plot(along, tops[0], "k", lw=1.2)
    for top, seen in zip(tops[1:], reached, strict=True):
        ax.plot(along, top, "--", color="0.3", lw=0.6)
        ax.plot(along, np.where(seen, top, np.nan), "k", lw=1)
    bar = canvas.colorbar(ax, mesh, "Velocity (m/s)")
    ticks = [
        v
        for v in (50, 100, 200, 300, 500, 700, 1000, 1500, 2000, 3000, 4000, 6000)
        if 0 <= scale(v) <= 1
    ]
    bar.set_ticks(ticks, labels=map(str, ticks))
    bar.minorformatter = NullFormatter()
    ax.set(xlabel=line.label, ylabel="Elevation (m)", xlim=line.limits)
    ax.set_ylim(edges[-1, 0], tops.max() + 0.05 * np.ptp(edges))
    return ax


def refractor(
    result: Result, number: int = 1, ax: Axes | None = None, *, quantity: str = "depth"
) -> Axes:
    """A refractor's ``"depth"``, ``"elevation"`` or ``"velocity"`` wherever rays cross it."""
    ax, layers = canvas.axes(ax), layers_of(result)
    canvas.check_number(layers, number)
    options = {
        "depth": (layers.tops[0] - layers.tops[number], "m"),
        "elevation": (layers.tops[number], "m"),
        "velocity": (layers.velocity[number], "m/s"),
    }
    if quantity not in options:
        raise InputError(f"unknown quantity '{quantity}'; choose from {', '.join(options)}")
    values, unit = options[quantity]
    return canvas.on_nodes(result, number, values, f"Refractor {number} {quantity} ({unit})", ax)


def coverage(result: Result, number: int | None = None, ax: Axes | None = None) -> Axes:
    """How many ray ends cross a refractor. Default: all on a line, and the deepest on an area."""
    ax, layers = canvas.axes(ax), layers_of(result)
    count = len(layers.coverage)
    for n in (
        [number] if number is not None else range(1 if layers.x.ndim == 1 else count, count + 1)
    ):
        canvas.check_number(layers, n)
        label = "Ray ends per node" + (f", refractor {n}" if layers.x.ndim == 2 else "")
        canvas.on_nodes(result, n, layers.coverage[n - 1], label, ax)
    if layers.x.ndim == 1:
        ax.legend()
    return ax


def statics(table: pd.DataFrame, ax: Axes | None = None, *, column: str = "static_ms") -> Axes:
    """A column of the table from ``station_statics``, along a line or in map view."""
    ax = canvas.axes(ax)
    xy, values = table[["x", "y"]].to_numpy(), table[column].to_numpy()
    label = column.removesuffix("_ms").replace("_", " ").capitalize() + " (ms)"
    axis = principal_axis(xy)
    is_line = np.ptp(xy @ [-axis[1], axis[0]]) <= 0.1 * np.ptp(xy @ axis)
    line, limit = canvas.Line(xy), np.abs(values).max()
    signed = {
        "cmap": "RdBu_r",
        "vmin": -limit,
        "vmax": limit,
        "edgecolors": "0.8",
        "linewidths": 0.2,
    }
    colors: dict[str, Any] = {"vmin": values.min(), "vmax": values.max()}
    colors = signed if column == "time_term_ms" else colors
    for kind, marker, color in (("receiver", "v", BLUE), ("source", "*", RED)):
        mine, name = (table["kind"] == kind).to_numpy(), kind.capitalize() + "s"
        if is_line:
            ax.plot(line(xy[mine]), values[mine], marker, ms=5, color=color, label=name)
        else:
            size = 14 if kind == "receiver" else 45
            dots = ax.scatter(
                xy[mine, 0], xy[mine, 1], c=values[mine], s=size, marker=marker, **colors
            )
    if is_line:
        ax.set(xlabel=line.label, ylabel=label)
        ax.legend()
    else:
        canvas.as_map(ax, dots, label)
    return ax


def times(result: Result, ax: Axes | None = None) -> Axes:
    """Observed and predicted times: up to 12 shots along a line, or against offset for an area."""
    ax, picks = canvas.axes(ax), result.problem.survey
    observed, predicted = 1e3 * np.asarray(picks.times), 1e3 * result.times
    source, receiver = np.asarray(picks.source_index), np.asarray(picks.receiver_index)
    if picks.dimensions == 3:
        some = canvas.thinned(len(observed))
        ax.plot(picks.offsets[some], observed[some], ".", ms=2, color=BLUE, label="Observed")
        ax.plot(picks.offsets[some], predicted[some], ".", ms=1, color=ORANGE, label="Predicted")
        ax.set(xlabel="Offset (m)", ylabel="Time (ms)")
        ax.legend(markerscale=5)
        return ax
    line = canvas.Line(canvas.stations(result))
    shot_at, along = line(picks.sources.xy), line(picks.receivers.xy)[receiver]
    order = np.argsort(shot_at)
    dots, curves = [], []
    for shot in order[np.unique(np.linspace(0, len(order) - 1, 12).round().astype(int))]:
        mine = np.flatnonzero(source == shot)
        dots.append(mine)
        for side in (mine[along[mine] < shot_at[shot]], mine[along[mine] >= shot_at[shot]]):
            side = side[np.argsort(along[side])]
            curves += [np.column_stack([along[side], predicted[side]]), np.full((1, 2), np.nan)]
    some = np.concatenate(dots)
    ax.plot(along[some], observed[some], ".", ms=4, color=BLUE, label="Observed")
    ax.plot(*np.vstack(curves).T, lw=1, color=ORANGE, label="Predicted")
    ax.set(xlabel=line.label, ylabel="Time (ms)", ylim=(0, 1.15 * observed[some].max()))
    ax.legend(loc="upper center", ncols=2)
    return ax


def residuals(result: Result, ax: Axes | None = None) -> Axes:
    """Observed less predicted time against offset, with the rejected picks marked."""
    ax, fit, offset = canvas.axes(ax), fit_of(result), result.problem.survey.offsets
    some = canvas.thinned(len(offset))
    size = 4 if len(offset) < 2000 else 1.5
    for picks, color, name in ((fit.kept, BLUE, "Kept"), (fit.rejected, RED, "Rejected")):
        x, y, label = (
            offset[some & picks],
            1e3 * fit.residual[some & picks],
            f"{name}: {picks.sum():,}",
        )
        ax.plot(x, y, ".", ms=size, color=color, label=label)
    ax.axhline(0, color="k", lw=0.6)
    ax.set(xlabel="Offset (m)", ylabel="Observed less predicted (ms)")
    ax.legend(markerscale=8 / size)
    return ax


def convergence(result: Result, ax: Axes | None = None) -> Axes:
    """The objective of each point that the solver tried, and the best so far."""
    ax, objective = canvas.axes(ax), result.history.objective
    ax.semilogy(np.fmin.accumulate(objective), color=BLUE, label="Best so far")
    ax.semilogy(objective, ".", color=ORANGE, label="Tried")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(LogFormatter())
    ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set(xlabel="Iteration", ylabel="Objective")
    ax.legend()
    return ax
