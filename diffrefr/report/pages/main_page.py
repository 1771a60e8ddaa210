"""The main job's report."""

from functools import partial
from pathlib import Path

import numpy as np

from diffrefr.errors import attempt
from diffrefr.models.base import has_ray_paths
from diffrefr.models.sampling import Support
from diffrefr.report.figures import plot
from diffrefr.report.pages.explorer import explorer
from diffrefr.report.pages.html import Image, image, page
from diffrefr.results.interpretation import Interpretation
from diffrefr.results.main_files import residual_table
from diffrefr.rounding import round_figures

_LISTED = 50  # rejected picks; rejected.csv has them all


def render(found: Interpretation, folder: Path) -> bytes:
    """``folder`` is where the page and its ``config.toml`` will lie."""
    result, fit = found.result, found.fit
    sampled = found.sampled if found.is_sampled else None
    sections = {
        "Model": _model_images(found) if sampled else [],
        "Statics": [
            image(
                "Statics from the model. Add them to trace times.",
                lambda ax: plot.statics(found.statics, ax),
            ),
            image(
                "Delays that the model leaves. Positive is late.",
                lambda ax: plot.statics(found.statics, ax, column="time_term_ms"),
            ),
        ],
        "Fit": [
            image("Observed and predicted times.", partial(plot.times, result)),
            image("Residuals.", partial(plot.residuals, result)),
        ],
        "Survey and coverage": [
            image("Sources and receivers.", partial(plot.survey, found.survey)),
            image("Ray coverage.", partial(plot.coverage, result)),
        ],
        "Convergence": [image(result.status.message, partial(plot.convergence, result))],
    }
    worst = np.argsort(-np.abs(fit.residual * fit.rejected))[: min(_LISTED, fit.rejected.sum())]
    return page(
        "report.html",
        title=found.title,
        survey=found.survey,
        summary=found.summary,
        settings=found.settings,
        config=found.settings.to_toml(folder),
        overview=attempt(lambda: found.overview),
        sections=sections,
        check=found.check,
        explorer=found.check
        and attempt(explorer, found.check, result.times, fit.rejected, sampled),
        rejected=list(residual_table(found).iloc[worst].itertuples()),
    )


def _model_images(found: Interpretation) -> list[Image]:
    result, sampled = found.result, found.sampled
    images = [image(_section_caption(found), partial(plot.section, result), wide=True)]
    if sampled.x.ndim == 1:
        if has_ray_paths(found.model):
            images.append(image("Some of the rays.", partial(plot.rays, result), wide=True))
        return images
    if any(field.support is Support.VOLUME for field in sampled.fields.values()):
        depths = (sampled.volume.z[..., :1] - sampled.volume.z)[sampled.volume.covered]
        for depth in round_figures(np.quantile(depths, [0.2, 0.5, 0.8]), 2):
            draw = partial(plot.depth_slice, result, depth)
            images.append(image(f"At a depth of {depth:g} m.", draw))
    for number, horizon in enumerate(sampled.horizons, 1):
        varies = np.ptp(sampled.velocity[number]) > 1
        for quantity in ("depth", "velocity") if varies else ("depth",):
            draw = partial(plot.refractor, result, number, quantity=quantity)
            images.append(image(f"{horizon.name}: {quantity}, where rays cross it.", draw))
    return images


def _section_caption(found: Interpretation) -> str:
    sampled = found.sampled
    contours = [h.contour_velocity for h in sampled.horizons if h.contour_velocity is not None]
    where = "" if sampled.x.ndim == 1 else " along the best-covered row of nodes"
    dashed = ", and refractors are dashed there" * (len(contours) < len(sampled.horizons))
    lines = "".join(f" The line is the {velocity:.0f} m/s contour." for velocity in contours)
    return f"Velocity section{where}. Ground that no ray reached is blank{dashed}.{lines}"
