"""Picking one gather: follow the first arrival across it, find each onset, and compare neighbours.

Times are in samples, and every length is a multiple of the arrivals' period.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage
from scipy.optimize import nnls

from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking.onsets import aic_onsets, aic_within, energy_ratios, signal_to_noise
from diffrefr.traces.picking.panel import BLUR, Panel
from diffrefr.traces.signals import TINY, best_path, peaks, shifted, unit_rows, windows

_STEPS = 12  # to a period, in the search for a path
_JUMP = 4.0  # the most that a path pays between traces; a clear arrival scores 2
_CLEAR, _SHARED = 1.7, 1.2  # scores of an arrival on one trace, and on most of five
_NOISE, _SIGNAL = 2.5, 0.6  # periods of an onset's window, before and after it
_SILENT = 3e-3  # of that window's variance
_FAINT, _CLEAN = 7.0, 35.0  # ratios of signal to noise
WAVELET = 0.3, 0.5  # periods that are correlated, before and after an onset
_DISTINCT = 40.0  # the ratio at which a trace overrules its neighbours
_SHARPEST = 0.02  # periods; clean field picks and a person's differ by √2 times that
_NEIGHBOURS = 5.0  # traces, the standard deviation of a pilot's weights


class Onsets(NamedTuple):
    """One for each trace of a panel. An error of infinity marks a trace with no arrival."""

    at: Floats
    error: Floats

    def in_seconds(self, panel: Panel) -> tuple[Floats, Floats]:
        """Times and errors, which are NaN for a trace with no arrival."""
        missing = np.where(np.isfinite(self.error), 0.0, np.nan)
        return panel.seconds(self.at) + missing, panel.interval * self.error + missing


def tracked(panel: Panel, guide: Floats | None = None, reach: float = 1.0) -> tuple[Panel, Onsets]:
    """The default picker, within ``reach`` periods of a ``guide`` if there is one."""
    panel = tuned(panel, guide, reach)
    path = _path(panel, guide, reach)
    onset = _aic(panel, path, -0.6, 0.45)
    # An onset that differs from its neighbours' in its distance from the path was misled by noise.
    usual = path + ndimage.median_filter(onset - path, 5, mode="mirror")
    onset = np.where(
        np.abs(onset - usual) > 0.1 * panel.period, onset_near(panel, usual, 0.1), onset
    )
    onset = _first_swing(panel, onset)
    aligned, likeness = onset, np.zeros(len(onset))
    for _ in range(2):
        pieces = wavelets(panel, aligned)
        pilots = ndimage.gaussian_filter1d(pieces, _NEIGHBOURS, axis=0, mode="constant")
        scores = correlations(panel, aligned, pilots, 0.15)
        aligned = np.round(aligned) + peaks(scores) - scores.shape[1] // 2
        likeness = scores.max(axis=1)
    # A clean trace keeps its own onset. A noisy one takes the time of the waveform that it shares
    # with its neighbours, and a very noisy one their stack's onset too.
    clarity = signal_to_noise(panel.filtered, onset, panel.period)
    shared = aligned + _earlier(panel, aligned) / (1 + (clarity / _FAINT) ** 2)
    noisy = 1 / (1 + (clarity / _CLEAN) ** 2)
    at = onset + (likeness > 0.7) * noisy * (shared - onset)
    own = onset_near(panel, onset_near(panel, at, reach), 0.3)
    alone = distinct(panel, own) & (np.abs(own - at) > 0.15 * panel.period)
    at = np.where(alone, own, at)
    found = judged(panel, at + (1 - noisy) * _blurred_by(panel, at))
    discord = ~alone * noisy * (aligned - onset) / 2
    return panel, found._replace(error=np.hypot(found.error, discord))


def _first_swing(panel: Panel, onset: Floats) -> Floats:
    """Where the first swing fades, the second is taken for it. Such an onset is moved back to where
    the trace begins as the clean ones do."""
    clarity = signal_to_noise(panel.filtered, onset, panel.period)
    pieces = wavelets(panel, onset) / (1 + (_CLEAN / clarity[:, None]) ** 2)
    pilots = ndimage.gaussian_filter1d(pieces, 6 * _NEIGHBOURS, axis=0, mode="constant")
    scores = correlations(panel, onset, pilots, 0.6)
    now, near = scores.shape[1] // 2, int(0.15 * panel.period) + 1
    here, before = scores[:, now - near : now + near + 1].max(axis=1), scores[:, : now + 1]
    earlier = np.round(onset) + peaks(before) - now
    better = before.max(axis=1) > np.maximum(0.8, here + 0.2)
    stands_out = signal_to_noise(panel.filtered, earlier, panel.period) > 2
    moves = better & stands_out & (clarity < _CLEAN)
    # A reversed geophone looks the same, but would move alone, and away from its neighbours.
    between, joined = (
        ndimage.convolve1d(values, [0.5, 0, 0.5], mode="mirror") for values in (onset, 1.0 * moves)
    )
    nearer = np.abs(earlier - between) < np.abs(onset - between)
    return np.where(moves & (nearer | (joined > 0)), earlier, onset)


def _blurred_by(panel: Panel, at: Floats) -> Floats:
    """Smoothing makes a sharp onset early. This is how much later it is on the trace itself."""
    lead, reach = int(panel.period), BLUR * panel.period
    pieces = windows(panel.steady, at, -lead, int(_SIGNAL * lead) + 2)
    found = np.round(at) - lead + aic_within(pieces, lead, lead + reach + 1, _SILENT / 10)
    # A sharp onset lies half a sample before the first loud one, and a gentle one a whole.
    return np.clip(found - 0.75 - at, 0, reach)


def distinct(panel: Panel, at: Floats) -> np.ndarray:
    """Whether an onset is so clean as to overrule its neighbours, as at a station with a static."""
    heard = at > np.maximum(panel.period / 2, panel.earliest)  # with noise before it to go by
    return heard & (signal_to_noise(panel.filtered, at, panel.period) > _DISTINCT)


def tuned(panel: Panel, guide: Floats | None = None, reach: float = 1.0) -> Panel:
    """With the period of the first arrivals. Ground roll can set that of the whole gather, so a
    shorter one is taken if it shows a clear arrival well ahead."""
    path = _path(panel, guide, reach)
    if guide is None:
        finer = panel.with_period(panel.period / 3)
        other = _path(finer, None, reach)
        clear = signal_to_noise(finer.filtered, other, finer.period) > _FAINT
        if np.mean(clear & (other < path - panel.period / 2)) > 0.1:
            return finer.tuned(other)
    return panel.tuned(path)


def by_aic(panel: Panel) -> tuple[Panel, Onsets]:
    """Each trace alone, from the shot to just after its largest sample. What lies before the
    split is split again while that finds a tenfold rise in variance."""
    first = int(np.clip(panel.earliest.min() - panel.period, 0, panel.traces.shape[1] - 4))
    traces = panel.traces[:, first:]
    split = aic_onsets(traces, np.abs(traces).argmax(axis=1) + int(panel.period / 2))
    power = np.cumsum(np.square(traces, dtype=np.float64), axis=1)
    for _ in range(2):
        earlier = aic_onsets(traces, split - 16)
        quiet, both = (windows(power, end - 1, 0, 1)[:, 0] for end in (earlier, split))
        rises = (both - quiet) * earlier > 10 * quiet * (split - earlier)
        split = np.where(rises & (earlier > panel.period / 4) & (earlier < split), earlier, split)
    onset = split.astype(np.float64) + first - 0.5
    panel = panel.tuned(onset)
    return panel, judged(panel, onset)


def by_energy(panel: Panel) -> tuple[Panel, Onsets]:
    """Each trace alone, at its earliest rise of signal over noise that is near its greatest."""
    onset = np.zeros(len(panel.traces))
    for _ in range(2):
        ratio = energy_ratios(panel.filtered, panel.sizes, panel.period)
        ratio[np.arange(ratio.shape[1]) < panel.earliest[:, None]] = -np.inf
        rise = (ratio >= 0.6 * ratio.max(axis=1, keepdims=True)).argmax(axis=1)
        onset = rise + windows(ratio, rise, 0, int(0.75 * panel.period)).argmax(axis=1).astype(
            np.float64
        )
        panel = panel.tuned(onset)
    return panel, judged(panel, onset)


def onset_near(panel: Panel, at: Floats, reach: float) -> Floats:
    """Within ``reach`` periods."""
    return _aic(panel, at, -reach, reach)


def extremum_near(panel: Panel, at: Floats, sign: float) -> Floats:
    """The peak, or for a negative ``sign`` the trough, within 0.4 periods."""
    reach = int(0.4 * panel.period) + 1
    return np.round(at) - reach + peaks(sign * windows(panel.filtered, at, -reach, reach + 1))


def first_extremum(panel: Panel, onset: Floats, sign: float) -> Floats:
    """The earliest peak or trough after an onset that is a quarter as large as any in a period."""
    pieces = sign * windows(panel.filtered, onset, -1, int(panel.period) + 2)
    pieces -= pieces[:, :2].mean(axis=1, keepdims=True)
    inner = pieces[:, 1:-1]
    crest = (inner >= pieces[:, :-2]) & (inner > pieces[:, 2:])
    crest &= inner >= 0.25 * inner.max(axis=1, keepdims=True)
    first = np.where(crest.any(axis=1), crest.argmax(axis=1), inner.argmax(axis=1))
    return np.round(onset) + first - 1 + peaks(windows(pieces, first, 0, 3))


def wavelets(panel: Panel, at: Floats) -> np.ndarray:
    before, after = (int(share * panel.period) + 1 for share in WAVELET)
    return unit_rows(windows(panel.filtered, at, -before, after))


def correlations(panel: Panel, at: Floats, pilots: np.ndarray, reach: float) -> np.ndarray:
    """Of each trace with its pilot wavelet, at lags up to ``reach`` periods either way."""
    before, lags = int(WAVELET[0] * panel.period) + 1, int(reach * panel.period) + 1
    size = pilots.shape[1]
    pieces = windows(panel.filtered, at, -before - lags, size - before + lags)
    return np.einsum(
        "nlk,nk->nl", unit_rows(sliding_window_view(pieces, size, axis=1)), unit_rows(pilots)
    )


def judged(panel: Panel, at: Floats) -> Onsets:
    """With errors: the time that the first swing takes to rise through the noise.

    Without a distinct onset, a trace is hopeless if it is far weaker than the others, or not half
    as strong again after the pick as before it.
    """
    period, count = panel.period, panel.traces.shape[1]
    rise = period / np.pi / signal_to_noise(panel.filtered, at, period)
    error = np.hypot(np.minimum(rise, period / 2), max(0.5, _SHARPEST * period))
    before, after = (
        windows(panel.filtered, at, *span).std(axis=1)
        for span in ((-int(6 * period), 0), (0, int(3 * period)))
    )
    # Noise alone can rise that much by chance, so an even trace must rise more.
    even = panel.levels.max(axis=1) < 2 * np.median(panel.levels, axis=1)
    # Before an early pick there is too little to go by, so a quiet period counts if it is louder.
    # On an uneven trace most periods may be coda, so that is the quietest.
    quiet = np.where(even, np.quantile(panel.levels, 0.3, axis=1), panel.levels.min(axis=1))
    before = np.maximum(before, np.interp(at / period, [2, 4], [1, 0]) * quiet)
    rises = (after > np.where(even, 2.0, 1.5) * before + TINY) & ~panel.weak
    hopeful = (
        (rises | distinct(panel, at))
        & (at >= panel.earliest - period / 4)
        & (at < count - period / 4)
    )
    return Onsets(at, np.where(hopeful, error, np.inf))


def _earlier(panel: Panel, aligned: Floats) -> Floats:
    """Noise hides the start of an arrival. This is how far from the aligned times it lies on the
    stack of each trace with its neighbours, where there is less."""
    lead, period = int(_NOISE * panel.period), panel.period
    whole = np.floor(aligned)
    pieces = windows(panel.filtered, whole, -lead - 8, int(_SIGNAL * period) + 10)
    pieces = shifted(pieces, whole - aligned)[:, 8:-8]
    pieces /= pieces[:, -int(period) :].std(axis=1, keepdims=True) + TINY
    stacks = ndimage.gaussian_filter1d(pieces, _NEIGHBOURS, axis=0, mode="constant")
    found = aic_within(stacks, lead - 0.25 * period, lead + 0.1 * period + 1, 3 * _SILENT) - lead
    return ndimage.gaussian_filter1d(found - 0.5, 2.0, mode="nearest")


def _aic(panel: Panel, at: Floats, low: float, high: float) -> Floats:
    period = panel.period
    lead = int(_NOISE * period)
    pieces = windows(panel.filtered, at, -lead, int(max(_SIGNAL, high) * period) + 2)
    # Silence before a trace begins would make an onset of its first sample, so noise stands in.
    index = np.round(at)[:, None] - lead + np.arange(pieces.shape[1])
    pieces += (index < 0) * (1 - 2 * (index % 2)) * panel.levels.min(axis=1, keepdims=True)
    low, high = lead + min(low * period, -1), lead + max(high * period, 1)
    return np.round(at) - lead + aic_within(pieces, low, high, _SILENT) - 0.5


def _path(panel: Panel, guide: Floats | None, reach: float) -> Floats:
    """The smooth path through sudden rises in power that has no such rise before it."""
    step = max(int(panel.period / _STEPS), 1)
    period = panel.period / step
    score = np.log1p(np.maximum(energy_ratios(panel.filtered[:, ::step], panel.sizes, period), 0))
    column = np.arange(score.shape[1])
    score[step * column < panel.earliest[:, None]] = 0.0
    if guide is None:
        wide = ndimage.maximum_filter1d(score, max(int(period / 2), 1), axis=1)
        shared = ndimage.median_filter(wide, (5, 1), mode="mirror")
        seen = np.maximum.accumulate(np.maximum(score - _CLEAR, shared - _SHARED).clip(0), axis=1)
        gap = max(int(0.75 * period), 1)
        score[:, gap:] -= seen[:, :-gap]
        score[step * column < panel.earliest[:, None]] = -_JUMP
        rough = best_path(score, np.zeros(len(score), int), 0.5 / period, _JUMP)
        steps = _expected_steps(rough, panel.offsets)
    else:
        score[np.abs(column - guide[:, None] / step) > reach * period] = -10 * _JUMP
        steps = np.diff(np.round(guide / step)).astype(int)
    return step * best_path(score, steps, 4 / period, _JUMP).astype(np.float64)


def concave_trend(offsets: Floats, times: Floats) -> Floats:
    """A broken line that rises ever more slowly, as first arrivals do. Errors are mostly late, so
    it keeps two thirds of the picks above it."""
    knots = np.unique(np.quantile(offsets, np.linspace(0, 1, 9)[1:] ** 2))
    design = np.column_stack(
        [np.minimum(offsets[:, None], knots) / (knots[-1] + TINY), np.ones(len(times))]
    )
    lift = times - times.min() + np.ptp(times)  # so that the intercept is positive too
    weight = np.ones(len(times))
    for _ in range(8):
        left = lift - design @ nnls(design * weight[:, None], lift * weight, maxiter=1000)[0]
        weight = np.sqrt(np.where(left > 0, 1, 2) / (np.abs(left) + 0.01 * np.ptp(times) + TINY))
    return times - left


def _expected_steps(path: Indices, offsets: Floats | None) -> Indices:
    """From the path's trend with offset, or from its own slope if it follows no offsets."""
    own = ndimage.median_filter(np.diff(path), 5, mode="nearest") if len(path) > 1 else path[:0]
    if offsets is None or len(path) < 3:
        return own
    trend = concave_trend(offsets, path.astype(np.float64))
    if np.median(np.abs(path - trend)) > 0.3 * np.median(np.abs(path - np.median(path))):
        return own
    return np.diff(np.round(trend)).astype(int)
