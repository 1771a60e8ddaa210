"""Adding shots into a receiver's continuous record, and cutting them out again."""

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.survey import Floats
from diffrefr.traces.signals import TINY, shifted

MARGIN = 8  # samples at each end of a trace, for the tails of a shift
_LONGEST = 2**28  # samples


class Blending:
    """The blending operator of one receiver, and its transpose, on arrays.

    Blending sums the trace of each shot into one continuous record. Pseudo-deblending, its
    transpose, cuts that record into one trace for each shot. Firing times may fall between samples.

    Parameters
    ----------
    firing_times : array_like, shape (n_shots,)
        The firing time of each shot, in s from the start of the continuous record.
    interval : float
        The sample interval, in s.
    samples : int
        The number of samples in one shot's trace.

    See Also
    --------
    blend_records : Blend whole files of records.

    Examples
    --------
    The second shot fires two samples after the first, so each trace gains part of the other:

    >>> import diffrefr as dr
    >>> blending = dr.Blending([0.0, 0.004], interval=0.002, samples=4)
    >>> continuous = blending.blend([[1, 1, 1, 1], [5, 5, 5, 5]])
    >>> continuous.round().tolist()
    [1.0, 1.0, 6.0, 6.0, 5.0, 5.0]
    >>> blending.pseudo_deblend(continuous).round().tolist()
    [[1.0, 1.0, 6.0, 6.0], [6.0, 6.0, 5.0, 5.0]]
    """

    def __init__(self, firing_times: ArrayLike, interval: float, samples: int) -> None:
        if not (interval > 0 and samples > 0):
            raise InputError("blending needs a positive interval and number of samples")
        at = np.round(np.asarray(firing_times, np.float64) / interval, 6)
        if at.ndim != 1 or not len(at) or not ((at >= 0) & (at < _LONGEST)).all():
            raise InputError("firing times must be seconds from the start of the continuous record")
        self.samples, self.fractions = samples, at % 1
        self.length = int(np.ceil(at.max())) + samples
        # The index of each padded trace's samples in the padded continuous record.
        self.places = at.astype(int)[:, None] + np.arange(samples + 2 * MARGIN)

    def blend(self, traces: ArrayLike) -> Floats:
        """Sum the shots into the receiver's continuous record.

        Parameters
        ----------
        traces : array_like, shape (n_shots, samples)
            The receiver's trace for each shot.

        Returns
        -------
        numpy.ndarray
            The continuous record, from time 0 to the end of the last shot's trace.
        """
        traces = np.asarray(traces, np.float64)
        if traces.shape != (len(self.places), self.samples):
            raise InputError(f"blending needs {len(self.places)} traces of {self.samples} samples")
        return self.summed(self.clocked(traces))[MARGIN:-MARGIN]

    def pseudo_deblend(self, continuous: ArrayLike) -> Floats:
        """Cut a continuous record into one trace for each shot, starting at its firing time.

        Parameters
        ----------
        continuous : array_like
            The receiver's continuous record, which must reach the end of the last shot's trace.

        Returns
        -------
        numpy.ndarray, shape (n_shots, samples)
            The traces. Each still holds the other shots that overlap it.
        """
        record = np.asarray(continuous, np.float64)
        if record.ndim != 1 or len(record) < self.length:
            raise InputError(f"the last shot needs a continuous record of {self.length} samples")
        return self.unclocked(np.pad(record, MARGIN)[self.places])

    def clocked(self, traces: Floats) -> Floats:
        """Pad the traces with margins, and shift them onto the continuous record's sample times."""
        return shifted(np.pad(traces, ((0, 0), (MARGIN, MARGIN))), self.fractions)

    def unclocked(self, traces: Floats) -> Floats:
        return shifted(traces, -self.fractions)[:, MARGIN:-MARGIN]

    def summed(self, clocked: Floats) -> Floats:
        total = np.bincount(self.places.ravel(), clocked.ravel(), self.length + 2 * MARGIN)
        return np.asarray(total, np.float64)

    def rejoined(self, pseudo: Floats) -> tuple[Floats, Floats]:
        """The continuous record, with margins, that traces were cut from; and the share of its
        energy by which each differs from that where it overlaps another."""
        whole = np.zeros(self.places.shape)
        whole[:, 2 * MARGIN : -2 * MARGIN] = 1
        clocked = self.clocked(pseudo)
        weights = whole + 1e-6 * (self.clocked(np.ones(pseudo.shape)) > 0.5) + 1e-12
        record = self.summed(weights * clocked) / (self.summed(weights) + TINY)
        shared = (whole > 0) & (self.summed(whole)[self.places] > 1)
        apart = ((clocked - record[self.places]) ** 2 * shared).sum(axis=1)
        energy = ((clocked**2 + record[self.places] ** 2) * shared).sum(axis=1)
        return record, apart / (energy + TINY)


def without_pauses(firing_times: Floats, interval: float, samples: int) -> Blending:
    """The same overlaps, with whole samples taken out wherever all shots have died away."""
    order = np.argsort(firing_times)
    at = (firing_times[order] - firing_times.min()) / interval
    idle = np.maximum(np.floor(np.diff(at)) - samples - 2 * MARGIN, 0)
    packed = np.empty(len(at))
    packed[order] = at - np.r_[0, np.cumsum(idle)]
    return Blending(interval * packed, interval, samples)
