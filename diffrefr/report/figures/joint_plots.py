"""Figures of repeated surveys, and of P and S picks. ``plot`` makes them public."""

from __future__ import annotations

import io
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from diffrefr.errors import InputError
from diffrefr.report.figures import canvas, section_plots, style
from diffrefr.report.figures.look import Look
from diffrefr.results.cuts.section import section_of
from diffrefr.results.views import view

if TYPE_CHECKING:
    from diffrefr.results.joint import JointResult

_LEAST_CHANGE = 2.0  # percent, at the ends of the colours


def change(found: JointResult, ax: Axes | None = None, *, survey: int | None = None) -> Axes:
    """Draw a section of the change in velocity between repeated surveys.

    The change is in percent, from the first survey to a later one. Red is slower, and blue is
    faster. It is shown only where the rays of every survey reach. For a 3D survey, the section
    follows the row of nodes with the best ray coverage.

    Parameters
    ----------
    found : JointResult
        The result of :func:`~diffrefr.time_lapse`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    survey : int, optional
        The later survey, counted from 1, so at least 2. Default: the last survey.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    A repeat survey in which every time is 5% longer:

    >>> import diffrefr as dr
    >>> from dataclasses import replace
    >>> before = dr.examples.line(0).survey
    >>> after = replace(before, times=1.05 * before.times)
    >>> found = dr.time_lapse([before, after], model="layered", refractors=1)
    >>> ax = dr.plot.change(found)
    >>> print(-7 < ax.images[0].get_array().mean() < -3)
    True
    """
    if getattr(found, "kind", None) != "change":
        raise InputError("plot.change needs a time-lapse result, from dr.time_lapse")
    number = len(found.members) if survey is None else survey
    if (name := f"change_{number}_percent") not in found.fields:
        raise InputError(f"survey must be from 2 to {len(found.members)}, not {number}")
    changes = found.table.filter(like="change_").abs().to_numpy()
    limit = max(np.quantile(changes, 0.995) if changes.size else 0, _LEAST_CHANGE)
    label = f"Change to survey {number} (%)"
    return _drawn(found, name, label, ax, cmap="RdBu", vmin=-limit, vmax=limit)


def vp_vs(found: JointResult, ax: Axes | None = None, *, poisson: bool = False) -> Axes:
    """Draw a section of Vp/Vs or of Poisson's ratio.

    The ratio is shown only where both P and S rays reach. For a 3D survey, the section follows the
    row of nodes with the best ray coverage.

    Parameters
    ----------
    found : JointResult
        The result of :func:`diffrefr.vp_vs`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    poisson : bool, optional
        Draw Poisson's ratio instead of Vp/Vs. Default: False.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    S waves that take twice as long as the P waves:

    >>> import diffrefr as dr
    >>> from dataclasses import replace
    >>> p = dr.examples.line(0).survey
    >>> s = replace(p, times=2 * p.times)
    >>> ax = dr.plot.vp_vs(dr.vp_vs(p, s, refractors=1))
    >>> round(float(ax.images[0].get_array().mean()), 1)
    2.0
    """
    if getattr(found, "kind", None) != "vp_vs":
        raise InputError("plot.vp_vs needs the result of dr.vp_vs")
    name, label = ("poisson_ratio", "Poisson's ratio") if poisson else ("vp_vs", "Vp/Vs")
    low, high = found.table[name].quantile([0.01, 0.99]).fillna(0.0)
    return _drawn(found, name, label, ax, cmap="cividis", vmin=low, vmax=high)


def png_of(found: JointResult) -> bytes:
    """Make the command's figure: velocity sections, and below them the change or the ratios."""
    is_change, members = found.kind == "change", found.members
    shown = list(members)[:1] if is_change else list(members)
    count = len(members) if is_change else 4
    figure = Figure((10, 2.6 * count), layout="constrained")
    axes = figure.subplots(count, sharex=True)
    for name, ax in zip(shown, axes, strict=False):
        member = view(members[name])
        section_plots.draw(member, section_of(member), ax, Look(log=True))
        ax.set_title(f"Survey {name}" if is_change else f"{name.upper()} waves")
    for number, ax in enumerate(axes[len(shown) :]):
        change(found, ax, survey=number + 2) if is_change else vp_vs(found, ax, poisson=number > 0)
    for ax in axes:
        ax.set_ylim(axes[-1].get_ylim())
        ax.label_outer()
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    return buffer.getvalue()


def _drawn(found: JointResult, name: str, label: str, ax: Axes | None, **colors: Any) -> Axes:
    ax, first = style.axes(ax), next(iter(found.members))
    member = view(found.members[first])
    shared = member.detached(sampled=replace(member.sampled, volume=found.volumes[first]))
    canvas.field_in_section(shared, found.fields[name], label, ax, **colors)
    return ax
