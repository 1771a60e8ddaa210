"""The page of ``diffrefr compare``."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from diffrefr.appraisal.compare import Comparison
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion.result import Result
from diffrefr.models.base import Model
from diffrefr.report.figures import canvas, plot, style
from diffrefr.report.figures.model_plots import velocity_limits
from diffrefr.report.pages.html import image, page
from diffrefr.survey import Points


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
        volumes = [sampled_model(result).volume for result in results.values()]
        tops = np.concatenate([v.z[v.covered if v.covered.any() else ...].ravel() for v in volumes])
        limits = velocity_limits(*volumes)
        heights = tops.min(), tops.max() + 0.05 * np.ptp(tops)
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
        row, xy, line = canvas.section_line(result)
        points = Points.at(xy[:, 0], xy[:, 1], sampled_model(result).tops[row][0])
        base = np.where(truth.contains(points), truth.base_elevation(points, None), np.nan)
        ax.plot(line(xy), base, color=style.RED, lw=1.2, label="True deepest refractor")
        ax.legend(loc="lower left", fontsize="small")
