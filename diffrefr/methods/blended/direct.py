"""The usual picker's first breaks, on those traces of blended records where no other shot crosses
them."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.records.records import read_records
from diffrefr.io.records.writing import write_anew
from diffrefr.methods.blended.blending import Blending
from diffrefr.methods.blended.gathers import ReceiverGathers
from diffrefr.methods.blended.kriging import Times
from diffrefr.methods.blended.trend import SharedArrival
from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking.picker import Progress, pick_first_breaks
from diffrefr.traces.picking.preprocessing import Preprocessing

_CLEAR = 0.005  # the RMS of earlier shots that leaves a first break clear, over its amplitude
_LEAD = np.linspace(-1, 0, 16, endpoint=False)  # periods from a firing, at which that is measured
_REACH = 0.75  # periods from the shared arrival, beyond which a pick is of something else
_FEWEST_SAMPLES = 4  # in which a trace's noise is measured


def direct_picks(
    gathers: ReceiverGathers, shared: SharedArrival, progress: Progress | None = None
) -> Times:
    """Pick the traces whose first break is clear. The variance is infinite on the others."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "clear.sgy")
        gathers.write(partial(_clear_traces, gathers, shared), path, progress, write_anew)
        clear = read_records(path, delay=gathers.time[0])
        try:  # The times must stay on the clock of the firing times, so no trigger is corrected.
            found = pick_first_breaks(clear, preprocessing=Preprocessing(triggers={}))
        except InputError:  # no trace is clear, so the shared arrival is the only start
            return Times(np.zeros(clear.traces), np.full(clear.traces, np.inf))
    picked = np.abs(found.times - shared.times) < _REACH * shared.period
    return Times(np.where(picked, found.times, 0), np.where(picked, found.errors**2, np.inf))


def _clear_traces(
    gathers: ReceiverGathers,
    shared: SharedArrival,
    blending: Blending,
    traces: Floats,
    rows: Indices,
) -> Floats:
    """One receiver's traces up to the arrival of the next shot, or zeros if they are not clear."""
    time, period, own = gathers.time, shared.period, shared.times[rows, None]
    # When each other shot fires and arrives, on the clock of each trace.
    fires = gathers.fired[rows] - gathers.fired[rows, None]
    np.fill_diagonal(fires, np.inf)
    arrives = fires + own.T
    crossed = ((arrives > -period) & (arrives < own + period)).any(axis=1)
    ringing = ((arrives <= -period) & (fires + time[-1] > 0)).any(axis=1)
    record = gathers.continuous(blending, traces, rows)
    before = gathers.cut(blending, record, period * _LEAD).std(axis=1)
    size = np.abs(traces * (time > 0) * (time < own + period / 2)).max(axis=1)
    clear = ~crossed & (~ringing | (before < _CLEAR * size))

    # A later shot may begin more strongly than this one, and would draw the picks. It gives way to
    # noise, because the picker measures a trace's noise where that is quietest.
    following = np.where(arrives > own, arrives, np.inf).min(axis=1, keepdims=True)
    kept = np.clip((following - time) / period, 0, 1)
    count = min(max(round(period / gathers.interval), _FEWEST_SAMPLES), len(time))
    windows = traces[:, : len(time) // count * count].reshape(len(rows), -1, count)
    quietest = windows.std(axis=2).min(axis=1, keepdims=True)
    noise = quietest * np.random.default_rng(rows[0]).normal(size=traces.shape)
    return clear[:, None] * (kept * traces + (1 - kept) * noise)
