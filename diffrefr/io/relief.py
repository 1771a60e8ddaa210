"""Interpolate the ground through stations, and find the stations that are in boreholes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from diffrefr.survey import Floats, Indices, principal_axis

Flags = NDArray[np.bool_]

_PLUMB = 0.27  # run over rise: a hole is within 15° of the vertical
_VERTICAL = 0.02  # the same, for two stations at one place
_LEAST_RISE = 0.2  # m, between two stations of a hole
_SLOPE = 0.3  # of ordinary ground, which stations that lie apart may differ by
_ROUGHNESS = 4.0  # times the usual miss of a station by its neighbours
_NEIGHBOURS = 7


@dataclass(frozen=True, eq=False)
class Relief:
    """The ground through some points: straight between them, and level beyond."""

    xy: Floats
    z: Floats
    line: bool

    def at(self, xy: Floats) -> Floats:
        if self.line or len(self.z) < 4:
            along, order = self._order
            return np.interp(self._along(xy), along, self.z[order])
        from scipy.interpolate import LinearNDInterpolator
        from scipy.spatial import Delaunay

        mesh = Delaunay(self.xy - self.xy[0], qhull_options="QJ")
        inside = LinearNDInterpolator(mesh, self.z)(xy - self.xy[0])
        return np.where(np.isnan(inside), self.z[self._tree.query(xy)[1]], inside)

    def distance(self, xy: Floats) -> Floats:
        """To the nearest of its points, m."""
        return np.linalg.norm(self.xy[self._beside(xy)] - xy[:, None], axis=2).min(axis=1)

    def gaps(self, xy: Floats, z: Floats, anywhere: bool = False) -> Floats:
        """How far each point lies above both of the two beside it, or beneath them if negative.

        It is 0 unless that is more than the ground's roughness and an ordinary slope could give,
        and NaN for a point that is not among them, unless ``anywhere``.
        """
        beside, distance = self._beside(xy), self.distance(xy)
        gap = z - np.clip(z, self.z[beside].min(axis=1), self.z[beside].max(axis=1))
        if self.line:
            among = beside[:, 0] != beside[:, 1]
            ends = self.xy[beside]
            along = np.abs(self._along(ends) - self._along(xy)[:, None]).min(axis=1)
            aside = np.where(among, np.sqrt(np.maximum(distance**2 - along**2, 0.0)), distance)
        else:
            spacing = np.median(self._tree.query(self.xy, 2)[0][:, 1])
            among, aside = distance <= 1.5 * spacing, distance
        gap = gap * (np.abs(gap) > _ROUGHNESS * self._roughness + _SLOPE * aside)
        return np.where(among | anywhere | (distance < _LEAST_RISE), gap, np.nan)

    @cached_property
    def _roughness(self) -> float:
        if len(self.z) < 3:
            return 0.0
        if self.line:
            z = self.z[self._order[1]]
            return float(np.median(np.abs(np.diff(z, 2)))) / 2
        beside = self._tree.query(self.xy, 3)[1][:, 1:]
        return float(np.median(np.abs(self.z - self.z[beside].mean(axis=1))))

    def _beside(self, xy: Floats) -> Indices:
        """Two points for each: on a line those on either side, and otherwise the nearest."""
        if not self.line and len(self.z) > 1:
            return self._tree.query(xy, 2)[1]
        along, order = self._order
        after = np.searchsorted(along, self._along(xy))
        return order[np.clip(np.column_stack([after - 1, after]), 0, len(order) - 1)]

    def _along(self, xy: Floats) -> Floats:
        return (xy - self.xy[0]) @ principal_axis(self.xy)

    @cached_property
    def _order(self) -> tuple[Floats, Indices]:
        along = self._along(self.xy)
        order = np.argsort(along, kind="stable")
        return along[order], order

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # slow to import

        return KDTree(self.xy)


class Stacks(NamedTuple):
    """Flags, one per station, for stations that lie vertically above one another.

    Attributes:
        beneath: Whether it lies beneath another station in a hole.
        tops: Whether it is the highest station in a hole, and so may be on the ground.
        charges: Whether it is a single shot straight beneath another station.
    """

    beneath: Flags
    tops: Flags
    charges: Flags


def stacks(xy: Floats, z: Floats, is_source: Flags, line: bool) -> Stacks:
    """Find stations that lie beneath one another in holes. Stations on a cliff are excluded: a
    cliff is not quite vertical, and the ground continues from its foot."""
    found = Stacks(*np.zeros((3, len(z)), bool))
    if line and not _has_steep_step(xy, z):
        return found
    from scipy.sparse import coo_array, csgraph  # slow to import
    from scipy.spatial import KDTree

    places, place = np.unique(np.column_stack([xy, z]), axis=0, return_inverse=True)
    place = place.ravel()
    near = KDTree(places).query(places, [*range(1, min(_NEIGHBOURS, len(places)) + 1)])[1]
    same = KDTree(places[:, :2]).query(places[:, :2], [*range(1, min(2, len(places)) + 1)])[1]
    near = np.hstack([near, same])
    apart = places[near] - places[:, None]
    rise, run = apart[..., 2], np.hypot(apart[..., 0], apart[..., 1])
    lower, column = np.nonzero((rise >= _LEAST_RISE) & (run <= _PLUMB * rise))
    links = coo_array((np.ones(len(lower)), (lower, near[lower, column])), (len(places),) * 2)
    group = csgraph.connected_components(links, directed=False)[1]
    hangs, alone = np.isin(np.arange(len(places)), lower), np.bincount(group)[group] == 1
    ground = KDTree(places[alone]) if alone.any() else None
    for rows in _members(group[place], np.unique(group[lower])):
        low, top = rows[hangs[place[rows]]], rows[z[rows].argmax()]
        foot = rows[z[rows].argmin()]
        height = z[top] - z[foot]
        vertical = np.hypot(*(xy[top] - xy[foot])) <= _VERTICAL * height
        if not vertical and ground is not None:
            nearest = ground.query(places[place[foot]], [*range(1, min(3, ground.n) + 1)])[1]
            x, y, up = (ground.data[nearest] - places[place[foot]]).T
            if np.any(up < _SLOPE * np.hypot(x, y)):
                continue
        upper = np.setdiff1d(rows, low)
        if len(np.unique(place[low])) > 1:
            found.beneath[low], found.tops[upper] = True, True
        elif vertical and is_source[low].all():
            found.charges[low] = True
        elif vertical and not is_source[upper].all():  # shots on water stand above hydrophones
            found.beneath[low] = True
    return found


def _members(group: Indices, wanted: Indices) -> list[Indices]:
    order = np.argsort(group, kind="stable")
    bounds = (np.searchsorted(group[order], wanted, side) for side in ("left", "right"))
    return [order[first:last] for first, last in zip(*bounds, strict=True)]


def _has_steep_step(xy: Floats, z: Floats) -> bool:
    along = (xy - xy[0]) @ principal_axis(xy)
    order = np.argsort(along)
    rise = np.abs(np.diff(z[order]))
    return bool(np.any((rise >= _LEAST_RISE) & (np.diff(along[order]) <= _PLUMB * rise)))
