"""A vertical section: of a line, or through an area along a path."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.models.sampling import SampledModel, Volume
from diffrefr.results.columns import SEEN, Columns, column_xy
from diffrefr.results.cuts.contours import Contours, contours, round_levels
from diffrefr.results.views.base import Layout, View
from diffrefr.survey import Floats, line_frame, runs_along_x

_PER_CELL = 4  # columns of a section, between two of an area's
_MOST_COLUMNS = 4000
_FINER = 3  # than the columns, is the mesh of contours: they then end about where the rays do
_BESIDE = 0.1  # of its length
_JUMP = 1e-4  # two rows that are nowhere further apart than this lie on one boundary


class Section:
    """The model beneath a path on the map, which is straight between its corners.

    Attributes:
        corners, marks: The map position of each corner, and the distance along the path there.
        distance: Of each of its columns along the path.
        measure: What that distance is, as an axis would be labelled.
    """

    def __init__(
        self, sampled: SampledModel, corners: Floats, marks: Floats, distance: Floats, measure: str
    ) -> None:
        self.sampled, self.corners, self.marks = sampled, corners, marks
        self.distance, self.measure = distance, measure

    @cached_property
    def columns(self) -> Columns:
        return Columns(self.sampled, self.xy(self.distance))

    @cached_property
    def units(self) -> list[slice]:
        """The rows of each part of the model between two jumps in velocity."""
        jumps = np.flatnonzero(np.abs(np.diff(self.columns.z)).max(axis=0) < _JUMP) + 1
        ends = pairwise([0, *jumps, self.columns.z.shape[1]])
        return [slice(first, last) for first, last in ends if last - first > 1]

    @property
    def is_layered(self) -> bool:
        """Whether velocity changes with depth only by jumps."""
        return all(np.ptp(self.columns.velocity[:, rows], axis=1).max() < 1 for rows in self.units)

    def xy(self, distance: ArrayLike) -> Floats:
        """Map positions. The path goes straight on beyond its ends."""
        along = np.atleast_1d(np.asarray(distance, float))
        leg = np.clip(np.searchsorted(self.marks, along) - 1, 0, len(self.marks) - 2)
        share = (along - self.marks[leg]) / np.diff(self.marks)[leg]
        return self.corners[leg] + share[:, None] * np.diff(self.corners, axis=0)[leg]

    def locate(self, xy: Floats) -> tuple[Floats, Floats]:
        """How far along the path the nearest place to each point is, and how far off that lies."""
        legs, apart = np.diff(self.corners, axis=0), xy[:, None] - self.corners[:-1]
        inner = len(legs) - 1
        share = np.sum(apart * legs, axis=2) / np.sum(legs**2, axis=1)
        share = np.clip(share, [-np.inf, *[0] * inner], [*[1] * inner, np.inf])
        off = np.linalg.norm(apart - share[..., None] * legs, axis=2)
        nearest = np.arange(len(xy)), off.argmin(axis=1)
        return (self.marks[:-1] + share * np.diff(self.marks))[nearest], off[nearest]

    def place_of(self, place: tuple[float, ...]) -> tuple[float, float]:
        """Like :meth:`locate` for one place, given as x and y or as a distance along the path."""
        if len(place) == 1:
            return place[0], 0.0
        along, off = self.locate(np.array([place]))
        return along[0], off[0]

    def passes(self, place: tuple[float, ...]) -> bool:
        """Whether a place is on the section, or near enough to be drawn on it."""
        (along, off), (first, last) = self.place_of(place), self.distance[[0, -1]]
        return bool(first <= along <= last and off <= _BESIDE * (last - first))

    def stations_of(self, layout: Layout | None) -> Layout | None:
        """The stations to draw: all those of a line, or those of an area within half a cell."""
        if layout is None or self.sampled.x.ndim == 1:
            return layout
        reach, found = self.sampled.node_spacing / 2, []
        for stations in layout:
            along, off = self.locate(stations.xy)
            beyond = np.abs(along - np.clip(along, self.marks[0], self.marks[-1]))
            found.append(stations.select(np.flatnonzero(np.maximum(off, beyond) <= reach)))
        return Layout(*found)

    def image(
        self, values: Floats, distance: Floats, z: Floats, *, everywhere: bool = False
    ) -> Floats:
        """Values of the model's nodes, with a row for each elevation. See :meth:`Columns.at`."""
        columns = Columns(self.sampled, self.xy(distance))
        return columns.at(values, z[None], everywhere=everywhere).T

    def contours(self, levels: Sequence[float] | None = None) -> Contours:
        """Velocity contours in distance and elevation, where rays reach. No contour runs along a
        jump. The default levels are round values, or none for uniform layers or blocks."""
        cut = self.columns
        if levels is None:
            levels = [] if self.is_layered else round_levels(cut.velocity[cut.covered])
        meshes = np.broadcast_arrays(self.distance[:, None], cut.z, cut.velocity, cut.covered_share)
        found = []
        # Blocks that meet side by side jump between two columns.
        for rows in self.units if levels and not self.sampled.outlines else ():
            along, z, velocity, share = (_finer(_finer(mesh[:, rows]).T).T for mesh in meshes)
            found.append(contours(along, z, np.where(share >= SEEN, velocity, np.nan), levels))
        return {level: [line for unit in found for line in unit[level]] for level in levels}

    def as_model(self) -> SampledModel:
        """The model on the columns of the section."""
        cut, sampled = self.columns, self.sampled
        return replace(
            sampled,
            x=cut.xy[:, 0],
            y=cut.xy[:, 1],
            tops=cut.tops,
            velocity=cut.of_horizons(sampled.velocity),
            coverage=cut.of_horizons(sampled.coverage) * cut.inside,
            volume=Volume(cut.z, cut.velocity, cut.covered),
        )


def section_of(view: View, along: ArrayLike | None = None, row: int | None = None) -> Section:
    """The section of a line, or one through an area. For an area, ``along`` has the x and y of the
    corners of a path. Without it, the section follows a ``row`` of the model's columns, by default
    the one with the best ray coverage."""
    sampled, nodes = view.sampled, column_xy(view.sampled)
    if sampled.x.ndim == 1:
        if along is not None:
            raise InputError("along is for an area; a line has only its own section")
        return _straight(sampled, nodes, view.footprint)
    if along is not None:
        return _through_area(view, path_corners(along))
    best = sampled.volume.covered.sum(axis=(0, 2)).argmax() if row is None else row
    return _straight(sampled, nodes[:, best], nodes[:, best])


def _straight(sampled: SampledModel, nodes: Floats, measured: Floats) -> Section:
    origin, axis = line_frame(measured)
    distance = (nodes - origin) @ axis
    order = np.argsort(distance)
    measure = "x" if runs_along_x(measured) else "Distance along the line"
    return Section(
        sampled, nodes[order[[0, -1]]], distance[order[[0, -1]]], distance[order], measure
    )


def _through_area(view: View, corners: Floats) -> Section:
    sampled = view.sampled
    marks = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    count = min(int(_PER_CELL * marks[-1] / sampled.node_spacing) + 2, _MOST_COLUMNS)
    distance = np.union1d(np.linspace(0, marks[-1], count), marks)
    section = Section(sampled, corners, marks, distance, "Distance along the section")
    if not section.columns.covered.any():
        raise InputError(f"no ray reaches the ground along that path; {extent_of(view)}")
    return section


def extent_of(view: View) -> str:
    """Where the survey is, for a message about a place that is elsewhere."""
    (west, south), (east, north) = view.footprint.min(axis=0), view.footprint.max(axis=0)
    spans = f"x from {west:.0f} to {east:.0f} and y from {south:.0f} to {north:.0f}"
    return f"the survey has {spans} {view.unit}"


def path_corners(along: ArrayLike) -> Floats:
    """A user's path, as rows of x and y."""
    try:
        corners = np.asarray(along, float).reshape(-1, 2)
    except (TypeError, ValueError):
        corners = np.zeros((0, 2))
    steps = np.diff(corners, axis=0)
    if len(corners) < 2 or not np.isfinite(corners).all() or not steps.any(axis=1).all():
        raise InputError("along needs the x and y of two or more different points")
    return corners


def _finer(values: Floats) -> Floats:
    """Interpolate extra rows between the rows of an array."""
    shares = np.arange(_FINER)[:, None] / _FINER
    between = values[:-1, None] + shares * np.diff(values, axis=0)[:, None]
    return np.vstack([between.reshape(-1, values.shape[1]), values[-1:]])
