"""Cutting a grid's velocities into units, as a start for sharp interfaces."""

import numpy as np

from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit
from diffrefr.models.queries import at_points
from diffrefr.survey import Floats, Points

_ROUNDS = 50


def natural_breaks(grid: Model, count: int) -> Floats:
    """The velocities that cut the nodes into the most uniform classes, by k-means on logarithms."""
    values = np.log(np.asarray(grid.earth.values()["velocity"], float)).ravel()
    slow, fast = np.quantile(values, [0.02, 0.98])
    breaks = np.linspace(slow, fast, count + 2)[1:-1]
    for _ in range(_ROUNDS):
        classes = np.digitize(values, breaks)
        sizes = np.bincount(classes, minlength=count + 1)
        if not sizes.all():
            break
        means = np.bincount(classes, values) / sizes
        breaks = (means[1:] + means[:-1]) / 2
    return np.exp(breaks)


def contours(grid: Model, columns: Points, velocities: Floats) -> Floats:
    """The elevations of the ground, and then of each velocity."""
    return np.array([at_points(_contour, grid, columns, v) for v in np.r_[0, velocities]], float)


def within_units(
    grid: Model, x: Floats, y: Floats, ground: Floats, thickness: Floats, levels: int
) -> tuple[Floats, Floats]:
    """The mean velocity at some levels of each unit, and each column's factor on that.

    The levels keep away from a unit's top and bottom, where the grid is blurred.
    """
    shares = (np.arange(levels) + 0.5) / levels
    depth = (np.cumsum(thickness, axis=0) - thickness)[..., None] + thickness[..., None] * shares
    points = Points.at(x[..., None], y[..., None], ground[..., None] - depth)
    logarithms = np.log(at_points(_velocity, grid, points).astype(float)).reshape(depth.shape)
    means = logarithms.mean(axis=tuple(range(1, depth.ndim - 1)), keepdims=True)
    return np.exp(means).reshape(-1, levels), np.exp(logarithms - means)


_contour = quick_jit(0)(lambda model, points, velocity: model.contour_elevation(points, velocity))
_velocity = quick_jit(0)(lambda model, points: model.velocity_at(points))
