"""Surface-consistent residual statics that maximize the power of the stack (Ronen and Claerbout,
1985). Each station in turn is correlated with the stack of all other traces.

That includes the next midpoint on each side. Without them, a survey whose shots skip receivers
falls into interleaved parts that share no midpoint, and each drifts on its own.
"""

import tempfile

import numpy as np
from scipy import fft, sparse

from diffrefr.robust import regression
from diffrefr.survey import Floats, Survey, ground_rows, principal_axis
from diffrefr.traces.reflection.bins import Bins
from diffrefr.traces.reflection.moveout import Source, Velocities
from diffrefr.traces.signals import peaks

_SWEEPS = 40
_SETTLED = 5e-4  # periods, the root mean square of a sweep's changes
_OVERSHOOT = 1.5  # of small changes, which hastens the long wavelengths
_BAND = 2.5  # times the dominant frequency, the highest that is kept


def residual_statics(source: Source, bins: Bins, velocities: Velocities, limit: float) -> Floats:
    """The time to add for each source and then each receiver, s, within ``limit`` of zero.

    A constant or a linear trend does not change the stack power, and a quadratic trend trades off
    against the stacking velocity. The first two are always removed. The quadratic is removed if the
    survey is over twice as long as its largest offset.
    """
    survey, time, period = source.records.survey, source.time, source.period
    size = fft.next_fast_len(len(time) + int(4 * limit / source.interval) + 1, real=True)
    omega = 2 * np.pi * fft.rfftfreq(size, source.interval)
    omega = omega[omega <= 2 * np.pi * _BAND / period]
    lags = np.linspace(-limit, limit, 2 * int(np.ceil(16 * limit / period)) + 1)
    to_lags = np.exp(-1j * omega[:, None] * lags).astype(np.complex64)
    station = np.concatenate(ground_rows(survey))
    order = np.argsort(station, kind="stable")
    members = np.split(order % len(survey), np.cumsum(np.bincount(station))[:-1])
    statics = np.zeros(len(members))

    with tempfile.TemporaryFile() as scratch:  # the spectra may not fit in memory
        spectra = np.memmap(scratch, np.complex64, "w+", shape=(len(survey), len(omega))).view(
            np.ndarray
        )
        stack, offsets = np.zeros((len(bins) + 1, len(omega)), np.complex64), survey.offsets
        for part in source.balanced():
            flat = source.flattened(part, offsets[part.rows], velocities.at(time))[0]
            spectra[part.rows] = fft.rfft(flat, size)[:, : len(omega)]
            np.add.at(stack, bins.index[part.rows], spectra[part.rows])
        beside = bins.beside()  # -1 is the last row of the stack, which stays empty
        groups = [_grouping(bins.index[rows]) for rows in members]
        for sweep in range(_SWEEPS):
            before = statics.copy()
            for number, (rows, (where, summing)) in enumerate(zip(members, groups, strict=True)):
                traces = spectra[rows]
                own = traces if summing is None else summing @ traces
                pilot = stack[where] - own + stack[beside[:, where]].sum(axis=0)
                cross = np.einsum("nf,nf->f", own, pilot.conj())
                # The lags are of the station's whole static, so that it keeps within the limit.
                power = ((cross * np.exp(1j * omega * statics[number])) @ to_lags).real
                if not power.max() > 0:
                    continue
                change = (
                    np.interp(peaks(power[None])[0], np.arange(len(lags)), lags) - statics[number]
                )
                change *= _OVERSHOOT if sweep > 2 and abs(change) < period / 16 else 1.0
                turn = np.exp(-1j * omega * change).astype(np.complex64)
                stack[where] += own * (turn - 1)
                spectra[rows] = traces * turn
                statics[number] += change
            if np.sqrt(np.mean((statics - before) ** 2)) < _SETTLED * period:
                break
    return _without_null_space(statics, survey)


def _grouping(bins: np.ndarray) -> tuple[np.ndarray, sparse.csr_array | None]:
    """The bins of a station's traces, and a matrix that sums those which share one, if any do."""
    where, group = np.unique(bins, return_inverse=True)
    if len(where) == len(bins):
        return bins, None
    return where, sparse.csr_array((np.ones(len(bins), np.float32), (group, np.arange(len(bins)))))


def _without_null_space(statics: Floats, survey: Survey) -> Floats:
    xy, is_shot = survey.ground.local, np.arange(len(statics)) < len(survey.sources)
    axis = principal_axis(xy)
    places = [xy @ axis, xy @ [-axis[1], axis[0]]][: survey.dimensions - 1]
    bowls = [place**2 for place in places if np.ptp(place) > 2 * survey.offsets.max()]
    design = np.column_stack([is_shot, ~is_shot, *(v / np.ptp(v) for v in places + bowls)])
    return statics - design @ regression(design, statics)
