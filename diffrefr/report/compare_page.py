"""The page of ``diffrefr compare``."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from diffrefr.appraisal.layers import layers_of
from diffrefr.inversion.result import Result
from diffrefr.models.base import Model
from diffrefr.report import canvas, plot
from diffrefr.report.html import image, page
from diffrefr.survey import Points
from diffrefr.workflows.compare import Comparison


def render(comparison: Comparison, title: str) -> bytes:
    table, sections = comparison.table, {}
    results = {key: r for key, r in comparison.results.items() if np.isfinite(r.objective)}
    sections["Convergence"] = [
        image(
            f"{regularizer}, against {against}.",
            partial(plot.curves, comparison, against=against, regularizer=regularizer),
        )
        for regularizer in table.regularizer.unique()
        for against in ("iterations", "seconds")
    ]
    if results:
        every = [layers_of(result) for result in results.values()]
        speeds = np.concatenate([x.velocity[:, x.reached.any(axis=0)].ravel() for x in every])
        tops = np.concatenate([x.tops[:, x.reached.any(axis=0)].ravel() for x in every])
        limits = 0.95 * speeds.min(), 1.05 * speeds.max()
        heights = tops.min() - 0.15 * np.ptp(tops), tops.max() + 0.05 * np.ptp(tops)
        draw = partial(_model, limits=limits, heights=heights, truth=comparison.truth)
        sections["Models, on one scale"] = [
            image(f"{solver}, {regularizer}.", partial(draw, result))
            for (solver, regularizer), result in results.items()
        ]
    notes = {row.solver: row.note for row in table.itertuples() if row.note}
    frame = table.drop(columns="note")
    return page("compare.html", title=title, frame=frame, notes=notes, sections=sections)


def _model(
    result: Result,
    ax: Axes,
    limits: tuple[float, float],
    heights: tuple[float, float],
    truth: Model | None,
) -> None:
    plot.section(result, ax, limits=limits)
    ax.set_ylim(heights)
    if truth is not None:
        _, xy, line = canvas.section_line(result)
        points = Points.at(xy[:, 0], xy[:, 1], 0.0)
        base = np.where(truth.contains(points), truth.base_elevation(points, None), np.nan)
        ax.plot(line(xy), base, color=canvas.RED, lw=1.2, label="True deepest refractor")
        ax.legend(loc="lower left", fontsize="small")
