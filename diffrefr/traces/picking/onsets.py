"""Pickers that look at each trace alone (Law, 2021, 7.1). Times are in samples."""

import numpy as np

from diffrefr.survey import Floats, Indices
from diffrefr.traces.signals import TINY, windows

_BLOCK = 16  # samples
_NEAR = 2  # blocks on either side of the best edge
_SILENCE = 1e-7  # of the greatest power, so that a trace with no noise has some
_EDGE = 2  # samples, without which a side has no variance
_NOISE = 3  # periods before a sample, over which the noise is measured
_LEAK = 1e-4  # of the power after a sample, that counts as noise before it
_QUIET, _QUIETER_TRACES = 0.25, 0.3  # quantiles of power: along a trace, and among the traces
_AT_START = 8  # times the power at the start of the traces, the most that counts as their noise
_VARIANCES = 1e-12, 1e30  # the range, as shares of the whole piece's, that float32 is given
_FAINTEST, _STILL = 1e-3, 1e-9  # the least ratio of signal to noise, and the least noise


def aic_onsets(traces: np.ndarray, ends: Indices | None = None) -> Indices:
    """The sample that best parts each trace, up to its end, into two of different variance.

    Akaike's criterion is found at the edges of blocks of 16 samples, and then at every sample
    around the best edge. That takes a sixth of the work of trying them all.
    """
    count, size = traces.shape
    blocks, rows = size // _BLOCK, np.arange(count)
    if blocks < 2 * (2 * _NEAR + 2):
        return aic_within(traces, 0, size, 0.0, ends)
    pieces = traces[:, : blocks * _BLOCK].reshape(count, blocks, _BLOCK)
    sums = [np.einsum("nbk->nb", pieces), np.einsum("nbk,nbk->nb", pieces, pieces)]
    sums = [np.cumsum(np.pad(s, ((0, 0), (1, 0))), axis=1, dtype=np.float64) for s in sums]
    last = np.full(count, blocks) if ends is None else np.clip(-(-ends // _BLOCK), 1, blocks)
    totals, length = [s[rows, last, None] for s in sums], _BLOCK * last[:, None]
    edge = _criterion(_BLOCK * np.arange(blocks + 1), sums, length, totals, 0.0).argmin(axis=1)
    first = np.clip(edge - _NEAR, 0, blocks - 2 * _NEAR)
    near = pieces[rows[:, None], first[:, None] + np.arange(2 * _NEAR)].reshape(count, -1)
    fine = [s[rows, first, None] + part for s, part in zip(sums, _running(near), strict=True)]
    splits = _BLOCK * first[:, None] + np.arange(1, near.shape[1] + 1)
    return splits[rows, _criterion(splits, fine, length, totals, 0.0).argmin(axis=1)]


def aic_within(
    pieces: np.ndarray, low: float, high: float, floor: float, ends: Indices | None = None
) -> Indices:
    """Like ``aic_onsets``, but trying every sample from ``low`` to ``high``.

    ``floor`` is the share of a piece's variance below which a side counts as silent. It keeps a
    faint precursor on a clean trace from being picked.
    """
    sums, splits = _running(pieces), np.arange(1, pieces.shape[1] + 1)
    length = (
        np.full((len(pieces), 1), len(splits))
        if ends is None
        else ends[:, None].clip(1, len(splits))
    )
    totals = [np.take_along_axis(s, length - 1, axis=1) for s in sums]
    values = _criterion(splits, sums, length, totals, floor)
    return splits[np.where((splits >= low) & (splits <= high), values, np.inf).argmin(axis=1)]


def energy_ratios(traces: np.ndarray, sizes: Floats, period: float) -> np.ndarray:
    """The logarithm of the mean power in the half period after each sample, over that in the
    three periods before it. Near the start, a quiet part of the trace stands in for those. If it
    rings throughout, that is taken from the others, or from their beginnings. ``sizes`` are their
    true amplitudes."""
    count, after = traces.shape[1], max(int(period / 2), 2)
    total = np.cumsum(np.pad(np.square(traces, dtype=np.float64), ((0, 0), (1, 0))), axis=1)
    now = np.arange(count)
    before = np.minimum(now, max(int(_NOISE * period), 1))
    signal = (total[:, np.minimum(now + after, count)] - total[:, now]) / after
    noise = (total[:, now] - total[:, now - before] + _LEAK * after * signal) / np.maximum(
        before, 1
    )
    quiet = np.quantile(signal[:, :: max(after // 2, 1)], _QUIET, axis=1, keepdims=True)
    powers = sizes[:, None] ** 2
    usual = np.quantile(
        [2 * quiet * powers, _AT_START * signal[:, :1] * powers], _QUIETER_TRACES, 1
    ).min()
    quiet = np.minimum(quiet, usual / powers)
    noise += quiet * np.clip(2 - before / period, 0, 2)
    noise += _SILENCE * signal.max(axis=1, keepdims=True)
    return np.log((np.maximum(signal, 0) + TINY) / (np.maximum(noise, 0) + TINY))


def signal_to_noise(traces: np.ndarray, at: Floats, period: float) -> Floats:
    """The amplitude of the first swing after a time, over the noise in the period before it."""
    noise = windows(traces, at, -int(period) - 1, 0)
    swing = windows(traces, at, 0, int(period / 2) + 1) - noise[:, -2:].mean(axis=1, keepdims=True)
    return np.abs(swing).max(axis=1) / (noise.std(axis=1) + _STILL) + _FAINTEST


def _running(pieces: np.ndarray) -> list[Floats]:
    values = pieces.astype(np.float64)
    return [np.cumsum(values, axis=1), np.cumsum(values * values, axis=1)]


def _criterion(
    splits: Indices, sums: list[Floats], length: Indices, totals: list[Floats], floor: float
) -> np.ndarray:
    """k log(variance before) + (n - k - 1) log(variance after), from sums of samples and squares.

    It is taken relative to the whole piece's variance, which float32 holds well enough.
    """
    whole = totals[1] / length - (totals[0] / length) ** 2 + TINY
    total = np.zeros((), np.float32)
    rest = length - splits
    sides = (splits, splits, *sums), (rest - 1, rest, totals[0] - sums[0], totals[1] - sums[1])
    for weight, count, one, two in sides:
        share = 1 / np.maximum(count, 1)
        variance = (
            ((two - one * one * share) * (share / whole)).clip(0, _VARIANCES[1]).astype(np.float32)
        )
        logarithm = np.log(variance + np.float32(floor + _VARIANCES[0]))
        total = total + weight.astype(np.float32) * logarithm
    return np.where((splits >= _EDGE) & (rest >= _EDGE), total, np.inf)
