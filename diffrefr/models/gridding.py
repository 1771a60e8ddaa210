"""Laying a grid over a survey, and fitting node values to scattered ones, in NumPy."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from diffrefr.models.holes import Holes, deepest
from diffrefr.models.map_grid import MapGrid, Shape
from diffrefr.rounding import padded_size, round_figures
from diffrefr.survey import Floats, Survey, principal_axis

# Lines of up to 128 columns at the spacing of their stations all get 64, and so share programs.
_ORDINARY, ORDINARY_COLUMNS = 128, 64
_HELD = 1e-3  # m
_ACROSS_HOLES = 20  # patches, at most


@dataclass(frozen=True)
class Footprint:
    """The line, or the smallest rectangle, that holds a survey's stations. It turns with them."""

    centre: Floats
    axes: Floats  # one unit vector a row
    size: Floats  # along each, m
    covered: float  # the length of the line, or the area of the stations' convex hull

    @classmethod
    def of(cls, survey: Survey) -> Self:
        ground = survey.ground
        xy = ground.local
        if survey.dimensions == 2:
            axes = principal_axis(xy)[None]
            covered = np.ptp(xy @ axes[0])
        else:
            from scipy.spatial import ConvexHull  # slow to import

            hull = ConvexHull(xy, qhull_options="QJ")
            outline = xy[hull.vertices]
            edges = np.roll(outline, 1, axis=0) - outline
            edges = edges[edges.any(axis=1)]
            frames = [_frame(edge) for edge in edges]  # the best rectangle rests on an edge
            axes = min(frames, key=lambda frame: np.ptp(outline @ frame.T, axis=0).prod())
            longer = axes[np.ptp(outline @ axes.T, axis=0).argmax()]
            axes, covered = _frame(longer if longer.sum() > 0 else -longer), hull.volume
        place = xy @ axes.T
        middle = (place.min(axis=0) + place.max(axis=0)) / 2 - place.mean(axis=0)
        centre = ground.origin + xy.mean(axis=0) + middle @ axes
        size, least = np.ptp(place, axis=0), deepest(survey) / 2
        if len(size) == 1 and size[0] < least:  # as beside a single hole
            size, covered = np.array([least]), least
        return cls(centre, axes, size, float(covered))

    def shape(self, spacing: float) -> Shape:
        """How many nodes cover it with a margin of at least one cell.

        A line takes longer to compile than to solve, so its margins grow to one of a few sizes.
        """
        shape = tuple(math.ceil(size / spacing - 1e-6) + 3 for size in self.size)
        return shape if len(shape) == 2 else (padded_size(*shape),)

    def grid(self, spacing: float) -> MapGrid:
        extent = (np.array(self.shape(spacing)) - 1) * spacing
        angle = math.degrees(math.atan2(self.axes[0, 1], self.axes[0, 0]))
        return MapGrid.at(self.centre - extent / 2 @ self.axes, extent, angle)

    def in_nodes(self, spacing: float, xy: Floats) -> Floats:
        """Map positions as fractional indices of the nodes of :meth:`grid`."""
        last = np.array(self.shape(spacing)) - 1
        return np.clip((xy - self.centre) @ self.axes.T / spacing + last / 2, 0, last)

    def interpolation(self, spacing: float, xy: Floats) -> sparse.csr_array:
        """The matrix that takes the flattened nodes of :meth:`grid` to map positions."""
        shape, place = np.array(self.shape(spacing)), self.in_nodes(spacing, xy)
        first = np.minimum(place.astype(int), shape - 2)
        sides = np.array(list(np.ndindex((2,) * len(shape))))
        weights = np.prod(1 - np.abs((place - first)[:, None] - sides), axis=2)
        columns = np.ravel_multi_index(tuple((first[:, None] + sides).T), shape).T
        starts = np.arange(len(xy) + 1) * len(sides)
        return sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(xy), shape.prod()))


def station_spacing(survey: Survey, footprint: Footprint, layers: int) -> float:
    """The side of the patch of ground that each station has to itself, m.

    It grows until there is a pick for each of so many layers at each node. Stations that share a
    place, as a shot and a receiver often do, count once. Between holes it is the spacing down them.
    """
    typical = footprint.covered / (len(survey.sources) + len(survey.receivers))
    snap = typical ** (1 / len(footprint.size)) / 20
    place = (survey.ground.xy - footprint.centre) @ footprint.axes.T
    places = len(np.unique(np.round(place / snap), axis=0))
    cells = min(places, len(survey) / layers)
    patch = (footprint.covered / max(cells - 1, 1)) ** (1 / len(footprint.size))
    if (holes := Holes.of(survey)).alone:
        patch = min(patch, max(holes.spacing, footprint.size.max() / _ACROSS_HOLES))
    return float(round_figures(patch, 2))


def fitted_spacing(footprint: Footprint, patch: float, ordinary: bool = True) -> float:
    """Adjust a line's node spacing so that its padded node count leaves margins of one cell. An
    area's spacing is not changed."""
    if len(footprint.size) == 2:
        return patch
    columns = footprint.shape(patch)[0]
    columns = ORDINARY_COLUMNS if ordinary and columns <= _ORDINARY else columns
    fitted = footprint.size[0] / (columns - 3)
    return float(round_figures(1.006 * fitted, 3))  # never rounded down


def fit_nodes(
    interpolation: sparse.csr_array,
    values: Floats,
    shape: Shape,
    slope: float,
    curvature: float,
    bounds: tuple[Floats, Floats] | None = None,
) -> Floats:
    """Least-squares node values, with these weights on first and second differences.

    A node that leaves its ``bounds`` is held there, and the others are fitted again.
    """
    normal = interpolation.T @ interpolation
    for order, weight in ((1, slope), (2, curvature)):
        for path in combinations_with_replacement(range(len(shape)), order):
            difference = sparse.eye_array(1)
            for axis, count in enumerate(shape):
                along = sparse.eye_array(count, format="csr")
                for _ in range(path.count(axis)):
                    along = along[1:] - along[:-1]
                difference = sparse.kron(difference, along)
            normal += weight * len(set(path)) * (difference.T @ difference)
    mean = values.mean()
    normal, right = sparse.csc_array(normal), interpolation.T @ (values - mean)
    nodes, free = spsolve(normal, right), np.ones(len(right), bool)
    while bounds is not None:
        within = np.clip(nodes, bounds[0] - mean, bounds[1] - mean)
        nodes, left = within, np.abs(within - nodes) > _HELD
        free &= ~left
        if not left.any() or not free.any():
            break
        nodes[free] += spsolve(normal[free][:, free], (right - normal @ nodes)[free])
    return mean + nodes.reshape(shape)


def _frame(direction: Floats) -> Floats:
    x, y = direction / np.hypot(*direction)
    return np.array([[x, y], [-y, x]])
