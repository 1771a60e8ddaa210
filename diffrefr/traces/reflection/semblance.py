"""Velocity analysis by semblance (Taner and Koehler, 1969)."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from diffrefr.errors import InputError
from diffrefr.survey import Floats
from diffrefr.traces.reflection.bins import Bins
from diffrefr.traces.reflection.moveout import Balanced, Source, Velocities
from diffrefr.traces.signals import TINY, best_path, peaks

_SPEEDS = np.geomspace(400, 7000, 96)  # m/s, in steps of 3%
_PLACES = 8
_TRACES = 60  # at each place
_FEWEST = 6  # traces that are not muted


class Spectrum(NamedTuple):
    """``semblance`` has a row for each time and a column for each speed."""

    time: Floats
    speeds: Floats
    semblance: Floats
    period: float


def velocity_spectrum(source: Source, bins: Bins) -> Spectrum:
    """The mean semblance of the traces nearest to eight midpoints that have a good fold."""
    fold, offsets = bins.fold, source.records.survey.offsets
    good = np.flatnonzero(fold >= 0.7 * np.quantile(fold, 0.9))
    centres = np.unique(good[((np.arange(_PLACES) + 0.5) / _PLACES * len(good)).astype(int)])
    place, usable = np.full(len(offsets), -1), np.flatnonzero(source.records.fields["live"])
    for number, centre in enumerate(centres):
        away = np.hypot(*(bins.xy - bins.xy[centre]).T)[bins.index[usable]]
        place[usable[np.argsort(away, kind="stable")[:_TRACES]]] = number
    parts = list(source.balanced(place >= 0))
    if not parts:
        raise InputError(f"{source.records.name} has no live trace where the fold is good")
    width = max(part.traces.shape[1] for part in parts)
    chosen = Balanced(
        np.vstack([np.pad(p.traces, ((0, 0), (0, width - p.traces.shape[1]))) for p in parts]),
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.starts for part in parts]),
    )
    member = (place[chosen.rows] == np.arange(len(centres))[:, None]).astype(np.float32)
    period = source.period / source.interval
    semblance = np.empty((len(source.time), len(_SPEEDS)))
    for column, speed in enumerate(_SPEEDS):
        flat, live = source.flattened(chosen, offsets[chosen.rows], np.array(speed))
        count, power = member @ (live > 0), member @ flat**2
        # Less what unrelated traces give, so that a low fold earns nothing.
        terms = (member @ flat) ** 2 - power, np.maximum(count - 1, _FEWEST) * power
        above, below = (ndimage.gaussian_filter1d(term, period / 4, axis=1) for term in terms)
        semblance[:, column] = np.mean(above / (below + TINY) * (count >= _FEWEST), axis=0)
    return Spectrum(source.time, _SPEEDS, semblance.clip(0), source.period)


def picked_velocities(spectrum: Spectrum) -> Velocities:
    """The peaks along the best smooth path through the spectrum."""
    semblance = spectrum.semblance
    period = spectrum.period / (spectrum.time[1] - spectrum.time[0])
    top = semblance.max()
    path = best_path(semblance**2, np.zeros(len(semblance), int), 0.01 * top**2 * period, np.inf)
    along = semblance[np.arange(len(path)), path]
    found = signal.find_peaks(along, height=max(0.3 * top, 0.03), distance=max(1.5 * period, 1))[0]
    if not len(found):
        raise InputError("no reflection stands out in the semblance; give the stacking velocities")
    near = np.abs(np.arange(len(spectrum.speeds)) - path[found, None]) <= 3
    columns = peaks(np.where(near, semblance[found], 0.0))
    return Velocities(
        spectrum.time[found], np.interp(columns, np.arange(len(spectrum.speeds)), spectrum.speeds)
    )
