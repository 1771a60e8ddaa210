"""The grid as a candidate, on a survey of any size."""

from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import starting_model_for
from diffrefr.survey import FASTEST_ROCK


def possible_grid(job: Job) -> Job:
    """Bound a grid's velocities at the value at which an interface model levels off."""
    return job.with_settings(max_velocities=job.settings.max_velocities or FASTEST_ROCK)


def unknowns_of(job: Job) -> int:
    """The number of unknowns in the job's starting model, without its time terms."""
    return sum(values.size for values in starting_model_for(job).earth.values().values())
