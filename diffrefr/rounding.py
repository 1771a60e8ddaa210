"""Rounding chosen values, so that what is printed is what was used, and padding array sizes."""

from typing import Any

import numpy as np


def round_figures(values: Any, figures: int, xp: Any = np) -> Any:
    """``values`` to this many significant figures. ``xp`` is NumPy, or a library like it."""
    values = xp.asarray(values, float)
    size = xp.where(xp.isfinite(values) & (values != 0), xp.abs(values), 1.0)
    places = figures - 1 - xp.floor(xp.log10(size))
    # Whole powers of ten are exact, and their reciprocals are not.
    up, down = 10.0 ** xp.maximum(places, 0), 10.0 ** xp.maximum(-places, 0)
    return xp.round(values * up / down) * down / up


def padded_size(count: int) -> int:
    """The next of 8, 12, 16, 24, 32, 48..., so that few shapes need compiling. Past 4,096, where
    waste outweighs compiling, the steps are an eighth at most."""
    step = max(2 ** (count.bit_length() - (2 if count <= 4096 else 4)), 4)
    return max(-(-count // step) * step, 8)
