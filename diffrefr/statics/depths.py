"""The depth to rock, and to the boundaries above it, as functions of a model."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from diffrefr.models.base import Model
from diffrefr.models.sampling import SampledModel
from diffrefr.rounding import round_figures
from diffrefr.survey import Points

_SHARP = 1.3  # the least ratio of the velocities across a boundary that can be the top of rock
_SLOWEST_ROCK = 1000.0  # m/s
_ROCK_LIKE = 0.75  # of the velocity of the fastest unit


class Rock(NamedTuple):
    """The definition of the top of rock: a horizon counted from 1, or else a velocity contour."""

    horizon: int | None
    velocity: float | None
    rule: str

    @property
    def as_arguments(self) -> tuple[int | None, Any]:
        """The arguments of :func:`depths_beneath`. The velocity is an array, so that changing it
        does not recompile."""
        return self.horizon, None if self.velocity is None else np.asarray(float(self.velocity))


def rock_in(sampled: SampledModel, rock_velocity: float | None) -> Rock:
    """Decide what counts as the top of rock.

    It is the contour of ``rock_velocity`` if that is given. Otherwise it is the shallowest sharp
    boundary over a unit that is nearly as fast as the fastest. If there is none, it is the contour
    of the velocity at the deepest horizon.
    """
    if rock_velocity is not None:
        return Rock(
            None, rock_velocity, f"Rock is ground of {rock_velocity:g} m/s or more, as given."
        )
    above, beneath = _velocities_at_horizons(sampled)
    units = sampled.mean_velocity[1:]
    tops = sharp_boundaries(sampled) & (units >= _ROCK_LIKE * units.max())
    if tops.any():
        index = int(np.argmax(tops))
        name = sampled.horizons[index].name.lower()
        speeds = f"{above[index]:.0f} to {beneath[index]:.0f} m/s"
        rule = f"Rock is the ground beneath {name}, where the velocity rises from {speeds}."
        return Rock(index + 1, None, rule + _if_soil(beneath[index]))
    contour = sampled.horizons[-1].contour_velocity
    velocity = contour or float(round_figures(beneath[-1], 2))
    origin = "the grid's base velocity" if contour else "the velocity beneath the deepest boundary"
    rule = (
        f"The rock has no sharp boundary, so it is taken as ground of {velocity:g} m/s or more, "
        f"which is {origin}. To choose another, give --rock-velocity (rock_velocity in Python)."
    )
    return Rock(None, velocity, rule + _if_soil(velocity))


def same_rock(rock: Rock, sampled: SampledModel, other: SampledModel) -> Rock:
    """Find the same rock in another model: its shallowest boundary over ground that is nearly as
    fast as that rock, or else the contour of such a velocity."""
    if rock.horizon is None:
        return rock
    above, beneath = (v[rock.horizon - 1] for v in _velocities_at_horizons(sampled))
    least = float(max(_ROCK_LIKE * beneath, (above + beneath) / 2))
    tops = _boundaries(other) & (_velocities_at_horizons(other)[1] >= least)
    if tops.any():
        return rock._replace(horizon=int(np.argmax(tops)) + 1)
    return rock._replace(horizon=None, velocity=least)


def sharp_boundaries(sampled: SampledModel) -> np.ndarray:
    """Which horizons are boundaries across which the velocity jumps by 30% or more."""
    above, beneath = _velocities_at_horizons(sampled)
    return _boundaries(sampled) & (beneath >= _SHARP * above)


def depths_beneath(
    ground: Points, horizon: int | None, velocity: float | None, model: Model
) -> Float[Array, "surfaces points"]:
    """The depth to rock beneath some points on the ground, and then to each horizon above it, m."""
    tops = model.horizons(ground)[0]
    if horizon is None:
        assert velocity is not None
        return tops[:1] - model.contour_elevation(ground, velocity)
    return tops[0] - jnp.concatenate([tops[horizon : horizon + 1], tops[1:horizon]])


def _if_soil(velocity: float) -> str:
    return " That is as slow as soil, so true rock may lie deeper." * bool(velocity < _SLOWEST_ROCK)


def _boundaries(sampled: SampledModel) -> np.ndarray:
    return np.array([horizon.contour_velocity is None for horizon in sampled.horizons])


def _velocities_at_horizons(sampled: SampledModel) -> tuple[np.ndarray, np.ndarray]:
    """Return the median velocity just above and just below each horizon, where rays reach."""
    volume, reached = sampled.volume, sampled.reached.any(axis=0)
    reached = reached if reached.any() else ~reached
    z, speeds = volume.z[reached], volume.velocity[reached]
    found = []
    for top in sampled.tops[1:, reached]:
        # A velocity jump is stored as two nodes at the same elevation.
        there = (
            np.abs(z - top[:, None]) <= np.abs(z - top[:, None]).min(axis=1, keepdims=True) + 1e-4
        )
        first, last = there.argmax(axis=1), there.shape[1] - 1 - there[:, ::-1].argmax(axis=1)
        found.append([np.median(speeds[np.arange(len(z)), node]) for node in (first, last)])
    above, beneath = np.transpose(found)
    return above, beneath
