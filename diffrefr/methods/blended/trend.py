"""Estimate the first arrival that the shots of blended records share, from medians of traces of
similar offset. Interfering shots arrive at random times, so the medians reject them."""

import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.records.records import Records, read_records
from diffrefr.io.records.writing import write_segy
from diffrefr.methods.blended.delays import station_delays
from diffrefr.survey import Floats, Indices
from diffrefr.traces.offset_curve import offset_curve
from diffrefr.traces.picking.picker import pick_first_breaks
from diffrefr.traces.signals import TINY, period_after, period_of, sampled, shifted

_BINS = 60  # of offset, at most
_ALIKE = 30  # traces in one, from this to twice as many
_QUIET, _QUIET_SAMPLES = 0.4, 16  # the share of those in a median, and the samples to judge them by
# Over time by offset, which the slowness of a first arrival does not exceed. The time may be early.
_SLOWNESSES = np.linspace(0, 1.4, 29)
_AROUND = np.linspace(-0.5, 2, 41)  # periods from a rough onset, in which a slowness is judged
_NEAREST = 0.01, 0.04  # quantiles of offset, between which the direct wave is measured
_APART = 1.5  # the least ratio of those two offsets
_DIRECT = 0.75  # of its time: the least that its moveout explains, and the most of a later wave's


class SharedArrival(NamedTuple):
    """A rough first arrival for every trace.

    Attributes:
        times, gains: Its time in s, and its relative amplitude.
        period: Its dominant period, s.
        lead: How much the direct wave precedes the trend plus the station delays, s.
        doubt: How much it may precede them, where the direct wave could not be measured, s.
    """

    times: Floats
    gains: Floats
    period: float
    lead: Floats
    doubt: Floats


def shared_arrival(records: Records) -> SharedArrival:
    """Estimate a trend with offset plus station delays. The delays and the moveout smear the
    medians and make their onsets early, so the trend is estimated again with both removed."""
    live = np.flatnonzero(records.fields["live"])
    outward = live[np.argsort(records.survey.offsets[live], kind="stable")]
    none = np.zeros(records.traces)
    rough = _by_offset(records, outward, _by_offset(records, outward, None, none), none)
    delays = station_delays(records, outward, rough.times, rough.period)
    sharp = _by_offset(records, outward, rough, delays)
    return _with_direct_wave(sharp, delays, records.survey.offsets, outward)


def _with_direct_wave(
    arrival: SharedArrival, delays: Floats, offsets: Floats, outward: Indices
) -> SharedArrival:
    """Add the ``delays``, but not to the direct wave, which thick weathering does not delay.

    That is the start of the trend, if it points at the origin and a faster wave overtakes it.
    Otherwise too few traces show it, and the nearest may or may not be delayed.
    """
    trend, delayed = arrival.times, arrival.times + delays
    places = (len(outward) * np.array([*_NEAREST, 0.5])).astype(int)
    farther = np.searchsorted(offsets[outward], _APART * offsets[outward[places[0]]], "right")
    places[1] = np.clip(farther, places[1], places[2])
    first, second, middle = outward[places]
    slowness = (trend[second] - trend[first]) / (offsets[second] - offsets[first] + TINY)
    line = trend[first] + slowness * (offsets - offsets[first])
    through_origin = slowness * offsets[second] > _DIRECT * trend[second]
    if through_origin and trend[middle] < _DIRECT * line[middle]:
        lead = np.maximum(delayed - line, 0)
        return arrival._replace(times=delayed - lead, lead=lead)
    chord = trend[first] * offsets / (offsets[first] + TINY)
    doubt = (np.abs(delays) + np.maximum(trend - chord, 0)) * (offsets <= offsets[second])
    return arrival._replace(times=delayed, doubt=doubt)


def _by_offset(
    records: Records, outward: Indices, rough: SharedArrival | None, delays: Floats
) -> SharedArrival:
    offsets, time = records.survey.offsets, records.common_times()
    runs = np.array_split(outward, np.clip(len(outward) // _ALIKE, 1, _BINS))
    runs = [np.sort(run[max(len(run) // 2 - _ALIKE, 0) :][: 2 * _ALIKE]) for run in runs]
    medians = np.array([_median(records, run, rough, delays) for run in runs])
    at = np.array([np.median(offsets[run]) for run in runs])
    onsets = _picked(medians, at, time)
    if (seen := np.isfinite(onsets)).sum() < 3:
        raise InputError(f"{records.name} shows no first arrival that its shots share")
    # The bulk of a trace's events sets its amplitude, and not the strongest.
    at, sizes = at[seen], np.log(np.quantile(np.abs(medians[seen]), 0.9, axis=1) + TINY)
    times = offset_curve(at, onsets[seen], offsets)
    near = 0.02 * offsets.max()  # within which a power of the offset stops rising
    distance, decay = np.log(offsets + near), np.polyfit(np.log(at + near), sizes, 1)[0]
    gains = np.exp(np.clip(decay, -2, 0) * (distance - np.median(distance)))
    interval = time[1] - time[0]
    period = interval * _period(medians[seen], (onsets[seen] - time[0]) / interval)
    return SharedArrival(times, gains, period, *np.zeros((2, len(times))))


def _quietest(traces: np.ndarray, time: Floats, until: float) -> Indices:
    """The traces that are quietest from just before their shots fire ``until`` a time, s."""
    fired, stop = map(int, np.searchsorted(time, [0, until]))
    start = max(fired - _QUIET_SAMPLES, 0)
    level = traces[:, start : max(stop, start + _QUIET_SAMPLES)].std(axis=1)
    level[np.ptp(traces, axis=1) == 0] = np.inf
    return np.argsort(level, kind="stable")[: int(np.ceil(_QUIET * len(traces)))]


def _median(records: Records, run: Indices, rough: SharedArrival | None, delays: Floats) -> Floats:
    """The median of the quietest traces in a run of similar offsets. Given a ``rough`` arrival,
    their ``delays`` are removed first, and they are moved to the median offset at the slowness that
    gives the strongest median."""
    traces, time, offsets = records.read(run), records.common_times(), records.survey.offsets[run]
    if rough is None:
        return np.median(traces[_quietest(traces, time, 0)], axis=0)
    onset, middle, interval = np.median(rough.times[run]), np.median(offsets), time[1] - time[0]
    quiet = _quietest(traces, time, rough.times[run].min() - rough.period / 2)
    traces, apart = traces[quiet], (offsets[quiet] - middle) / (middle + TINY)
    late = (np.outer(_SLOWNESSES, onset * apart) + delays[run[quiet]]) / interval
    around = (onset + rough.period * _AROUND - time[0]) / interval
    powers = [np.median(sampled(traces, around + by[:, None]), axis=0).var() for by in late]
    return np.median(shifted(traces, -late[np.argmax(powers)]), axis=0)


def _picked(medians: Floats, offsets: Floats, time: Floats) -> Floats:
    """The first breaks of the medians, picked as one shot gather."""
    count = len(medians)
    fields = {9: np.ones(count), 13: np.arange(count) + 1, 71: np.array(-100), 81: 100 * offsets}
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "medians.sgy")
        write_segy(path, [(medians, fields)], medians.shape, time[1] - time[0], "Medians")
        try:
            return pick_first_breaks(read_records(path, delay=time[0])).times
        except InputError:  # no arrival, which the caller reports under the records' own name
            return np.full(count, np.nan)


def _period(medians: Floats, onsets: Floats) -> float:
    """The dominant period of the two periods around the onsets, in samples."""
    period = period_of(medians - medians.mean(axis=1, keepdims=True))
    return period_after(medians, onsets, period_after(medians, onsets, period))
