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
    """Simulate blended acquisition from ordinary shot records, and write the result as SEG-Y.

    The shots are summed at each receiver as if they had been fired at the given times. The output
    is pseudo-deblended: each trace begins at its own shot's firing time, and also holds the shots
    that overlap it. See :doc:`/guides/blended`.

    Parameters
    ----------
    records : Records
        The unblended shot records, from `read_records`.
    firing_times : array_like, shape (n_gathers,)
        The firing time of each gather's shot, in s from any instant.
    out : str or path-like
        The new SEG-Y file, which must not exist.

    Raises
    ------
    InputError
        If no two shots overlap, or all delays between shots are the same.

    See Also
    --------
    deblend, pick_blended, Blending

    Examples
    --------
    Fire twelve shots in pairs, with random delays. Each record gains the energy of its partner:

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> import numpy as np
    >>> fired = 10.0 * (np.arange(12) % 6) + np.random.default_rng(0).uniform(0, 0.4, 12)
    >>> dr.blend_records(records, fired, "blended.sgy")
    >>> blended = dr.read_records("blended.sgy")
    >>> bool(blended[0].samples.std() > 1.2 * records[0].samples.std())
    True
    """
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
    """Separate the shots of blended records, and write a SEG-Y file with one shot in each trace.

    In a receiver gather, each trace's own shot is coherent, while the other shots arrive at random
    times. Sparse Radon transforms model the coherent part. The optional first breaks, statics and
    velocities only help to flatten events: no static or moveout is left applied. Under a much
    stronger shot a weak trace stays mostly noise, so pick with `pick_blended` rather than on this
    output. See :doc:`/guides/blended`.

    Parameters
    ----------
    records : Records
        Pseudo-deblended records, from `read_records`. Each trace must be cut from the continuous
        record at its shot's firing time, with no gain or mute.
    firing_times : array_like, shape (n_gathers,)
        The firing time of each gather's shot, in s from any instant.
    out : str or path-like
        The new SEG-Y file, which must not exist.
    first_breaks : array_like, shape (n_traces,), optional
        A first-break time in s, or NaN, for each trace, such as ``pick_blended(...).times``.
        Default: a trend with offset plus a delay for each station, estimated from the records.
    statics : pandas.DataFrame, optional
        Statics that flatten the reflections, as from `station_statics`. They require `velocities`.
        Default: none.
    velocities : array_like, shape (n, 2), optional
        Rows of a two-way time in s and a stacking velocity in m/s. They add a parabolic Radon
        transform for the reflections, which are otherwise separated less well. Default: none.
    solver : LSQR or CGLS, optional
        The linear solver in each round of reweighting. Default: four iterations of `LSQR`.
    progress : callable, optional
        Called as ``progress(done, total)`` after each receiver.

    Raises
    ------
    InputError
        If the firing times do not fit the records, or a typical receiver has fewer than eight
        shots.

    References
    ----------
    Law (2021), thesis, University of Calgary, chapter 5.

    Examples
    --------
    Deblending removes most of the interference from the other shots:

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> import numpy as np
    >>> fired = 10.0 * (np.arange(12) % 6) + np.random.default_rng(0).uniform(0, 0.4, 12)
    >>> dr.blend_records(records, fired, "blended.sgy")
    >>> blended = dr.read_records("blended.sgy")
    >>> dr.deblend(blended, fired, "deblended.sgy")
    >>> before = blended[0].samples - records[0].samples
    >>> after = dr.read_records("deblended.sgy")[0].samples - records[0].samples
    >>> bool(after.std() < 0.5 * before.std())
    True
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
    """Pick the first breaks of blended records, including those hidden by another shot.

    First breaks that no other shot crosses are picked by `pick_first_breaks`. The rest are timed by
    combining a matched filter on the trace with a prediction from the neighbouring traces. Triggers
    are not corrected. See :doc:`/guides/blended`.

    Parameters
    ----------
    records : Records
        Pseudo-deblended records, from `read_records`. Each trace must be cut from the continuous
        record at its shot's firing time, with no gain or mute.
    firing_times : array_like, shape (n_gathers,)
        The firing time of each gather's shot, in s from any instant.
    solver : LSQR or CGLS, optional
        Has no effect, because the traces are picked without being separated.
    progress : callable, optional
        Called as ``progress(done, total)`` after each receiver.

    Returns
    -------
    FirstBreaks
        The ``times``, ``errors``, ``survey``, ``table``, ``warnings`` and ``notes``, as from
        `pick_first_breaks`. The table has a further column, ``evidence``:

        - ``direct``: no other shot crosses the first break, so it was picked as usual.
        - ``matched``: the time comes mostly from the trace's own waveform.
        - ``inferred``: the time comes mostly from neighbouring traces, and may be pure
          interpolation.

    Raises
    ------
    InputError
        If the firing times do not fit the records.

    Examples
    --------
    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> import numpy as np
    >>> fired = 10.0 * (np.arange(12) % 6) + np.random.default_rng(0).uniform(0, 0.4, 12)
    >>> dr.blend_records(records, fired, "blended.sgy")
    >>> blended = dr.read_records("blended.sgy")
    >>> breaks = dr.pick_blended(blended, fired)
    >>> sorted(set(breaks.table.evidence))
    ['direct', 'inferred', 'matched']
    >>> bool(np.nanmean(abs(breaks.times - dr.traveltimes(earth, survey))) < 0.002)
    True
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
