"""What spoils a record. Times are in periods, and amplitudes in first swings of a middle trace."""

import numpy as np
from scipy import fft, ndimage

from experiments.picker_training.wavelets import log_uniform, wavelet_at


def coloured(
    rng: np.random.Generator,
    time: np.ndarray,
    period: float,
    width: float,
    coherence: float,
    delays: np.ndarray,
) -> np.ndarray:
    """Noise of unit RMS in a band of logarithmic ``width`` around a period. It is alike over
    ``coherence`` traces, once each is delayed."""
    size = fft.next_fast_len(len(time), real=True)
    f = (fft.rfftfreq(size, time[1] - time[0]) + 1e-3).astype(np.float32)
    parts = rng.standard_normal((len(delays), 2 * len(f)), np.float32)
    if coherence > 0.3:
        parts = ndimage.gaussian_filter1d(parts, coherence, axis=0, truncate=2.5)
    spectra = parts.view(np.complex64) / (1 + (np.log(f * float(period)) / float(width)) ** 2) ** 2
    if coherence > 0.3:
        turn = np.float32(-2 * np.pi) * delays.astype(np.float32)[:, None] * f
        spectra *= np.cos(turn) + 1j * np.sin(turn)
    field = fft.irfft(spectra, size)[:, : len(time)]
    return field / field.std()


def noise(
    rng: np.random.Generator, time: np.ndarray, breaks: np.ndarray, strength: np.ndarray
) -> np.ndarray:
    count = len(breaks)
    total = np.zeros((count, len(time)), np.float32)
    if rng.random() < 0.02:
        return total
    weakest = np.quantile(strength, 0.15)
    level = weakest / rng.choice(
        [log_uniform(rng, 1.2, 20), log_uniform(rng, 15, 500)], p=[0.62, 0.38]
    )

    def add(field: np.ndarray, size: float, spread: float) -> None:
        gains = size * np.exp(spread * rng.normal(size=count))
        total[:] += gains.astype(np.float32)[:, None] * field

    slope = rng.normal(0, 0.25) * np.arange(count)
    band = log_uniform(rng, 0.3, 4), rng.uniform(0.4, 2.5)
    shares = rng.dirichlet([1, 0.6, 0.5]) ** 0.7
    add(coloured(rng, time, *band, 0, slope), level * shares[0], rng.uniform(0, 0.7))
    add(rng.standard_normal(total.shape, np.float32), level * shares[1], rng.uniform(0, 0.5))
    if rng.random() < 0.6:  # traffic, a river or a pump, which crosses the spread
        field = coloured(rng, time, log_uniform(rng, 0.7, 6), 0.6, log_uniform(rng, 0.7, 6), slope)
        add(field, level * shares[2] * log_uniform(rng, 1, 2.5), 0.2)
    if rng.random() < 0.3:  # drift
        field = coloured(rng, time, log_uniform(rng, 4, 20), 0.6, 0, slope)
        add(field, level * log_uniform(rng, 0.5, 4), 0.8)
    if rng.random() < 0.2:  # power lines
        phase = rng.uniform(0, 2 * np.pi, (count, 1)) * rng.choice([0.1, 1])
        hum = np.sin((2 * np.pi / log_uniform(rng, 0.25, 2) * time + phase).astype(np.float32))
        add(hum, level * log_uniform(rng, 0.3, 3), rng.uniform(0.3, 1.5))
    loud = rng.random(count) < rng.choice([0, 0.05, 0.2], p=[0.45, 0.4, 0.15])
    for row in np.flatnonzero(loud):  # a loose geophone, or one beside a tree or a road
        own = coloured(rng, time, log_uniform(rng, 0.3, 5), rng.uniform(0.1, 1), 0, np.zeros(1))
        total[row] += level * log_uniform(rng, 1.5, 20) * own[0]
    if rng.random() < 0.45:
        total += _bursts(rng, time, breaks, weakest)
    for _ in range(rng.poisson(0.8)):  # footsteps, raindrops and spikes, on a trace or a few
        centre, period = rng.uniform(0, count), log_uniform(rng, 0.1, 2)
        away = np.abs(np.arange(count) - centre)[:, None].astype(np.float32)
        start = rng.uniform(time[0], breaks.max() + 1) + rng.uniform(0, 0.5) * away
        size = weakest * log_uniform(rng, 0.2, 8) * np.exp(-away / log_uniform(rng, 0.2, 1))
        total += rng.choice([-1, 1]) * size * wavelet_at(rng, (time - start) / period)
    return total


def _bursts(
    rng: np.random.Generator, time: np.ndarray, breaks: np.ndarray, weakest: float
) -> np.ndarray:
    """Electrical interference and the trigger's crosstalk, on many channels at the same time."""
    count, interval = len(breaks), time[1] - time[0]
    gains = np.exp(rng.uniform(0.1, 1.2) * rng.normal(size=count))
    gains *= np.where(rng.random(count) < rng.choice([0, 0.2, 0.5]), -1, 1)
    if rng.random() < 0.4:  # one cable of two
        gains[:: rng.choice([-1, 1])][: rng.integers(count)] *= 0.02
    total, shrill = np.zeros((count, len(time)), np.float32), rng.random() < 0.5
    size = weakest * log_uniform(rng, 0.2, 50)
    for number in range(rng.integers(1, 5)):
        with_shot = number == 0 and rng.random() < 0.6
        start = 0.0 if with_shot else rng.uniform(time[0], breaks.max() + 1)
        since = (time - start).clip(0)
        if shrill:
            period, length = (
                max(log_uniform(rng, 0.04, 0.25), 2 * interval),
                log_uniform(rng, 0.1, 2),
            )
            gate = (since > 0) * (since < length if rng.random() < 0.6 else np.exp(-since / length))
            tone = coloured(
                rng, time, period, rng.uniform(0.1, 0.8), rng.choice([0, 9]), 0 * breaks
            )
            burst = tone * gate
        else:
            ring = wavelet_at(rng, (time - start) / log_uniform(rng, 0.15, 2))
            tail = (since > 0) * np.exp(-since / log_uniform(rng, 0.03, 10))
            burst = rng.choice([-1, 1]) * (
                rng.choice([0, 1, 1]) * ring + rng.choice([0, 0.3, 1]) * tail
            )
        total += (size * log_uniform(rng, 0.3, 1) * gains).astype(np.float32)[:, None] * burst
    return total


def as_recorded(
    rng: np.random.Generator,
    traces: np.ndarray,
    time: np.ndarray,
    breaks: np.ndarray,
    strength: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """After clipping, rounding, gain or a mute; and the first sample of each that is not muted."""
    recorded, rate = np.zeros(len(traces), int), 1 / (time[1] - time[0])
    if rng.random() < 0.3:
        limit = np.float32(max(strength.max() * log_uniform(rng, 0.03, 2), 3 * np.median(strength)))
        traces = traces.clip(-limit, limit)
    if rng.random() < 0.1:
        unit = np.float32(strength.min() * log_uniform(rng, 0.03, 0.7))
        traces = unit * np.round(traces / unit)
    if rng.random() < 0.05:
        power = ndimage.uniform_filter1d(traces**2, int(rate * rng.uniform(5, 20)), axis=1)
        traces = traces / np.sqrt(np.abs(power) + 1e-6 * power.max(axis=1, keepdims=True) + 1e-20)
    elif rng.random() < 0.15:
        traces = traces / (np.abs(traces).max(axis=1, keepdims=True) + 1e-20)
    if rng.random() < 0.06:
        edge = rng.choice([rng.uniform(0.2, 0.95) * breaks, breaks - log_uniform(rng, 0.2, 3)])
        ramp = ((time - edge[:, None]) / rng.choice([1e-3, rng.uniform(0.1, 0.5)])).clip(0, 1)
        traces = traces * ramp.astype(np.float32)
    return traces, np.maximum(recorded, (traces != 0).argmax(axis=1))
