"""Letting ``config.toml`` repeat a run exactly.

The weights are chosen on the way down, so a run that is given them takes another path, and ends at
a slightly different model. A config therefore lists the settings that the picks chose, with a
digest. For the same picks and unchanged settings, those are chosen again. Otherwise they count as
given.
"""

import hashlib
from dataclasses import replace

import numpy as np

from diffrefr.io.settings import Settings
from diffrefr.pipeline.job import Job
from diffrefr.survey import Survey

_OF_THE_FIT = ("model", "inversion", "regularization")


def marked(chosen: Settings, job: Job) -> Settings:
    """The resolved settings, with a list of the ones that were chosen from the picks."""
    names = [n for n in _of_the_fit(chosen) if job.settings.value(n) is None]
    if not names:
        return chosen
    return replace(chosen, chosen=names, chosen_for=_digest(chosen, job.survey))


def reopened(job: Job) -> Job:
    """Undo :meth:`marked`."""
    settings, again = job.settings, {}
    if settings.chosen_for is not None and settings.chosen_for == _digest(settings, job.survey):
        again = {name: None for name in _of_the_fit(settings) if name in (settings.chosen or ())}
    return job.with_settings(**again, chosen=None, chosen_for=None)


def _of_the_fit(settings: Settings) -> dict[str, object]:
    return {n: value for heading in _OF_THE_FIT for n, value in settings.section(heading).items()}


def _digest(settings: Settings, survey: Survey) -> str:
    values = _of_the_fit(settings) | {"start": settings.start is None}  # a project can be moved
    limits = settings.min_offset_m, settings.max_offset_m, settings.reject_sigma
    digest = hashlib.sha256(repr((sorted(values.items()), limits)).encode())
    digest.update(np.asarray(survey.times, np.float64).tobytes())
    return digest.hexdigest()[:16]
