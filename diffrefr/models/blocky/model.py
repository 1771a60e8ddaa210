"""The blocky model."""

from collections.abc import Callable, Sequence
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from diffrefr.errors import InputError
from diffrefr.models import chunks
from diffrefr.models import water as waters
from diffrefr.models.base import Model, Parameter, all_stations, floats, station_pairs
from diffrefr.models.blocky import geometry, search
from diffrefr.models.blocky.geometry import Point, Section
from diffrefr.models.blocky.rays import Rays, tracer
from diffrefr.models.blocky.tiling import OUTSIDE, STEEP, Tiling, tile
from diffrefr.models.compilation import query, quick_jit
from diffrefr.models.derivatives import stored_linearization
from diffrefr.models.jacobian import Jacobian, PerPick, SparseJacobian, Values
from diffrefr.models.map_grid import MapGrid
from diffrefr.survey import Floats, Points, Survey, Water

_LEEWAY = 0.25  # of the node spacing: how far a node is expected to move sideways
_HEADROOM = 0.05  # of the section's length: how far above the ground a station may stand


class BlockyModel(Model):
    """A model of polygons of constant velocity that fill a vertical section.

    It suits a fault, a pinch-out, a channel or a contact whose form you can sketch, on a line.
    Boundaries stay sharp and may be vertical. `read_blocks` reads one from a file, and
    `starting_blocks` builds one from picks. It has the methods of `Model`.

    The top of the blocks is the ground. Corners that coincide become one node. An inversion changes
    the velocities, and moves each node inside the section in x and in depth. A node where blocks
    meet on a straight part of the outline slides along it. The other nodes stay fixed.

    Parameters
    ----------
    polygons : sequence of array_like, shape (n_corners, 2)
        For each of two or more blocks, its corners in order around it, as x and elevation in m. The
        blocks must leave no gap, and must not overlap.
    velocity : array_like, shape (n_blocks,)
        The velocity of each block, in m/s.
    origin : array_like, shape (2,), optional
        The map position at which the section's x is 0, in m. Default: (0, 0).
    angle : float, optional
        The direction of the section, in degrees anticlockwise from the map's x axis. Default: 0.
    names : sequence of str, optional
        The names of the blocks, for messages and files. Default: numbers from 1.
    water : Water, optional
        Water over the ground. The top of the blocks is then its bed.

    Attributes
    ----------
    velocity : jax.Array, shape (n_blocks,)
        The velocity of each block, in m/s.
    node_x : jax.Array
        The distance of each movable node from the left end of the section, in m. The nodes are
        listed interface by interface.
    node_depth : jax.Array
        The depth of each movable node in m, measured from the ground above its starting position.

    References
    ----------
    Shin, Ha and Jeong, 1999. Refraction tomography by blocky parameterization. Journal of Seismic
    Exploration 8.

    Examples
    --------
    Soil on two kinds of rock, which meet at a vertical contact:

    >>> import diffrefr as dr
    >>> soil = [[0, 50], [100, 50], [100, 40], [0, 40]]
    >>> shale = [[0, 40], [60, 40], [60, 0], [0, 0]]
    >>> granite = [[60, 40], [100, 40], [100, 0], [60, 0]]
    >>> model = dr.BlockyModel([soil, shale, granite], [500, 1800, 3000])
    >>> model.velocity_at(dr.Points.at([30, 80], 0, 20)).tolist()
    [1800.0, 3000.0]
    """

    grid: MapGrid
    velocity: Float[Array, " blocks"]
    node_x: Float[Array, " movable"]
    node_depth: Float[Array, " movable"]
    rest: Float[Array, "2 nodes"]  # where the nodes began, from the top left corner
    rest_depth: Float[Array, " movable"]
    freedom: Float[Array, "movable 2 2"]
    water: Water | None
    tiling: Tiling = eqx.field(static=True)
    names: tuple[str, ...] = eqx.field(static=True)
    corner: tuple[float, float] = eqx.field(static=True)  # the least x and the highest elevation
    node_spacing: float = eqx.field(static=True)
    interfaces: tuple[bool, ...] = eqx.field(static=True)  # which edges are, and are not contacts
    refractors: int = eqx.field(static=True)  # the most interfaces down any vertical
    search_points: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        polygons: Sequence[ArrayLike],
        velocity: ArrayLike,
        *,
        origin: ArrayLike = (0.0, 0.0),
        angle: float = 0.0,
        names: Sequence[str] | None = None,
        water: Water | None = None,
    ) -> None:
        self.water = waters.as_arrays(water)
        self.names = tuple(names or (str(n + 1) for n in range(len(polygons))))
        speeds = np.asarray(velocity, float)
        if len(polygons) < 2 or speeds.shape != (len(polygons),) or len(self.names) != len(speeds):
            raise InputError("a blocky model needs at least two blocks, with a velocity for each")
        if not (np.isfinite(speeds) & (speeds > 0)).all():
            raise InputError("the velocities of blocks must be positive and finite")
        self.tiling, nodes, freedom = tile(polygons, [f"block '{name}'" for name in self.names])
        edges, count = self.tiling.edges, self.tiling.movable
        self.corner = float(nodes[:, 0].min()), float(nodes[:, 1].max())
        x, z = (nodes - self.corner).T
        left = np.add(origin, self.corner[0] * np.sin(np.radians([90 - angle, angle])))
        self.grid = MapGrid.at(left, x.max(), angle)

        def levels(at: float, among: np.ndarray) -> list[float]:
            ends = (sorted(pair, key=x.__getitem__) for pair in among[:, :2].tolist())
            return [np.interp(at, x[e], z[e]) for e in ends if x[e[0]] <= at <= x[e[1]]]

        depth = np.array([max(levels(x[n], edges)) - z[n] for n in range(count)])
        depth[np.abs(depth) < 1e-9 * x.max()] = 0.0
        run, rise = np.abs(nodes[edges[:, 0]] - nodes[edges[:, 1]]).T
        self.interfaces = tuple(((edges[:, 3] != OUTSIDE) & (rise < STEEP * run)).tolist())
        stops, inner = np.unique(x), edges[np.array(self.interfaces)]
        self.refractors = max(1, *(len(levels(at, inner)) for at in (stops[1:] + stops[:-1]) / 2))
        runs = np.diff(x[:count])[np.array(self.tiling.joined, bool)]
        self.node_spacing = float(runs.mean() if len(runs) else x.max() / 10)
        self.search_points = search.counts(nodes, edges)
        self.velocity, self.node_x, self.node_depth = map(floats, (speeds, x[:count], depth))
        self.rest, self.rest_depth, self.freedom = map(floats, (np.array([x, z]), depth, freedom))

    def parameters(self) -> dict[str, Parameter]:
        parameters = {"velocity": Parameter(self.velocity, positive=True)}
        if self.tiling.movable:
            spacing, joined = self.node_spacing, self.tiling.joined
            parameters["node_x"] = Parameter(self.node_x, scale=spacing, leeway=_LEEWAY * spacing)
            parameters["node_depth"] = Parameter(
                self.node_depth, positive=True, spacing=(spacing,), order=2, joined=joined
            )
        return parameters

    def polygons(self) -> list[Floats]:
        """Return the current outline of each block, such as after an inversion has moved it.

        Returns
        -------
        list of numpy.ndarray, shape (n_corners, 2)
            For each block, its corners in anticlockwise order, as x and elevation in m.

        Examples
        --------
        >>> import diffrefr as dr
        >>> soil = [[0, 50], [100, 50], [100, 40], [0, 40]]
        >>> rock = [[0, 40], [100, 40], [100, 0], [0, 0]]
        >>> model = dr.BlockyModel([soil, rock], [500, 2000])
        >>> sorted(model.polygons()[0].round().tolist())
        [[0.0, 40.0], [0.0, 50.0], [100.0, 40.0], [100.0, 50.0]]
        """
        nodes = self.nodes()
        return [nodes[list(ring)] for ring in self.tiling.rings]

    def moved_to(self, polygons: Sequence[Floats]) -> Self:
        """A copy with its nodes moved to match ``polygons``, which are laid out as
        :meth:`polygons`."""
        nodes, count = np.zeros(self.rest.shape), self.tiling.movable
        nodes[:, np.concatenate(self.tiling.rings)] = (np.vstack(polygons) - self.corner).T
        lift = (nodes - np.asarray(self.rest))[1, :count] * np.asarray(self.freedom)[:, 1, 1]
        depth = np.asarray(self.rest_depth) - lift
        return self.with_values({"node_x": floats(nodes[0, :count]), "node_depth": floats(depth)})

    def nodes(self) -> Floats:
        """The x and the elevation of every node, m."""
        return np.asarray(_nodes(self), float).T + self.corner

    def on_map(self, places: Floats) -> Floats:
        """Rows of x and elevation in the section, as rows of the map's x and y, and elevation."""
        x, y = self.grid.on_map([places[:, 0] - self.corner[0]])
        return np.column_stack([x, y, places[:, 1]])

    def section(self) -> Section:
        count = self.tiling.movable
        wish = self.node_x - self.rest[0, :count], self.rest_depth - self.node_depth
        moves = self.freedom[..., 0].T * wish[0] + self.freedom[..., 1].T * wish[1]
        x, z = self.rest.at[:, :count].add(moves)
        return Section(x, z, self.tiling.edges)

    def safe_shares(self, values: Values) -> Values | None:
        if not self.tiling.movable:
            return None
        names, old = ("node_x", "node_depth"), self.values()

        def move(shares: Array) -> Section:
            # As a solver's step is shortened: depths by their logarithms.
            ratio = jnp.where(self.node_depth > 0, values["node_depth"] / self.node_depth, 1.0)
            x = old["node_x"] + shares * (values["node_x"] - old["node_x"])
            return self.with_values(
                {"node_x": x, "node_depth": self.node_depth * ratio**shares}
            ).section()

        return dict.fromkeys(names, geometry.safe_shares(self.tiling, self.section(), move))

    def tracer(self, survey: Survey) -> Callable[[Array], Rays]:
        stations = all_stations(survey)
        places = *self.grid.locate(stations), jnp.asarray(stations.z) - self.corner[1]
        count = len(survey.sources)
        water = None
        if self.water is not None:
            bed = self._bed(stations)
            reach = jnp.maximum(stations.z - bed, 1e-3 * self.grid.extent[0])
            x = [jnp.clip(places[0] + side * reach, 0, self.grid.extent[0]) for side in (-1, 1)]
            rise = self.section().limits(x[1])[1] - self.section().limits(x[0])[1]
            slowness = jnp.where(bed < self.water.level, 1 / self.water.velocity, 0.0)
            water = jnp.stack([slowness, rise / jnp.maximum(x[1] - x[0], reach)])
        return tracer(self.section(), self.search_points, 1 / self.velocity, places, count, water)  # type: ignore[arg-type]

    def traveltimes(self, survey: Survey) -> PerPick:
        trace, nodes = self.tracer(survey), self.section().nodes
        times = lax.map(
            lambda pairs: trace(pairs).times(nodes, 1 / self.velocity, twice=True),
            station_pairs(survey),
        )
        return waters.or_direct(self.water, self._bed, survey, chunks.join(times, len(survey)))

    @stored_linearization
    def linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        """The times and a Jacobian with dense rows, since a blocky model has few parameters."""
        trace, values, wet = self.tracer(survey), self.values(), self.water is not None
        flat, unravel = ravel_pytree(values)

        def time(flat: Array, ray: Rays) -> Array:
            model, rays = self.with_values(unravel(flat)), jax.tree.map(lambda a: a[..., None], ray)
            return rays.times(model.section().nodes, 1 / model.velocity, twice=wet)[0]

        rows = jax.vmap(jax.value_and_grad(time), (None, -1))
        times, entries = lax.map(lambda pairs: rows(flat, trace(pairs)), station_pairs(survey))
        times, entries = waters.rows_or_direct(self.water, self._bed, survey, times, entries)
        columns = jnp.broadcast_to(jnp.arange(len(flat), dtype=jnp.uint16), entries.shape)
        jacobian = SparseJacobian(
            columns, entries, jax.tree_util.Partial(_flat), values, len(survey)
        )
        return chunks.join(times, len(survey)), jacobian

    def ray_paths(self, survey: Survey) -> list[Floats]:
        stops = np.asarray(_stops(self, survey), float) + self.corner
        return [self.on_map(path[np.r_[True, np.diff(path, axis=0).any(axis=1)]]) for path in stops]

    @query
    def contains(self, points: Points) -> Array:
        x, z = self._place(points)
        bottom, ground = self.section().limits(x)
        ground += waters.depth_over(self.water, ground + self.corner[1])
        return (
            self.grid.contains(points)
            & (z >= bottom)
            & (z <= ground + _HEADROOM * self.grid.extent[0])
        )

    @query
    def velocity_at(self, points: Points) -> Float[Array, " points"]:
        velocity = self.velocity[self.section().block_at(self._place(points))]
        return waters.velocity_at(self.water, self._bed(points), points.z, velocity)

    @query
    def vertical_time(self, points: Points, elevation: Array) -> Float[Array, " points"]:
        section, (x, z) = self.section(), self._place(points)
        lower = jnp.broadcast_to(elevation - self.corner[1], z.shape)
        down = [section.integral(1 / self.velocity, (x, level)) for level in (z, lower)]
        bed = self._bed(points)
        top = self.velocity[section.block_at((x, bed - self.corner[1]))]
        return down[1] - down[0] + waters.vertical_delay(self.water, bed, points.z, elevation, top)

    @query
    def horizons(self, points: Points) -> tuple[Array, Array]:
        """An edge that began steeper than 2 in 1 is a contact, and no refractor. Where a vertical
        meets fewer refractors than others do, its deepest one repeats."""
        section, x = self.section(), self._place(points)[0]
        (levels, there), ground = section.levels(x), section.limits(x)[1][:, None]
        there &= np.array(self.interfaces)
        highest = lax.top_k(jnp.where(there, levels, -jnp.inf), self.refractors)[0][:, :-1]
        deepest = jnp.where(there, levels, ground).min(axis=1, keepdims=True)
        tops = jnp.hstack([ground, jnp.where(highest > -jnp.inf, highest, deepest), deepest]).T
        blocks = jax.vmap(lambda top: section.block_at((x, top - section.tolerance)))(tops)
        return tops + self.corner[1], self.velocity[blocks]

    def _bed(self, points: Points) -> Float[Array, " points"]:
        return self.section().limits(self._place(points)[0])[1] + self.corner[1]

    def _place(self, points: Points) -> Point:
        return self.grid.locate(points)[0], jnp.asarray(points.z) - self.corner[1]


def _flat(values: Values) -> Array:
    return ravel_pytree(values)[0]


_nodes = quick_jit(0)(lambda model: model.section().nodes)


@quick_jit(1)
def _stops(model: BlockyModel, survey: Survey) -> Float[Array, "picks stops 2"]:
    """From the source to the receiver."""
    trace, nodes = model.tracer(survey), model.section().nodes

    def stops(pairs: Array) -> Array:
        rays = trace(pairs)
        path = rays.path(nodes, 1 / model.velocity)
        return (path.start + rays.shares * path.edge).T[:, ::-1]

    found = lax.map(stops, station_pairs(survey))
    return found.reshape(-1, *found.shape[2:])[: len(survey)]
