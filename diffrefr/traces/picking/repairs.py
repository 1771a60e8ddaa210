"""Remove trigger crosstalk and mute edges, which a classical picker would mistake for onsets."""

import numpy as np
from scipy import ndimage

from diffrefr.survey import Floats, Indices
from diffrefr.traces.signals import TINY

_SPAN = 5  # samples, over which roughness is taken
_LOUD, _QUIET = 4.0, 2.0  # over a trace's usual roughness
_LONGEST = 0.04  # s, of crosstalk
_SPARED = 3.0  # times the far traces' roughness, beyond which a trace is not turned down further
_USUAL, _SILENT = (
    0.2,
    1e-3,
)  # a quantile of a trace's roughness, and the least share of its greatest
_MOST_TRACES = 200  # that are compared in pairs
_MOST, _NEARLY_ALL = 0.7, 0.8  # of those pairs, and of the muted traces
_EDGE, _PIECE, _PIECES = 4, 16, 16  # samples of the shortest mute and quiet part; parts of a trace
_FEWEST_FAR = 3  # traces
_ARRIVAL = 4.0  # standard deviations of the quiet part, beyond which a sample is not noise


def without_crosstalk(traces: Floats, shot: int, earliest: Floats, interval: float) -> Floats:
    """Attenuate the trigger's electrical pulse.

    The pulse is recognized on the far traces, where it comes before the ``earliest`` possible wave.
    While it lasts, each trace is scaled down toward its noise level, but by little more than the
    far traces need, so that an arrival beside the shot survives.
    """
    far, length = earliest >= np.median(earliest), int(_LONGEST / interval)
    if far.sum() < _FEWEST_FAR:
        return traces
    loud = np.median(_roughness(traces[far]), axis=0)
    soon = loud[shot : max(int(np.median(earliest[far])), shot + 1) + 1]
    peak = shot + int(soon.argmax())
    end = peak + int(np.argmax(loud[peak:] < _QUIET))
    # Waves are there from the start if the trigger was late, but they last, grow or move out.
    brief = peak < end <= shot + length and 2 * loud[shot:end].argmax() <= end - shot
    if soon.max() < _LOUD or not brief:
        return traces
    during, mended, level = slice(max(shot - _SPAN, 0), end), traces.copy(), traces[:, end, None]
    rough = _roughness(traces)[:, during]
    if _moves_out(rough[far], earliest[far]):
        return traces
    gain = 1 / np.clip(rough, 1, _SPARED * loud[during] + 1)
    mended[:, during] = level + gain * (traces[:, during] - level)
    return mended


def _moves_out(rough: Floats, earliest: Floats) -> bool:
    """Whether the start or the middle of a pulse comes later with offset, as a wave's does."""
    rough, earliest = (values[:: 1 + len(rough) // _MOST_TRACES] for values in (rough, earliest))
    power = np.maximum(rough - _QUIET, 0) ** 2 + TINY
    times = (rough > _LOUD).argmax(axis=1), power @ np.arange(power.shape[1]) / power.sum(axis=1)
    gaps = np.subtract.outer(earliest, earliest)
    later = ((np.subtract.outer(time, time) > gaps / 2)[gaps > 0] for time in times)
    return any(pairs.sum() > _MOST * len(pairs) for pairs in later)


def _roughness(traces: Floats) -> Floats:
    """The RMS sample-to-sample difference over its usual size. Drift does not affect it."""
    steps = np.diff(traces, axis=1, prepend=traces[:, 1:2]) ** 2
    size = np.sqrt(np.abs(ndimage.uniform_filter1d(steps, _SPAN, axis=1)))
    usual = np.quantile(size[:, ::_SPAN], _USUAL, axis=1, keepdims=True)
    return size / np.maximum(usual, _SILENT * size.max(axis=1, keepdims=True) + TINY)


def without_mute(traces: Floats, edges: Indices) -> Floats:
    """Fill the muted start of each trace with noise from its quietest part. The fill is no stronger
    than what follows the mute's edge. It is omitted if an arrival begins at the edge, as on a trace
    without noise."""
    muted = np.flatnonzero((edges >= _EDGE) & (edges < traces.shape[1] - _PIECES * _EDGE))
    # Arrivals all begin in one direction, and noise does not.
    signs = np.sign(traces[muted, edges[muted]] - np.median(traces[muted], axis=1))
    if abs(signs.sum()) >= _NEARLY_ALL * len(muted):
        return traces
    mended = traces.copy()
    for row in muted:
        rest = traces[row, edges[row] :]
        size = max(len(rest) // _PIECES, _PIECE)
        pieces = rest[: len(rest) // size * size].reshape(-1, size)
        quiet = pieces[pieces.std(axis=1).argmin()]
        if np.abs(rest[:_PIECE] - quiet.mean()).max() > _ARRIVAL * quiet.std():
            continue
        share = min(np.abs(rest[:_EDGE]).max() / (quiet.std() + TINY), 1.0)
        fill = share * np.pad(quiet - quiet.mean(), (edges[row], 0), "reflect")[: edges[row] + 1]
        # Noise that drifts must also be met at the edge.
        drifts = np.diff(quiet).std() < quiet.std() and abs(rest[0]) < _ARRIVAL * quiet.std()
        mended[row, : edges[row]] = fill[:-1] + drifts * (rest[0] - fill[-1])
    return mended
