"""The main job's report."""

from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from diffrefr.appraisal.selection.family import Candidate
from diffrefr.errors import attempt
from diffrefr.models.base import has_ray_paths
from diffrefr.models.sampling import Support
from diffrefr.report.figures import plot
from diffrefr.report.figures.interpreted import rock_map, section_with_rock
from diffrefr.report.figures.model_plots import velocity_limits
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
        **({"Depth to rock": _rock_images(found)} if found.has_error_bars else {}),
        "Model": _model_images(found) if sampled else [],
        **_rival_images(found),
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
        **({"Error bars on the statics": _static_errors(found)} if found.has_error_bars else {}),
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
        config=found.config.to_toml(folder),
        overview=attempt(lambda: found.overview),
        sections=sections,
        check=found.check,
        explorer=found.check
        and attempt(explorer, found.check, result.times, fit.rejected, sampled),
        rejected=list(residual_table(found).iloc[worst].itertuples()),
    )


def _rock_images(found: Interpretation) -> list[Image]:
    depths = found.depths
    if found.sampled.x.ndim == 1:
        caption = "The top of rock with its 95% interval. Ground that no ray reached is faded."
        return [image(caption, partial(section_with_rock, found.result, depths), wide=True)]
    return [
        image(f"{label} beneath each station.", partial(rock_map, depths, column, f"{label} (m)"))
        for column, label in (
            ("rock_depth_m", "Depth to rock"),
            ("rock_depth_std_m", "Its standard deviation"),
        )
    ]


def _static_errors(found: Interpretation) -> list[Image]:
    return [
        image(
            f"The standard deviation of each {name}.",
            partial(plot.statics, found.statics, column=column),
        )
        for column, name in (
            ("static_std_ms", "static"),
            ("total_std_ms", "total, with its time term"),
        )
    ]


def _rival_images(found: Interpretation) -> dict[str, list[Image]]:
    """The best of each kind of model, on the colour scale of the one that was chosen."""
    best: dict[str, Candidate] = {}
    for candidate in found.choice.candidates if found.choice and found.is_sampled else ():
        best.setdefault(candidate.name, candidate)
    if len(best) < 2:
        return {}
    limits, top = velocity_limits(found.sampled.volume), next(iter(best.values())).score

    def draw(candidate: Candidate, ax: Axes) -> None:
        plot.section(candidate.fitted.result, ax, limits=limits)
        z = found.sampled.volume.z[found.sampled.volume.covered]
        ax.set_ylim(z.min() - 0.3 * np.ptp(z), z.max() + 0.05 * np.ptp(z))

    images = [
        image(
            f"{name.capitalize()}, with a score of {c.score - top:.1f}.",
            partial(draw, c),
        )
        for name, c in best.items()
    ]
    return {"The chosen model and the runners-up": images}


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
