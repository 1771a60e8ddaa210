"""Shooting rays. The dynamic quantities are derivatives of the path by the take-off angle.

An angle is in radians from straight down, and positive toward larger x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float
from scipy.spatial import KDTree

from diffrefr.errors import InputError, require
from diffrefr.methods.stereo.spline import SplineVelocity
from diffrefr.models.base import floats
from diffrefr.models.compilation import is_traced
from diffrefr.survey import Floats

State = Float[Array, "3 rays"]  # x, z and the angle
_MOST_STEPS = 100_000


class Rays(NamedTuple):
    """Rays from one source. Each array has a row for each ray and a column for each time.

    Attributes:
        x, z, angle, time, velocity: Along the ray.
        spreading: The width of the ray tube for each radian at the source, m. Its sign changes at
            a caustic. Amplitude from a line source goes as sqrt(velocity / |spreading|).
        turning: How much the angle changes for each radian at the source.
        along, across: The derivatives of the velocity in the ray's direction and normal to it.
    """

    x: Any
    z: Any
    angle: Any
    time: Any
    velocity: Any
    spreading: Any
    turning: Any
    along: Any
    across: Any

    def paraxial_times(self, x: ArrayLike, z: ArrayLike) -> Floats:
        """At points off the rays, to second order from the nearest point on one. Where rays cross
        that need not be the first arrival."""
        x, z = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(z, np.float64))
        if not (np.isfinite(x).all() and np.isfinite(z).all()):
            raise InputError("the points must be finite")
        flat = Rays(*(np.asarray(part, np.float64)[:, 1:].ravel() for part in self))
        nearest = KDTree(np.column_stack([flat.x, flat.z])).query(np.stack([x, z], axis=-1))[1]
        return extrapolated(Rays(*(part[nearest] for part in flat)), x, z)


def extrapolated(at: Rays, x: Floats, z: Floats) -> Floats:
    """Extrapolate times from points on rays by a second-order expansion of the squared time, which
    is exact at a constant velocity."""
    sin, cos, dx, dz = np.sin(at.angle), np.cos(at.angle), x - at.x, z - at.z
    ahead, aside = dx * sin - dz * cos, dx * cos + dz * sin
    # At a caustic the front's curvature is infinite, and says nothing of any point beside it.
    bend = at.turning * at.spreading / (at.spreading**2 + (0.1 * aside * at.turning) ** 2 + 1e-30)
    second = bend * aside**2 - ahead * (at.along * ahead + 2 * at.across * aside) / at.velocity
    square = (at.time + ahead / at.velocity) ** 2 + at.time * second / at.velocity
    return np.where(at.time > 0, np.sqrt(np.maximum(square, 0)), np.hypot(dx, dz) / at.velocity)


def shoot(
    model: SplineVelocity,
    source: ArrayLike,
    angles: ArrayLike,
    duration: float,
    steps: int | None = None,
) -> Rays:
    """Trace a fan of rays from a source through a smooth velocity section.

    The rays are integrated by fourth-order Runge-Kutta steps in time. Geometrical spreading comes
    from differentiating each path with respect to its take-off angle. A ray that leaves the model
    never returns. See :doc:`/guides/rays`.

    Parameters
    ----------
    model : SplineVelocity
        The velocity section.
    source : (float, float)
        The x and z of the source, in m. It must lie inside the model.
    angles : array_like
        The take-off angles, in radians from straight down, and positive toward larger x.
    duration : float
        The travel time for which each ray is traced, in s.
    steps : int, optional
        The number of time steps. It must be given under ``jax.jit`` or ``jax.grad``. Default:
        enough that no step is longer than half the node spacing.

    Returns
    -------
    Rays
        An object with these arrays, each of shape (n_rays, steps + 1), and one method:

        - ``x``, ``z``: the position along each ray, in m.
        - ``angle``: the direction of the ray, in radians from straight down.
        - ``time``: the travel time from the source, in s.
        - ``velocity``: the velocity on the ray, in m/s.
        - ``spreading``: the width of the ray tube per radian of take-off angle, in m. Its sign
          changes at a caustic. The amplitude from a line source is proportional to
          ``sqrt(velocity / abs(spreading))``.
        - ``paraxial_times(x, z)``: the travel times in s at points off the rays, extrapolated to
          second order from the nearest point on a ray. Where rays cross, this may be a later
          arrival, and far from all rays it is unreliable.

    See Also
    --------
    wavefronts : Find every arrival at a point.

    References
    ----------
    Law (2021), thesis, University of Calgary, sections 3.5 and 3.7.

    Examples
    --------
    At 2000 m/s, a ray travels 600 m in 0.3 s, and a point 500 m away is reached in 0.25 s:

    >>> import diffrefr as dr
    >>> model = dr.SplineVelocity.of(2000, x=(0, 2000), z=(-1000, 0), spacing=100)
    >>> rays = dr.shoot(model, source=(1000, 0), angles=[0.0, 0.3, 0.6], duration=0.3)
    >>> round(float(rays.z[0, -1])), round(float(rays.spreading[0, -1]))
    (-600, 600)
    >>> round(float(rays.paraxial_times(1300, -400)), 3)
    0.25
    """
    require(model, SplineVelocity, "a dr.SplineVelocity")
    source, angles = floats(source), floats(angles).reshape(-1)
    if not is_traced((model, source, angles, duration)):
        if source.shape != (2,) or not model.contains(np.asarray(source)):
            raise InputError(f"the source must be an x and a z within {model.limits.tolist()}")
        if not (0 < duration < np.inf and len(angles) and np.isfinite(angles).all()):
            raise InputError("rays need finite angles, and a positive duration")
        steps = steps_for(model, duration) if steps is None else steps
    if not isinstance(steps, int | np.integer) or not 1 <= steps <= _MOST_STEPS:
        raise InputError(f"rays need a whole number of 1 to {_MOST_STEPS:,} steps, not {steps}")
    return _shoot(model, source, angles, floats(duration), steps)


def steps_for(model: SplineVelocity, duration: float) -> int:
    reach = duration * float(np.max(model.coefficients)) / float(np.min(model.spacing))
    return 16 * int(np.ceil(reach / 8))


def advanced(medium: Callable[[State, int], Array], state: State, step: Any) -> State:
    """One Runge-Kutta step in time. ``medium`` gives the velocity and its gradient at a stage."""
    total = rate = jnp.zeros_like(state)
    for stage, (ahead, weight) in enumerate(((0.0, 1), (0.5, 2), (0.5, 2), (1.0, 1))):
        trial = state + ahead * step * rate
        (speed, by_x, by_z), sin, cos = medium(trial, stage), jnp.sin(trial[2]), jnp.cos(trial[2])
        rate = jnp.stack([speed * sin, -speed * cos, -by_x * cos - by_z * sin])
        total += weight * rate
    return state + step * total / 6


@eqx.filter_jit
def paths(
    model: SplineVelocity, start: State, duration: Any, steps: int
) -> Float[Array, "3 rays times"]:
    def advance(state: State, _: None) -> tuple[State, State]:
        state = advanced(lambda at, _: model.with_gradient(at[0], at[1]), state, duration / steps)
        return state, state

    later = lax.scan(advance, start, length=steps)[1]
    return jnp.moveaxis(jnp.concatenate([start[None], later]), 0, -1)


@eqx.filter_jit
def _shoot(
    model: SplineVelocity, source: Array, angles: Array, duration: Array, steps: int
) -> Rays:
    def traced(angles: Array) -> Array:
        return paths(model, jnp.stack(jnp.broadcast_arrays(*source, angles)), duration, steps)

    (x, z, angle), (dx, dz, turning) = jax.jvp(traced, (angles,), (jnp.ones_like(angles),))
    (speed, by_x, by_z), sin, cos = model.with_gradient(x, z), jnp.sin(angle), jnp.cos(angle)
    time = jnp.broadcast_to(jnp.linspace(0, duration, steps + 1), x.shape)
    gradient = by_x * sin - by_z * cos, by_x * cos + by_z * sin
    return Rays(x, z, angle, time, speed, dx * cos + dz * sin, turning, *gradient)
