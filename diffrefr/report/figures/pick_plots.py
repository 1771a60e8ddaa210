"""Figures of the survey and its picks. ``plot`` makes them public."""

from __future__ import annotations

from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from diffrefr.boreholes import in_holes
from diffrefr.errors import InputError
from diffrefr.report.figures import canvas, marks, style
from diffrefr.report.figures.line import Line, padded
from diffrefr.report.figures.style import BLUE, ORANGE, RED
from diffrefr.results.cuts.holes import HoleEnds, has_strings, hole_ends
from diffrefr.results.views import Subject, view
from diffrefr.results.views.base import Layout, Picks
from diffrefr.results.views.scaled import scaled_survey
from diffrefr.survey import Floats, Indices, Survey, rows_by

_CURVES = 12
_NAMED = 4  # the most curves down a hole that the legend lists
_SHOT_COLORS = style.COLORS[:6]


def survey(survey: Survey | Subject, ax: Axes | None = None, *, units: str = "m") -> Axes:
    """Draw the positions of the sources and receivers.

    A 2D line is drawn in profile, with its ground surface and any boreholes. A 3D survey is drawn
    as a map, with the receivers coloured by elevation.

    Parameters
    ----------
    survey : Survey, Result, Interpretation, str or pathlib.Path
        A survey, an inversion result, or the path of a result folder.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    units : {"m", "ft", "us-ft"}, optional
        The unit of length in the figure. Default: ``"m"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> ax = dr.plot.survey(survey)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Ground', 'Sources', 'Receivers']
    """
    if not isinstance(survey, Survey):
        survey = view(survey).picks.survey
    survey, ax = scaled_survey(survey, "m", units), style.axes(ax)
    layout, ground = Layout(survey.sources, survey.receivers), survey.ground
    if survey.dimensions == 2:
        line = Line(ground.xy, units)
        order = np.argsort(line(ground.xy))
        ax.plot(line(ground.xy)[order], ground.z[order], color="0.5", lw=0.8, label="Ground")
        marks.stations_in_section(layout, line, ax)
        ax.set(xlabel=line.label, ylabel=f"Elevation ({units})")
        if has_strings(layout):
            ax.set_xlim(canvas.widened(padded(line(ground.xy), 0.1), np.ptp(ax.get_ylim())))
            style.exaggerate(ax, 1)
    else:
        x, y = survey.receivers.xy.T
        dots = ax.scatter(x, y, c=survey.receivers.elevation, s=12, marker="v", label="Receivers")
        ax.plot(*survey.sources.xy.T, "*", ms=4, color=RED, label="Sources")
        if len(tops := np.vstack([s.xy[in_holes(s)] for s in layout])):
            ax.plot(*tops.T, "o", ms=9, mfc="none", mec="k", label="Holes")
        style.as_map(ax, dots, f"Elevation ({units})", units)
    style.legend_beneath(ax)
    return ax


def times(
    result: Subject,
    ax: Axes | None = None,
    *,
    against: str | None = None,
    count: int = _CURVES,
    units: str = "m",
) -> Axes:
    """Draw the observed and the predicted travel times.

    For a 2D line, each shot has its own colour, with dots for the picks and a curve for the
    predicted times. For a 3D survey, the times are plotted against offset. The legend gives the RMS
    residual.

    Parameters
    ----------
    result : Result, Interpretation, str or pathlib.Path
        An inversion result, or the path of a result folder. A model alone will not do, because it
        has no picks.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    against : {"distance", "depth"}, optional
        ``"distance"`` plots times against the position along a line, or the offset in 3D.
        ``"depth"`` plots the picks that have a source or receiver in a borehole against its depth.
        Default: ``"depth"`` if most picks are of that kind, and otherwise ``"distance"``.
    count : int, optional
        The largest number of shots to draw, spread evenly over the line. Default: 12.
    units : {"m", "ft", "us-ft"}, optional
        The unit of length in the figure. Default: ``"m"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    See Also
    --------
    residuals : The differences between the two.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> result = dr.invert(dr.Problem(survey, start))
    >>> ax = dr.plot.times(result, count=5)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['Observed', 'Predicted, RMS 1... ms', ...'Shots: 5 of 13']
    """
    if against not in (None, "distance", "depth"):
        raise InputError(f"times are drawn against distance or depth, not '{against}'")
    if count < 1:
        raise InputError(f"the count must be 1 or more, not {count}")
    picks = view(result, units).picks
    ends = hole_ends(picks.survey)
    in_hole = ends.hole >= 0
    if against == "depth" and not in_hole.any():
        raise InputError("times against depth need stations at several depths in a hole")
    ax = style.axes(ax)
    if against == "depth" or (against is None and in_hole.mean() > 0.5):
        _down_holes(picks, np.flatnonzero(in_hole), ends, count, units, ax)
        ax.set(xlabel="Time (ms)", ylabel=f"Depth ({units})")
    else:
        rows = np.flatnonzero(~in_hole | in_hole.all())
        if picks.survey.dimensions == 2:
            _along_line(picks, rows, count, units, ax)
        else:
            _against_offset(picks, rows, units, ax)
        ax.set(ylabel="Time (ms)", ylim=(min(ax.dataLim.y0, 0), None))
    ax.grid(color="0.92", lw=0.5)
    ax.set_axisbelow(True)
    style.legend_beneath(ax)
    return ax


def residuals(result: Subject, ax: Axes | None = None, *, units: str = "m") -> Axes:
    """Draw the travel-time residuals against offset, with the rejected picks marked.

    A residual is the observed time minus the predicted time, in ms. A good fit scatters evenly
    about zero at all offsets. If the survey has stations in boreholes, the horizontal axis is the
    straight-line distance from source to receiver. A large survey is thinned to about 20,000 picks.

    Parameters
    ----------
    result : Result, Interpretation, str or pathlib.Path
        An inversion result, or the path of a result folder. A model alone will not do, because it
        has no picks.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    units : {"m", "ft", "us-ft"}, optional
        The unit of length in the figure. Default: ``"m"``.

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
    >>> ax = dr.plot.residuals(result)
    >>> kept = ax.lines[0].get_ydata()  # in ms
    >>> round(float(kept.std()))
    1
    """
    fit, ax = view(result, units).picks, style.axes(ax)
    survey, residual = fit.survey, fit.survey.times - fit.predicted
    offset, measure = survey.offsets, "Offset"
    if (hole_ends(survey).hole >= 0).any():
        rise = survey.sources.points.z[survey.source_index]
        rise = rise - survey.receivers.points.z[survey.receiver_index]
        offset, measure = np.hypot(offset, rise), "Distance from source to receiver"
    some = style.thinned(len(offset))
    size = 4 if len(offset) < 2000 else 1.5
    kinds = (fit.kept, fit.rejected), (BLUE, RED), ("Kept", "Rejected"), fit.counts
    for picks, color, name, count in zip(*kinds, strict=True):
        x, y, label = offset[some & picks], 1e3 * residual[some & picks], f"{name}: {count:,}"
        ax.plot(x, y, ".", ms=size, color=color, label=label, rasterized=size < 4)
    ax.axhline(0, color="k", lw=0.6)
    ax.set(xlabel=f"{measure} ({units})", ylabel="Observed minus predicted (ms)")
    ax.legend(markerscale=8 / size)
    return ax


def _against_offset(picks: Picks, rows: Indices, unit: str, ax: Axes) -> None:
    rows = rows[style.thinned(len(rows))]
    offset, size = picks.survey.offsets[rows], 4 if len(rows) < 2000 else 2
    dots: dict[str, Any] = {"marker": ".", "ls": "", "mew": 0, "rasterized": True}
    ax.plot(offset, 1e3 * picks.survey.times[rows], ms=1.5 * size, color=BLUE, **dots)
    ax.plot(offset, 1e3 * picks.predicted[rows], ms=size, color=ORANGE, **dots)
    ax.plot([], [], ".", color=BLUE, label="Observed")
    ax.plot([], [], ".", color=ORANGE, label=_predicted(picks))
    ax.set(xlabel=f"Offset ({unit})")


def _along_line(picks: Picks, rows: Indices, count: int, unit: str, ax: Axes) -> None:
    survey, line = picks.survey, Line(picks.survey.ground.xy, unit)
    shot_at = line(survey.sources.xy)[survey.source_index]
    along = line(survey.receivers.xy)[survey.receiver_index]
    gathers = _some(rows, survey.source_index, shot_at, count)
    _draw_curves(picks, gathers, along, along >= shot_at, ax, upright=False)
    for gather, color in zip(gathers.shown, cycle(_SHOT_COLORS)):
        ax.plot(shot_at[gather[0]], 0, "*", ms=9, color=color, mec="k", mew=0.4, zorder=4)
    ax.plot([], [], "*", ms=9, color="0.6", mec="k", mew=0.4, label=gathers.named("Shots"))
    ax.set(xlabel=line.label, xlim=line.limits)


def _down_holes(
    picks: Picks, rows: Indices, ends: HoleEnds, count: int, unit: str, ax: Axes
) -> None:
    survey = picks.survey
    level = np.r_[survey.sources.depth, survey.receivers.depth][ends.other]
    gathers = _some(rows, ends.other, level, count)
    _draw_curves(picks, gathers, ends.depth, ends.hole, ax, upright=True)
    few = len(gathers.shown) <= _NAMED
    for gather, color in zip(gathers.shown, cycle(_SHOT_COLORS)):
        # The station at the other end is marked on its curve, as near as can be to its own depth.
        pick = gather[np.abs(ends.depth[gather] - level[gather]).argmin()]
        kind, marker = (
            ("Shot", "*") if ends.other[pick] < len(survey.sources) else ("Receiver", "v")
        )
        where = f"{survey.offsets[pick]:.3g} {unit} away"
        where += f", {level[pick]:.3g} {unit} deep" * bool(level[pick] > 0)
        mark: dict[str, Any] = {"marker": marker, "ls": "", "ms": 9, "mec": "k", "mew": 0.4}
        label = f"{kind} {where}" if few else None
        ax.plot(1e3 * picks.predicted[pick], ends.depth[pick], color=color, label=label, **mark)
    if not few:
        ax.plot([], [], color="0.6", label=gathers.named(f"{kind}s"), **mark)
    ax.set_ylim(1.04 * ends.depth[rows].max(), 0)


class _Gathers(NamedTuple):
    """The picks of each of some stations, and how many stations there are."""

    shown: list[Indices]
    total: int

    def named(self, name: str) -> str:
        return name + (f": {len(self.shown)} of {self.total}" * (len(self.shown) < self.total))


def _some(rows: Indices, station: Indices, position: Floats, count: int) -> _Gathers:
    """Choose up to ``count`` gathers, evenly spread by position.

    ``station`` and ``position`` have one entry per pick.
    """
    every = sorted((rows[own] for own in rows_by(station[rows])), key=lambda g: position[g[0]])
    chosen = np.unique(np.linspace(0, len(every) - 1, min(count, len(every))).round().astype(int))
    return _Gathers([every[n] for n in chosen], len(every))


def _draw_curves(
    picks: Picks, gathers: _Gathers, position: Floats, branch: np.ndarray, ax: Axes, upright: bool
) -> None:
    """Time against position, or if ``upright`` position against time. A gather's predicted times
    have a curve for each ``branch``."""

    def points(rows: Indices, times: Floats) -> Floats:
        return np.column_stack([position[rows], 1e3 * times[rows]])[:, :: -1 if upright else 1]

    curves, colors = [], []
    for gather, color in zip(gathers.shown, cycle(_SHOT_COLORS)):
        seen = points(gather[~picks.rejected[gather]], picks.survey.times)
        ax.plot(*seen.T, "o", ms=3 if len(gather) < 100 else 1.5, mew=0, color=color, alpha=0.8)
        for own in (gather[side] for side in rows_by(branch[gather].astype(int))):
            curves.append(points(own[np.argsort(position[own])], picks.predicted))
            colors.append(color)
    ax.add_collection(LineCollection(curves, colors=colors, lw=0.9))
    ax.plot([], [], "o", ms=3, color="0.3", label="Observed")
    ax.plot([], [], lw=0.9, color="0.3", label=_predicted(picks))
    shown = np.concatenate(gathers.shown)
    if len(rejected := shown[picks.rejected[shown]]):
        ax.plot(*points(rejected, picks.survey.times).T, "kx", ms=4, mew=0.8, label="Rejected")


def _predicted(picks: Picks) -> str:
    return f"Predicted, RMS {1e3 * picks.rms:.2f} ms"
