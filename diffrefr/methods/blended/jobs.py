"""Blending, picking and deblending whole records, a receiver at a time."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diffrefr.errors import InputError, needs_values
from diffrefr.inversion.solvers import CGLS, LSQR
from diffrefr.io.reading import File
from diffrefr.io.records.records import Records
from diffrefr.methods.blended.first_breaks import blended_first_breaks
from diffrefr.methods.blended.gathers import ReceiverGathers, numbers
from diffrefr.methods.blended.separation import FEWEST_SHOTS, Separator, check_fold
from diffrefr.methods.blended.sparse import linear_solver
from diffrefr.methods.blended.trend import shared_arrival
from diffrefr.survey import Floats
from diffrefr.traces.matching import SAME_PLACE, by_traces, station_values
from diffrefr.traces.picking.consistent import predicted_times
from diffrefr.traces.picking.picker import FirstBreaks, Progress
from diffrefr.traces.reflection.moveout import Velocities


@needs_values
def blend_records(records: Records, firing_times: ArrayLike, out: File) -> None:
    """Write a new SEG-Y file of what the shots would have recorded, had they been fired at these
    times in s, one for each gather. It is pseudo-deblended: each trace begins with its own shot."""
    ReceiverGathers(records, firing_times).write(
        lambda blending, traces, _: blending.pseudo_deblend(blending.blend(traces)), out
    )


@needs_values
def deblend(
    records: Records,
    firing_times: ArrayLike,
    out: File,
    *,
    first_breaks: ArrayLike | None = None,
    statics: pd.DataFrame | None = None,
    velocities: ArrayLike | None = None,
    solver: LSQR | CGLS | None = None,
    progress: Progress | None = None,
) -> None:
    """Write a new SEG-Y file in which each trace of pseudo-deblended records holds one shot.

    What is given says where events lie. No static or moveout is left applied.

    Args:
        firing_times: In s, one for each gather.
        first_breaks: In s or NaN for each trace, as ``pick_blended(...).times``. Default: a
            trend with offset, plus a delay for each station.
        statics, velocities: As for :func:`stack`. They flatten the reflections.
        solver: Default: four steps of :class:`LSQR` in each round of reweighting.
        progress: Called with the receivers that are done, and how many there are.
    """
    gathers = ReceiverGathers(records, firing_times)
    check_fold(gathers)
    by_trace, speeds = reflection_moveout(records, statics, velocities)
    if first_breaks is not None:
        times = numbers(first_breaks)
        if times.shape != by_trace.shape or np.isfinite(times).sum() < FEWEST_SHOTS:
            raise InputError(
                f"first_breaks needs a time or NaN for each of {records.traces} traces"
            )
        if np.nanmedian(times) > gathers.time[-1]:
            raise InputError("the first breaks lie beyond the end of the records; are they in s?")
    shared = shared_arrival(records)
    if first_breaks is not None:
        shared = shared._replace(times=predicted_times(records.survey, times))
    separate = Separator(gathers, shared, linear_solver(solver), by_trace, speeds)
    gathers.write(separate, out, progress)


@needs_values
def pick_blended(
    records: Records,
    firing_times: ArrayLike,
    *,
    solver: LSQR | CGLS | None = None,
    progress: Progress | None = None,
) -> FirstBreaks:
    """Pick the first breaks of pseudo-deblended records.

    Args:
        firing_times: In s, one for each gather.
        solver: Has no effect, because the traces are picked without being separated.
        progress: Called with the receivers that are done, and how many there are.

    Returns:
        As :func:`pick_first_breaks`. The ``table`` has a column ``evidence``: ``direct`` where no
        other shot crosses the first break, ``matched`` where the trace's own waveform mostly gives
        the time, and ``inferred`` where neighbouring traces mostly do.
    """
    gathers = ReceiverGathers(records, firing_times)
    linear_solver(solver)  # refuses what is no solver
    return blended_first_breaks(gathers, progress)


def reflection_moveout(
    records: Records, statics: pd.DataFrame | None, velocities: ArrayLike | None
) -> tuple[Floats, Velocities | None]:
    """Each trace's static in s, and the stacking velocities, both checked."""
    speeds = None if velocities is None else Velocities.checked(velocities)
    if statics is None:
        return np.zeros(records.traces), speeds
    if speeds is None:
        raise InputError("statics help to deblend only with stacking velocities; give those too")
    survey = records.survey
    return by_traces(survey, station_values(survey, statics, "total_ms", SAME_PLACE)), speeds
