"""Estimate how much each shot and receiver delays the first arrival of blended records.

A station delays all of its traces alike, while the interfering shots arrive at random times. The
interference therefore cancels in the sum of the station's correlations with traces of similar
offset.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from diffrefr.io.records.records import Records
from diffrefr.survey import Floats, Indices
from diffrefr.traces.signals import peaks, sampled, unit_rows

_STEPS = 12  # to a period
_BEFORE, _AFTER, _REACH = 6, 12, 9  # steps: the window around an arrival, and the largest delay
_LAGS = np.arange(-_REACH, _REACH + 1)
_GROUPS, _LARGEST = 8, 5000  # of like offset: how many at least, and the traces in one at most
_ROUNDS = 3


def station_delays(records: Records, outward: Indices, trend: Floats, period: float) -> Floats:
    """For each trace, by how much its shot and its receiver put it after the ``trend``, s.
    ``outward`` has the live traces in order of offset."""
    survey, pieces = records.survey, _pieces(records, trend, period)
    groups = np.array_split(outward, max(_GROUPS, len(outward) // _LARGEST))
    by_shot, by_receiver = np.zeros((2, records.traces))
    likeness = np.zeros((records.traces, len(_LAGS)), np.float32)
    for _ in range(_ROUNDS):
        for rows in groups:
            likeness[rows] = _likeness(pieces[rows], by_shot[rows] + by_receiver[rows])
        by_shot = _best_lags(likeness, survey.source_index, by_receiver)
        by_receiver = _best_lags(likeness, survey.receiver_index, by_shot)
    return (by_shot + by_receiver) * period / _STEPS


def _pieces(records: Records, trend: Floats, period: float) -> np.ndarray:
    """A window of each trace around its trend time, resampled to ``_STEPS`` per period."""
    start, interval = records.common_times()[0], records.files[0].interval
    step = period / _STEPS / interval
    around = step * np.arange(-_BEFORE - _REACH, _AFTER + _REACH + 1)
    pieces = np.zeros((records.traces, len(around)), np.float32)
    for rows in map(records.rows, range(len(records))):
        smooth = ndimage.gaussian_filter1d(records.read(rows), step / 2)
        pieces[rows] = sampled(smooth, (trend[rows, None] - start) / interval + around)
    return pieces


def _likeness(pieces: np.ndarray, lags: Floats) -> np.ndarray:
    """Correlate each window, at every lag, with the median of all windows at their own ``lags``."""
    moved = unit_rows(sliding_window_view(pieces, _BEFORE + _AFTER + 1, axis=1))
    own = np.round(lags).astype(int).clip(-_REACH, _REACH) + _REACH
    return moved @ unit_rows(np.median(moved[np.arange(len(own)), own], axis=0))


def _best_lags(likeness: np.ndarray, station: Indices, others: Floats) -> Floats:
    """The best lag of each trace's station, given the lags of the stations at the other ends."""
    total = np.zeros((station.max() + 1, len(_LAGS)))
    np.add.at(total, station, sampled(likeness, others[:, None] + _LAGS + _REACH))
    return np.where(total.max(axis=1) > 0, peaks(total) - _REACH, 0.0)[station]
