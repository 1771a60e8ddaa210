"""The page of ``diffrefr compare``."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes

from diffrefr.appraisal.compare import Comparison
from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion.result import Result
from diffrefr.models.base import Model
from diffrefr.report.figures import plot, style
from diffrefr.report.figures.section_plots import on_one_scale, velocity_limits
from diffrefr.report.pages.html import image, page
from diffrefr.results.views import view
from diffrefr.survey import Points


def render(comparison: Comparison, title: str) -> bytes:
    table, sections = comparison.table, {}
    results = {key: r for key, r in comparison.results.items() if np.isfinite(r.objective)}
    sections["Convergence"] = [
        image(
            f"The objective of each solver against {against}, with the regularizer {regularizer}.",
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
        sections["Models, on one colour scale"] = [
            image(f"Solver {solver}, regularizer {regularizer}.", partial(draw, result))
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
    cut = on_one_scale(view(result), limits, heights, ax)
    if truth is not None:
        x, y = cut.columns.xy.T
        points = Points.at(x, y, cut.columns.tops[0])
        base = np.where(truth.contains(points), truth.base_elevation(points, None), np.nan)
        true = ax.plot(cut.distance, base, color=style.RED, lw=1.2, label="True deepest refractor")
        ax.legend(handles=true, loc="lower left", fontsize="small")
