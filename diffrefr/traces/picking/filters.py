"""Filters for picking, which leave the onset of an arrival where it is.

An ordinary band-pass or notch either delays an onset (minimum phase) or rings ahead of it (zero
phase). Frequencies are in cycles a sample, and times in samples.
"""

import numpy as np
from scipy import ndimage, signal

from diffrefr.survey import Floats
from diffrefr.traces.signals import TINY

_HALF_POWER = np.sqrt(np.log(2)) / (2 * np.pi)  # a Gaussian's standard deviation times its corner
_EARLY = 0.4  # standard deviations by which such smoothing makes a typical onset early
_TAILS = 4  # standard deviations, at which the Gaussian is cut off
_HARMONICS = (1, 3, 5)  # of the mains, which has few even ones
FEWEST_CYCLES = 6  # of hum in a record: with fewer, it cannot be told from the arrivals
_PER_CYCLE = 16  # samples to a cycle of hum that are enough for its harmonics
_WEIGHT_CYCLES = 2  # of hum, over which a trace's power is averaged to weight the fit
_SILENT = 1e-12  # of its greatest power: the least noise that a trace is taken to have
_HUMS = 0.5  # of the power in the quiet parts of a trace that hum must explain
_OPENING, _FAINT_HUM = 4, 0.01  # blocks at the start, and a share of the hum's power
_SHRILL = 0.06  # periods of smoothing, which separate an arrival from much higher frequencies
_GATE = 0.15  # periods over which the strength of a burst is measured
_AHEAD = 0.25  # periods
_USUAL = 0.3  # the quantile of that strength which stands for the trace's usual noise
_BURST = 3.0  # times that, from which it is a burst
_SOUND = (325.0, 355.0)  # m/s, in air from -10 to 40 °C
_AIR_RINGS = 1.0  # periods


def band_passed(traces: np.ndarray, low: float, high: float) -> np.ndarray:
    """Keep the band between two half-power frequencies. A ``low`` of 0 cuts nothing below.

    The low cut is causal, and so passes the first motion unchanged. The high cut is a Gaussian,
    which does not ring, and is delayed by as much as smoothing advances an onset.
    """
    if low > 0:
        sections = signal.butter(2, 2 * low, "highpass", output="sos")
        traces = signal.sosfilt(sections, traces - traces[:, :1])
    if high < 1 / 2:
        width = _HALF_POWER / high
        lags = np.arange(-(reach := int(_TAILS * width) + 2), reach + 1)
        kernel = np.exp(-((lags / width - _EARLY) ** 2) / 2)
        traces = ndimage.convolve1d(traces, kernel / kernel.sum(), axis=1, mode="nearest")
    return traces.astype(np.float32)


def hum(traces: np.ndarray, frequency: float) -> tuple[np.ndarray, np.ndarray]:
    """Fit a sine and its odd harmonics to the quiet parts of each trace.

    Subtracting that is a notch filter that cannot ring.

    Returns:
        The hum, and for each trace whether it makes up most of the noise.
    """
    count = traces.shape[1]
    orders = [order for order in _HARMONICS if order * frequency < 1 / 2]
    if not orders or frequency * count < FEWEST_CYCLES:
        return np.zeros_like(traces), np.zeros(len(traces), bool)
    phase = 2 * np.pi * frequency * np.outer(np.arange(count), orders)
    whole = np.column_stack([np.ones(count), np.cos(phase), np.sin(phase)])
    # Sums over blocks of samples are fitted, which is quicker and loses nothing of the hum.
    block = max(int(1 / (frequency * _PER_CYCLE)), 1)
    waves, traces = _block_sums(whole.T, block).T, _block_sums(traces, block)
    products = (waves[:, :, None] * waves[:, None, :]).reshape(len(waves), -1)
    left = traces - np.median(traces, axis=1, keepdims=True)
    span = int(_WEIGHT_CYCLES / (frequency * block))
    for _ in range(2):
        power = ndimage.uniform_filter1d(left**2, span, axis=1)
        silence = _SILENT * power.max(axis=1, keepdims=True) + TINY
        usual = np.maximum(np.quantile(power, _USUAL, axis=1, keepdims=True), silence)
        weights = (usual / np.maximum(power, usual)) ** 2
        normal = (weights @ products).reshape(len(traces), waves.shape[1], -1)
        sizes = np.linalg.pinv(normal, hermitian=True) @ ((weights * traces) @ waves)[..., None]
        fitted = sizes[:, 1:, 0] @ waves[:, 1:].T
        left = traces - fitted - block * sizes[:, 0]
    explained, rest = ((weights * part**2).mean(axis=1) for part in (fitted, left))
    dominates = explained > _HUMS * (explained + np.maximum(rest, silence[:, 0]))
    # A long coda can pass for hum, but is not there when the record begins.
    before, after = ((part[:, :_OPENING] ** 2).mean(axis=1) for part in (left + fitted, left))
    dominates &= after < _BURST**2 * before + _FAINT_HUM * explained
    return (sizes[:, 1:, 0] @ whole[:, 1:].T).astype(np.float32), dominates


def without_bursts(traces: np.ndarray, period: float) -> np.ndarray:
    """Turn down spikes and bursts far above the band of the arrivals, to the usual noise.

    An arrival has more power within its band than above it, and so is left as it is.
    """
    smooth, shrill = _parted(traces, period)
    loudness, body = (_strength(part, period) for part in (shrill, smooth))
    usual = np.quantile(loudness, _USUAL, axis=1, keepdims=True)
    return _muted(smooth, shrill, loudness > np.maximum(_BURST * usual, body / 2), period)


def without_air_wave(traces: np.ndarray, period: float, shot: float, travel: Floats) -> np.ndarray:
    """Mute what is above the band of the arrivals, while the sound of the shot passes.

    ``travel`` is each trace's offset over the sample interval, in m/s.
    """
    since = np.arange(traces.shape[1]) - shot
    first, last = (travel[:, None] / speed for speed in _SOUND[::-1])
    passing = (since >= first) & (since <= last + _AIR_RINGS * period)
    return _muted(*_parted(traces, period), passing, period)


def shrill_ahead(traces: np.ndarray, period: float) -> np.ndarray:
    """Whether a burst far above the band of the arrivals dominates just after each sample."""
    size = int(_AHEAD * period) | 1
    body, shrill = (
        ndimage.uniform_filter1d(part**2, size, axis=1, origin=-(size // 2))
        for part in _parted(traces, period)
    )
    usual = np.quantile(shrill, _USUAL, axis=1, keepdims=True)
    return shrill > np.maximum(body, _BURST**2 * usual)


def _block_sums(rows: np.ndarray, block: int) -> Floats:
    whole = rows[:, : rows.shape[1] // block * block]
    return whole.reshape(len(rows), -1, block) @ np.ones(block)


def _parted(traces: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    smooth = ndimage.gaussian_filter1d(traces, _SHRILL * period, axis=1)
    return smooth, traces - smooth


def _strength(traces: np.ndarray, period: float) -> np.ndarray:
    return np.sqrt(np.abs(ndimage.uniform_filter1d(traces**2, int(_GATE * period) | 1, axis=1)))


def _muted(smooth: np.ndarray, shrill: np.ndarray, where: np.ndarray, period: float) -> np.ndarray:
    size = int(_GATE * period) | 1
    widened = ndimage.maximum_filter1d(where.astype(np.float32), 2 * size + 1, axis=1)
    return smooth + shrill * (1 - ndimage.uniform_filter1d(widened, size, axis=1))
