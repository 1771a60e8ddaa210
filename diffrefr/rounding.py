"""Rounding what was chosen from the data, so that the printed value is the one that was used."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def round_figures(values: ArrayLike, figures: int) -> NDArray[np.float64]:
    """``values`` to this many significant figures."""
    rounded = [float(f"{value:.{figures}g}") for value in np.asarray(values, float).ravel()]
    return np.reshape(rounded, np.shape(values))
