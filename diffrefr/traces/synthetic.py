"""Synthetic traces: wavelets at given times, and noise."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from diffrefr.survey import Floats

Reflector = tuple[float, float, float]
"""Its two-way time from the datum in s, its stacking velocity in m/s, and its amplitude."""


def onset_wavelet(time: Floats, frequency: float) -> Floats:
    """A causal wavelet like that of a hammer: an upward swing from time 0, then a downward one."""
    phase = np.maximum(time * frequency, 0.0)
    return 9 * phase * np.exp(-3.2 * phase) * np.sin(2 * np.pi * phase)


def ricker(time: Floats, frequency: float) -> Floats:
    square = (np.pi * frequency * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


def synthetic_traces(
    time: Floats,
    offsets: Floats,
    first_breaks: Floats,
    statics: Floats,
    level: float,
    reflectors: Sequence[Reflector],
    frequency: float,
    noise: float,
    rng: np.random.Generator,
) -> Floats:
    """Make traces with a first arrival, reflections and band-limited noise.

    The reflections are hyperbolas from the mean ground, whose static is ``level``, once the rest of
    the ``statics`` is added. The first arrival has an amplitude of about 1 at 300 m, and is
    stronger at shorter offsets. ``noise`` is a standard deviation.
    """
    strength = np.sqrt(300 / np.maximum(offsets, 10))[:, None]
    traces = strength * onset_wavelet(time - first_breaks[:, None], frequency)
    for start, velocity, amplitude in reflectors:
        arrival = np.hypot(start - level, offsets / velocity) + level - statics
        late = arrival > first_breaks + 1 / frequency  # none outruns the head wave
        traces += amplitude * late[:, None] * ricker(time - arrival[:, None], frequency)
    band = fft.rfftfreq(len(time), time[1] - time[0]) / (1.5 * frequency)
    hiss = fft.irfft(fft.rfft(rng.normal(size=traces.shape)) * band / (1 + band**3), len(time))
    return traces + noise * hiss / hiss.std()
