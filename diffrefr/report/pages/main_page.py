"""The main job's report."""

from functools import partial

import numpy as np

from diffrefr.models.base import Model
from diffrefr.pipeline.run import Interpretation
from diffrefr.report.figures import plot
from diffrefr.report.pages.explorer import explorer
from diffrefr.report.pages.html import image, page
from diffrefr.results.folder import residual_table, summary
from diffrefr.rounding import round_figures

_LISTED = 50  # rejected picks; rejected.csv has them all


def render(outcome: Interpretation, title: str) -> bytes:
    result, sampled, fit = outcome.result, outcome.sampled, outcome.fit
    line = sampled.x.ndim == 1
    model = [
        image(
            "Velocity section"
            + ("" if line else " along the best-covered row of nodes")
            + ". Ground that no ray reached is blank"
            + (
                f". The line is the {sampled.mean_velocity[1]:.0f} m/s contour."
                if sampled.continuous
                else ", and refractors are dashed there."
            ),
            partial(plot.section, result),
            wide=True,
        )
    ]
    if line and type(result.model.earth).ray_paths is not Model.ray_paths:
        model.append(image("Some of the rays.", partial(plot.rays, result), wide=True))
    if sampled.continuous and not line:
        depths = (sampled.volume.z[..., :1] - sampled.volume.z)[sampled.volume.covered]
        for depth in round_figures(np.quantile(depths, [0.2, 0.5, 0.8]), 2):
            model.append(
                image(f"At a depth of {depth:g} m.", partial(plot.depth_slice, result, depth))
            )
    for n in range(1, 1 if line else len(sampled.tops)):
        for quantity in ("depth", "velocity") if np.ptp(sampled.velocity[n]) > 1 else ("depth",):
            draw = partial(plot.refractor, result, n, quantity=quantity)
            name = "The base contour" if sampled.continuous else f"Refractor {n}"
            model.append(image(f"{name}: {quantity}, where rays cross it.", draw))
    statics = partial(plot.statics, outcome.statics)
    sections = {
        "Model": model,
        "Statics": [
            image("Statics from the model. Add them to trace times.", statics),
            image(
                "Delays that the model leaves. Positive is late.",
                partial(statics, column="time_term_ms"),
            ),
        ],
        "Fit": [
            image("Observed and predicted times.", partial(plot.times, result)),
            image("Residuals.", partial(plot.residuals, result)),
        ],
        "Survey and coverage": [
            image("Sources and receivers.", partial(plot.survey, outcome.survey)),
            image("Ray coverage.", partial(plot.coverage, result)),
        ],
        "Convergence": [image(result.status.message, partial(plot.convergence, result))],
    }
    worst = np.argsort(-np.abs(fit.residual * fit.rejected))[: min(_LISTED, fit.rejected.sum())]
    return page(
        "report.html",
        title=title,
        survey=outcome.survey,
        summary=summary(outcome),
        settings=outcome.settings,
        arrivals=np.bincount(sampled.branch[fit.kept], minlength=len(sampled.tops)).tolist(),
        sections=sections,
        check=outcome.check,
        explorer=outcome.check and explorer(outcome.check, result.times, fit.rejected, sampled),
        rejected=list(residual_table(outcome).iloc[worst].itertuples()),
    )
