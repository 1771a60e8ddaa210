"""The figures of the report. Each draws on the Matplotlib axes ``ax``, or on new ones, and
returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from diffrefr.report.figures import canvas, style
from diffrefr.report.figures.joint_plots import change, vp_vs
from diffrefr.report.figures.line import Line
from diffrefr.report.figures.model_plots import coverage, depth_slice, rays, refractor, section
from diffrefr.report.figures.stereo_plots import dip_bars
from diffrefr.report.figures.study_plots import curves, nodes, weight_scan
from diffrefr.report.figures.style import BLUE, ORANGE, RED
from diffrefr.report.figures.view import View, view
from diffrefr.survey import Survey

if TYPE_CHECKING:
    import pandas as pd

    from diffrefr.inversion.result import Result

__all__ = [
    "change",
    "convergence",
    "coverage",
    "curves",
    "depth_slice",
    "dip_bars",
    "nodes",
    "rays",
    "refractor",
    "residuals",
    "section",
    "statics",
    "survey",
    "times",
    "vp_vs",
    "weight_scan",
]


def survey(survey: Survey, ax: Axes | None = None) -> Axes:
    """The stations: in profile for a line, and in map view for an area."""
    ax = style.axes(ax)
    sources, receivers = survey.sources, survey.receivers
    if survey.dimensions == 2:
        line = Line(survey.ground.xy)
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
        style.as_map(ax, dots, "Elevation (m)")
    ax.legend()
    return ax


def statics(table: pd.DataFrame, ax: Axes | None = None, *, column: str = "static_ms") -> Axes:
    """A column of the table from ``station_statics``, along a line or in map view."""
    return style.at_stations(table, column, style.axes(ax), signed=column == "time_term_ms")


def times(result: Result | View, ax: Axes | None = None) -> Axes:
    """Observed and predicted times: up to 12 shots along a line, or against offset for an area."""
    ax, (picks, times, *_) = style.axes(ax), view(result).picks
    observed, predicted = 1e3 * picks.times, 1e3 * times
    source, receiver = np.asarray(picks.source_index), np.asarray(picks.receiver_index)
    if picks.dimensions == 3:
        some = style.thinned(len(observed))
        ax.plot(picks.offsets[some], observed[some], ".", ms=2, color=BLUE, label="Observed")
        ax.plot(picks.offsets[some], predicted[some], ".", ms=1, color=ORANGE, label="Predicted")
        ax.set(xlabel="Offset (m)", ylabel="Time (ms)")
        ax.legend(markerscale=5)
        return ax
    line = Line(canvas.stations(result))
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


def residuals(result: Result | View, ax: Axes | None = None) -> Axes:
    """Observed less predicted time against offset, with the rejected picks marked."""
    ax, fit = style.axes(ax), view(result).picks
    offset, residual = fit.survey.offsets, fit.survey.times - fit.predicted
    some = style.thinned(len(offset))
    size = 4 if len(offset) < 2000 else 1.5
    kinds = (fit.kept, fit.rejected), (BLUE, RED), ("Kept", "Rejected"), fit.counts
    for picks, color, name, count in zip(*kinds, strict=True):
        x, y, label = offset[some & picks], 1e3 * residual[some & picks], f"{name}: {count:,}"
        ax.plot(x, y, ".", ms=size, color=color, label=label)
    ax.axhline(0, color="k", lw=0.6)
    ax.set(xlabel="Offset (m)", ylabel="Observed less predicted (ms)")
    ax.legend(markerscale=8 / size)
    return ax


def convergence(result: Result | View, ax: Axes | None = None) -> Axes:
    """The objective of each point that the solver tried, and the best so far. For exact steps,
    whose weights change on the way, the RMS residual."""
    ax, (values, is_rms) = style.axes(ax), view(result).progress
    if is_rms:
        ax.semilogy(values, ".-", color=BLUE, label="Weights chosen at each step")
    else:
        ax.semilogy(np.fmin.accumulate(values), color=BLUE, label="Best so far")
        ax.semilogy(values, ".", color=ORANGE, label="Tried")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(LogFormatter())
    ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    ax.set(xlabel="Iteration", ylabel="RMS residual (ms)" if is_rms else "Objective")
    ax.legend()
    return ax
