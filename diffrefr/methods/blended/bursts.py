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
    """Attenuate bursts of amplitude that the neighbouring traces do not share.

    In a receiver gather of blended records, the interfering shots are such bursts. Wherever a
    trace's RMS amplitude is far above the median of the traces around it, the trace is scaled down
    to that median.

    Parameters
    ----------
    traces : array_like, shape (n_traces, n_samples)
        The gather, with neighbouring traces in neighbouring rows.
    window : int
        The length of the running window for the RMS amplitude, in samples.
    factor : float, optional
        How many times the median an amplitude must exceed to count as a burst. Default: 2.
    neighbours : int, optional
        The number of traces on each side that enter the median. Default: 4.

    Returns
    -------
    numpy.ndarray, shape (n_traces, n_samples)
        The gather with its bursts attenuated.

    Examples
    --------
    >>> import diffrefr as dr
    >>> import numpy as np
    >>> traces = np.ones((9, 100))
    >>> traces[4, 30:70] = 20
    >>> dr.suppress_bursts(traces, window=10)[3:6, 50].round(2).tolist()
    [1.0, 1.0, 1.0]
    """
    traces = np.asarray(traces, np.float64)
    if traces.ndim != 2 or not traces.size or not np.isfinite(traces).all():
        raise InputError("the traces must be a 2D array, with rows of finite samples")
    if not (window >= 1 and factor >= 1 and neighbours >= 1):
        raise InputError("the window, the factor and the neighbours must each be 1 or more")
    strength = np.sqrt(np.abs(ndimage.uniform_filter1d(traces**2, int(window), axis=1)))
    usual = ndimage.median_filter(strength, (2 * neighbours + 1, 1), mode="mirror")
    gain = np.where(strength > factor * usual, usual / (strength + TINY), 1.0)
    return traces * ndimage.uniform_filter1d(gain, int(window) // 4 + 1, axis=1)
