"""Suppressing bursts of amplitude, which is what other shots are in a receiver's gather."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from diffrefr.errors import InputError, needs_values
from diffrefr.survey import Floats
from diffrefr.traces.signals import TINY


@needs_values
def suppress_bursts(
    traces: ArrayLike, window: int, *, factor: float = 2.0, neighbours: int = 4
) -> Floats:
    """Scale each trace down wherever it is over ``factor`` times as strong as the median of it and
    its ``neighbours`` on each side. Strength is the RMS amplitude in a ``window`` of samples."""
    traces = np.asarray(traces, np.float64)
    if traces.ndim != 2 or not traces.size or not np.isfinite(traces).all():
        raise InputError("bursts are suppressed in rows of finite samples")
    if not (window >= 1 and factor >= 1 and neighbours >= 1):
        raise InputError("the window, the factor and the neighbours must each be 1 or more")
    strength = np.sqrt(np.abs(ndimage.uniform_filter1d(traces**2, int(window), axis=1)))
    usual = ndimage.median_filter(strength, (2 * neighbours + 1, 1), mode="mirror")
    gain = np.where(strength > factor * usual, usual / (strength + TINY), 1.0)
    return traces * ndimage.uniform_filter1d(gain, int(window) // 4 + 1, axis=1)
