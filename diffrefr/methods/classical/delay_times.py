"""The delay-time method, as a least-squares fit to every head wave."""

import numpy as np

from diffrefr.errors import needs_values
from diffrefr.methods.classical.depths import ClassicalResult, interpreted
from diffrefr.methods.classical.head_waves import HeadWaves, head_waves
from diffrefr.qc.decomposition import places
from diffrefr.survey import Survey, line_frame


@needs_values
def delay_times(
    survey: Survey, *, top_velocity: float | None = None, min_offset: float | None = None
) -> ClassicalResult:
    """A delay and a depth beneath each receiver, of a line or an area, and one velocity.

    Args:
        top_velocity: In m/s. Default: from the arrivals that come before the head waves.
        min_offset: In m, from which picks belong to the refractor that is wanted. Default: from
            the main bend in the times.
    """
    return delay_times_of(head_waves(survey, top_velocity, min_offset))


def delay_times_of(waves: HeadWaves) -> ClassicalResult:
    survey = waves.survey
    seen = np.flatnonzero(np.isfinite(waves.delays))
    if survey.dimensions == 2:
        seen = seen[np.argsort(survey.receivers.xy[seen] @ line_frame(survey.ground.xy)[1])]
    at = places(survey)[1][seen]
    return interpreted("delay-time", waves, at, waves.delays[seen], waves.slowness)
