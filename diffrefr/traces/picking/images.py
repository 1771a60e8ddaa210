"""Turn a gather into the image that the picking networks read.

The image is resampled so that a period of the first arrival has about the same number of pixels
on every survey, and its channels are ratios of amplitudes. So neither the time scale nor the gain
of a record matters. The networks were trained on these channels: change them, and train again.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from diffrefr.survey import Floats, Indices
from diffrefr.traces.signals import sampled

CHANNELS = 9
_SHORT, _LONG = 8, 32  # pixels, the half-widths of the two windows in which power is averaged
_DRIFT = 96  # pixels, the longest period that is kept
_HIGHPASS = np.array(signal.butter(1, 2 / _DRIFT, "highpass"), np.float32)
_QUIET = 0.1  # the quantile of a trace's envelope that stands for its noise
_SILENCE = 1e-5  # of a trace's largest amplitude: a trace without noise is given this much
_LOG_UNIT = 4.0  # natural logarithms are divided by this, to be of order 1
_SOFT_CLIP = 4.0  # amplitudes over this share of the local RMS are compressed
_TINY = np.float32(1e-30)


class Image(NamedTuple):
    """A gather as the networks read it.

    Attributes:
        pixels: Shape (traces, times, ``CHANNELS``). All channels are 0 where nothing was recorded.
        first, step: The sample of the first pixel, and the samples from one pixel to the next.
    """

    pixels: np.ndarray
    first: float
    step: float

    def pixel_of(self, samples: Floats) -> Floats:
        return (samples - self.first) / self.step

    def sample_of(self, pixels: np.ndarray) -> Floats:
        return self.first + self.step * pixels

    def cut(self, starts: Indices, length: int) -> np.ndarray:
        """Return ``length`` pixels of each trace, from its own start."""
        index = starts[:, None] + np.arange(length)
        inside = index.clip(0, self.pixels.shape[1] - 1)
        return self.pixels[np.arange(len(starts))[:, None], inside] * (index == inside)[..., None]


def image_of(
    traces: np.ndarray,
    recorded: Indices,
    shot: float,
    sound: Floats,
    step: float,
    span: tuple[float, float],
) -> Image:
    """Resample a gather, and compute the channels of its image.

    Args:
        traces: One row a trace, with true relative amplitudes and no constant offset.
        recorded: The first sample of each trace that is not muted.
        shot: The sample at which the shot was fired. It may lie outside the traces.
        sound: The sample at which the air wave is due on each trace, or infinity.
        step: The samples from one pixel to the next.
        span: The first and last sample that are wanted.
    """
    first = int(np.clip(span[0], 0, traces.shape[1] - 2))
    last = int(np.clip(span[1], first + 1, traces.shape[1] - 1))
    part = traces[:, first : last + 1]
    sizes = np.abs(part).max(axis=1, keepdims=True) + _TINY
    at = step * np.arange(max(int((last - first) / step) + 1, 2))
    wave, aliased = _resampled((part / sizes).astype(np.float32), at, step)
    wave = signal.lfilter(*_HIGHPASS, wave - np.median(wave[:, :_LONG], axis=1, keepdims=True))
    slope = np.gradient(wave, axis=1)
    envelope, inside = _rms(wave, _SHORT), first + at >= recorded[:, None]
    peak = envelope.max(axis=1, keepdims=True)
    quiet = int(_QUIET * len(at))
    noise = np.partition(np.where(inside, envelope, peak), quiet, axis=1)[:, quiet, None]
    level, true_noise = np.log(envelope), np.log(noise) + np.log(sizes)
    since = (first + at - shot) / (step * _SHORT)
    heard = ((first + at - sound[:, None]) / step).astype(np.float32)
    pixels = np.empty((*wave.shape, CHANNELS), np.float32)
    for number, channel in enumerate(
        (
            wave / envelope,
            np.arcsinh(_SOFT_CLIP * wave / _rms(wave, _LONG)) / 2,
            slope / _rms(slope, _SHORT),
            (level - np.log(noise)) / _LOG_UNIT,
            (level - np.log(peak)) / _LOG_UNIT + 1,
            ((level + np.log(sizes) - np.median(true_noise)) / _LOG_UNIT).clip(-2, 2),
            np.log1p(aliased / envelope),
            np.arcsinh(since) / _LOG_UNIT - 1,
            2 / (1 + np.maximum(-heard, heard / _SHORT) ** 2),
        )
    ):
        pixels[..., number] = channel * inside
    return Image(pixels, first, step)


def _resampled(traces: np.ndarray, at: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The traces at those samples, and the amplitude of what is too fast for the pixels."""
    places, width = np.broadcast_to(at, (len(traces), len(at))), round(step)
    if width < 2:
        return sampled(traces, places), np.zeros(places.shape, np.float32)
    smooth = _smoothed(traces, width)
    rest = ndimage.uniform_filter1d(np.abs(traces - smooth), 2 * width + 1, axis=1)
    return sampled(smooth, places), np.abs(rest[:, at.astype(int).clip(max=rest.shape[1] - 1)])


def _rms(traces: np.ndarray, width: int) -> np.ndarray:
    return np.sqrt(np.abs(_smoothed(traces * traces, width)) + np.float32(_SILENCE**2))


def _smoothed(traces: np.ndarray, width: int) -> np.ndarray:
    """Smooth with a centred triangle, computed as two running means."""
    once = ndimage.uniform_filter1d(traces, width, axis=1)
    return ndimage.uniform_filter1d(once, width, axis=1, origin=width % 2 - 1)
