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
_CELLS = 16  # eikonal cells between two geophones
_DEPTH = 0.3  # of the line's length
_UNSCORED, _LEVELS = 5, 60  # geophones at each end, and places beneath each of the others


@dataclass(frozen=True, eq=False)
class Line:
    """A synthetic refraction line together with its true earth, as `examples.line` returns it.

    The line runs along the x axis, at y = 0.

    Attributes
    ----------
    survey : Survey
        The picks, with noise added.
    kind : str
        The kind of ground, one of ``dr.examples.KINDS``.
    reach : float
        The greatest depth of the ray from one end of the line to the other, in m.
    points : Points
        The places at which `score` compares velocities. They lie beneath all but the five geophones
        at each end, evenly spaced from the ground down to ``reach``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> line = dr.examples.line(0)
    >>> line.kind, len(line.survey)
    ('soil', 624)
    """

    kind: str
    survey: Survey
    x: Floats  # of the geophones beneath which a model is scored, m
    reach: float
    _ground: Ground
    _surface: Profile

    def velocity_at(self, points: Points) -> Floats:
        """Return the true velocity at some points.

        Parameters
        ----------
        points : Points
            The places to sample. Their y is ignored, and a point above the ground gets the velocity
            at the surface.

        Returns
        -------
        numpy.ndarray, shape (n_points,)
            The velocities, in m/s.

        Examples
        --------
        >>> import diffrefr as dr
        >>> line = dr.examples.line(0)
        >>> soil, rock = line.velocity_at(dr.Points.at(100, 0, [99, 60]))
        >>> print(soil < 1000, rock > 2000)
        True True
        """
        x = points.xy[:, 0]
        return self._ground.velocity(x, np.maximum(self._surface(x) - points.z, 0.0))

    def rock_depth(self, x: ArrayLike) -> Floats | None:
        """Return the true depth to rock at positions along the line.

        Parameters
        ----------
        x : array_like
            The positions, in m.

        Returns
        -------
        numpy.ndarray or None
            The depths below the ground in m, shaped like ``x``. None for the kinds ``"weathering"``
            and ``"lens"``, which have no top of rock.

        Examples
        --------
        >>> import diffrefr as dr
        >>> dr.examples.line(0).rock_depth([50, 100]).round().tolist()
        [18.0, 14.0]
        """
        depth = self._ground.rock_depth
        return None if depth is None else depth(np.asarray(x, float))

    @property
    def points(self) -> Points:
        """Where velocities are scored: evenly from the ground down to the rays' reach."""
        depth = self.reach * (np.arange(_LEVELS)[:, None] + 0.5) / _LEVELS
        return Points.at(self.x, 0, self._surface(self.x) - depth)

    @needs_values
    def score(self, model: Model) -> dict[str, float]:
        """Measure how far a model is from the true earth.

        So that every kind of model can be scored, its top of rock is taken to be a velocity
        contour: the geometric mean of the true velocities just above and just below the rock.

        Parameters
        ----------
        model : Model
            The model to score, such as ``result.model``.

        Returns
        -------
        dict of str to float
            Two errors, in percent:

            - ``velocity_error_percent``: the mean of ``abs(log(found / true))`` at ``points``.
            - ``rock_error_percent``: the RMS error of the depth to rock, divided by the mean true
              depth. It is NaN if the ground has no top of rock.

        Examples
        --------
        >>> import diffrefr as dr
        >>> line = dr.examples.line(0)
        >>> score = line.score(dr.starting_model(line.survey, 1))
        >>> score["rock_error_percent"] < 30
        True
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
    """Make a synthetic line of 48 geophones and 13 shots over a random, known earth.

    The earth, the geophone spacing (1, 2, 3 or 5 m), the relief, the noise and any trigger errors
    are all drawn from the seed. The times come from the package's eikonal solver, on cells of a
    sixteenth of the geophone spacing.

    Parameters
    ----------
    seed : int
        The random seed, 0 or more. The same seed and kind give the same line.
    kind : str, optional
        The kind of ground. By default the seed chooses it from this list in turn, so that any nine
        seeds in a row cover them all:

        - ``"soil"``: soil on undulating rock.
        - ``"channel"``: dry soil, a water table, and a buried channel in the rock.
        - ``"pinnacles"``: clay in the hollows of rough rock.
        - ``"step"``: a fault that offsets the rock, and a dipping slow zone within the rock.
        - ``"fill"``: pits of loose fill in soil on rock.
        - ``"sand"``: sand that compacts with depth, on a hard floor.
        - ``"wedge"``: stiff till that pinches out between soil and rock.
        - ``"weathering"``: rock that weathers gradually into soil.
        - ``"lens"``: a fast lens, such as ice, in ground that stiffens with depth.

    Returns
    -------
    examples.Line
        The picks as ``survey``, the truth as ``velocity_at`` and ``rock_depth``, and a ``score``
        method that compares a model with the truth.

    Examples
    --------
    >>> import diffrefr as dr
    >>> dr.examples.line(0).survey
    <Survey: 624 picks, 13 sources, 48 receivers>
    >>> dr.examples.KINDS[:3]
    ('soil', 'channel', 'pinnacles')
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
    """Compute times and ray depth by the eikonal solver, on cells far finer than an inversion's."""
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
