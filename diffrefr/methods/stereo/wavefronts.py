"""Wavefront construction: every arrival at a point, from the cells between rays and fronts.

A ray is inserted wherever two neighbours part. It is traced from the source, so that it
carries no error of interpolation.
"""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from diffrefr.errors import InputError, needs_values
from diffrefr.methods.stereo.rays import Rays, extrapolated, shoot
from diffrefr.methods.stereo.spline import SplineVelocity
from diffrefr.survey import Floats, Indices

_BATCH = 64  # rays that are traced together, so that one compiled program serves
_TURN = 0.1  # radians between neighbours
_FINEST = 2e-6  # radians at the source, which float32 still tells apart
_MOST_POINTS = 3_000_000


class Arrivals(NamedTuple):
    """A row for each point, and a column for each arrival from the earliest. The ``counts`` are 0
    in a shadow or outside the model. Beyond the count, times are infinite and the rest
    is 0. ``angles`` are at the source."""

    times: Floats
    spreading: Floats
    angles: Floats
    counts: Indices


@dataclass(frozen=True, eq=False, repr=False)
class Wavefronts:
    """The result of :func:`wavefronts`, whose docstring describes the public attributes."""

    model: SplineVelocity
    rays: Rays
    gap: float
    unresolved: int

    def __repr__(self) -> str:
        return f"<Wavefronts: {len(self.rays.x)} rays, {self.unresolved} gaps unresolved>"

    def arrivals(self, x: ArrayLike, z: ArrayLike) -> Arrivals:
        """Find every arrival at the points with these coordinates in m, which are flattened."""
        points = np.column_stack([np.ravel(a) for a in np.broadcast_arrays(x, z)]).astype(float)
        if not (len(points) and np.isfinite(points).all()):
            raise InputError("the points must be finite")
        point, corners, shares = self._triangles(points)
        at = Rays(*(part.ravel()[corners] for part in self.rays))
        times = (shares * extrapolated(at, points[point, :1], points[point, 1:])).sum(axis=1)
        angles = (shares * self.rays.angle[corners // self.rays.x.shape[1], 0]).sum(axis=1)
        spreading = (shares * at.spreading).sum(axis=1)
        # A point on an edge lies in two triangles, and no fronts cross in the first step.
        order = np.lexsort((times, point))
        turn = np.abs(np.sin(np.diff(angles[order]) / 2)) * (
            times[order][1:] > 1.01 * self.rays.time[0, 1]
        )
        again = (np.diff(point[order]) == 0) & (turn < _FINEST)
        order = order[np.r_[True, ~again][: len(order)]]
        count = np.bincount(point[order], minlength=len(points))
        rank = np.arange(len(order)) - (np.cumsum(count) - count)[point[order]]
        found = np.zeros((3, len(points), max(count.max(), 1)))
        found[0] = np.inf
        found[:, point[order], rank] = times[order], spreading[order], angles[order]
        return Arrivals(found[0], found[1], found[2], count)

    def _triangles(self, points: Floats) -> tuple[Indices, Indices, Floats]:
        """Find the triangles that contain each point. For each match, returns the point's index,
        the triangle's corners, and their barycentric weights."""
        width, places = self.rays.x.shape[1], np.stack([self.rays.x, self.rays.z], axis=-1)
        narrow = np.linalg.norm(np.diff(places, axis=0), axis=-1) <= 2 * self.gap
        ray, front = np.nonzero(narrow[:, :-1] & narrow[:, 1:])
        cells = (ray * width + front)[:, None] + np.array([0, 1, width, width + 1])
        places = places.reshape(-1, 2)
        centres = places[cells].mean(axis=1)
        radii = 1.001 * np.linalg.norm(places[cells] - centres[:, None], axis=-1).max(axis=1)
        inside = np.flatnonzero(self.model.contains(points))
        near = KDTree(points[inside]).query_ball_point(centres, radii)
        point = np.tile(inside[np.fromiter(chain.from_iterable(near), int)], 2)
        cells = np.repeat(cells, [len(some) for some in near], axis=0)
        corners = np.concatenate([cells[:, [0, 1, 3]], cells[:, [0, 3, 2]]])
        dx, dz = np.moveaxis(places[corners] - points[point, None], -1, 0)
        areas = np.roll(dx, -1, 1) * np.roll(dz, 1, 1) - np.roll(dz, -1, 1) * np.roll(dx, 1, 1)
        whole = areas.sum(axis=1, keepdims=True)
        shares = np.divide(areas, whole, out=np.full_like(areas, -1), where=whole != 0)
        within = (shares > -1e-7).all(axis=1)
        return point[within], corners[within], shares[within]


@needs_values
def wavefronts(
    model: SplineVelocity, source: ArrayLike, duration: float, *, gap: float | None = None
) -> Wavefronts:
    """Find all arrivals from a source, including later ones, by wavefront construction.

    Rays leave the source in every direction. Wherever two neighbouring rays diverge too far, a new
    ray is traced from the source between them. Each cell between two rays and two wavefronts gives
    one arrival to the points inside it. See :doc:`/guides/rays`.

    Parameters
    ----------
    model : SplineVelocity
        The velocity section.
    source : (float, float)
        The x and z of the source, in m. It must lie inside the model.
    duration : float
        The travel time of the last wavefront, in s.
    gap : float, optional
        The largest distance between neighbouring rays, in m. A ray is also inserted where their
        directions differ by over 0.1 radian. Default: the smaller node spacing.

    Returns
    -------
    Wavefronts
        An object with two attributes and one method:

        - ``rays``: the rays, as from `shoot`, in order of take-off angle. Each column of their
          arrays is a wavefront.
        - ``unresolved`` (int): the number of neighbouring pairs of rays that still diverge too far,
          as where one grazes an edge. Arrivals between them may be missing.
        - ``arrivals(x, z)``: the arrivals at points, whose coordinates in m are flattened. The
          result has ``times`` in s, ``spreading`` in m and take-off ``angles`` in radians, each
          with a row for each point and a column for each arrival, earliest first. Its ``counts``
          give the number of arrivals at each point, which is 0 in a shadow zone, outside the model
          or beyond the last wavefront. Unused columns hold an infinite time.

    References
    ----------
    Law (2021), thesis, University of Calgary, section 3.6.

    Examples
    --------
    One point is 500 m from the source, and the other lies beyond the last wavefront:

    >>> import diffrefr as dr
    >>> model = dr.SplineVelocity.of(2000, x=(0, 2000), z=(-1000, 0), spacing=100)
    >>> fronts = dr.wavefronts(model, source=(1000, 0), duration=0.3)
    >>> arrivals = fronts.arrivals(x=[1300, 1900], z=-400)
    >>> arrivals.counts.tolist(), arrivals.times[:, 0].round(3).tolist()
    ([1, 0], [0.25, inf])
    """

    def traced(angles: Floats) -> Floats:
        padded = np.resize(angles, (-(-len(angles) // _BATCH), _BATCH))
        parts = [
            np.array(shoot(model, np.asarray(source), part, duration), np.float64)
            for part in padded
        ]
        return np.concatenate(parts, axis=1)[:, : len(angles)]

    angles = np.linspace(-np.pi, np.pi, 2 * _BATCH + 1)
    table = traced(angles[:-1])
    table = np.concatenate([table, table[:, :1]], axis=1)  # the front is closed
    table[2, -1] += 2 * np.pi
    gap = float(np.min(model.spacing)) if gap is None else gap
    if not gap > 0:
        raise InputError(f"the gap between rays must be positive, not {gap}")
    while True:
        inside = model.contains(np.moveaxis(table[:2], 0, -1))
        dx, dz, turn = np.diff(table[:3], axis=1)
        apart = (np.hypot(dx, dz) > gap) | (np.abs(turn) > _TURN)
        parted = (apart & (inside[1:] | inside[:-1])).any(axis=1)
        split = np.flatnonzero(parted & (np.diff(angles) > _FINEST))
        if not len(split) or (len(angles) + len(split)) * table.shape[2] > _MOST_POINTS:
            return Wavefronts(model, Rays(*table), gap, int(parted.sum()))
        between = (angles[split] + angles[split + 1]) / 2
        table = np.insert(table, split + 1, traced(between), axis=1)
        angles = np.insert(angles, split + 1, between)
