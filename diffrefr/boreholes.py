"""Grouping buried stations into boreholes."""

import numpy as np

from diffrefr.survey import Indices, Stations

_LEVELS = 3  # the fewest station depths that count as a borehole
_STEEP = 3.0  # neighbouring shot holes may differ in depth by their distance


def hole_numbers(stations: Stations, steep: float = _STEEP) -> Indices:
    """The number of each station's borehole, or -1 if it is in none.

    Buried stations at three or more depths form one hole if the vertical distance from each to the
    next is over ``steep`` times the horizontal distance.
    """
    holes, buried = np.full(len(stations), -1), np.flatnonzero(stations.depth > 0)
    if len(np.unique(stations.depth[buried])) < _LEVELS:
        return holes
    from scipy.sparse import coo_array  # slow to import
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    points = np.column_stack([stations.xy, stations.depth])[buried]
    points, level = np.unique(points, axis=0, return_inverse=True)
    squat = points * [1.0, 1.0, 0.1]  # so that the next level is nearer than the next hole
    one, other = np.arange(len(points)).repeat(2), KDTree(squat).query(squat, [2, 3])[1].ravel()
    step = points[one] - points[other]
    linked = np.abs(step[:, 2]) > steep * np.hypot(*step[:, :2].T)
    links = coo_array((np.ones(linked.sum()), (one[linked], other[linked])), (len(points),) * 2)
    chain = connected_components(links, directed=False)[1]
    holes[buried] = np.where(np.bincount(chain)[chain] >= _LEVELS, chain, -1)[level.ravel()]
    return holes


def in_holes(stations: Stations) -> np.ndarray:
    return hole_numbers(stations) >= 0


def level_spacing(stations: Stations, hole: Indices) -> float:
    """The median depth step within the holes of :func:`hole_numbers` in m, or inf if none."""
    levels = np.unique(np.column_stack([hole, stations.depth])[hole >= 0], axis=0)
    steps = np.diff(levels[:, 1])[np.diff(levels[:, 0]) == 0]
    return float(np.median(steps)) if len(steps) else np.inf
