"""A robust curve of first-arrival time against offset."""

import numpy as np
from scipy.optimize import nnls

from diffrefr.survey import Floats
from diffrefr.traces.signals import TINY

_SEGMENTS, _REWEIGHTINGS, _MOST_STEPS = 8, 8, 1000
_SMALL = 0.01  # of the range of times: residuals within this are fitted by least squares


def offset_curve(
    offsets: Floats,
    times: Floats,
    wanted: Floats,
    weights: Floats | float = 1.0,
    early_weight: float = 1.0,
) -> Floats:
    """Fit a broken line that rises ever more slowly with offset, as first arrivals do, and return
    its times at the offsets ``wanted``.

    The fit is by least absolute deviation. A time below the line counts ``early_weight`` times as
    much as one above it.
    """
    knots = np.unique(np.quantile(offsets, np.linspace(0, 1, _SEGMENTS + 1)[1:-1] ** 2))

    def design(at: Floats) -> Floats:
        ramps = np.minimum(at[:, None], np.r_[knots, np.inf]) / (offsets.max() + TINY)
        return np.column_stack([ramps, np.ones(len(at)), -np.ones(len(at))])

    matrix, root = design(offsets), np.sqrt(weights * np.ones(len(times)))
    for _ in range(_REWEIGHTINGS):
        fit = nnls(matrix * root[:, None], times * root, maxiter=_MOST_STEPS)[0]
        late = times - matrix @ fit
        size = np.abs(late) + _SMALL * np.ptp(times) + TINY
        root = np.sqrt(weights * np.where(late > 0, 1, early_weight) / size)
    return design(wanted) @ fit
