"""Figures of comparisons and appraisals. ``plot`` makes them public."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.models.sampling import Support
from diffrefr.report.figures import canvas, style
from diffrefr.report.figures.line import Line
from diffrefr.results.cuts.horizons import check_number
from diffrefr.results.views import Subject, view

if TYPE_CHECKING:
    from diffrefr.appraisal.compare import Comparison
    from diffrefr.appraisal.selection.weight_scan import WeightScan


def nodes(
    result: Subject,
    values: ArrayLike,
    label: str,
    ax: Axes | None = None,
    *,
    number: int | None = None,
    **colors: Any,
) -> Axes:
    """Values on a result's nodes, such as their resolution, wherever rays reach. They are shaped
    like its thicknesses, like a grid's velocities, or like the depths of its blocks' nodes.

    ``number`` is a refractor's. Default: all on a line, and the top one on an area. For a grid of
    an area it is the row of columns. ``colors``, such as ``cmap`` and ``vmin``, apply to an image.
    """
    found, array = view(result), np.asarray(values)
    ax, sampled = style.axes(ax), found.sampled
    support = sampled.support_of(array)
    if support is Support.VOLUME:
        canvas.field_in_section(found, array, label, ax, number, **colors)
        return ax
    if support is Support.SITES and sampled.sites is not None:
        along = Line(found.footprint)
        for outline in sampled.outlines:
            ax.plot(along(outline[:, :2]), outline[:, 2], color="0.6", lw=0.6, zorder=0)
        x, z = along(sampled.sites[:, :2]), sampled.sites[:, 2]
        style.colorbar(ax, ax.scatter(x, z, c=array, edgecolors="0.3", **colors), label)
        ax.set(xlabel=along.label, ylabel="Elevation (m)")
        return ax
    if support is None:
        raise InputError(f"the values have the shape {array.shape}, not {sampled.coverage.shape}")
    line = sampled.x.ndim == 1
    for n in [number] if number is not None else range(1, len(array) + 1 if line else 2):
        check_number(sampled, n)
        canvas.on_nodes(found, n, array[n - 1], label, ax, **colors)
    if line:
        ax.legend()
    return ax


def curves(
    comparison: Comparison,
    ax: Axes | None = None,
    *,
    against: str = "iterations",
    regularizer: str | None = None,
) -> Axes:
    """How far each solver's best objective so far lies above the lowest of all.

    ``against`` is ``"iterations"`` or ``"seconds"``. ``regularizer`` defaults to the first.
    """
    regularizer = regularizer or next(iter(comparison.results))[1]
    results = {s: result for (s, r), result in comparison.results.items() if r == regularizer}
    if not results or against not in ("iterations", "seconds"):
        raise InputError("name a regularizer of the comparison, and iterations or seconds")
    ax = style.axes(ax)
    best = {name: np.fmin.accumulate(r.history.objective) for name, r in results.items()}
    lowest = np.fmin.reduce([objective[-1] for objective in best.values()])
    for index, (name, result) in enumerate(results.items()):
        x = result.history.seconds if against == "seconds" else np.arange(len(best[name]))
        color = style.COLORS[index % len(style.COLORS)]
        ax.plot(x, 100 * (best[name] / lowest - 1), color=color, label=name, lw=1.3)
    ax.set_xscale("log") if against == "seconds" else ax.set_xscale(
        "symlog", linthresh=1, linscale=0.3
    )
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.4)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
    ax.set_xlabel("Seconds, without compiling" if against == "seconds" else "Iterations")
    ax.set(ylabel="Objective above the lowest (%)", ylim=(0, 30 * ax.get_ylim()[1]))
    ax.set_xlim(left=None if against == "seconds" else 0)
    ax.legend(fontsize="x-small", ncols=3, loc="upper center", frameon=False, columnspacing=1)
    return ax


def weight_scan(scan: WeightScan, ax: Axes | None = None) -> Axes:
    """The L-curve, or for another rule its score against the factor, with the choice marked."""
    ax, table = style.axes(ax), scan.table
    if scan.rule == "l-curve":
        x, y, labels = table.chi2, table.roughness, ("χ²", "Roughness")
    else:
        y = table.chi2 if scan.rule == "discrepancy" else table.score
        x, labels = table.factor, ("Factor on the weights", f"χ² ({scan.rule})")
    ax.loglog(x, y, ".-", color=style.BLUE)
    at = (np.exp(np.interp(np.log(scan.factor), np.log(table.factor), np.log(v))) for v in (x, y))
    ax.plot(*at, "o", color=style.RED, label=f"Chosen: {scan.factor:g}")
    ax.set(xlabel=labels[0], ylabel=labels[1])
    ax.legend()
    return ax
