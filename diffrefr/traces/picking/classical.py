"""The classical pickers, which use the variance or power of one trace (Law, 2021, 7.1).

Times are in samples, and every length is a multiple of the arrivals' period.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from diffrefr.survey import Floats
from diffrefr.traces.picking.onsets import aic_onsets, aic_within, energy_ratios, signal_to_noise
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.signals import TINY, windows

# Lengths in periods.
_NOISE, _SIGNAL = 2.5, 0.6  # of an onset's window, before and after it
_BEFORE, _AFTER = 6, 3  # over which a trace's strength is compared on either side of a pick
_SHORT_LEAD = (2, 4)  # from the start of the record, within which there is too little noise to see
_SHARPEST = 0.02  # the least error
_MARGIN = 0.25  # by which a pick may be too early for any wave, and must be before the end
_CREST = 0.75  # after a rise in power, within which it is greatest

_SILENT = 3e-3  # of the variance of an onset's window
_GAP = 16  # samples before a split at which the search for an earlier one ends
_RISE = 10  # ratio of variances that makes an earlier split an onset
_NEARLY = 0.6  # of the greatest rise in power
_DISTINCT = 40.0  # ratio of signal to noise at which a trace is always picked
_STRONGER, _STRONGER_IF_EVEN = 1.5, 2.0  # ratios of the amplitudes after and before a pick
_QUIET = 0.3  # the quantile of an even trace's strength that stands for its noise
_WEAK, _WEAK_LOCALLY, _AROUND = 10, 30, 7  # ratios to most traces, and to the strongest of so many


class Onsets(NamedTuple):
    """A pick and its error for each trace of a panel, in samples. An infinite error marks a trace
    with no arrival."""

    at: Floats
    error: Floats

    def in_seconds(self, panel: Panel) -> tuple[Floats, Floats]:
        """Times and errors, which are NaN for a trace with no arrival."""
        missing = np.where(np.isfinite(self.error), 0.0, np.nan)
        return panel.seconds(self.at) + missing, panel.interval * self.error + missing


def by_aic(panel: Panel) -> tuple[Panel, Onsets]:
    """Pick by Akaike's criterion, from the shot to just after each trace's largest sample.

    What lies before the split is split again while that finds a tenfold rise in variance.
    """
    first = int(np.clip(panel.earliest.min() - panel.period, 0, panel.traces.shape[1] - _GAP))
    traces = panel.repaired[:, first:]
    split = aic_onsets(traces, np.abs(traces).argmax(axis=1) + int(panel.period / 2))
    power = np.cumsum(np.square(traces, dtype=np.float64), axis=1)
    for _ in range(2):
        earlier = aic_onsets(traces, split - _GAP)
        quiet, both = (windows(power, end - 1, 0, 1)[:, 0] for end in (earlier, split))
        rises = (both - quiet) * earlier > _RISE * quiet * (split - earlier)
        possible = (earlier > _MARGIN * panel.period) & (earlier < split)
        split = np.where(rises & possible, earlier, split)
    onset = split.astype(np.float64) + first - 1 / 2
    panel = panel.tuned(onset)
    return panel, judged(panel, onset)


def by_energy(panel: Panel) -> tuple[Panel, Onsets]:
    """Pick each trace's earliest rise of signal over noise that is near its greatest."""
    panel, onset = panel.untuned(), np.zeros(len(panel.traces))
    for _ in range(2):
        ratio = energy_ratios(panel.filtered, panel.sizes, panel.period)
        ratio[np.arange(ratio.shape[1]) < panel.earliest[:, None]] = -np.inf
        rise = (ratio >= _NEARLY * ratio.max(axis=1, keepdims=True)).argmax(axis=1)
        crest = windows(ratio, rise, 0, int(_CREST * panel.period)).argmax(axis=1)
        onset = (rise + crest).astype(np.float64)
        panel = panel.tuned(onset)
    return panel, judged(panel, onset)


def onset_near(panel: Panel, at: Floats, reach: float) -> Floats:
    """Find each onset by Akaike's criterion, within ``reach`` periods of a time."""
    lead, reach = int(_NOISE * panel.period), max(reach * panel.period, 1)
    pieces = windows(panel.filtered, at, -lead, int(max(_SIGNAL * panel.period, reach)) + 2)
    # Silence before a trace begins would make an onset of its first sample, so noise stands in.
    index = np.round(at)[:, None] - lead + np.arange(pieces.shape[1])
    pieces += (index < 0) * (1 - 2 * (index % 2)) * panel.levels.min(axis=1, keepdims=True)
    return np.round(at) - lead + aic_within(pieces, lead - reach, lead + reach, _SILENT) - 1 / 2


def judged(panel: Panel, at: Floats) -> Onsets:
    """Give picks their errors: the time that the first swing takes to rise through the noise.

    Without a distinct onset, a trace gets no pick if it is far weaker than the others, or not half
    as strong again after the pick as before it.
    """
    period, count = panel.period, panel.traces.shape[1]
    clarity = signal_to_noise(panel.filtered, at, period)
    error = np.hypot(
        np.minimum(period / np.pi / clarity, period / 2), max(1 / 2, _SHARPEST * period)
    )
    before, after = (
        windows(panel.filtered, at, *span).std(axis=1)
        for span in ((-int(_BEFORE * period), 0), (0, int(_AFTER * period)))
    )
    # Noise alone can rise that much by chance, so an even trace must rise more.
    even = panel.levels.max(axis=1) < 2 * np.median(panel.levels, axis=1)
    # Before an early pick there is too little to go by, so a quiet period counts if it is louder.
    # On an uneven trace most periods may be coda, so that is the quietest.
    quiet = np.where(even, np.quantile(panel.levels, _QUIET, axis=1), panel.levels.min(axis=1))
    before = np.maximum(before, np.interp(at / period, _SHORT_LEAD, [1, 0]) * quiet)
    rises = (after > np.where(even, _STRONGER_IF_EVEN, _STRONGER) * before + TINY) & ~_weak(panel)
    distinct = (at > np.maximum(period / 2, panel.earliest)) & (clarity > _DISTINCT)
    possible = (at >= panel.earliest - _MARGIN * period) & (at < count - _MARGIN * period)
    return Onsets(at, np.where((rises | distinct) & possible, error, np.inf))


def _weak(panel: Panel) -> np.ndarray:
    """Find traces that are far weaker than most, than a neighbour, and than those at longer
    offsets. Such a channel probably has no geophone, though it still records crosstalk."""
    peak = panel.sizes * np.abs(panel.repaired).max(axis=1) + TINY
    usual = np.full(len(peak), np.median(peak))
    if panel.offsets is not None:
        inward = np.argsort(-panel.offsets, kind="stable")
        beyond = np.exp(np.cumsum(np.log(peak[inward])) / np.arange(1, len(peak) + 1))
        usual[inward] = np.minimum(usual, beyond)
    return (_WEAK * peak < usual) & (_WEAK_LOCALLY * peak < ndimage.maximum_filter1d(peak, _AROUND))
