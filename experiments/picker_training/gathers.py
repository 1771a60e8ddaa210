"""Random shot gathers with known first breaks.

Times are in periods of the first arrival, and distances in receiver spacings. The ranges are meant
to span land surveys from a hammer and 24 geophones to dynamite in 3D, and to be wider than any.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from experiments.picker_training import noise
from experiments.picker_training.wavelets import log_uniform, wavelet_at

TRACES = 24
_LATEST = 30  # periods, the last first break


class Example(NamedTuple):
    """Attributes:
    traces, recorded, shot, sound: As for ``image_of``.
    breaks, periods: Of each trace's first arrival, in samples.
    visible: Whether the shot stands above each trace's noise soon after its first break.
    """

    traces: np.ndarray
    recorded: np.ndarray
    shot: float
    sound: np.ndarray
    breaks: np.ndarray
    periods: np.ndarray
    visible: np.ndarray


def wander(rng: np.random.Generator, length: float) -> np.ndarray:
    """A value for each trace, with a standard deviation of 1 and this correlation length."""
    white = rng.normal(size=TRACES + 60)
    smooth = ndimage.gaussian_filter1d(white, length, truncate=3)
    return smooth[30:-30] * np.sqrt(max(2 * np.sqrt(np.pi) * length, 1))


def example(rng: np.random.Generator) -> Example:
    offsets = _offsets(rng)
    branches, direct = _branches(rng, offsets)
    breaks = branches.min(axis=0)
    stretch = (offsets / np.median(offsets) + 0.05) ** rng.uniform(0, 0.35)
    stretch = np.clip(stretch * np.exp(rng.uniform(0, 0.12) * wander(rng, 1.5)), 0.4, 1.6)
    rate = rng.choice([log_uniform(rng, 5, 16), log_uniform(rng, 16, 48)], p=[0.4, 0.6])
    start = rng.choice([0, -rng.uniform(0, 5)], p=[0.65, 0.35])
    end = breaks.max() + log_uniform(rng, 2.5, 14)
    time = np.arange(start, max(end, start + 5), 1 / rate, dtype=np.float32)

    first, strength = _refractions(rng, time, offsets, branches, stretch)
    fired = max((breaks - direct * offsets)[offsets.argmin()], 0)
    shot = first + _later_events(rng, time, offsets, breaks, fired, direct, stretch, strength)
    sound = direct * log_uniform(rng, 0.35, 3) * offsets
    if rng.random() < 0.5:
        shot += _air_wave(rng, time, offsets, fired + sound, breaks, strength)
    # The geometry may be unknown or wrong, and the speed of sound changes with the weather.
    sound *= rng.choice(
        [rng.normal(1, 0.025), log_uniform(rng, 0.2, 5), np.inf], p=[0.85, 0.1, 0.05]
    )
    coupling = np.exp(rng.uniform(0, 0.4) * rng.normal(size=TRACES))
    coupling *= np.where(rng.random(TRACES) < rng.choice([0, 0.08], p=[0.7, 0.3]), -1, 1)
    coupling *= rng.choice([1, 0.03, 0], TRACES, p=[0.97, 0.005, 0.025])
    if rng.random() < 0.05:  # a run of channels without geophones
        coupling[rng.integers(TRACES) :][: rng.integers(2, 6)] = 0
    shot *= coupling[:, None].astype(np.float32)
    unwanted = noise.noise(rng, time, breaks, strength)
    after = (time > breaks[:, None]) & (time < breaks[:, None] + 3)
    heard = (ndimage.gaussian_filter1d(a, rate / 16, axis=1) for a in (shot, unwanted))
    signal, hiss = ((a * a * after).sum(axis=1) for a in heard)
    if rng.random() < 0.5:  # a channel without a geophone still hears another through the cable
        leak = np.float32(log_uniform(rng, 0.001, 0.05)) * shot[rng.integers(TRACES)]
        unwanted[coupling == 0] = leak + log_uniform(rng, 0.03, 1) * unwanted[coupling == 0]
    traces, recorded = noise.as_recorded(rng, shot + unwanted, time, breaks, strength)
    traces -= np.median(traces[:, :: 1 + len(time) // 64], axis=1, keepdims=True)
    sound, breaks = (sound - start) * rate, (breaks - start) * rate
    return Example(
        traces, recorded, -start * rate, sound, breaks, stretch * rate, signal > hiss / 2
    )


def _offsets(rng: np.random.Generator) -> np.ndarray:
    along = np.arange(TRACES, dtype=float)
    if rng.random() < 0.1:  # a gap in the spread
        along[rng.integers(TRACES) :] += rng.uniform(1, 6)
    if rng.random() < 0.05:  # the end of one receiver line, and the start of the next
        along[rng.integers(TRACES) :] -= rng.uniform(10, 40)
    inside = rng.integers(2 * TRACES) / 2
    shot = rng.choice([inside, -log_uniform(rng, 0.3, 80)], p=[0.45, 0.55])
    aside = rng.choice([0.02, rng.uniform(0.1, 1), log_uniform(rng, 1, 40)], p=[0.6, 0.2, 0.2])
    return np.hypot(along - shot, aside)


def _branches(rng: np.random.Generator, offsets: np.ndarray) -> tuple[np.ndarray, float]:
    """The times of the direct wave and of each head wave, and the direct wave's slowness."""
    slowness, crossover, intercept = log_uniform(rng, 0.08, 1.3), log_uniform(rng, 0.7, 12), 0.0
    direct, lines = slowness, [slowness * offsets]
    for _ in range(rng.integers(1, 4)):
        faster = slowness / log_uniform(rng, 1.3, 7)
        intercept += (slowness - faster) * crossover
        lines.append(intercept + faster * offsets)
        slowness, crossover = faster, crossover * log_uniform(rng, 1.5, 6)
    branches = np.array(lines)
    shrink = min(1, _LATEST / branches.min(axis=0).max())
    branches *= shrink
    earliest = branches.min(axis=0)
    statics = log_uniform(rng, 0.01, 0.3) * wander(rng, log_uniform(rng, 1.5, 8))
    statics += log_uniform(rng, 0.003, 0.08) * rng.normal(size=TRACES)
    statics += (rng.random(TRACES) < 0.012) * rng.uniform(-0.7, 0.9, TRACES)
    statics[rng.integers(TRACES) :] += (rng.random() < 0.08) * rng.normal(0, 0.35)
    trigger = rng.choice([0, rng.uniform(-0.4, 0.5), rng.uniform(0, 5)], p=[0.72, 0.18, 0.1])
    return branches + statics * np.minimum(earliest, 1) + trigger, direct * shrink


def _refractions(
    rng: np.random.Generator,
    time: np.ndarray,
    offsets: np.ndarray,
    branches: np.ndarray,
    stretch: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Their sum, and the first swing of the earliest. Each head wave is weaker than the last."""
    decay = (offsets + 0.5) ** -max(rng.uniform(-0.4, 2.2), 0)
    losses = log_uniform(rng, 0.8, rng.choice([1.2, 2.5, 8]), len(branches))
    sizes = decay / np.cumprod(losses)[:, None] * np.exp(rng.uniform(0, 0.4) * wander(rng, 3))
    late = branches - branches.min(axis=0)
    # A head wave does not exist near the shot, and a slower wave dies away once it is overtaken.
    ahead = np.arange(len(branches))[:, None] > branches.argmin(axis=0)
    sizes *= np.exp(-late * np.where(ahead, 3, rng.choice([rng.uniform(0, 1), 20], p=[0.85, 0.15])))
    total, seed = np.zeros((TRACES, len(time)), np.float32), rng.integers(2**32)
    blend = (0.5 + rng.uniform(0, 0.6) * wander(rng, rng.uniform(1, 6))).clip(0, 1)
    blend = column(rng.choice([0, 1], p=[0.4, 0.6]) * blend)
    for arrival, size in zip(branches, sizes, strict=True):
        phase, same = _phase(time, arrival, stretch), np.random.default_rng(seed)
        total += column(size) * (
            (1 - blend) * wavelet_at(same, phase) + blend * wavelet_at(same, phase)
        )
    strength = sizes[branches.argmin(axis=0), np.arange(TRACES)]
    unit = np.median(strength)
    return total / np.float32(unit), strength / unit


def _later_events(
    rng: np.random.Generator,
    time: np.ndarray,
    offsets: np.ndarray,
    breaks: np.ndarray,
    fired: float,
    direct: float,
    stretch: np.ndarray,
    strength: np.ndarray,
) -> np.ndarray:
    """Multiples, reflections, ground roll and scattered coda."""
    total = np.zeros((TRACES, len(time)), np.float32)

    def add(arrival: np.ndarray, period: np.ndarray, size: np.ndarray) -> None:
        size = rng.choice([-1, 1]) * size * np.exp(0.3 * wander(rng, 2))
        total[:] += column(size) * wavelet_at(rng, _phase(time, arrival, period))

    for _ in range(rng.integers(4)):
        lag = np.abs(log_uniform(rng, 0.4, 4) + rng.normal(0, 0.06) * (offsets - offsets.mean()))
        size = (
            strength * log_uniform(rng, 0.2, 4) * (offsets / offsets.mean()) ** rng.uniform(0, 0.7)
        )
        add(breaks + 0.35 + lag, stretch * log_uniform(rng, 0.7, 1.7), size)
    if rng.random() < 0.85:
        period, size = log_uniform(rng, 1.2, 6), log_uniform(rng, 1, 60)
        slowness, gain = direct * log_uniform(rng, 0.7, 2.5), (offsets / 5 + 0.05).clip(max=1)
        for _ in range(rng.integers(1, 4)):
            arrival = np.maximum(fired + slowness * offsets, breaks + rng.uniform(0.15, 0.6))
            add(arrival, period * stretch, size * strength * gain)
            period, slowness = period * rng.uniform(0.6, 1), slowness * rng.uniform(1.1, 1.6)
    if rng.random() < 0.8:
        since = (time - column(breaks) - np.float32(rng.uniform(0.2, 1))).clip(0)
        envelope = since.clip(max=2) * np.exp(-since / np.float32(log_uniform(rng, 1.5, 30)))
        coda = noise.coloured(rng, time, log_uniform(rng, 0.8, 3), 0.5, rng.uniform(0, 2), breaks)
        total += column(strength * log_uniform(rng, 0.1, 2)) * envelope * coda
    return total


def _air_wave(
    rng: np.random.Generator,
    time: np.ndarray,
    offsets: np.ndarray,
    arrival: np.ndarray,
    breaks: np.ndarray,
    strength: np.ndarray,
) -> np.ndarray:
    size = log_uniform(rng, 0.03, 2) * (np.median(offsets) / (offsets + 0.5)) ** rng.uniform(
        0.5, 1.5
    )
    size = np.minimum(size, np.where(arrival < breaks, log_uniform(rng, 0.05, 0.8), 5) * strength)
    period = max(log_uniform(rng, 0.06, 0.28), 2.2 * (time[1] - time[0]))
    phase = _phase(time, arrival, period * np.exp(rng.uniform(0, 0.15) * rng.normal(size=TRACES)))
    rings = np.sin(2 * np.pi * phase.clip(0)) * np.exp(-phase.clip(0) / rng.uniform(0.6, 5))
    wave = rings if rng.random() < 0.6 else wavelet_at(rng, phase)
    return (
        column(rng.choice([-1, 1]) * size * np.exp(0.3 * wander(rng, 1)) * (period < 0.33)) * wave
    )


def column(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32)[:, None]


def _phase(time: np.ndarray, arrival: np.ndarray, period: np.ndarray) -> np.ndarray:
    return (time - column(arrival)) / column(period)
