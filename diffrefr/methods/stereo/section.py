"""The result of stereotomography on a regular grid, with its ray coverage."""

from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import ndimage

from diffrefr.methods.stereo.model import StereoModel
from diffrefr.methods.stereo.rays import paths
from diffrefr.methods.stereo.tomography import Inverted
from diffrefr.models.base import floats
from diffrefr.results.cuts.contours import round_step
from diffrefr.survey import Floats

_COLUMNS, _ROWS = 20, 16  # at most, in a cell of the spline
_AT_ONCE = 1024  # picks whose rays are in memory
_TALLEST = 25.0  # m between rows. SEG-Y's sample interval holds up to 32,767 mm


class Section(NamedTuple):
    """The velocity and the ray coverage on a regular grid.

    Attributes:
        distance, elevation: The coordinates of the columns, and of the rows from the top down, m.
        surface: The elevation of the stations at each column, m.
        velocity: The velocity at each column and row, m/s.
        rays: How many rays of the kept picks pass through each grid cell.
        covered: Whether rays pass through a cell, or on both sides of a gap of up to four cells.
    """

    distance: Floats
    elevation: Floats
    surface: Floats
    velocity: Floats
    rays: np.ndarray
    covered: np.ndarray

    @property
    def underground(self) -> np.ndarray:
        return self.elevation <= self.surface[:, None] + 1e-6


def section_of(result: Inverted, picks: pd.DataFrame) -> Section:
    """Sample the velocity at round coordinates, and count the rays around each sample."""
    velocity = result.found.velocity
    wide, high = np.asarray(velocity.spacing, np.float64)
    steps = round_step(wide / _COLUMNS), min(round_step(high / _ROWS, (1, 2, 5)), _TALLEST)
    x, z = (
        step * np.arange(np.ceil(low / step), np.floor(top / step) + 1)
        for (low, top), step in zip(velocity.limits, steps, strict=True)
    )
    z = z[::-1]
    ends = picks[["source_x", "source_z", "receiver_x", "receiver_z"]].to_numpy().reshape(-1, 2)
    surface = pd.Series(ends[:, 1]).groupby(ends[:, 0]).max()
    rays = _ray_counts(result, x, z)
    closed = ndimage.binary_closing(np.pad(rays > 0, 2), np.ones((5, 5)))[2:-2, 2:-2]
    speeds = np.asarray(velocity(x[:, None], z), np.float64)
    section = Section(x, z, np.interp(x, surface.index, surface), speeds, rays, closed)
    return section._replace(covered=closed & section.underground)


def _ray_counts(result: Inverted, x: Floats, z: Floats) -> np.ndarray:
    model = cast(StereoModel, result.found.result.model)
    placed = np.isfinite(result.residuals).any(axis=1)
    kept = np.flatnonzero(result.reasons[placed] == "")
    points, angles, times = (np.asarray(a) for a in (model.points, model.angles, model.one_way))
    counts = np.zeros(len(x) * len(z), int)
    for begin in range(0, len(kept), _AT_ONCE):
        some = kept[begin : begin + _AT_ONCE]
        full = np.resize(some, _AT_ONCE)  # one shape, so one compilation
        start = np.broadcast_arrays(points[full, :1], points[full, 1:], angles[full])
        rays = np.asarray(paths(model.velocity, floats(start), floats(times[full]), 2 * len(z)))
        column, row = (
            np.rint((place[: len(some)] - axis[0]) / (axis[1] - axis[0])).astype(int)
            for place, axis in zip(rays, (x, z), strict=False)
        )
        inside = (column >= 0) & (column < len(x)) & (row >= 0) & (row < len(z))
        cell = np.where(inside, column * len(z) + row, -1)
        entered = inside & (np.diff(cell, prepend=-1) != 0)
        counts += np.bincount(cell[entered], minlength=len(counts))
    return counts.reshape(len(x), len(z))
