"""Contour lines, and round values for them."""

from collections.abc import Sequence

import contourpy
import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.survey import Floats

Contours = dict[float, list[Floats]]  # by level, each line as rows of two coordinates
_MOST_LEVELS = 10
_UNIFORM = 1e-4  # of the values: a range below this is rounding


def round_step(least: float, steps: Sequence[float] = (1, 2, 2.5, 5)) -> float:
    """The first of 1, 2, 2.5, 5, 10, 20... or of their tenths that is at least so large."""
    power = 10.0 ** np.floor(np.log10(least))
    return float(next(step for step in (*steps, 10) if step * power >= least * (1 - 1e-9)) * power)


def round_levels(values: Floats) -> list[float]:
    """Evenly spaced round contour levels within the range of the values, ignoring NaN."""
    values = values[np.isfinite(values)]
    if not values.size or np.ptp(values) <= _UNIFORM * np.abs(values).max():
        return []
    step = round_step(np.ptp(values) / _MOST_LEVELS)
    counts = np.arange(np.floor(values.min() / step) + 1, np.ceil(values.max() / step))
    return np.round(step * counts, 9).tolist()


def given_levels(levels: ArrayLike | None) -> list[float] | None:
    """Validate and sort the contour levels that a user gave."""
    if levels is None:
        return None
    values = np.asarray(levels)
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("contours must be a list of numbers, or an empty one for none")
    return np.unique(values).astype(float).tolist()


def contours(x: Floats, y: Floats, values: Floats, levels: Sequence[float]) -> Contours:
    """Trace contour lines on a mesh of quadrilaterals. Lines end where the values are NaN."""
    mesh = contourpy.contour_generator(x, y, np.ma.masked_invalid(values), line_type="Separate")
    return {level: [np.asarray(line) for line in mesh.lines(level)] for level in levels}
