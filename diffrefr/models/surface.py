"""The ground on a model's nodes: through the stations and any topography, without overshoot."""

from functools import partial

import numpy as np

from diffrefr.models.gridding import Footprint, fit_nodes, fitted_spacing
from diffrefr.survey import Floats, Survey

_SLOPE = 1e-4  # the weight on slopes, beside one point's
_STEEP = 0.5  # the slope beyond which an area's fit may swing
_SLACK = 0.02  # of the node spacing, by which a line's may, since that is no error to speak of
_BULGE = 0.05  # of the distance between two points, by which a hilltop may rise above them
_MISS = 0.2  # of the stations' spacing, by which the surface may pass one
_FINEST = 8  # nodes to a station's spacing
_MOST_COLUMNS = 320


def ground_points(survey: Survey, footprint: Footprint) -> tuple[Floats, Floats]:
    """The map places and the elevations of all that is known of the ground near the stations."""
    ground, given = survey.ground, np.reshape(survey.topography, (-1, 3))
    place = (given[:, :2] - footprint.centre) @ footprint.axes.T
    given = given[(np.abs(place) <= footprint.size / 2).all(axis=1)]
    return np.vstack([ground.xy, given[:, :2]]), np.append(ground.z, given[:, 2])


def on_nodes(survey: Survey, footprint: Footprint, spacing: float, curvature: float) -> Floats:
    """Fit a smooth ground surface, with the weight ``curvature`` on its second differences. It may
    round off a hilltop or a hollow between two points, but does not overshoot the edge of a
    terrace."""
    xy, z = ground_points(survey, footprint)
    shape, places = footprint.shape(spacing), footprint.in_nodes(spacing, xy)
    fit = partial(fit_nodes, footprint.interpolation(spacing, xy), z, shape, _SLOPE, curvature)
    if len(shape) == 1:
        low, high = _range_around(places, z, shape, _either_side(places[:, 0], *shape))
        least, most = _rounded(places[:, 0], z, *shape)
        slack = _SLACK * spacing
        return fit((np.minimum(low, least) - slack, np.maximum(high, most) + slack))
    free = fit()
    if max(np.abs(np.diff(free, axis=axis)).max() for axis in (0, 1)) <= _STEEP * spacing:
        return free
    return np.clip(free, *_area_bounds(places, z, shape, _STEEP * spacing))


def _area_bounds(
    places: Floats, z: Floats, shape: tuple[int, ...], rise: float
) -> tuple[Floats, Floats]:
    """How low and how high an area's ground may go at each node.

    Beyond the outermost points, it may go on by ``rise`` from node to node. The bounds themselves
    change by no more than that, so a surface that is held within them gets no new cliff.
    """
    enclosing, beyond = _triangles(places, np.indices(shape).reshape(2, -1).T)
    low, high = _range_around(places, z, shape, enclosing)
    low = _gentle_beneath((low - rise * beyond).reshape(shape), rise)
    high = -_gentle_beneath(-(high + rise * beyond).reshape(shape), rise)
    return np.maximum(low, z.min()), np.minimum(high, z.max())


def _gentle_beneath(values: Floats, rise: float) -> Floats:
    """The highest values beneath these that change by ``rise`` at most from node to node."""
    for axis, steps in enumerate(np.indices(values.shape)):
        for sign in (1, -1):
            ramp, order = sign * rise * steps, (slice(None),) * axis + (slice(None, None, sign),)
            values = np.minimum.accumulate((values - ramp)[order], axis)[order] + ramp
    return values


def _rounded(x: Floats, z: Floats, count: int) -> tuple[Floats, Floats]:
    """How low and how high a line's ground may go at each node, if the slopes on
    both sides lead there."""
    x, place = np.unique(np.round(x, 1), return_inverse=True)
    z, nodes = np.bincount(place, z) / np.bincount(place), np.arange(count)
    if len(x) < 2:
        return z + 0 * nodes, z + 0 * nodes
    slopes, after = np.diff(z) / np.diff(x), np.searchsorted(x, nodes)
    rows = np.clip([after - 2, after], 0, len(slopes) - 1)
    ends = z[rows] + slopes[rows] * (nodes - x[rows])
    sides = np.clip([after - 1, after], 0, len(x) - 1)
    bulge = np.where(sides[0] < sides[1], _BULGE * np.ptp(x[sides], axis=0), np.inf)
    low, high = z[sides].min(axis=0) - bulge, z[sides].max(axis=0) + bulge
    return np.maximum(ends.max(axis=0), low), np.minimum(ends.min(axis=0), high)


def spacing_for_relief(survey: Survey, footprint: Footprint, spacing: float) -> float:
    """A line's nodes draw closer until its surface follows a cliff. Where closer nodes would not
    help, as between the stations of a crooked line, they stay."""
    xy, z = ground_points(survey, footprint)
    if len(footprint.size) == 2 or np.ptp(z) <= _MISS * spacing:
        return spacing

    def miss(spacing: float) -> float:
        surface = on_nodes(survey, footprint, spacing, 1e-3)
        return float(np.abs(footprint.interpolation(spacing, xy) @ surface - z).max())

    misses = {spacing: miss(spacing)}
    for factor in np.geomspace(1, _FINEST, 13)[1:]:
        if min(misses.values()) <= _MISS * spacing:
            break
        finer = fitted_spacing(footprint, spacing / factor, ordinary=False)
        if footprint.shape(finer)[0] <= _MOST_COLUMNS and finer not in misses:
            misses[finer] = miss(finer)
    best = min(misses, key=misses.__getitem__)
    return best if misses[best] <= max(_MISS * spacing, misses[spacing] / 4) else spacing


def _range_around(
    places: Floats, z: Floats, shape: tuple[int, ...], enclosing: np.ndarray
) -> tuple[Floats, Floats]:
    """The least and the greatest of the points that enclose each node, or lie in its cells."""
    low, high = z[enclosing].min(axis=1), z[enclosing].max(axis=1)
    first = np.minimum(places.astype(int), np.array(shape) - 2)
    for side in np.ndindex((2,) * len(shape)):
        corner = np.ravel_multi_index(tuple((first + side).T), shape)
        np.minimum.at(low, corner, z)
        np.maximum.at(high, corner, z)
    return low, high


def _either_side(x: Floats, count: int) -> np.ndarray:
    """For each node of a line, the points on either side, or the nearest."""
    order = np.argsort(x, kind="stable")
    after = np.searchsorted(x[order], np.arange(count))
    return order[np.clip(np.column_stack([after - 1, after]), 0, len(order) - 1)]


def _triangles(places: Floats, nodes: np.ndarray) -> tuple[np.ndarray, Floats]:
    """For each node of an area, the corners of its triangle, and 0. Outside the triangles, the
    three nearest points, and the distance to the nearest."""
    from scipy.spatial import Delaunay, KDTree  # slow to import

    distances, found = KDTree(places).query(nodes, 3)
    if len(places) > 3:
        mesh = Delaunay(places, qhull_options="QJ")
        inside = (triangle := mesh.find_simplex(nodes)) >= 0
        found[inside], distances[inside] = mesh.simplices[triangle[inside]], 0
    return found, distances[:, 0]
