"""Piecewise linear curves of time against offset, fitted to many groups of picks at once."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from diffrefr.robust import group_sums
from diffrefr.survey import Floats, Indices

_LEVEL = 1e-6  # damping, so that a group with no picks has a curve of 0


@dataclass(frozen=True)
class Curves:
    """One piecewise linear curve for each group of picks, such as each shot.

    Attributes:
        knots: The distances at which the curves bend, m. A curve is level beyond the last.
        values: The times at the knots, with one row for each group, s.
        penalty: The regularization matrix of one row of values, in units of one pick's weight.
    """

    knots: Floats
    values: Floats
    penalty: Floats

    @classmethod
    def flat(cls, knots: Floats, groups: int, stiffness: float, damping: float = _LEVEL) -> Self:
        """Create curves of zero. ``stiffness`` penalizes the steps between knots, and ``damping``
        the values themselves."""
        steps = np.diff(np.eye(len(knots)), axis=0)
        penalty = stiffness * steps.T @ steps + damping * np.eye(len(knots))
        return cls(knots, np.zeros((groups, len(knots))), penalty)

    def cells(self, group: Indices | int, distance: Floats) -> tuple[Indices, Floats]:
        """For each pick, the value before it in ``values.flat``, and the share of the next."""
        count = len(self.knots)
        place = np.interp(distance, self.knots, np.arange(count))
        before = np.minimum(place.astype(int), count - 2)
        return group * count + before, place - before

    def at(self, cells: tuple[Indices, Floats]) -> Floats:
        index, share = cells
        flat = self.values.ravel()
        return flat[index] + share * np.diff(flat)[index]

    def __call__(self, group: Indices | int, distance: Floats) -> Floats:
        return self.at(self.cells(group, distance))

    def fitted(self, cells: tuple[Indices, Floats], weight: Floats, times: Floats) -> Self:
        index, share = cells
        total, after = (self._sum(index, w) for w in (weight * times, weight * times * share))
        right = total - after + np.roll(after, 1, axis=1)
        values = np.linalg.solve(self._normal(cells, weight), right[..., None])[..., 0]
        return replace(self, values=np.asarray(values, np.float64))

    def extended(self) -> Self:
        """Extend a trend back to the origin, and out to three times its range at its final
        slope."""
        last, end = self.knots[-1], self.values[:, -1]
        slope = (end - self(0, np.array([0.7 * last]))) / (last - max(0.7 * last, self.knots[0]))
        values = np.column_stack([0 * end, self.values, end + 2 * last * slope])
        return replace(self, knots=np.concatenate([[0.0], self.knots, [3 * last]]), values=values)

    def leverage(self, cells: tuple[Indices, Floats], weight: Floats) -> Floats:
        """The share of its own fitted value that each pick supplies."""
        index, share = cells
        inverse = np.linalg.inv(self._normal(cells, weight))
        own = np.diagonal(inverse, 0, 1, 2).ravel()
        shared = np.pad(np.diagonal(inverse, 1, 1, 2), ((0, 0), (0, 1))).ravel()
        rest = 1 - share
        return weight * (
            rest**2 * own[index] + 2 * rest * share * shared[index] + share**2 * own[index + 1]
        )

    def _sum(self, index: Indices, values: Floats) -> Floats:
        return group_sums(index, values, self.values.size).reshape(self.values.shape)

    def _normal(self, cells: tuple[Indices, Floats], weight: Floats) -> Floats:
        index, share = cells
        zeroth, first, second = (
            self._sum(index, w) for w in (weight, weight * share, weight * share * share)
        )
        normal, k = np.tile(self.penalty, (len(self.values), 1, 1)), np.arange(len(self.knots))
        normal[:, k, k] += zeroth - 2 * first + second + np.roll(second, 1, axis=1)
        normal[:, k[:-1], k[1:]] += (first - second)[:, :-1]
        normal[:, k[1:], k[:-1]] += (first - second)[:, :-1]
        return normal
