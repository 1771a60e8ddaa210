"""Blending, picking and deblending whole records, a receiver at a time."""

import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from diffrefr.errors import InputError, needs_values, require
from diffrefr.inversion.solvers import CGLS, LSQR
from diffrefr.io.output import new_file
from diffrefr.io.reading import File
from diffrefr.io.records.records import Records, read_records
from diffrefr.io.records.writing import write_anew, write_changed
from diffrefr.methods.blended.blending import Blending, without_pauses
from diffrefr.methods.blended.first_breaks import pickable
from diffrefr.methods.blended.separation import Separator
from diffrefr.methods.blended.sparse import linear_solver
from diffrefr.methods.blended.trend import SharedArrival, shared_arrival
from diffrefr.survey import Floats, Indices, principal_axis
from diffrefr.traces.matching import SAME_PLACE, by_traces, station_values
from diffrefr.traces.picking.consistent import predicted_times
from diffrefr.traces.picking.picker import FirstBreaks, Progress, pick_first_breaks
from diffrefr.traces.reflection.moveout import Velocities

_FEWEST = 8  # shots that a typical receiver hears
_DISAGREEMENT = 0.05  # of the energy where traces overlap

Change = Callable[[Blending, Floats, Indices], Floats]


@needs_values
def blend_records(records: Records, firing_times: ArrayLike, out: File) -> None:
    """Write a new SEG-Y file of what the shots would have recorded, had they been fired at these
    times in s, one for each gather. It is pseudo-deblended: each trace begins with its own shot."""
    job = _Job(records, firing_times)
    job.write(lambda blending, traces, _: blending.pseudo_deblend(blending.blend(traces)), out)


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
    job = _Job(records, firing_times)
    if statics is not None and velocities is None:
        raise InputError("statics help to deblend only with stacking velocities; give those too")
    speeds = None if velocities is None else Velocities.checked(velocities)
    by_trace, shared = np.zeros(records.traces), job.shared_arrival()
    if statics is not None:
        by_trace = by_traces(
            records.survey, station_values(records.survey, statics, "total_ms", SAME_PLACE)
        )
    if first_breaks is not None:
        times = _numbers(first_breaks)
        if times.shape != by_trace.shape or np.isfinite(times).sum() < _FEWEST:
            raise InputError(
                f"first_breaks needs a time or NaN for each of {records.traces} traces"
            )
        if np.nanmedian(times) > job.time[-1]:
            raise InputError("the first breaks lie beyond the end of the records; are they in s?")
        shared = shared._replace(times=predicted_times(records.survey, times))
    job.write(job.separation(shared, by_trace, speeds, solver), out, progress)


@needs_values
def pick_blended(
    records: Records,
    firing_times: ArrayLike,
    *,
    solver: LSQR | CGLS | None = None,
    progress: Progress | None = None,
) -> FirstBreaks:
    """First breaks of pseudo-deblended records, which are flattened on their trend with offset and
    their stations' delays, cleaned in receiver gathers, and picked. The arguments are as for
    :func:`deblend`."""
    job = _Job(records, firing_times)
    shared, rng = job.shared_arrival(), np.random.default_rng(0)
    separate = job.separation(shared, np.zeros(records.traces), None, solver)
    lost = np.zeros(records.traces, bool)

    def cleaned(blending: Blending, traces: Floats, rows: Indices) -> Floats:
        phase = (job.time - shared.times[rows, None]) / shared.period
        traces = pickable(traces, separate(blending, traces, rows), phase, rng)
        lost[rows] = ~traces.any(axis=1)
        return traces

    with tempfile.TemporaryDirectory() as scratch:
        job.write(cleaned, path := Path(scratch, "cleaned.sgy"), progress, write_anew)
        found = pick_first_breaks(read_records(path), "guided", guide=shared.times)
    buried = f"{lost.sum()} first breaks lie under a stronger shot, and have no pick."
    return replace(found, records=records, warnings=found.warnings + (buried,) * bool(lost.any()))


def _numbers(values: ArrayLike) -> Floats:
    """Empty if they are something else."""
    try:
        return np.asarray(values, np.float64)
    except (TypeError, ValueError):
        return np.zeros(0)


class _Job:
    def __init__(self, records: Records, firing_times: ArrayLike) -> None:
        require(records, Records, "records, as from dr.read_records,")
        self.records, self.time, survey = records, records.common_times(), records.survey
        fired = _numbers(firing_times)
        if fired.shape != (len(records),) or not np.isfinite(fired).all():
            raise InputError(f"each of the {len(records)} gathers needs a firing time in s")
        gaps = np.diff(np.sort(fired))
        if not (gaps < np.ptp(self.time)).any():
            raise InputError(
                f"no two firing times are within a record's {np.ptp(self.time):g} s, so nothing "
                "is blended; are they in s?"
            )
        delays = gaps[gaps < np.ptp(self.time)]
        if len(delays) > 2 and np.ptp(delays) < self.time[1] - self.time[0]:
            raise InputError("the delays are all the same, so nothing tells the shots apart")
        if abs(1e3 * self.time[0] - round(1e3 * self.time[0])) > 1e-6:
            raise InputError("the records' delay must be whole milliseconds, for SEG-Y to hold it")
        self.fired = np.empty(records.traces)
        for number, time in enumerate(fired):
            self.fired[records.rows(number)] = time
        apart = survey.sources.xy[survey.source_index] - survey.receivers.xy[survey.receiver_index]
        if survey.dimensions == 2:
            self.along = np.copysign(survey.offsets, apart @ principal_axis(survey.ground.xy))
        else:
            self.along = survey.offsets
        self.gathers = [rows[np.argsort(self.along[rows])] for rows in records.receiver_gathers()]

    def shared_arrival(self) -> SharedArrival:
        if np.median([len(rows) for rows in self.gathers]) < _FEWEST:
            raise InputError(f"deblending needs {_FEWEST} shots or more into each receiver")
        return shared_arrival(self.records)

    def separation(
        self,
        shared: SharedArrival,
        statics: Floats,
        velocities: Velocities | None,
        solver: LSQR | CGLS | None,
    ) -> Change:
        fold, level = max(map(len, self.gathers)), float(statics.mean())
        separate = Separator(
            self.time, shared.period, fold, linear_solver(solver), velocities, level
        )
        columns = self.along, shared.times, statics, shared.gains

        def change(blending: Blending, traces: Floats, rows: Indices) -> Floats:
            continuous, apart = blending.rejoined(traces)
            if apart.max() > _DISAGREEMENT:
                record, channel = (
                    self.records.fields[k][rows[apart.argmax()]] for k in ("record", "channel")
                )
                raise InputError(
                    f"the firing times do not fit the records: record {record:.0f}, channel "
                    f"{channel:.0f} differs from a trace that it overlaps. Check the times and "
                    "their order, and that no gain, mute or reversal was applied"
                )
            return separate(blending, continuous, traces, *(column[rows] for column in columns))

        return change

    def write(
        self,
        change: Change,
        out: File,
        progress: Progress | None = None,
        writer: Callable[[Path, Records, np.ndarray], None] = write_changed,
    ) -> None:
        records, interval = self.records, self.records.files[0].interval
        shape = records.traces, len(self.time)
        with new_file(Path(out)) as draft:
            changed = np.memmap(
                draft.with_name(f"{draft.name}.samples"), np.float32, "w+", shape=shape
            )
            for done, rows in enumerate(self.gathers, 1):
                traces = records.read(rows).astype(np.float64)
                if (live := np.ptp(traces, axis=1) > 0).any():
                    blending = without_pauses(self.fired[rows[live]], interval, shape[1])
                    changed[rows[live]] = change(blending, traces[live], rows[live])
                if progress:
                    progress(done, len(self.gathers))
            writer(draft, records, changed)
