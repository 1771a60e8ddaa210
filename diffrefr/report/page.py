"""The report: one HTML file, with its figures inside."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jinja2
import numpy as np
from matplotlib.figure import Figure

from diffrefr.report import plot
from diffrefr.workflows.main_job import Outcome
from diffrefr.workflows.tables import residual_table, summary

_LISTED = 50  # rejected picks; rejected.csv has them all


class _Image(NamedTuple):
    caption: str
    wide: bool
    png: str


def render(outcome: Outcome, title: str) -> bytes:
    result, layers, fit = outcome.result, outcome.layers, outcome.fit
    line = layers.x.ndim == 1
    model = [
        _image(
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
            model.append(_image(f"Refractor {n}: {quantity}, where rays cross it.", draw))
    statics = partial(plot.statics, outcome.statics)
    sections = {
        "Model": model,
        "Statics": [
            _image("Statics from the model. Add them to trace times.", statics),
            _image(
                "Delays that the model leaves. Positive is late.",
                partial(statics, column="time_term_ms"),
            ),
        ],
        "Fit": [
            _image("Observed and predicted times.", partial(plot.times, result)),
            _image("Residuals.", partial(plot.residuals, result)),
        ],
        "Survey and coverage": [
            _image("Sources and receivers.", partial(plot.survey, outcome.survey)),
            _image("Ray coverage.", partial(plot.coverage, result)),
        ],
        "Convergence": [_image(result.status.message, partial(plot.convergence, result))],
    }
    worst = np.argsort(-np.abs(fit.residual * fit.rejected))[: min(_LISTED, fit.rejected.sum())]
    loader = jinja2.PackageLoader("diffrefr.report", ".")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = environment.get_template("page.html").render(
        title=title,
        survey=outcome.survey,
        summary=summary(outcome),
        settings=outcome.settings,
        arrivals=np.bincount(layers.branch[fit.kept], minlength=len(layers.tops)).tolist(),
        sections=sections,
        rejected=list(residual_table(outcome).iloc[worst].itertuples()),
    )
    return page.encode(errors="replace")


def _image(caption: str, draw: Callable[..., Any], wide: bool = False) -> _Image:
    figure = Figure(figsize=(11, 3.8) if wide else (5.5, 4.2))
    # Fixed margins: a layout engine draws every figure twice.
    margins = {"left": 0.07, "right": 1.06} if wide else {"left": 0.19, "right": 0.94}
    draw(ax=figure.subplots(gridspec_kw=margins | {"bottom": 0.18, "top": 0.97}))
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110, pil_kwargs={"compress_level": 3})
    return _Image(caption, wide, base64.b64encode(buffer.getvalue()).decode())
