"""The likelihood of a first break's time on a trace that other shots cross.

Traces of like offset and midpoint, reciprocal ones too, give the waveform to expect. A
prediction-error filter whitens what else the trace holds before the waveform is matched.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree
from scipy.special import log_ndtr

from diffrefr.methods.blended.kriging import receiver_spacing
from diffrefr.survey import Floats, Indices, Survey
from diffrefr.traces.signals import TINY, sampled

STEPS = 16  # samples to a period, in which the next four lines count
HALF = 72  # of the piece that is kept of each trace
_BEFORE, _AFTER = 40, 20  # the window around a first break in which noise is measured
_REACH = 12  # the largest lag
_ORDER = 4  # of the prediction-error filter
LAGS = np.arange(-_REACH, _REACH + 0.1, 0.25)
_NEIGHBOURS = 24  # traces in an expected waveform
_ALONG = 0.25  # a change of midpoint alters a waveform this much, beside as large a one of offset
_MISMATCH = 0.3  # of a waveform, by which neighbours differ
_GAIN_SPREAD = 0.5  # of an amplitude, by which neighbours differ
_PREWHITENING = 1e-3
_CHUNK = 2000  # traces


class Match(NamedTuple):
    """For each trace: at each of ``LAGS`` the log of the odds of an arrival against none, and the
    amplitude that fits best; and the RMS of the rest of the trace."""

    odds: Floats
    amplitudes: Floats
    noise: Floats


class MatchedFilter:
    """``pieces`` are the traces ``rows`` at ``STEPS`` to a period, ``HALF`` on each side of a first
    guess. ``gains`` are their rough amplitudes."""

    def __init__(self, survey: Survey, rows: Indices, pieces: np.ndarray, gains: Floats) -> None:
        self.pieces = pieces / gains[:, None]
        self.pieces /= np.median(np.abs(self.pieces).max(axis=1)) + TINY
        shots = survey.sources.xy[survey.source_index[rows]]
        middle = (shots + survey.receivers.xy[survey.receiver_index[rows]]) / 2
        points = np.column_stack([survey.offsets[rows], _ALONG * middle]) / receiver_spacing(survey)
        distance, found = KDTree(points).query(points, min(_NEIGHBOURS + 1, len(rows)))
        self.neighbours = found
        self.nearness = (found != np.arange(len(rows))[:, None]) / (1 + distance**2)
        self.amplitudes, self.weights = np.ones(len(rows)), np.zeros(len(rows))

    def begin(self, onsets: Floats) -> None:
        """Take amplitudes and noise from the traces as they are, at ``onsets`` in steps."""
        aligned = self._aligned(onsets)
        noise = _rms(aligned[:, : _BEFORE - STEPS // 2])
        self.amplitudes = _rms(aligned[:, _BEFORE : _BEFORE + _AFTER]) + TINY
        self._weigh(noise)

    def match(self, onsets: Floats) -> Match:
        """Match every trace around ``onsets``, which align its neighbours too."""
        aligned = self._aligned(onsets)
        shapes = aligned / self.amplitudes[:, None]
        shapes *= np.interp(np.arange(shapes.shape[1]) - _BEFORE, [-STEPS / 4, 0], [0, 1])
        parts = []
        for rows in np.array_split(np.arange(len(aligned)), 1 + len(aligned) // _CHUNK):
            others = self.neighbours[rows]
            weights = self.nearness[rows] * self.weights[others] + TINY
            weights /= weights.sum(axis=1, keepdims=True)
            expected = np.exp((weights * np.log(self.amplitudes[others])).sum(axis=1))
            waveforms = np.einsum("nk,nks->ns", weights, shapes[others])
            waveforms /= _rms(waveforms[:, _BEFORE : _BEFORE + _AFTER])[:, None] + TINY
            parts.append(_matched(aligned[rows, : _BEFORE + _AFTER], waveforms, expected))
        return Match(*map(np.concatenate, zip(*parts, strict=True)))

    def update(self, match: Match, chances: Floats) -> None:
        """Keep each trace's amplitude and noise, given the ``chances`` of the lags."""
        self.amplitudes = (chances * match.amplitudes).sum(axis=1) + TINY
        self._weigh(match.noise)

    def _weigh(self, noise: Floats) -> None:
        usual = np.median(self.amplitudes[self.neighbours], axis=1)
        self.weights = 1 / (_MISMATCH**2 + (noise / np.minimum(self.amplitudes, usual)) ** 2) ** 2

    def _aligned(self, onsets: Floats) -> np.ndarray:
        around = np.arange(-_BEFORE, _AFTER + _REACH + 2)
        aligned = sampled(self.pieces, HALF + onsets[:, None] + around)
        return aligned - aligned[:, :_BEFORE].mean(axis=1, keepdims=True)


def _matched(traces: Floats, waveforms: Floats, expected: Floats) -> Match:
    count = traces.shape[1]
    first = waveforms[:, :count]
    fitted = np.clip((traces * first).sum(axis=1) / _AFTER, 0, 2 * expected)
    rest = traces - fitted[:, None] * first
    filters = _prediction_error_filters(rest)
    power = _rms(_filtered(rest, filters))[:, None] ** 2
    data, model = _filtered(traces, filters), _filtered(waveforms, filters)
    places = (np.arange(data.shape[1]) - LAGS[:, None]).ravel()
    moved = sampled(model, np.tile(places, (len(model), 1))).reshape(len(model), len(LAGS), -1)
    # The amplitude has a normal prior, cut off at zero, and is integrated out.
    prior = 1 / (_GAIN_SPREAD * expected[:, None]) ** 2
    precision = (moved**2).sum(axis=2) / (power + TINY) + prior
    pull = np.einsum("nls,ns->nl", moved, data) / (power + TINY) + prior * expected[:, None]
    amplitudes = pull / precision
    odds = (pull * amplitudes - 1 / _GAIN_SPREAD**2 + np.log(prior / precision)) / 2
    odds += log_ndtr(amplitudes * np.sqrt(precision))
    return Match(odds, np.maximum(amplitudes, 0.1 * expected[:, None]), _rms(rest))


def _prediction_error_filters(traces: Floats) -> Floats:
    """For each trace, by least squares forward and backward. The newest sample comes last."""
    lagged = sliding_window_view(traces, _ORDER + 1, axis=1)
    products = lagged.transpose(0, 2, 1) @ lagged
    products = products + products[:, ::-1, ::-1]
    damping = (_PREWHITENING * products[:, :1, :1] + TINY) * np.eye(_ORDER)
    past = np.linalg.solve(products[:, :-1, :-1] + damping, products[:, :-1, -1:])[..., 0]
    return np.column_stack([-past, np.ones(len(traces))])


def _filtered(traces: Floats, filters: Floats) -> Floats:
    return np.einsum("nsk,nk->ns", sliding_window_view(traces, _ORDER + 1, axis=1), filters)


def _rms(rows: np.ndarray) -> Floats:
    return np.sqrt(np.mean(rows**2, axis=1, dtype=np.float64))
