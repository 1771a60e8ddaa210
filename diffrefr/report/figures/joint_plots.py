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
    """The change of velocity from the first survey to a later one, by default the last, wherever
    the rays of all reach. An area shows its best-covered row of nodes."""
    if getattr(found, "kind", None) != "change":
        raise InputError("this needs a time-lapse result")
    number = len(found.members) if survey is None else survey
    if (name := f"change_{number}_percent") not in found.fields:
        raise InputError(f"survey must be from 2 to {len(found.members)}, not {number}")
    changes = found.table.filter(like="change_").abs().to_numpy()
    limit = max(np.quantile(changes, 0.995) if changes.size else 0, _LEAST_CHANGE)
    label = f"Change to survey {number} (%)"
    return _drawn(found, name, label, ax, cmap="RdBu", vmin=-limit, vmax=limit)


def vp_vs(found: JointResult, ax: Axes | None = None, *, poisson: bool = False) -> Axes:
    """The ratio of P to S velocity, or Poisson's ratio, wherever the rays of both reach."""
    if getattr(found, "kind", None) != "vp_vs":
        raise InputError("this needs a result of dr.vp_vs")
    name, label = ("poisson_ratio", "Poisson's ratio") if poisson else ("vp_vs", "Vp/Vs")
    low, high = found.table[name].quantile([0.01, 0.99]).fillna(0.0)
    return _drawn(found, name, label, ax, cmap="cividis", vmin=low, vmax=high)


def png_of(found: JointResult) -> bytes:
    """The command's figure: the velocities, and beneath them what the members give together."""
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
