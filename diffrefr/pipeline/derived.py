"""What is derived from a finished inversion: the chosen settings, the fit, statics and depths.

Each setting that is derived here is one that a user could give, so ``config.toml`` repeats the run.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from diffrefr.errors import required
from diffrefr.inversion.fit import Fit, fit_of
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.io.settings import Settings
from diffrefr.io.station_table import station_table
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.models.families import family_named
from diffrefr.models.queries import at_points
from diffrefr.models.sampling import SampledModel
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.offset_limits import offset_window
from diffrefr.pipeline.problem_setup import weight_setting
from diffrefr.rounding import round_figures
from diffrefr.statics.datum import station_statics
from diffrefr.statics.depths import Rock, depths_beneath, rock_in
from diffrefr.survey import VELOCITY_RANGE, Survey


def resolved(settings: Settings, problem: Problem, weights: bool = True) -> Settings:
    """The settings with whatever the picks chose for a calibrated problem filled in.

    Without ``weights``, those are left open: the problem has terms that no setting stands for.
    """
    family = family_named(settings.model)
    chosen = {name: term.weight for term in problem.terms if (name := weight_setting(term, family))}
    chosen = chosen if weights else {}
    chosen["pick_error_ms"] = 1e3 * np.asarray(problem.pick_error)
    chosen |= family.chosen(problem.start.earth, from_model=settings.start is not None)
    if settings.time_terms:
        chosen["shared_delay_ms"] = 0.0
    if settings.base_elevation_m is not None or settings.base_refractor is not None:
        chosen.pop("base_velocity", None)
    # Five figures undo float32: each value was rounded to fewer before it was used.
    values = {
        name: value if isinstance(value, int | str) else round_figures(value, 5).tolist()
        for name, value in chosen.items()
        if value is not None and settings.value(name) is None
    }
    # What a user could not give stays open, and is chosen in the same way again.
    for name in values.keys() & {"velocities", "base_velocity"}:
        if np.any(np.clip(values[name], *VELOCITY_RANGE) != values[name]):
            del values[name]
    return settings.with_values(values)


def with_datum(settings: Settings, survey: Survey, sampled: SampledModel | Exception) -> Settings:
    """The settings with a datum and, if the model could be sampled, a replacement velocity."""
    if settings.datum_m is None:
        settings = replace(settings, datum_m=float(np.round(survey.ground.z.mean())))
    if settings.replacement_velocity is None and not isinstance(sampled, Exception):
        base = settings.base_velocity or sampled.mean_velocity[settings.base_refractor or -1]
        velocity = np.clip(np.round(base, -1), *VELOCITY_RANGE)
        settings = replace(settings, replacement_velocity=float(velocity))
    return settings


def fit_for(job: Job, result: Result, left_out_rejected: bool) -> Fit:
    """The fit. Picks that ``reject_sigma`` or the feedback loop left out count as rejected."""
    if left_out_rejected or job.settings.reject_sigma is not None:
        return replace(fit_of(result), used=offset_window(job) > 0)
    return fit_of(result)


def statics_for(
    model: Model, survey: Survey, settings: Settings, sampled: SampledModel | Exception
) -> pd.DataFrame:
    if settings.replacement_velocity is None:  # it would have come from the sampled model
        required(sampled, "sampling the model")
    return station_statics(model, survey, **settings.datum)


def depths_for(
    model: Model, survey: Survey, settings: Settings, sampled: SampledModel | Exception
) -> pd.DataFrame:
    rock = rock_in(required(sampled, "sampling the model"), settings.rock_velocity)
    return depth_table(model, survey, rock)


def depth_columns(rock: Rock) -> list[str]:
    """The columns of ``depths.csv``: the depth to rock, then to each boundary above it."""
    return ["rock_depth_m", *(f"boundary_{n}_depth_m" for n in range(1, rock.horizon or 1))]


def depth_table(model: Model, survey: Survey, rock: Rock) -> pd.DataFrame:
    depths = at_points(_depths, model, survey.ground, rock.as_arguments).astype(np.float64)
    return station_table(survey, **dict(zip(depth_columns(rock), depths, strict=True)))


_depths = quick_jit(0)(lambda model, ground, rock: depths_beneath(ground, rock[0], rock[1], model))
