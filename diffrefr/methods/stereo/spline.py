"""A section whose velocity is a sum of cubic B-splines."""

from collections.abc import Callable
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from diffrefr.errors import InputError
from diffrefr.models.base import floats
from diffrefr.survey import Floats

_MOST_NODES = 4_000_000
_ROUNDING = 1e-3  # of a spacing, the most that a coordinate may err


class SplineVelocity(eqx.Module):
    """A smooth 2D velocity section, built from cubic B-splines, for ray tracing.

    Its second derivatives are continuous, as dynamic ray tracing requires. x is the distance along
    the line and z is the elevation, both in m. Create one with `SplineVelocity.of`. Call it as
    ``model(x, z)``, with numbers or arrays, for the velocity in m/s. Outside its limits, the
    velocity is that of the nearest edge. See :doc:`/guides/rays`.

    Attributes
    ----------
    coefficients : jax.Array, shape (n_x, n_z)
        The spline coefficients, in m/s. The nodes extend one spacing beyond each edge.
    spacing : jax.Array, shape (2,)
        The distance between nodes along x and along z, in m.
    limits : numpy.ndarray, shape (2, 2)
        The extent of the section in m, as ``[[x_min, x_max], [z_min, z_max]]``.

    See Also
    --------
    shoot, wavefronts, stereotomography

    Examples
    --------
    >>> import diffrefr as dr
    >>> model = dr.SplineVelocity.of(lambda x, z: 2000 - 0.5 * z, (0, 2000), (-1000, 0), 100)
    >>> round(float(model(700, -400)))
    2200
    >>> model.contains([[700, -400], [700, 50]]).tolist()
    [True, False]
    """

    coefficients: Float[Array, "x z"]
    corner: Float[Array, "2"]
    spacing: Float[Array, "2"]

    @classmethod
    def of(
        cls,
        velocity: Callable[[Floats, Floats], Any] | float,
        x: tuple[float, float],
        z: tuple[float, float],
        spacing: float | tuple[float, float],
    ) -> Self:
        """Create a section from a constant velocity or from a function of position.

        The function's values at the nodes become the coefficients. A constant gradient is
        reproduced exactly, and anything else is smoothed over about one node spacing.

        Parameters
        ----------
        velocity : float or callable
            The velocity in m/s, or a function ``velocity(x, z)`` of NumPy arrays. It must be
            positive up to one spacing beyond the limits.
        x, z : (float, float)
            The limits of distance and of elevation, in m. Map coordinates such as eastings are too
            large for float32, so subtract an origin first.
        spacing : float or (float, float)
            The largest distance between nodes, in m: one value, or one for x and one for z. It is
            reduced so that a whole number of cells fits the limits.

        Returns
        -------
        SplineVelocity
            The section.
        """
        low, high = np.sort(np.array([x, z], np.float64), axis=1).T
        wanted = np.broadcast_to(np.asarray(spacing, np.float64), 2)
        if not (np.isfinite([low, high, wanted]).all() and (high > low).all() and wanted.min() > 0):
            raise InputError("a spline needs a range of x and of z, and a positive spacing")
        cells = np.maximum(np.ceil((high - low) / wanted - 1e-9), 1)
        if cells.prod() > _MOST_NODES:
            raise InputError(f"a spline may have {_MOST_NODES:,} nodes; use a larger spacing")
        step = (high - low) / cells
        if np.abs([low, high]).max() * jnp.finfo(floats(0).dtype).eps > _ROUNDING * step.min():
            raise InputError(
                "these coordinates are too large for float32 to trace rays in; subtract an origin, "
                "so that x is the distance along the line"
            )
        axes = (a + d * np.arange(-1, n + 2) for a, d, n in zip(low, step, cells, strict=True))
        nodes = np.meshgrid(*axes, indexing="ij")
        values = np.asarray(velocity(*nodes) if callable(velocity) else velocity, np.float64)
        values = np.broadcast_to(values, nodes[0].shape)
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError("the velocity must be positive, up to one spacing beyond the limits")
        return cls(floats(values), floats(low), floats(step))

    def __call__(self, x: ArrayLike, z: ArrayLike) -> Array:
        return _velocities(self, floats(x), floats(z))

    @property
    def limits(self) -> Floats:
        """A row for x and one for z, of the least and the greatest."""
        low, cells = np.asarray(self.corner, np.float64), np.array(self.coefficients.shape) - 3
        return np.column_stack([low, low + cells * np.asarray(self.spacing, np.float64)])

    def contains(self, points: Floats) -> np.ndarray:
        """Test which points lie within the limits of the section.

        Parameters
        ----------
        points : array_like, shape (..., 2)
            The x and z of each point, in m.

        Returns
        -------
        numpy.ndarray of bool
            True for each point that is inside or on an edge.
        """
        (low, high), slack = self.limits.T, 1e-4 * np.asarray(self.spacing)
        return ((points >= low - slack) & (points <= high + slack)).all(axis=-1)

    def weights(self, place: Array, axis: int) -> tuple[Array, Array, Array]:
        """The B-spline basis along one axis: the first of the four nodes that contribute, their
        weights, and the derivatives of those weights. The last two have the nodes as their first
        axis."""
        cells = self.coefficients.shape[axis] - 3
        free = (place - self.corner[axis]) / self.spacing[axis]
        inside = (free >= 0) & (free <= cells)
        held = jnp.where(inside, free, lax.stop_gradient(free).clip(0, cells))
        first = jnp.floor(held).astype(int).clip(0, cells - 1)
        u = held - first
        w = 1 - u
        weights = jnp.stack([w**3, 4 - 3 * u**2 * (1 + w), 4 - 3 * w**2 * (1 + u), u**3]) / 6
        slopes = jnp.stack([-(w**2), u * (3 * u - 4), w * (4 - 3 * w), u**2]) / 2
        return first, weights, inside * slopes / self.spacing[axis]

    def with_gradient(self, x: Array, z: Array) -> Float[Array, "3 ..."]:
        """The velocity, and its derivatives by x and z."""
        (column, along, across), (row, up, rise) = self.weights(x, 0), self.weights(z, 1)
        rows, near = self.coefficients.shape[1], jnp.arange(4).reshape(4, *[1] * x.ndim)
        patch = self.coefficients.ravel()[(column + near[:, None]) * rows + row + near]
        level, steep = ((patch * part).sum(axis=1) for part in (up, rise))
        return jnp.stack(
            [(a * b).sum(0) for a, b in ((along, level), (across, level), (along, steep))]
        )


@eqx.filter_jit
def _velocities(model: SplineVelocity, x: Array, z: Array) -> Array:
    return model.with_gradient(*jnp.broadcast_arrays(x, z))[0]
