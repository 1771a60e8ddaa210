"""Which of a job's picks lie between ``min_offset_m`` and ``max_offset_m``."""

from diffrefr.inversion.weights import offset_weights
from diffrefr.pipeline.job import Job
from diffrefr.survey import Floats, Survey


def offset_window(job: Job) -> Floats:
    """1 for each pick within the offset limits, and 0 for the rest."""
    return offset_weights(job.survey, job.settings.min_offset_m, job.settings.max_offset_m)


def used_picks(job: Job) -> Survey:
    """The picks within the offset limits. Returns the job's own survey if all are within them."""
    window = offset_window(job)
    return job.survey if window.all() else job.survey.select(window > 0)
