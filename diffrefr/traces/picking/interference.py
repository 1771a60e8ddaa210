"""Bursts within the band of the arrivals that reach many channels at the same instant.

To the networks such a burst may look like a very fast refraction. The offsets tell them apart.
Times are in samples.
"""

from dataclasses import replace

import numpy as np

from diffrefr.survey import Floats
from diffrefr.traces.picking.panel import FASTEST, Panel
from diffrefr.traces.signals import TINY, unit_rows

# Lengths in periods.
_LEVEL = 0.15  # within which times count as the same
_MOVEOUT = 0.5  # that the fastest wave would have over a stretch, for its absence to be sure
_BEFORE, _AFTER = 0.5, 4.0  # the start of a burst, between which it is subtracted
_FEWEST = 8  # traces


def flat_stretch(panel: Panel, at: Floats) -> np.ndarray | None:
    """Find the traces, if any, that share one time over too long a range of offsets for a wave."""
    if panel.offsets is None:
        return None
    times, tolerance = np.sort(at), _LEVEL * panel.period
    counts = np.searchsorted(times, times + 2 * tolerance) - np.arange(len(times))
    flat = np.abs(at - times[counts.argmax()] - tolerance) <= tolerance
    if flat.sum() < _FEWEST:
        return None
    # The second nearest and second farthest, so that no stray trace makes the stretch.
    span = np.ptp(np.sort(panel.offsets[flat])[1:-1])
    return flat if span / FASTEST / panel.interval > _MOVEOUT * panel.period else None


def without_common_burst(panel: Panel, flat: np.ndarray, at: Floats) -> Panel:
    """Subtract from each trace its own multiple of the waveform that the ``flat`` ones share."""
    start = float(np.median(at[flat]))
    during = slice(max(int(start - _BEFORE * panel.period), 0), int(start + _AFTER * panel.period))
    pieces, head = panel.traces[:, during], slice(int((_BEFORE + 1) * panel.period))
    pilot = np.linalg.svd(unit_rows(pieces[flat, head]), full_matrices=False)[2][0]
    gains = pieces[:, head] @ pilot
    # Waves cross the burst at another time on each trace, so a median leaves them out.
    shared = np.median(pieces[flat] / (gains[flat, None] + TINY), axis=0)
    traces = panel.traces.copy()
    traces[:, during] -= _median_ratios(pieces, shared)[:, None] * shared
    return replace(panel, traces=traces)


def _median_ratios(pieces: np.ndarray, shared: np.ndarray) -> np.ndarray:
    """Of each trace to a waveform, where that is at least half as large as it gets."""
    loud = np.abs(shared) >= np.abs(shared).max() / 2
    return np.median(pieces[:, loud] / (shared[loud] + TINY), axis=1)
