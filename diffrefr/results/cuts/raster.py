"""Values on a regular grid whose sides follow the axes."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from diffrefr.errors import InputError
from diffrefr.survey import Floats

_MOST_CELLS = 25_000_000
_AT_ONCE = 2**15  # cells


class Raster(NamedTuple):
    """``x`` and ``y`` are of the centres of the cells, and rise. ``values`` has a row for each y,
    and NaN where there is none."""

    x: Floats
    y: Floats
    values: Floats

    @classmethod
    def of(cls, value_at: Callable[[Floats], Floats], x: Floats, y: Floats) -> Self:
        """Build a raster from a function of rows of x and y, which is called in blocks."""
        blocks = np.array_split(y, min(len(x) * len(y) // _AT_ONCE + 1, len(y)))
        found = [value_at(np.stack(np.meshgrid(x, rows), -1).reshape(-1, 2)) for rows in blocks]
        return cls(x, y, np.concatenate(found).reshape(len(y), len(x)))

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """Its left, right, bottom and top edges."""
        (left, right), (bottom, top) = (
            c[[0, -1]] + np.ptp(c) / (len(c) - 1) * np.array([-0.5, 0.5]) for c in (self.x, self.y)
        )
        return left, right, bottom, top


def centres(low: float, high: float, count: int) -> Floats:
    """The centres of ``count`` equal cells between two edges."""
    return low + (high - low) * (np.arange(count) + 0.5) / count


def square_cells(x: Floats, y: Floats, size: float) -> tuple[Floats, Floats]:
    """The centres of cells that cover some x and y, with their edges at multiples of the size."""
    edges = [(np.floor(c.min() / size), np.ceil(c.max() / size)) for c in (x, y)]
    counts = [max(last - first, 2) for first, last in edges]
    if counts[0] * counts[1] > _MOST_CELLS:
        raise InputError(
            f"a cell size of {size:g} makes over {_MOST_CELLS:,} cells; choose a larger one"
        )
    across, up = (size * (e[0] + 0.5 + np.arange(n)) for e, n in zip(edges, counts, strict=True))
    return across, up
