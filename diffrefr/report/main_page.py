"""The main job's report."""

from functools import partial

import numpy as np

from diffrefr.report import plot
from diffrefr.report.html import image, page
from diffrefr.workflows.main_job import Outcome
from diffrefr.workflows.tables import residual_table, summary

_LISTED = 50  # rejected picks; rejected.csv has them all


def render(outcome: Outcome, title: str) -> bytes:
    result, layers, fit = outcome.result, outcome.layers, outcome.fit
    line = layers.x.ndim == 1
    model = [
        image(
            "Velocity section"
            + ("" if line else " along the best-covered row of nodes")
            + ". Ground that no ray reached is blank, and refractors are dashed there.",
            partial(plot.section, result),
            wide=True,
        )
    ]
    for n in range(1, 1 if line else len(layers.tops)):
        for quantity in ("depth", "velocity") if np.ptp(layers.velocity[n]) > 1 else ("depth",):
            draw = partial(plot.refractor, result, n, quantity=quantity)
            model.append(image(f"Refractor {n}: {quantity}, where rays cross it.", draw))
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
        arrivals=np.bincount(layers.branch[fit.kept], minlength=len(layers.tops)).tolist(),
        sections=sections,
        rejected=list(residual_table(outcome).iloc[worst].itertuples()),
    )
