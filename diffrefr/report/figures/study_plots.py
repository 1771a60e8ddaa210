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
    """Draw any values that are defined on a model's nodes, such as their resolution.

    Values on the refractors give curves for a 2D line, and a map in 3D. Values on a grid give a
    section, and values on the nodes of blocks give coloured dots. Curves, maps and sections are
    blank where no ray reached.

    Parameters
    ----------
    result : Result, Interpretation, Model, str or pathlib.Path
        An inversion result, a model, or the path of a result folder or a ``model.nc`` file.
    values : array_like
        One value per node, with the shape of the model's thicknesses, of a grid's velocities, or of
        the node depths of a blocky model.
    label : str
        The label of the vertical axis or the colour bar.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    number : int, optional
        The refractor to show, counted from 1 at the top. Default: all refractors on a line, and the
        top one in 3D. For a 3D grid, it is the index of the row of nodes that the section follows.
    **colors : dict, optional
        Matplotlib's arguments for the colours, such as ``cmap``, ``vmin`` and ``vmax``. Curves
        ignore them.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Raises
    ------
    InputError
        If the shape of ``values`` does not match the model.

    Examples
    --------
    The one-way vertical time through the top layer:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> x, _ = grid.nodes((11,))
    >>> model = dr.LayeredModel(grid, 50 + 0 * x, thickness=[8 + x / 50], velocity=[500, 2000])
    >>> ax = dr.plot.nodes(model, 1e3 * model.thickness / 500, "Vertical time (ms)")
    >>> round(float(ax.lines[0].get_ydata().max()))
    20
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
    """Draw the convergence of each solver in a comparison.

    Each curve is a solver's lowest objective so far, as a percentage above the lowest objective
    that any solver reached.

    Parameters
    ----------
    comparison : Comparison
        The result of :func:`~diffrefr.compare`.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. Default: the axes of a new figure.
    against : {"iterations", "seconds"}, optional
        The horizontal axis. Seconds exclude compilation. Default: ``"iterations"``.
    regularizer : str, optional
        The name of the problem to show, if the comparison has several. Default: the first.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Save the figure with ``ax.figure.savefig``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> comparison = dr.compare(problem, [dr.GaussNewton(), dr.LSQR(inner_iterations=20)])
    >>> ax = dr.plot.curves(comparison)
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['gauss-newton', 'lsqr']
    """
    regularizer = regularizer or next(iter(comparison.results))[1]
    results = {s: result for (s, r), result in comparison.results.items() if r == regularizer}
    if not results or against not in ("iterations", "seconds"):
        raise InputError(
            "regularizer must be one of those in the comparison, and against must be "
            "'iterations' or 'seconds'"
        )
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
    """Draw a scan of the regularization weight, with the chosen weight marked.

    For the L-curve rule, the figure is the roughness of the model against χ². For the other rules,
    it is the rule's score against the factor that multiplies the weights.

    Parameters
    ----------
    scan : WeightScan
        The result of :func:`~diffrefr.choose_weight`.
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
    >>> scan = dr.choose_weight(result.problem, "gcv", factors=[0.001, 1, 1000])
    >>> ax = dr.plot.weight_scan(scan)
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('Factor on the weights', 'χ² (gcv)')
    """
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
