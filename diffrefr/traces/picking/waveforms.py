"""The waveform after an onset: its peaks and troughs, its polarity, and where another matches it.

Times are in samples.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from diffrefr.survey import Floats
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.signals import TINY, best_path, peaks, unit_rows, windows

# Periods.
_BEFORE, _AFTER = 0.3, 0.5  # an onset, that are correlated
_SNAP = 0.4  # within which an extremum is sought
_SAME_SWING = 1 / 6
_SOUGHT = 1.1  # after an onset, within which its first peak and trough lie

_NOTABLE = 0.25  # of the largest swing in that time
_STACKED = 2.0  # traces, the standard deviation of the weights of a stack
_NEIGHBOURS = np.array([1, 1, 1, 0, 1, 1, 1]) / 6  # the traces with which one is compared


def extremum_near(panel: Panel, at: Floats, sign: float) -> Floats:
    """Find the nearby peak, or for a negative ``sign`` the trough."""
    reach = int(_SNAP * panel.period) + 1
    return np.round(at) - reach + peaks(sign * windows(panel.filtered, at, -reach, reach + 1))


def first_extremum(panel: Panel, onset: Floats, signs: Floats) -> Floats:
    """Find the first notable peak after each onset, or for a negative sign the trough.

    The swing is chosen on the stack of the neighbouring traces, where noise makes no crest of its
    own, and its time is then read on the trace itself.
    """
    pieces = signs[:, None] * windows(panel.filtered, onset, -1, int(_SOUGHT * panel.period) + 2)
    pieces -= pieces[:, :2].mean(axis=1, keepdims=True)
    pieces /= np.abs(pieces).max(axis=1, keepdims=True) + TINY
    stacks = ndimage.gaussian_filter1d(pieces, _STACKED, axis=0, mode="constant")
    inner = stacks[:, 1:-1]
    crest = (inner >= stacks[:, :-2]) & (inner > stacks[:, 2:])
    crest &= inner >= _NOTABLE * inner.max(axis=1, keepdims=True)
    first = np.round(onset) + np.where(crest.any(axis=1), crest.argmax(axis=1), inner.argmax(axis=1))
    reach = int(_SAME_SWING * panel.period) + 1
    return first - reach + peaks(signs[:, None] * windows(panel.filtered, first, -reach, reach + 1))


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


def _span(panel: Panel) -> tuple[int, int]:
    return -int(_BEFORE * panel.period) - 1, int(_AFTER * panel.period) + 1
