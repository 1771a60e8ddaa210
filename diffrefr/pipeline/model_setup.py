"""Building the starting model that the settings describe, through its family."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.settings import SWEPT_WEIGHTS, Settings
from diffrefr.models.base import Model, amended, floats
from diffrefr.models.families import family_named
from diffrefr.models.family import Family, Options
from diffrefr.models.time_terms import TimeTerms
from diffrefr.pipeline.exact_limits import obstacle, too_large
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.offset_limits import used_picks
from diffrefr.results.model_file import read_any
from diffrefr.survey import Survey

_ENOUGH_PICKS = 2_000_000  # for a start. More would only take memory
_OF_EVERY_FAMILY = frozenset({"model", "time_terms", "shared_delay_ms", "boreholes"})


def family_for(settings: Settings) -> Family:
    """The family that the settings name. A setting that it has no use for is refused."""
    family, defaults = family_named(settings.model), Settings()
    taken = {*_OF_EVERY_FAMILY, *family.settings, *family.own_settings, *family.weights.values()}
    for name in (*settings.section("model"), *SWEPT_WEIGHTS):
        if name not in taken and settings.value(name) != defaults.value(name):
            refusal = family.refusals.get(name, f"takes no {name}")
            raise InputError(f"a {family.name} model {refusal}")
    if settings.shared_delay_ms and not settings.time_terms:
        raise InputError("shared_delay_ms needs time_terms")
    return family


def options_for(settings: Settings) -> Options:
    """The settings that are passed to a model family."""
    names = *Settings.names("model"), *family_named(settings.model).own_settings, "base_velocity"
    return {name: settings.value(name) for name in names}


def starting_model_for(job: Job, start: Model | None = None) -> Model:
    """Build the starting model from the picks within the offset limits, minus any shared delay.

    ``start`` is a model to start from, in place of the file that the settings may name.
    """
    settings, survey = job.settings, used_picks(job)
    if len(survey) > _ENOUGH_PICKS:
        survey = survey.select(
            np.random.default_rng(0).random(len(survey)) < _ENOUGH_PICKS / len(survey)
        )
    options = {**options_for(settings), "start": start}
    if start is None and settings.start is not None:
        options["start"] = read_any(Path(settings.start), survey)
    if delay := (settings.shared_delay_ms or 0.0) / 1e3:
        if delay >= np.median(survey.times):
            raise InputError("shared_delay_ms is longer than most of the picks' times")
        survey = replace(survey, times=np.maximum(survey.times - delay, survey.times / 10))
    family = family_for(settings)

    def built(options: Options) -> Model:
        return with_time_terms(settings, family.start(survey, options), survey)

    is_open = options["node_spacing_m"] is None and not obstacle(job)
    if is_open and (spacing := family.spacing_for_exact_steps(survey)):
        model = built({**options, "node_spacing_m": spacing})
        if not too_large(job, model):
            return model
    return built(options)


def with_time_terms(settings: Settings, earth: Model, survey: Survey) -> Model:
    """Add time terms if the settings ask for them. The receiver terms start at the shared delay."""
    if not settings.time_terms:
        return earth
    delays = floats(np.full(len(survey.receivers), (settings.shared_delay_ms or 0.0) / 1e3))
    return TimeTerms.around(earth, survey).with_values({"receiver_terms": delays})


def for_exact_steps(settings: Settings, start: Model) -> Model:
    """See :meth:`Family.for_exact_steps`."""
    earth = family_for(settings).for_exact_steps(start.earth, options_for(settings))
    return amended(start, inner=earth) if isinstance(start, TimeTerms) else earth
