"""A bank of random source wavelets, each scaled to a period of 1 and to begin at time 0."""

from functools import cache

import numpy as np
from scipy import fft, ndimage, signal

# A wavelet begins where a person sees it leave the line: at this share of the larger of its first
# two swings, but at no more than a quarter of the first.
ONSET, _LATEST_ONSET = 0.045, 0.25
_RATE, _BEFORE, _AFTER = 128, 1, 7  # samples to a period, and periods around the onset
_TIME = np.arange(-_BEFORE * _RATE, _AFTER * _RATE) / _RATE
_BANK = 600
_WEAKEST_FIRST_SWING = 0.09  # of the largest


def log_uniform(
    rng: np.random.Generator, low: float, high: float, size: int | tuple | None = None
) -> np.ndarray:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def wavelet_at(rng: np.random.Generator, phase: np.ndarray) -> np.ndarray:
    """One wavelet of the bank, so many periods after its onset. Its first swing is up, and
    the larger of its first two reaches about 1."""
    index = (phase * _RATE + (_BEFORE * _RATE + 0.5)).astype(np.int32)
    return _bank()[rng.integers(_BANK)].take(index, mode="clip")


@cache
def _bank() -> np.ndarray:
    rng, bank = np.random.default_rng(0), []
    makers = [_minimum_phase, _berlage, _zero_phase]
    while len(bank) < _BANK:
        wave, plain = makers[rng.choice(3, p=[0.66, 0.29, 0.05])](rng), rng.random() < 0.25
        wave = _growing(rng, wave) if not plain and rng.random() < 0.65 else wave
        if (
            not plain and rng.random() < 0.65
        ):  # scattering and a recorder's filter round the onset off
            wave = ndimage.gaussian_filter1d(wave, 64 * rng.uniform(0.02, 0.14), truncate=5)
        wave = _standardized(wave)
        bank += [] if wave is None else [wave]
    return np.array(bank, np.float32)


def _minimum_phase(rng: np.random.Generator) -> np.ndarray:
    """A source, attenuation, a geophone and a recorder's filter, with ripples from layering."""
    f = fft.rfftfreq(4096, 1 / 64) + 1e-4
    low, high = log_uniform(rng, 0.15, 1.3), log_uniform(rng, 0.8, 3)
    log = -rng.uniform(0.5, 2) / 2 * np.log1p((low / f) ** 4)
    log -= rng.uniform(1, 5) / 2 * np.log1p((f / high) ** 2) + rng.uniform(0, 1.5) * np.minimum(
        f, 10
    )
    for _ in range(2):
        centre, width = log_uniform(rng, 0.6, 2), rng.uniform(0.1, 0.5)
        log += rng.normal(0.2, 0.4) * np.exp(-0.5 * (np.log(f / centre) / width) ** 2)
    cepstrum = fft.irfft(log)
    cepstrum[1:2048] *= 2
    cepstrum[2049:] = 0
    return np.r_[np.zeros(128), fft.irfft(np.exp(fft.rfft(cepstrum)))[:2048]]


def _berlage(rng: np.random.Generator) -> np.ndarray:
    time, power = np.arange(-64, 1024).clip(0) / 64, rng.choice([0, rng.uniform(0, 2)])
    return (
        time**power * np.exp(-(rng.uniform(0.6, 2.5) + 2 * power) * time) * np.sin(2 * np.pi * time)
    )


def _zero_phase(rng: np.random.Generator) -> np.ndarray:
    """A Ricker wavelet or its kin, turned in phase, as after correlation with a sweep."""
    time = np.arange(-256, 768) / 64
    wave = (1 - 2 * (np.pi * time) ** 2) * np.exp(-((np.pi * time) ** 2))
    turned = np.real(signal.hilbert(wave) * np.exp(1j * rng.choice([0, rng.uniform(-1, 1)])))
    return turned * np.exp(-((time / 1.2) ** 4))


def _growing(rng: np.random.Generator, wave: np.ndarray) -> np.ndarray:
    """Each swing stronger than the last, as where a head wave runs just ahead of its multiples."""
    since = (np.arange(len(wave)) - np.argmax(np.abs(wave) > 0.05 * np.abs(wave).max())) / 64
    return wave * np.exp(rng.uniform(0.8, 3.5) * since.clip(0, rng.uniform(0.6, 1.5)))


def _standardized(wave: np.ndarray) -> np.ndarray | None:
    """A period is the length of the first swing plus the time from its crest to the next."""
    size = np.abs(wave) / np.abs(wave).max()
    crests = signal.find_peaks(size, height=0.04, prominence=0.03)[0]
    if len(crests) < 2 or size[crests[0]] < _WEAKEST_FIRST_SWING:
        return None
    wave = wave / wave[crests[0]]
    if not -8 < wave[crests[1]] < 0:
        return None
    level = min(ONSET * max(1, -wave[crests[1]]), _LATEST_ONSET)
    last = np.flatnonzero(wave[: crests[0]] < level)[-1]
    onset = last + (level - wave[last]) / (wave[last + 1] - wave[last])
    period = crests[0] + np.argmax(wave[crests[0] :] < 0) - onset + crests[1] - crests[0]
    taper = np.clip(np.minimum(2 * (_TIME - _TIME[0]), (_TIME[-1] - _TIME) / 2), 0, 1)
    return taper * np.interp(onset + period * _TIME, np.arange(len(wave)), wave) / level * ONSET
