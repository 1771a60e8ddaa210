"""A regular grid in map view, and bilinear interpolation on it."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.models.compilation import plain
from diffrefr.models.xla_ops import computed_once
from diffrefr.survey import Floats, Points, local_origin

Shape = tuple[int, ...]


class MapGrid(eqx.Module):
    """The straight line or the rectangle that a model covers in map view.

    Build one with `MapGrid.at`. It fixes the position and size of a model, but not its number of
    nodes: an array of any shape is spread evenly over the whole grid, so thicknesses and velocities
    can have different node spacings.

    A rectangle's second axis points a quarter turn anticlockwise from its first. A line has one
    axis, and a model on it does not vary across the line.

    Examples
    --------
    >>> import diffrefr as dr
    >>> x, y = dr.MapGrid.at([0, 0], [100]).nodes((5,))
    >>> x.tolist()
    [0.0, 25.0, 50.0, 75.0, 100.0]
    """

    origin: Float[Array, " 2"]  # a nearby point that float32 holds exactly
    corner: Float[Array, " 2"]  # the first node, relative to the origin, m
    axis: Float[Array, " 2"]  # the unit vector along the first axis
    extent: Float[Array, " axes"]  # the length along each axis, m

    @classmethod
    def at(cls, corner: ArrayLike, extent: ArrayLike, angle: float = 0.0) -> Self:
        """Make a grid from its corner, its size and its direction.

        Parameters
        ----------
        corner : array_like, shape (2,)
            The x and y of the first node, in m.
        extent : array_like, shape (1,) or (2,)
            The length along each axis in m: one for a line, or two for a rectangle.
        angle : float, optional
            The direction of the first axis, in degrees anticlockwise from the x axis. Default: 0.

        Returns
        -------
        MapGrid
            The grid.

        Examples
        --------
        A line 100 m long that runs north:

        >>> import diffrefr as dr
        >>> x, y = dr.MapGrid.at([500, 200], [100], angle=90).nodes((3,))
        >>> y.round().tolist()
        [200.0, 250.0, 300.0]
        """
        start, lengths = np.asarray(corner, np.float64), np.atleast_1d(extent).astype(np.float64)
        if start.shape != (2,) or lengths.shape not in ((1,), (2,)) or not (lengths > 0).all():
            raise InputError(
                "a grid needs the x and y of a corner, and one or two positive lengths"
            )
        origin = local_origin(start[None])
        axis = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        return cls(*jax.device_put((origin, start - origin, axis, lengths)))

    def check_surface(self, surface: Array) -> None:
        if surface.ndim != (axes := len(self.extent)) or min(surface.shape) < 2:
            raise InputError(f"the surface needs {axes} axes, with at least two nodes on each")

    def spacing(self, shape: Shape) -> tuple[Array, ...]:
        """The node spacing along each axis of an array of this shape, m."""
        extent = plain(self.extent)
        return tuple(extent[i] / (n - 1) for i, n in enumerate(shape))

    def node_spacing(self, shape: Shape) -> float:
        """The spacing along the first axis in m, as a plain number."""
        return float(np.asarray(self.extent)[0] / (shape[0] - 1))

    def locate(self, points: Points) -> Float[Array, "2 points"]:
        """Each point's distance from the corner along the first axis and across it, m."""
        x, y = (points.local + (points.origin - self.origin) - self.corner).T
        cos, sin = self.axis
        return jnp.stack([cos * x + sin * y, cos * y - sin * x])

    def fractions(self, distances: Float[Array, "2 ..."]) -> list[Array]:
        """Distances from :meth:`locate` as fractions of the extent, one array an axis."""
        return [distances[i] / length for i, length in enumerate(self.extent)]

    def contains(self, points: Points) -> Array:
        """Whether each point lies inside, in map view."""
        distances = self.locate(points)
        inside = jnp.all(jnp.abs(jnp.stack(self.fractions(distances)) - 0.5) <= 0.5001, axis=0)
        # A line may be crooked by as much as `Survey.dimensions` allows.
        return inside & ((len(self.extent) == 2) | (abs(distances[1]) <= self.extent[0] / 4))

    def sample(self, nodes: Float[Array, "layers ..."], points: Points) -> Float[Array, "layers n"]:
        """Interpolate each layer of node values at points."""
        cell = Cell.at(nodes.shape[1:], self.fractions(self.locate(points)))
        corners = nodes.reshape(len(nodes), -1).T[jnp.stack(cell.corners)]
        return (
            cell._replace(inside=[share[:, None] for share in cell.inside])
            .interpolate(list(corners))
            .T
        )

    def nodes(self, shape: Shape) -> tuple[Floats, Floats]:
        """Return the map coordinates of the nodes of an array that spans the grid.

        Parameters
        ----------
        shape : tuple of int
            The number of nodes along each axis of the grid.

        Returns
        -------
        x, y : numpy.ndarray
            The coordinates in m, as float64 arrays of that shape.

        Examples
        --------
        >>> import diffrefr as dr
        >>> x, y = dr.MapGrid.at([0, 0], [100, 40]).nodes((3, 2))
        >>> y.tolist()
        [[0.0, 40.0], [0.0, 40.0], [0.0, 40.0]]
        """
        extent = np.asarray(self.extent, np.float64)
        return self.on_map(np.meshgrid(*map(np.linspace, 0 * extent, extent, shape), indexing="ij"))

    def on_map(self, distances: Sequence[Floats]) -> tuple[Floats, Floats]:
        """Undo :meth:`locate`, in float64. Without a distance across, that is 0."""
        origin, corner, axis = (np.asarray(a, float) for a in (self.origin, self.corner, self.axis))
        steps = zip(distances, (axis, np.array([-axis[1], axis[0]])), strict=False)
        xy = origin + corner + sum(step[..., None] * direction for step, direction in steps)
        return xy[..., 0], xy[..., 1]

    @property
    def angle(self) -> float:
        """The direction of the first axis, in degrees anticlockwise from x."""
        x, y = np.asarray(self.axis, float)
        return float(np.degrees(np.arctan2(y, x)))


class Cell(NamedTuple):
    """The cells that hold some points: flat indices of the corners, and the place inside.

    Beyond the grid, values stay as they are at its edge.
    """

    corners: list[Int[Array, "..."]]
    inside: list[Float[Array, "..."]]

    @classmethod
    def at(cls, shape: Shape, fractions: Sequence[Array]) -> "Cell":
        first: Array | float = 0.0
        steps, inside = [0], []
        for count, fraction in zip(shape, fractions, strict=True):
            place = computed_once(jnp.clip(fraction, 0.0, 1.0) * (count - 1))
            node = jnp.fmin(
                jnp.floor(lax.stop_gradient(place)), count - 2
            )  # in range, even for NaN
            inside.append(place - node)
            first = first * count + node
            steps = [step * count + side for step in steps for side in (0, 1)]
        index = (computed_once(first) if len(shape) > 1 else node).astype(jnp.int32)
        return cls([index + step for step in steps], inside)

    def interpolate(self, values: Sequence[Array]) -> Array:
        """The value inside, from the values at the corners."""
        for share in reversed(self.inside):
            values = [a + share * (b - a) for a, b in zip(values[::2], values[1::2], strict=True)]
        return values[0]
