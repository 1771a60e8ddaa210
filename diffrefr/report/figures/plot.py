"""The figures. Each draws on the Matplotlib axes ``ax``, or on new ones, and returns them.

Where one takes a result, it also takes an interpretation, a result folder, or a model or its file,
if that holds what the figure shows.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter, MaxNLocator

from diffrefr.report.figures import style
from diffrefr.report.figures.joint_plots import change, vp_vs
from diffrefr.report.figures.map_plots import area_map, depth_slice, refractor
from diffrefr.report.figures.pick_plots import residuals, survey, times
from diffrefr.report.figures.profile_plots import profile
from diffrefr.report.figures.ray_plots import coverage, rays
from diffrefr.report.figures.section_plots import section
from diffrefr.report.figures.stereo_plots import dip_bars
from diffrefr.report.figures.study_plots import curves, nodes, weight_scan
from diffrefr.report.figures.style import BLUE, ORANGE
from diffrefr.results.views import Subject, view

if TYPE_CHECKING:
    import pandas as pd

__all__ = [
    "area_map",
    "change",
    "convergence",
    "coverage",
    "curves",
    "depth_slice",
    "dip_bars",
    "nodes",
    "profile",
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


def statics(table: pd.DataFrame, ax: Axes | None = None, *, column: str = "static_ms") -> Axes:
    """A column of the table from ``station_statics``, along a line or in map view."""
    return style.at_stations(table, column, style.axes(ax), signed=column == "time_term_ms")


def convergence(result: Subject, ax: Axes | None = None) -> Axes:
    """The objective of each point that the solver tried, and the best so far. For exact steps,
    whose weights change on the way, the RMS residual."""
    (values, is_rms), ax = view(result).progress, style.axes(ax)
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
