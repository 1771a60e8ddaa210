"""The interface model."""

import math
from itertools import pairwise
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from diffrefr.errors import InputError
from diffrefr.models import water as waters
from diffrefr.models.base import Model, Parameter, Side, amended, floats
from diffrefr.models.compilation import is_traced, query
from diffrefr.models.derivatives import stored_linearization
from diffrefr.models.grid import adjoint, columns, flooding, linearization, picks
from diffrefr.models.grid.conforming import ConformingMedium, Ground
from diffrefr.models.grid.mesh import Mesh
from diffrefr.models.grid.refinement import check_cells, refined, resampled
from diffrefr.models.jacobian import Jacobian, PerPick, Values
from diffrefr.models.map_grid import MapGrid
from diffrefr.survey import FASTEST_ROCK, Points, Survey, Water

# The mesh rounds off the kink at a crossover by a part of a cell's time, and the fit would take
# that for a gradient. So a line gets about this many columns, in a few cells between two nodes.
_LINE_COLUMNS, _LINE_CELLS = 384, (2, 6)
_UNIT_CELLS, _DEEPEST_CELLS = 6, 8  # down each unit
# A unit's rows lie at these powers of equal steps, so they are closest where velocity changes most.
_UNIT_POWER, _DEEPEST_POWER = 1.5, 2.0
_COMPACTION_DEPTH = 2.0  # m: loose soil gains most of its stiffness within a few of these
_GRADIENT_LEEWAY = 1.3  # of its logarithm
_THINNEST = 0.02  # of the node spacing: a unit that has pinched out keeps this much on the mesh
_FADING = 0.1  # of the node spacing: the thickness at which a fast unit stops carrying waves
_TRACE = 1e-9  # in place of 0, so that a Jacobian keeps its entries in the same places
_ROUNDS = 200  # of sweeps
_MANY_NODES = 3200


class InterfaceModel(Model):
    """A model of sharp interfaces between units with smooth velocities, on a line or an area.

    It suits soil on rock, a water table, a buried valley or karst. Unlike a layer of a
    `LayeredModel`, a unit may be slower than the one above it. It may also pinch out. Times come
    from an eikonal solver on a mesh that follows the interfaces. To build one from picks, use
    `starting_interfaces`. It has the methods of `Model`, except for ``ray_paths``.

    At a depth ``d`` below the top of a unit, the velocity is::

        velocity * variation * (1 + d / k) ** gradient[0] * (1 + d / (8 * dx)) ** gradient[1]

    where ``dx`` is the node spacing, and ``k`` is the larger of 2 m and ``dx / 10``. The first
    power describes soil that stiffens quickly under its own weight, and the second is nearly
    linear. The velocity levels off toward 8,000 m/s.

    Parameters
    ----------
    grid : MapGrid
        The line or rectangle that the model covers.
    surface : array_like, shape (nx,) or (nx, ny)
        The ground elevation at the nodes, in m: one axis for a line, and two for an area.
    thickness : array_like, shape (n_units - 1, nx) or (n_units - 1, nx, ny)
        The thickness of each unit but the deepest at the nodes, in m.
    velocity : array_like, shape (n_units,)
        The velocity at the top of each unit, in m/s.
    gradient : array_like, shape (n_units, 2)
        The two exponents of each unit. They must be zero or more, because first arrivals cannot
        detect a velocity that falls with depth inside a unit.
    variation : array_like, shape (n_units, mx, n_levels) or (n_units, mx, my, n_levels)
        A factor on each unit's velocity. Its own nodes span the grid, and its levels run from the
        top of the unit to the bottom. Each of those axes needs at least two entries.
    extent : float
        The thickness of the deepest unit, in m. No wave travels below it.
    cells : int, optional
        The number of mesh cells between two nodes, for computing times. Default: 2 to 6 on a line,
        with more on a shorter line, and 1 on an area.
    water : Water, optional
        Water over the ground. ``surface`` is then its bed.

    Attributes
    ----------
    thickness : jax.Array
        The thicknesses at the nodes, in m.
    velocity : jax.Array
        The velocity at the top of each unit in m/s, before ``variation`` is applied. Read the
        velocity at a place with `Model.velocity_at`.
    gradient : jax.Array
        The two exponents of each unit.
    variation : jax.Array
        The factors on the velocities.

    Examples
    --------
    10 m of uniform soil on uniform rock:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> model = dr.InterfaceModel(
    ...     dr.MapGrid.at([0, 0], [100]),
    ...     surface=np.full(21, 50),
    ...     thickness=np.full((1, 21), 10),
    ...     velocity=[500, 2000],
    ...     gradient=np.zeros((2, 2)),
    ...     variation=np.ones((2, 2, 2)),
    ...     extent=20,
    ... )
    >>> [round(float(v)) for v in model.velocity_at(dr.Points.at(50, 0, [45, 35]))]
    [500, 2000]
    """

    grid: MapGrid
    surface: Float[Array, "*columns"]
    thickness: Float[Array, "interfaces *columns"]
    velocity: Float[Array, " units"]
    gradient: Float[Array, "units 2"]
    variation: Float[Array, "units *nodes levels"]
    extent: Float[Array, ""]
    water: Water | None
    cells: int = eqx.field(static=True)

    def __init__(
        self,
        grid: MapGrid,
        surface: ArrayLike,
        thickness: ArrayLike,
        velocity: ArrayLike,
        gradient: ArrayLike,
        variation: ArrayLike,
        extent: ArrayLike,
        *,
        cells: int | None = None,
        water: Water | None = None,
    ) -> None:
        self.grid, self.water = grid, waters.as_arrays(water)
        self.surface, self.thickness, self.velocity = map(floats, (surface, thickness, velocity))
        self.gradient, self.variation, self.extent = map(floats, (gradient, variation, extent))
        if cells is None and self.surface.ndim == 1:
            cells = int(np.clip(_LINE_COLUMNS // max(self.surface.size, 1), *_LINE_CELLS))
        self.cells = 1 if cells is None else cells

    def __check_init__(self) -> None:
        self.grid.check_surface(self.surface)
        check_cells(self.cells)
        units, axes = self.velocity.size, self.surface.ndim
        if self.velocity.ndim != 1 or units < 2:
            raise InputError("an interface model needs a list of at least two velocities")
        shapes = {"thickness": (units - 1, *self.surface.shape), "gradient": (units, 2)}
        for name, shape in shapes.items():
            if (found := getattr(self, name).shape) != shape:
                raise InputError(f"{name} has shape {found}, and needs {shape}")
        count, *nodes = self.variation.shape
        if count != units or len(nodes) != axes + 1 or min(nodes) < 2:
            raise InputError(f"variation needs {units} units, each with {axes + 1} axes of nodes")
        positive = self.velocity, self.variation, self.extent
        others = self.thickness, self.gradient
        if not is_traced(positive, others) and not (
            all((np.asarray(a) > 0).all() for a in positive)
            and all((np.asarray(a) >= 0).all() for a in others)
        ):
            raise InputError(
                "velocities must be positive, and thicknesses and gradients zero or more"
            )

    @property
    def refractors(self) -> int:
        return len(self.thickness)

    @property
    def interface_rows(self) -> list[int]:
        """The rows of the mesh on which the ground and each interface lie, from the first."""
        return [_UNIT_CELLS * unit for unit in range(self.refractors + 1)]

    @property
    def worth_optimizing(self) -> bool:
        return math.prod(self.mesh_shape) > _MANY_NODES

    @property
    def mesh_shape(self) -> tuple[int, ...]:
        return flooding.shape(self.water, self.ground_shape)

    @property
    def ground_shape(self) -> tuple[int, ...]:
        """The shape of the mesh without any rows of water."""
        return (
            *refined(self.surface.shape, self.cells),
            self.interface_rows[-1] + _DEEPEST_CELLS + 1,
        )

    @property
    def coarse(self) -> "InterfaceModel":
        return self if self.cells == 1 else amended(self, cells=1)

    @property
    def step_damping(self) -> float:
        return linearization.STEP_DAMPING

    @property
    def gather_shape(self) -> tuple[int, int, int] | None:
        return adjoint.gather_shape(self.coarse.mesh_shape, reciprocal=False)

    def waves_from(self, survey: Survey) -> Side:
        return "sources"

    def parameters(self) -> dict[str, Parameter]:
        spacing, nodes = self.grid.spacing(self.surface.shape), self.variation.shape[1:-1]
        # To a regularizer, the levels lie as far apart as four nodes do.
        between = (*self.grid.spacing(nodes), 4 * spacing[0])
        return {
            "thickness": Parameter(self.thickness, positive=True, spacing=spacing, order=2),
            "velocity": Parameter(self.velocity, positive=True),
            "gradient": Parameter(self.gradient, positive=True, leeway=_GRADIENT_LEEWAY),
            "variation": Parameter(
                self.variation, positive=True, spacing=between, multiplies="velocity"
            ),
        }

    def traveltimes(self, survey: Survey) -> PerPick:
        mesh = self.mesh()
        layout = self._layout(mesh, survey)
        return picks.first_arrivals(ConformingMedium, mesh, self.ground(), layout, _ROUNDS)

    @stored_linearization
    def linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        mesh = self.mesh()
        found = linearization.linearize(
            ConformingMedium,
            mesh,
            lambda values: self.with_values(values).ground(),
            self.values(),
            self._typical_derivatives(),
            survey=survey,
            reciprocal=False,
            layout=self._layout(mesh, survey),
            rounds=_ROUNDS,
        )
        return found or super().linearize(survey)

    @query
    def contains(self, points: Points) -> Array:
        # The stations of a crooked line stand above and below its one surface.
        headroom = 2 * self.grid.spacing(self.surface.shape)[0] + self.extent / 5
        depth = self.depth_of(points)
        headroom += waters.depth_over(self.water, points.z + depth)
        return self.grid.contains(points) & (depth >= -headroom) & (depth <= self.extent)

    def depth_of(self, points: Points) -> Float[Array, " points"]:
        """How far each point lies beneath the model's surface, m."""
        return self.grid.sample(self.surface[None], points)[0] - points.z

    @query
    def velocity_at(self, points: Points) -> Float[Array, " points"]:
        depth = self.depth_of(points)
        velocity = columns.velocity_at(*self.columns(points), depth)
        return waters.velocity_at(self.water, points.z + depth, points.z, velocity)

    @query
    def vertical_time(self, points: Points, elevation: Array) -> Float[Array, " points"]:
        beneath, depth = self.columns(points), self.depth_of(points)
        lower = depth + (points.z - elevation)
        delay = waters.vertical_delay(
            self.water, points.z + depth, points.z, elevation, beneath[1][:, 0]
        )
        return columns.time_to(*beneath, lower) - columns.time_to(*beneath, depth) + delay

    @query
    def contour_elevation(self, points: Points, velocity: ArrayLike) -> Float[Array, " points"]:
        ground = self.depth_of(points) + points.z
        return ground - columns.contour_depth(*self.columns(points), velocity)

    @query
    def horizons(self, points: Points) -> tuple[Array, Array]:
        """A unit's velocity is its thickness over its vertical time. The deepest has its top's."""
        depths, speeds = self.columns(points)
        rows = [row + unit for unit, row in enumerate(self.interface_rows)]
        tops = depths[:, rows].T
        times = jnp.stack([columns.time_to(depths, speeds, top) for top in tops])
        means = jnp.diff(tops, axis=0) / jnp.diff(times, axis=0)
        return self.depth_of(points) + points.z - tops, jnp.vstack([means, speeds[:, rows[-1]]])

    def columns(self, points: Points) -> tuple[Array, Array]:
        """The depth and the velocity of each node beneath each point. An interface has two."""
        depths, speeds = (
            self.grid.sample(jnp.moveaxis(a, -1, 0), points).T for a in self.profiles()
        )
        return depths, speeds

    def profiles(self) -> tuple[Array, Array]:
        """Like :meth:`columns`, for every column of the model."""
        depths, speeds = self._units()
        return jnp.concatenate(depths, axis=-1), jnp.concatenate(speeds, axis=-1)

    def on_profiles(self, above: Array, beneath: Array) -> Array:
        """Amounts on each side of the mesh's nodes, as one for each node of :meth:`profiles`."""
        shape = self.ground_shape
        ends = [*self.interface_rows, shape[-1] - 1]
        like = jax.ShapeDtypeStruct((*self.surface.shape, shape[-1]), above.dtype)
        gathered = jax.linear_transpose(lambda values: resampled(values, shape), like)
        (above,), (beneath,) = (gathered(side[..., -shape[-1] :]) for side in (above, beneath))
        units = [
            jnp.concatenate(
                [beneath[..., a, None], (above + beneath)[..., a + 1 : b], above[..., b, None]], -1
            )
            for a, b in pairwise(ends)
        ]
        return jnp.concatenate(units, axis=-1).at[..., 0].add(above[..., 0])

    def ground(self) -> Ground:
        """What the eikonal solver needs at each node of the mesh."""

        def from_above(units: list[Array]) -> Array:
            return jnp.concatenate([units[0][..., :1], *(unit[..., 1:] for unit in units)], axis=-1)

        depths, speeds = self._units()
        beneath = jnp.concatenate([*(unit[..., :-1] for unit in speeds[:-1]), speeds[-1]], axis=-1)
        arrays = from_above(depths), from_above(speeds), beneath
        ground = Ground(*(resampled(array, self.ground_shape) for array in arrays))
        bed, top = (resampled(z, self.ground_shape[:-1]) for z in (self.surface, self._top))
        return flooding.flooded(self.water, ground, bed, top)

    @property
    def _top(self) -> Array:
        return flooding.top(self.water, self.surface, self.grid.spacing(self.surface.shape)[0])

    def mesh(self) -> Mesh:
        """The surface, and the numbering of the nodes. Its rows are not at their true depths."""
        deepest = self.extent + jnp.max(waters.depth_over(self.water, self.surface))
        depths = deepest * np.linspace(0, 1, self.mesh_shape[-1])
        # Heights from a nearby level keep float32 precise on high ground.
        surface = resampled(self._top - self.surface.ravel()[0], self.mesh_shape[:-1])
        return Mesh.beneath(surface, depths, self.grid.spacing(surface.shape))

    def _units(self) -> tuple[list[Array], list[Array]]:
        """The depths and the velocities of each unit's rows, from its top to its bottom."""
        spacing, shape = self.grid.spacing(self.surface.shape)[0], self.surface.shape
        thicknesses = [
            *jnp.hypot(self.thickness, _THINNEST * spacing),
            jnp.full(shape, self.extent),
        ]
        top, depths, speeds = jnp.zeros((*shape, 1)), [], []
        for unit, thickness in enumerate(thicknesses):
            deepest = unit == self.refractors
            steps = np.linspace(0, 1, 1 + (_DEEPEST_CELLS if deepest else _UNIT_CELLS))
            within = thickness[..., None] * steps ** (_DEEPEST_POWER if deepest else _UNIT_POWER)
            logarithm = jnp.log(self.velocity[unit]) + resampled(
                jnp.log(self.variation[unit]), within.shape
            )
            for exponent, knee in zip(self.gradient[unit], knees(spacing), strict=True):
                logarithm += exponent * jnp.log1p(within / knee)
            depths.append(top + within)
            speeds.append(_possible(logarithm))
            top = depths[-1][..., -1:]
        # A head wave would run on along a fast unit after it has pinched out.
        for unit in reversed(range(self.refractors)):
            gone = 1 / (1 + (self.thickness[unit][..., None] / (_FADING * spacing)) ** 2)
            excess = speeds[unit] - speeds[unit + 1][..., :1]
            speeds[unit] -= gone * jnp.maximum(excess, _TRACE * excess)
        return depths, speeds

    def _layout(self, mesh: Mesh, survey: Survey) -> picks.Layout:
        ends = picks.ends(self.grid, self._top, survey, reciprocal=False)
        return picks.lay_out(mesh, *ends, self.ground().depth)

    def _typical_derivatives(self) -> Values:
        """The size of a pick's derivative by each value, where it has one. It scales steps."""
        spacing, slowness = self.grid.spacing(self.surface.shape)[0], 1 / self.velocity
        time = 10 * spacing * slowness
        return {
            "thickness": (0.5 * slowness[:-1] * jnp.ones_like(self.thickness).T).T,
            "velocity": time * slowness,
            "gradient": time[:, None] * jnp.ones(2),
            "variation": (0.1 * time / self.variation.T).T,
        }


def knees(spacing: ArrayLike) -> tuple[Array, Array]:
    """The depths in m at which the two gradient terms begin to level off."""
    xp: Any = jnp if is_traced(spacing) else np
    return xp.maximum(_COMPACTION_DEPTH, spacing / 10), xp.asarray(8 * spacing)


def _possible(logarithm: Array) -> Array:
    """Convert log velocity to velocity, with a soft limit at the fastest rock. 6,000 m/s loses
    0.3%."""
    excess = jax.nn.softplus(12 * (logarithm - math.log(FASTEST_ROCK))) / 12
    return jnp.exp(logarithm - excess)
