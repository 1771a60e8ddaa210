"""The waveform after an onset: its peaks and troughs, its polarity, and where another matches it.

Times are in samples.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from diffrefr.survey import Floats
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.signals import TINY, best_path, peaks, sampled, unit_rows, windows

# Lengths in periods.
_BEFORE, _AFTER = 0.3, 0.5  # the correlation window around an onset
_SNAP = 0.4  # within which an extremum is sought
_SAME_SWING = 1 / 6
_SOUGHT = 1.1  # after an onset, within which its first peak and trough lie
_LEAD = 1.0  # on either side of an onset, over which a trace is compared with its neighbours
_LONGEST = 2.0  # the longest first swing, in case the period was underestimated
_STATIC = 1.0  # the largest static of one station alone
_SAME_ONSET = 0.05
_CREST = 0.25  # after an onset
_NOISE = 2.0  # before an onset, over which the noise is measured

_PIXELS = 30  # to a period, at which a swing is read
_CLEAN = 4.0  # a swing over the noise, at which its own time counts as much as the stack's
_NOTABLE = 0.25  # of the largest swing soon after an onset
_FAINT = 0.05  # of that largest swing, the least that counts as a first one
_COPY, _CLEARER = 0.9, 3.0  # the correlation of a copy, and how many times nearer to 1 it must be
_STACKED = 2.0  # traces, the standard deviation of the weights of a stack
_NEIGHBOURS = np.array([1, 1, 1, 0, 1, 1, 1]) / 6  # the traces with which one is compared


def extremum_near(panel: Panel, at: Floats, sign: float) -> Floats:
    """Find the nearby peak, or for a negative ``sign`` the trough."""
    reach = int(_SNAP * panel.period) + 1
    return np.round(at) - reach + peaks(sign * windows(panel.smoothed, at, -reach, reach + 1))


def first_extremum(panel: Panel, onset: Floats, signs: Floats) -> tuple[Floats, Floats]:
    """Find the first notable peak after each onset, or for a negative sign the trough.

    The swing is chosen on the stack of the neighbouring traces, where noise makes no crest of its
    own. Its time is that on the trace itself if the trace is clean, and nearer to the stack's the
    noisier it is. Also returns how far those two are apart.
    """
    pieces, step = signs[:, None] * _first_cycles(panel, onset), panel.period / _PIXELS
    stacks = _stacks(pieces)
    inner = stacks[:, 1:-1]
    crest = (inner >= stacks[:, :-2]) & (inner > stacks[:, 2:])
    crest &= inner >= _NOTABLE * inner.max(axis=1, keepdims=True)
    first = 1 + np.where(crest.any(axis=1), crest.argmax(axis=1), inner.argmax(axis=1))
    reach = round(_SAME_SWING * _PIXELS)
    shared = first - 1 + peaks(windows(stacks, first, -1, 2))
    swing = windows(pieces, first, -reach, reach + 1)
    apart = first - reach + peaks(swing) - shared
    noise = windows(panel.smoothed, onset, -int(_NOISE * panel.period), 0).std(axis=1)
    own = 1 / (1 + (_CLEAN * noise / (swing.max(axis=1).clip(0) + TINY)).clip(max=_PIXELS) ** 2)
    return onset + step * (shared + own * apart - 1), step * np.abs(apart)


def first_swing_share(panel: Panel, onset: Floats) -> Floats:
    """The size of the first swing over that of the second, on the stack of neighbouring traces."""
    stacks = _stacks(_first_cycles(panel, onset))
    stacks *= np.sign(stacks[:, : round(_CREST * _PIXELS)].sum(axis=1, keepdims=True))
    first, second = stacks[:, : _PIXELS // 2].max(axis=1), -stacks.min(axis=1)
    return first / (np.maximum(first, second) + TINY)


def first_swing_width(panel: Panel, onset: Floats) -> float:
    """The median time for which the first swing is over a quarter of its height, on stacks."""
    lead, step = round(_LEAD * _PIXELS), panel.period / _PIXELS
    stacks = _stacks(_pieces(panel, onset, _LEAD, _LONGEST))
    noise = np.median(stacks[:, :lead].std(axis=1))
    stacks = stacks[:, lead:]
    first = (np.abs(stacks) > max(_CLEAN * noise, _FAINT)).argmax(axis=1)[:, None]
    stacks *= np.sign(np.take_along_axis(stacks, first, axis=1))
    over = np.cumsum((stacks < 0) & (np.arange(stacks.shape[1]) > first), axis=1) > 0
    swing = np.where(over, 0, stacks)
    return step * float(np.median((swing > _NOTABLE * swing.max(axis=1)[:, None]).sum(axis=1)))


def lone_statics(panel: Panel, onset: Floats) -> Floats:
    """Find statics that affect one trace alone. Returns the lag at which each trace clearly matches
    its neighbours, or 0 if it already matches them at its ``onset``."""
    reach = round(_STATIC * _PIXELS)
    pieces = _pieces(panel, onset, _STATIC + _LEAD, _STATIC + _LEAD)
    lagged = sliding_window_view(pieces, pieces.shape[1] - 2 * reach, axis=1)
    pilots = ndimage.convolve1d(unit_rows(lagged[:, reach]), _NEIGHBOURS, axis=0, mode="constant")
    likeness = np.einsum("nlk,nk->nl", unit_rows(lagged), unit_rows(pilots))
    lags, near = peaks(likeness) - reach, round(_SAME_ONSET * _PIXELS)
    here = np.abs(likeness[:, reach - near : reach + near + 1]).max(axis=1)
    best = likeness.max(axis=1)
    moved = (best > _COPY) & (1 - here > _CLEARER * (1 - best)) & (np.abs(lags) > 2 * near)
    return np.where(moved, lags * panel.period / _PIXELS, 0.0)


def agreement(panel: Panel, onset: Floats) -> Floats:
    """Correlate each trace's first swing with its neighbours'. A reversed one gives near -1."""
    pieces = unit_rows(windows(panel.traces, onset, *_span(panel)))
    pilots = ndimage.convolve1d(pieces, _NEIGHBOURS, axis=0, mode="constant")
    return (pieces * pilots).sum(axis=1).astype(np.float64)


def wavelets(panel: Panel, at: Floats) -> np.ndarray:
    return unit_rows(windows(panel.filtered, at, *_span(panel)))


def correlated(panel: Panel, guide: Floats, waveform: Floats) -> Floats:
    """Find where the traces are most like a waveform, on a smooth path within half a period."""
    (start, stop), lags = _span(panel), int(panel.period / 2) + 1
    pilot = np.interp(np.linspace(0, 1, stop - start), np.linspace(0, 1, len(waveform)), waveform)
    pieces = windows(panel.filtered, guide, start - lags, stop + lags)
    scores = unit_rows(sliding_window_view(pieces, stop - start, axis=1)) @ unit_rows(pilot)
    path = best_path(scores, np.zeros(len(guide), int), 1 / panel.period, 1.0)
    near = np.abs(np.arange(2 * lags + 1) - path[:, None]) <= _SAME_SWING * panel.period
    return np.round(guide) - lags + peaks(np.where(near, scores, -1))


def _first_cycles(panel: Panel, onset: Floats) -> np.ndarray:
    """The first cycle of each trace, from one pixel before its onset, less its earlier mean."""
    return _pieces(panel, onset, _BEFORE, _SOUGHT)[:, round(_BEFORE * _PIXELS) - 1 :]


def _pieces(panel: Panel, onset: Floats, before: float, after: float) -> np.ndarray:
    """So many periods around each onset, in pixels, less the mean of those before it."""
    lead = round(before * _PIXELS)
    pixels = np.arange(-lead, round(after * _PIXELS))
    pieces = sampled(panel.smoothed, onset[:, None] + panel.period / _PIXELS * pixels)
    return pieces - pieces[:, :lead].mean(axis=1, keepdims=True)


def _stacks(pieces: np.ndarray) -> np.ndarray:
    sizes = np.abs(pieces).max(axis=1, keepdims=True) + TINY
    return ndimage.gaussian_filter1d(pieces / sizes, _STACKED, axis=0, mode="constant")


def _span(panel: Panel) -> tuple[int, int]:
    return -int(_BEFORE * panel.period) - 1, int(_AFTER * panel.period) + 1
