"""The report of ``diffrefr interpret`` and ``diffrefr invert``."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.appraisal.selection.family import Candidate
from diffrefr.errors import attempt
from diffrefr.models.base import has_ray_paths
from diffrefr.models.sampling import Support
from diffrefr.report.pages.explorer import explorer
from diffrefr.report.pages.html import images, page
from diffrefr.report.painter import Drawing
from diffrefr.results.cuts.holes import hole_ends, is_upright
from diffrefr.results.interpretation import Interpretation
from diffrefr.results.main_files import residual_table
from diffrefr.results.views import view as view_of
from diffrefr.results.views.base import View
from diffrefr.rounding import round_figures

_LISTED = 50  # rejected picks; rejected.csv has them all
Figures = list[tuple[str, Drawing]]


def render(found: Interpretation, folder: Path) -> bytes:
    """Make the report. ``folder`` is where it and its ``config.toml`` will be written."""
    result, fit = found.result, found.fit
    sampled = found.sampled if found.is_sampled else None
    whole = view_of(found)
    view = whole.detached(with_rays=_shows_rays(found), deviations=None)
    statics = attempt(lambda: _columns(found.statics))
    sections = {
        **({"Depth to rock": _rock(whole)} if found.has_error_bars else {}),
        "Velocity model": _model(found, view) if sampled else [],
        **_rivals(found, view),
        "Static corrections": [
            _figure(
                "The static correction of each station, computed from the model. Add it to "
                "trace times.",
                "plot:statics",
                statics,
            ),
            _figure(
                "The time term of each station. This is a delay that the model does not "
                "explain, such as a trigger error or loose ground under a geophone. Positive "
                "is late.",
                "plot:statics",
                statics,
                column="time_term_ms",
            ),
        ],
        **({"Error bars on the statics": _static_errors(statics)} if found.has_error_bars else {}),
        "Fit to the picks": [
            *_times(view),
            _figure(
                "Residuals against offset. In a good fit they scatter evenly about zero.",
                "plot:residuals",
                view,
            ),
        ],
        "Survey and coverage": [
            _figure(
                "The positions of the sources and receivers.", "plot:survey", view.picks.survey
            ),
            _figure(
                "Ray coverage. The picks constrain the model best where it is high, and "
                "hardly at all where it is zero.",
                "plot:coverage",
                view,
            ),
        ],
        "Convergence": [_figure(result.status.message, "plot:convergence", view)],
    }
    rejected = np.flatnonzero(fit.rejected)
    worst = rejected[np.argsort(-np.abs(fit.residual[rejected]))[:_LISTED]]
    return page(
        "report.html",
        title=found.title,
        survey=found.survey,
        summary=found.summary,
        settings=found.settings,
        config=found.config.to_toml(folder),
        overview=attempt(lambda: found.overview),
        sections=images(sections),
        check=found.check,
        explorer=found.check
        and attempt(explorer, found.check, result.times, fit.rejected, sampled),
        rejected=list(residual_table(found, worst).itertuples()),
    )


def _figure(
    caption: str, function: str, *arguments: Any, wide: bool = False, **keywords: Any
) -> tuple[str, Drawing]:
    return caption, Drawing(function, arguments, keywords, wide)


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """Convert a table to arrays, which the drawing process can read without pandas."""
    return {name: table[name].to_numpy() for name in table}


def _shows_rays(found: Interpretation) -> bool:
    return found.is_sampled and found.sampled.x.ndim == 1 and has_ray_paths(found.model)


def _rock(whole: View) -> Figures:
    view = whole.detached()
    if view.sampled.x.ndim == 1:
        caption = (
            "The top of rock (red line) with its 95% interval (shaded band). The colours "
            "show seismic velocity. Ground that no ray reached is faded, because the survey "
            "did not measure it."
        )
        wide = not is_upright(view.layout)
        return [_figure(caption, "interpreted:section_with_rock", view, wide=wide)]
    return [
        _figure(
            "Depth to rock below the ground. The map is blank where no ray reached the rock.",
            "plot:area_map",
            view,
        ),
        _figure(
            "The standard deviation of the depth to rock at each station.",
            "interpreted:rock_deviations",
            view,
        ),
    ]


def _times(view: View) -> Figures:
    """The figures of travel times: against distance, against depth in boreholes, or both."""
    in_hole = hole_ends(view.picks.survey).hole >= 0
    captions = {
        "distance": "Picked first-break times, and the times that the model predicts."
        * (not in_hole.all()),
        "depth": "Picked and predicted times against depth in the boreholes." * bool(in_hole.any()),
    }
    return [_figure(text, "plot:times", view, against=a) for a, text in captions.items() if text]


def _static_errors(statics: Any) -> Figures:
    return [
        _figure(f"The standard deviation of each {name}.", "plot:statics", statics, column=column)
        for column, name in (
            ("static_std_ms", "static"),
            ("total_std_ms", "total static, which includes the time term"),
        )
    ]


def _rivals(found: Interpretation, view: View) -> dict[str, Figures]:
    """The best of each kind of model, on the colour scale of the one that was chosen."""
    best: dict[str, Candidate] = {}
    for candidate in found.choice.candidates if found.choice and found.is_sampled else ():
        best.setdefault(candidate.name, candidate)
    if len(best) < 2:
        return {}
    top = next(iter(best.values())).score
    figures = [
        _figure(
            f"{name.capitalize()}, with a score of {c.score - top:.1f}.",
            "interpreted:rival",
            view_of(c.fitted.result).detached(),
            view,
        )
        for name, c in best.items()
    ]
    return {"The chosen model and the runners-up": figures}


def _model(found: Interpretation, view: View) -> Figures:
    sampled, wide = found.sampled, not is_upright(view.layout)
    figures = [_figure(_section_caption(found), "plot:section", view, wide=wide)]
    if _shows_rays(found):
        figures.append(
            _figure(
                "A sample of the ray paths from sources to receivers.", "plot:rays", view, wide=wide
            )
        )
    if sampled.x.ndim == 1:
        return figures
    if any(field.support is Support.VOLUME for field in sampled.fields.values()):
        depths = (sampled.volume.z[..., :1] - sampled.volume.z)[sampled.volume.covered]
        for depth in round_figures(np.quantile(depths, [0.2, 0.5, 0.8]), 2):
            figures.append(
                _figure(
                    f"At a depth of {depth:g} m: a map of velocity.",
                    "plot:depth_slice",
                    view,
                    depth,
                )
            )
    for number, horizon in enumerate(sampled.horizons, 1):
        varies = np.ptp(sampled.velocity[number]) > 1
        for quantity in ("depth", "velocity") if varies else ("depth",):
            caption = f"{horizon.name}: {quantity}, where rays cross it."
            figures.append(_figure(caption, "plot:refractor", view, number, quantity=quantity))
    return figures


def _section_caption(found: Interpretation) -> str:
    sampled = found.sampled
    contours = [h.contour_velocity for h in sampled.horizons if h.contour_velocity is not None]
    where = "" if sampled.x.ndim == 1 else " along the best-covered row of nodes"
    dashed = ", and boundaries are dashed there" * (len(contours) < len(sampled.horizons))
    lines = "".join(f" The bold line is the {velocity:.0f} m/s contour." for velocity in contours)
    return f"Velocity section{where}. Ground that no ray reached is blank{dashed}.{lines}"
