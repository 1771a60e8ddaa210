"""Figures of models, picks and studies, available as ``dr.plot``.

Each function draws on the Matplotlib axes ``ax``, or on a new figure, and returns the axes. A
function that takes a result also takes an interpretation, a result folder, a model or a model
file, provided that it holds the data that the figure shows.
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
    """Draw the static correction of each source and receiver.

    A 2D line is drawn against distance, and a 3D survey as a map.

    Parameters
    ----------
    table : pandas.DataFrame
        A table from :func:`~diffrefr.station_statics`, or one read from ``statics.csv``. It needs
        the columns ``kind``, ``x`` and ``y``, and the column to draw.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    column : str, optional
        The column to draw, in ms, such as ``"time_term_ms"`` or ``"total_ms"``. Default:
        ``"static_ms"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    With the datum at 40 m, the 10 m of 500 m/s at the far end give a static of -20 ms:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> x, _ = grid.nodes((11,))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> survey = dr.Survey.from_arrays([0, 0, 50], [[x, 0, 50] for x in (20, 60, 100)])
    >>> table = dr.station_statics(model, survey, datum=40, replacement_velocity=2000)
    >>> ax = dr.plot.statics(table)
    >>> ax.lines[0].get_ydata().round(1).tolist()  # the receivers
    [-17.6, -18.8, -20.0]
    """
    return style.at_stations(table, column, style.axes(ax), signed=column == "time_term_ms")


def convergence(result: Subject, ax: Axes | None = None) -> Axes:
    """Draw the progress of an inversion against the iteration number.

    The figure shows the objective function at each model that the solver tried, and the lowest
    value so far. The exact steps of :func:`~diffrefr.interpret` change the regularization weights
    as they go, so their objectives cannot be compared, and the RMS residual in ms is shown instead.

    Parameters
    ----------
    result : Result or Interpretation
        An inversion result. A result folder will not do, because it does not store the iterations.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> ax = dr.plot.convergence(result)
    >>> lowest = ax.lines[0].get_ydata()
    >>> print(ax.get_ylabel(), lowest[-1] < lowest[0])
    Objective True
    """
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
