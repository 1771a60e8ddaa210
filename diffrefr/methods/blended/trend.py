"""What the shots of blended records share, from medians of traces of like offset. Other shots come
at random times, and so drop out of those."""

from typing import NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.io.records.records import Records
from diffrefr.methods.blended.delays import station_delays
from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking.search import concave_trend, tracked
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.signals import TINY, shifted

_BINS = 60  # of offset, at most
_ALIKE = 30  # traces in one, from this to twice as many


class SharedArrival(NamedTuple):
    """For each trace its first break in s and its amplitude, roughly; and their period, s."""

    times: Floats
    gains: Floats
    period: float


def shared_arrival(records: Records) -> SharedArrival:
    """A trend with offset, plus the stations' delays. Those smear the medians and make their onsets
    early, so the trend is taken again without them."""
    live = np.flatnonzero(records.fields["live"])
    outward = live[np.argsort(records.survey.offsets[live], kind="stable")]
    rough = _by_offset(records, outward, np.zeros(records.traces))
    delays = station_delays(records, outward, rough.times, rough.period)
    sharp = _by_offset(records, outward, delays)
    return sharp._replace(times=sharp.times + delays)


def _by_offset(records: Records, outward: Indices, delays: Floats) -> SharedArrival:
    offsets, time = records.survey.offsets, records.common_times()
    runs = np.array_split(outward, np.clip(len(outward) // _ALIKE, 1, _BINS))
    runs = [np.sort(run[max(len(run) // 2 - _ALIKE, 0) :][: 2 * _ALIKE]) for run in runs]
    later = -delays / (time[1] - time[0])
    medians = np.array([np.median(shifted(records.read(run), later[run]), axis=0) for run in runs])
    at = np.array([np.median(offsets[run]) for run in runs])
    panel, onsets = tracked(Panel.of(medians, time[1] - time[0], np.full(len(at), time[0]), at))
    if (seen := np.isfinite(onsets.error)).sum() < 3:
        raise InputError(f"{records.name} shows no first arrival that its shots share")
    # The bulk of a trace's events sets its amplitude, and not the strongest.
    at, sizes = at[seen], np.log(np.quantile(np.abs(medians[seen]), 0.9, axis=1) + TINY)
    trend = concave_trend(at, panel.seconds(onsets.at[seen]))
    near = 0.02 * offsets.max()  # within which a power of the offset stops rising
    distance, decay = np.log(offsets + near), np.polyfit(np.log(at + near), sizes, 1)[0]
    gains = np.exp(np.clip(decay, -2, 0) * (distance - np.median(distance)))
    # Few traces have the longest offsets, so those lie well beyond the last median.
    onward = np.polyfit(at[len(at) // 2 :], trend[len(at) // 2 :], 1)[0]
    times = np.interp(offsets, np.r_[0, at], np.r_[0, trend])
    times += onward * np.maximum(offsets - at[-1], 0)
    return SharedArrival(times, gains, panel.period * panel.interval)
