"""Operations on rows of samples. Times and lengths are in samples."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from diffrefr.survey import Floats, Indices

TINY = 1e-30
_TAPS, _KAISER = 16, 6.0  # shifts err by under 0.2% up to 70% of the Nyquist frequency


def windows(traces: np.ndarray, at: np.ndarray, start: int, stop: int) -> np.ndarray:
    """Cut a window from each trace around its own time. The end samples repeat beyond the ends."""
    index = np.round(at).astype(int)[:, None] + np.arange(start, stop)
    return np.take_along_axis(traces, index.clip(0, traces.shape[1] - 1), axis=1)


def shifted(traces: np.ndarray, later: Floats) -> np.ndarray:
    """Each trace moved later by any number of samples, by windowed sinc, with zeros moving in."""
    whole, count, half = np.floor(later).astype(int), traces.shape[1], _TAPS // 2
    lag = np.arange(-half, half) + (later - whole)[:, None]
    taps = np.sinc(lag) * np.i0(_KAISER * np.sqrt(1 - (lag / half) ** 2)) / np.i0(_KAISER)
    padded = np.pad(traces, ((0, 0), (1, 1)))
    moved = windows(padded, 1 - whole, -half, count + half - 1)
    kind = np.result_type(traces.dtype, np.float32)
    taps = (taps / taps.sum(axis=1, keepdims=True)).astype(kind)
    return np.einsum("nsk,nk->ns", sliding_window_view(moved.astype(kind), _TAPS, axis=1), taps)


def standardized(traces: np.ndarray) -> Floats:
    """Scale each trace to a mean of 0 and a standard deviation of 1."""
    traces = traces - traces.mean(axis=1, keepdims=True, dtype=np.float64)
    return traces / (traces.std(axis=1, keepdims=True) + TINY)


def unit_rows(rows: np.ndarray) -> np.ndarray:
    """Scale each row to a mean of 0 and a norm of 1."""
    rows = rows - rows.mean(axis=-1, keepdims=True)
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + TINY)


def period_of(rows: np.ndarray) -> float:
    """The dominant period in samples, from the median frequency of the power above white noise.
    Every row has equal weight."""
    size = fft.next_fast_len(max(rows.shape[1], min(4 * rows.shape[1], 2048)), real=True)
    taper = np.hanning(rows.shape[1] + 2)[1:-1] ** 0.25
    power = np.abs(fft.rfft(rows * taper.astype(np.float32), size)) ** 2
    power = (power / (power.sum(axis=1, keepdims=True) + TINY)).mean(axis=0)
    total = np.cumsum(np.maximum(power - (1 + 2 / np.sqrt(len(rows))) * np.median(power), 0))
    return size / max(int(np.searchsorted(total, total[-1] / 2)), 1)


def period_after(traces: np.ndarray, onsets: Floats, period: float) -> float:
    """The dominant period just after the onsets, measured in windows of two rough periods."""
    lead = max(int(period / 2), 2)
    pieces = windows(traces, onsets, -lead, 3 * lead)
    return period_of(pieces - pieces[:, :lead].mean(axis=1, keepdims=True))


def peaks(rows: np.ndarray) -> Floats:
    """The position of each row's maximum, refined between samples by a parabola."""
    best = rows.argmax(axis=1)
    before, here, after = windows(rows, best, -1, 2).T
    inside = (best > 0) & (best < rows.shape[1] - 1)
    return best + inside * 0.5 * (before - after) / np.minimum(before - 2 * here + after, -TINY)


def best_path(score: np.ndarray, steps: Indices, stiffness: float, jump: float) -> Indices:
    """One column for each row, with the highest sum of scores (Viterbi).

    Departing from the expected ``steps`` between rows costs ``stiffness`` a column, up to ``jump``.
    """
    best, column = path_scores(score, steps, stiffness, jump), np.arange(score.shape[1])
    path = np.full(len(score), best[-1].argmax())
    for row in range(len(score) - 2, -1, -1):
        departure = np.abs(column + (steps[row] - path[row + 1]))
        path[row] = (best[row] - np.minimum(stiffness * departure, jump)).argmax()
    return path


def path_scores(score: np.ndarray, steps: Indices, stiffness: float, jump: float) -> Floats:
    """For each cell, the score of the best path from the first row to it, as in ``best_path``."""
    column = np.arange(score.shape[1])
    ramp, best = stiffness * column, np.array(score, np.float64)
    for row in range(1, len(score)):
        last = best[row - 1]
        rising = np.maximum.accumulate(last + ramp) - ramp
        falling = np.maximum.accumulate((last - ramp)[::-1])[::-1] + ramp
        reached = np.maximum(rising, falling).take(column - steps[row - 1], mode="clip")
        best[row] += np.maximum(reached, last.max() - jump)
    return best


def sampled(traces: np.ndarray, place: Floats) -> np.ndarray:
    """Interpolate each trace at its own row of positions, with Catmull-Rom splines."""
    count = traces.shape[1]
    place = place.clip(0, count - 1)
    before = place.astype(int)
    share = (place - before).astype(np.float32)
    flat = np.pad(traces, ((0, 0), (1, 2)), mode="edge").ravel()
    before += (count + 3) * np.arange(len(traces))[:, None]
    a, b, c, d = (flat[k:][before] for k in range(4))
    return b + share / 2 * (
        c - a + share * (2 * a - 5 * b + 4 * c - d + share * (3 * (b - c) + d - a))
    )
