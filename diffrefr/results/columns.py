"""Interpolating a sampled model onto vertical columns at any map positions."""

from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from diffrefr.models.sampling import Flags, SampledModel
from diffrefr.survey import Floats

_EDGE = 1e-3  # of a cell, by which rounding may put a point outside
SEEN = 0.5  # the least share of the nodes around a place that rays must reach


class Columns:
    """The model beneath some map points, interpolated between its own columns.

    Its rows follow the model's, so a boundary stays sharp. A line does not vary across itself.

    Attributes:
        inside: Whether each point lies within the model. Rays reach none of the others.
    """

    def __init__(self, sampled: SampledModel, xy: Floats) -> None:
        self.sampled, self.xy = sampled, xy
        places, last = _among_columns(sampled, xy), np.array(sampled.x.shape)[:, None] - 1
        self.inside = ((places >= -_EDGE) & (places <= last + _EDGE)).all(axis=0)
        self._first = np.clip(np.floor(places), 0, last - 1).astype(int)
        self._shares = np.clip(places - self._first, 0, 1)

    def of(self, values: Any) -> Floats:
        """Interpolate an array, whose first axes are the model's columns, to the points."""
        total: Any = 0.0
        for corner in product((0, 1), repeat=len(self._first)):
            side = np.array(corner)[:, None]
            weight = np.where(side, self._shares, 1 - self._shares).prod(axis=0)
            total = total + (values[tuple(self._first + side)].T * weight).T
        return total

    @cached_property
    def tops(self) -> Floats:
        """Elevation of the ground and then of each horizon."""
        return self.of_horizons(self.sampled.tops)

    @cached_property
    def reached(self) -> Flags:
        """Where rays cross each horizon."""
        return (self.of_horizons(self.sampled.reached) >= SEEN) & self.inside

    @cached_property
    def z(self) -> Floats:
        """Elevation of each node, a row for each point."""
        return self.of(self.sampled.volume.z)

    @cached_property
    def velocity(self) -> Floats:
        return self.of(self.sampled.volume.velocity)

    @cached_property
    def covered_share(self) -> Floats:
        """For each node, the fraction of the surrounding model nodes that rays reach."""
        return self.of(self.sampled.volume.covered) * self.inside[:, None]

    @cached_property
    def covered(self) -> Flags:
        return self.covered_share >= SEEN

    def of_horizons(self, values: Any) -> Floats:
        """The same as :meth:`of`, for an array that has horizons on its first axis."""
        return self.of(np.moveaxis(values, 0, -1)).T

    def at(self, values: Floats, z: Floats, *, everywhere: bool = False) -> Floats:
        """Values of the model's nodes at the elevations ``z``, which have a row for each point.

        They are NaN outside the model, and unless ``everywhere``, where no ray reached.
        """
        # With the columns laid end to end, one interpolation serves them all.
        top, height = self.z[:, :1], self.z[:, :1] - self.z[:, -1:]
        starts = (height.max() + 1) * np.arange(len(top))[:, None]
        nodes = np.maximum.accumulate((starts + (top - self.z)).ravel())
        depth = np.clip(top - z, 0, height)
        shown = self.inside[:, None] & (np.abs(top - z - depth) <= 1e-6 * height.max())
        if not everywhere:
            shown &= np.interp(starts + depth, nodes, self.covered_share.ravel()) >= SEEN
        return np.where(shown, np.interp(starts + depth, nodes, self.of(values).ravel()), np.nan)

    def reach(self, z: Floats) -> Flags:
        """Whether rays reach one elevation beneath each point."""
        return np.isfinite(self.at(self.sampled.volume.velocity, z[:, None])[:, 0])

    def contour(self, velocity: float) -> tuple[Floats, Flags]:
        """The elevation at which the ground becomes this fast, and whether rays reach that.

        As for ``depths.csv``, its depth is the thickness of all the ground that is slower.
        """
        upper, lower = self.velocity[:, :-1], self.velocity[:, 1:]
        slow, fast = np.minimum(upper, lower), np.maximum(upper, lower)
        shares = np.clip((velocity - slow) / np.maximum(fast - slow, 1e-9), 0, 1)
        z = self.z[:, 0] + np.sum(shares * np.diff(self.z), axis=1)
        return z, self.reach(z) & (fast >= velocity).any(axis=1)


def column_xy(sampled: SampledModel) -> Floats:
    """The map position of each of a model's columns, on the last axis."""
    return np.stack([sampled.x, sampled.y], axis=-1)


def _among_columns(sampled: SampledModel, xy: Floats) -> Floats:
    """Each point's index along each axis of the columns, with its fraction."""
    nodes = column_xy(sampled)
    if sampled.x.ndim == 2:
        steps = np.array([nodes[-1, 0], nodes[0, -1]]) - nodes[0, 0]
        steps /= np.array(sampled.x.shape)[:, None] - 1
        return np.linalg.solve(steps.T, (xy - nodes[0, 0]).T)
    span = nodes[-1] - nodes[0]
    own, along = ((points - nodes[0]) @ span / (span @ span) for points in (nodes, xy))
    beyond = (along - np.clip(along, 0, 1)) * len(own)
    return (np.interp(along, own, np.arange(len(own))) + beyond)[None]
