"""A line of 48 geophones and 13 shots over a random earth."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from diffrefr.errors import InputError, needs_values, require
from diffrefr.examples.grounds import KINDS, Ground, Profile, undulation
from diffrefr.inversion.arrays import check_count
from diffrefr.models.base import Model, traveltimes
from diffrefr.models.grid.model import GridModel
from diffrefr.models.map_grid import MapGrid
from diffrefr.survey import Floats, Points, Survey

# From the ground, its surface, and the x of shots and geophones: their times, and the rays' reach.
Solver = Callable[[Ground, Profile, Floats, Floats], tuple[Floats, float]]
_CELLS = 16  # of the solver's, between two geophones
_DEPTH = 0.3  # of the line's length
_UNSCORED, _LEVELS = 5, 60  # geophones at each end, and places beneath each of the others


@dataclass(frozen=True, eq=False)
class Line:
    """From :func:`line`. It runs along x.

    Attributes:
        kind: Of ground, one of ``dr.examples.KINDS``.
        survey: The picks, with their noise.
        x: Of the geophones beneath which a model is scored: all but five at each end, m.
        reach: The depth that rays reach, m.
    """

    kind: str
    survey: Survey
    x: Floats
    reach: float
    _ground: Ground
    _surface: Profile

    def velocity_at(self, points: Points) -> Floats:
        """The true velocity, m/s."""
        x = points.xy[:, 0]
        return self._ground.velocity(x, np.maximum(self._surface(x) - points.z, 0.0))

    def rock_depth(self, x: ArrayLike) -> Floats | None:
        """The true depth to rock, m. None for ground that has no such boundary."""
        depth = self._ground.rock_depth
        return None if depth is None else depth(np.asarray(x, float))

    @property
    def points(self) -> Points:
        """Where velocities are scored: evenly from the ground down to the rays' reach."""
        depth = self.reach * (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS
        return Points.at(self.x, 0, self._surface(self.x) - depth)

    @needs_values
    def score(self, model: Model) -> dict[str, float]:
        """How far a model lies from the truth.

        ``velocity_error_percent`` is the mean of |ln(found / true)|. ``rock_error_percent`` is the
        RMS error of the depth to rock over its mean, and NaN if there is no rock. So that any model
        has one, its rock is the contour midway, in logarithms, across the true jump in velocity.
        """
        require(model, Model, "a model, such as result.model,")
        ratio = np.asarray(model.velocity_at(self.points)) / self.velocity_at(self.points)
        rock, depth = np.nan, self.rock_depth(self.x)
        if depth is not None:
            sides = [np.median(self._ground.velocity(self.x, f * depth)) for f in (0.99, 1.01)]
            ground = Points.at(self.x, 0, self._surface(self.x))
            found = ground.z - np.asarray(model.contour_elevation(ground, np.sqrt(np.prod(sides))))
            rock = np.sqrt(np.mean((found - depth) ** 2)) / depth.mean()
        return {
            "velocity_error_percent": 100 * float(np.mean(np.abs(np.log(ratio)))),
            "rock_error_percent": 100 * float(rock),
        }


def line(seed: int, kind: str | None = None) -> Line:
    """A known earth and its picks. The same seed gives the same line.

    The geophone spacing, the relief, the noise and any trigger errors are random too.

    Args:
        kind: Of ground. By default the kinds take turns, so that nine seeds in a row have them all.
    """
    check_count(seed, "the seed", least=0)
    if kind is not None and kind not in KINDS:
        raise InputError(f"unknown kind of ground '{kind}'; choose from {', '.join(KINDS)}")
    return drawn(seed, kind, on_fine_grid)


def drawn(seed: int, kind: str | None, solver: Solver) -> Line:
    rng, kind = np.random.default_rng(seed), kind or list(KINDS)[seed % len(KINDS)]
    spacing = rng.choice([1.0, 2.0, 3.0, 5.0])
    phones, shots = spacing * np.arange(48), spacing * np.linspace(-0.5, 47.5, 13)
    length = phones[-1]
    ground, hills = KINDS[kind](rng, length), undulation(rng, length, 0.4)
    relief = rng.uniform(0, 0.012)

    def surface(x: Floats) -> Floats:
        return 100 + relief * length * hills(x)

    times, reach = solver(ground, surface, shots, phones)
    noise = rng.uniform(2e-4, 5e-4) * np.sqrt(spacing) + 0.005 * times
    triggers = rng.choice([0, 4e-4]) * rng.normal(size=(len(shots), 1))
    picks = np.maximum(rng.normal(times, noise) + triggers, times / 3)
    survey = every_pair(surface, shots, phones, picks)
    return Line(kind, survey, phones[_UNSCORED:-_UNSCORED], reach, ground, surface)


def every_pair(surface: Profile, shots: Floats, phones: Floats, times: ArrayLike) -> Survey:
    pairs = (a.ravel() for a in np.meshgrid(shots, phones, indexing="ij"))
    sources, receivers = (np.column_stack([x, 0 * x, surface(x)]) for x in pairs)
    return Survey.from_arrays(sources, receivers, np.ravel(times))


def on_fine_grid(
    ground: Ground, surface: Profile, shots: Floats, phones: Floats
) -> tuple[Floats, float]:
    """By the eikonal solver, on cells far smaller than any that an inversion uses."""
    cell = (phones[1] - phones[0]) / _CELLS
    x = phones[0] + cell * np.arange(-2 * _CELLS, (len(phones) + 1) * _CELLS + 1)
    depths = cell * np.arange(round(_DEPTH * _CELLS * len(phones)))
    grid, velocity = (
        MapGrid.at([x[0], 0], [np.ptp(x)]),
        ground.velocity(x[:, None], depths + 0 * x[:, None]),
    )
    model = GridModel(grid, surface(x), depths, velocity, reciprocal=False)
    times = traveltimes(model, every_pair(surface, shots, phones, 0.0))
    (ray,) = model.ray_paths(every_pair(surface, shots[:1], shots[-1:], 0.0))
    reach = float(np.max(surface(ray[:, 0]) - ray[:, 2]))
    return np.asarray(times, np.float64).reshape(len(shots), -1), reach
