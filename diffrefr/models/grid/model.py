"""The grid model."""

import math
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
from diffrefr.models.compilation import is_traced, plain, query, quick_jit
from diffrefr.models.derivatives import stored_linearization
from diffrefr.models.extrapolation import ExtrapolatedJacobian, extrapolated
from diffrefr.models.grid import adjoint, cliffs, flooding, linearization, picks, rays
from diffrefr.models.grid.columns import contour_depth, time_to
from diffrefr.models.grid.conforming import ConformingMedium, Ground
from diffrefr.models.grid.eikonal import Medium
from diffrefr.models.grid.mesh import Mesh, Places, row_index
from diffrefr.models.grid.refinement import check_cells, check_order, refined, resampled
from diffrefr.models.jacobian import Jacobian, PerPick, Values
from diffrefr.models.map_grid import MapGrid, Shape
from diffrefr.models.padding import padded_survey
from diffrefr.rounding import padded_size
from diffrefr.survey import Floats, Points, Survey, Water

_MANY_NODES = 3200
_ROWS_FOR_RAYS = 96
_SHARE_OF_CELL = 0.25  # a ray is spread over the nodes around it
_FLATNESS = 2.0  # by which a step between rows counts for more than its mean height


class GridModel(Model):
    """A model of velocities on a grid that follows the ground, on a line or an area.

    This is the model of travel-time tomography. It assumes only that the ground is smooth, so it
    suits velocities that rise gradually, reverse or change laterally, but it smears a sharp
    boundary over a few cells. To build one from picks, use `starting_grid`. It has the methods of
    `Model`.

    Velocity is linear between nodes, and keeps its edge value outside the grid. Times solve the
    eikonal equation by fast sweeping, and no wave leaves the grid.

    Parameters
    ----------
    grid : MapGrid
        The line or rectangle that the model covers.
    surface : array_like, shape (nx,) or (nx, ny)
        The ground elevation at each column of nodes, in m: one axis for a line, and two for an
        area.
    depths : array_like, shape (nz,)
        The depth of each row of nodes below the ground, in m. They must increase from 0, in steps
        of any size.
    velocity : array_like, shape (nx, nz), (nx, ny, nz) or (nz,)
        The velocity at each node in m/s, or one velocity for each row.
    base_velocity : float, optional
        The velocity in m/s of the contour that serves as the model's refractor, such as for the
        base of the statics. By default the model has no refractor.
    reciprocal : bool, optional
        Whether to compute the wavefields from the receivers instead of the sources. By default this
        is done if it saves work.
    max_rounds : int, optional
        The most rounds of sweeps. A shot whose times are still changing after that many gets times
        of NaN. Default: 200.
    cells : int, optional
        The number of mesh cells between two nodes along each axis, for computing times. The error
        of the times falls in proportion. Default: 1.
    order : {1, 2}, optional
        The order of accuracy of the times. Order 2 extrapolates from the mesh and one twice as
        fine, and takes five times as long on a line and nine times on an area. Default: 1.
    water : Water, optional
        Water over the ground. ``surface`` is then its bed.
    cliffs : bool, optional
        Whether to compute times on a mesh that suits slopes steeper than 45°. That mesh has about
        twice as many rows. Default: False.

    Attributes
    ----------
    velocity : jax.Array, shape (nx, nz) or (nx, ny, nz)
        The velocity at each node, in m/s. It is the model's one parameter.

    Examples
    --------
    A velocity that rises from 500 m/s by 50 m/s for each metre of depth:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> grid, depths = dr.MapGrid.at([0, 0], [100]), np.linspace(0, 40, 21)
    >>> model = dr.GridModel(grid, np.full(51, 50), depths, velocity=500 + 50 * depths)
    >>> model.velocity_at(dr.Points.at(50, 0, [50, 45, 20])).round().tolist()
    [500.0, 750.0, 2000.0]
    """

    grid: MapGrid
    surface: Float[Array, "*columns"]
    depths: Float[Array, " rows"]
    velocity: Float[Array, "*columns rows"]
    base_velocity: Float[Array, ""] | None
    water: Water | None
    reciprocal: bool | None = eqx.field(static=True)
    max_rounds: int = eqx.field(static=True)
    cells: int = eqx.field(static=True)
    order: int = eqx.field(static=True)
    cliffs: bool = eqx.field(static=True)

    def __init__(
        self,
        grid: MapGrid,
        surface: ArrayLike,
        depths: ArrayLike,
        velocity: ArrayLike,
        *,
        base_velocity: ArrayLike | None = None,
        reciprocal: bool | None = None,
        max_rounds: int = 200,
        cells: int = 1,
        order: int = 1,
        water: Water | None = None,
        cliffs: bool = False,
    ) -> None:
        self.grid, self.surface, self.depths = grid, floats(surface), floats(depths)
        if np.shape(velocity) == self.depths.shape:
            xp = jnp if is_traced(velocity) else np
            velocity = xp.broadcast_to(xp.asarray(velocity), self.surface.shape + self.depths.shape)
        self.velocity = floats(velocity)
        self.base_velocity = None if base_velocity is None else floats(base_velocity)
        self.reciprocal, self.max_rounds, self.cliffs = reciprocal, max_rounds, cliffs
        self.cells, self.order, self.water = cells, order, waters.as_arrays(water)

    def __check_init__(self) -> None:
        self.grid.check_surface(self.surface)
        if self.depths.ndim != 1 or len(self.depths) < 2:
            raise InputError("a grid needs a list of at least two depths")
        if self.velocity.shape != (shape := self.surface.shape + self.depths.shape):
            raise InputError(f"velocity has shape {self.velocity.shape}, and needs {shape}")
        check_cells(self.cells)
        check_order(self.order)
        if self.max_rounds < 1:
            raise InputError("max_rounds must be at least 1")
        if is_traced(self.surface, self.depths, self.velocity, self.base_velocity):
            return
        if self.base_velocity is not None and not 0 < float(self.base_velocity) < np.inf:
            raise InputError(f"the base velocity must be positive, not {self.base_velocity}")
        surface, depths, velocity = map(np.asarray, (self.surface, self.depths, self.velocity))
        if depths[0] != 0 or not (np.diff(depths) > 0).all() or not np.isfinite(depths[-1]):
            raise InputError("the depths must begin at 0 and increase")
        if not np.isfinite(surface).all() or not (np.isfinite(velocity) & (velocity > 0)).all():
            raise InputError("the surface must be finite, and velocities positive and finite")

    @property
    def worth_optimizing(self) -> bool:
        return math.prod(self.mesh_shape) > _MANY_NODES

    @property
    def mesh_shape(self) -> Shape:
        shape = refined(self.velocity.shape, self.cells)
        return flooding.shape(self.water, cliffs.shape(shape) if self.cliffs else shape)

    @property
    def coarse(self) -> "GridModel":
        return self if self.cells == self.order == 1 else self._first_order(1)

    @property
    def beyond_coarse(self) -> tuple["GridModel", float]:
        return (self._first_order(2), 2.0) if (self.order, self.cells) == (2, 1) else (self, 1.0)

    def waves_from(self, survey: Survey) -> Side:
        return "receivers" if self._is_reciprocal(survey) else "sources"

    def has_few_minima(self, many_picks: bool) -> bool:
        return True

    @property
    def step_damping(self) -> float:
        return linearization.STEP_DAMPING

    @property
    def gather_shape(self) -> tuple[int, int, int] | None:
        return adjoint.gather_shape(self.coarse.mesh_shape, bool(self.reciprocal))

    def parameters(self) -> dict[str, Parameter]:
        # To a regularizer the rows are evenly spaced, so that what it allows grows as they do.
        height = _FLATNESS * plain(self.depths)[-1] / (len(self.depths) - 1)
        spacing = (*self.grid.spacing(self.surface.shape), height)
        return {
            "velocity": Parameter(self.velocity, positive=True, spacing=spacing, has_trend=True)
        }

    def traveltimes(self, survey: Survey) -> PerPick:
        if self.order == 2:
            return extrapolated(*(model.traveltimes(survey) for model in self._two_meshes()))
        mesh = self.mesh()
        ground, layout = self._on_mesh(self.values()), self._layout(mesh, survey)
        return picks.first_arrivals(self._medium, mesh, ground, layout, self.max_rounds)

    @stored_linearization
    def linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        if self.order == 2:
            fine, coarse = (model._linearize(survey) for model in self._two_meshes())
            return extrapolated(fine[0], coarse[0]), ExtrapolatedJacobian(fine[1], coarse[1])
        return self._linearize(survey)

    def _linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        mesh = self.mesh()
        typical = {"velocity": _SHARE_OF_CELL * self.cells * mesh.spacing[0] / self.velocity**2}
        found = linearization.linearize(
            *(self._medium, mesh, self._on_mesh, self.values(), typical),
            survey=survey,
            reciprocal=self._is_reciprocal(survey),
            layout=self._layout(mesh, survey),
            rounds=self.max_rounds,
        )
        return found or super().linearize(survey)  # which solves again for each product

    @query
    def contains(self, points: Points) -> Array:
        # The stations of a crooked line stand above and below its one surface.
        headroom = 2 * self.grid.spacing(self.surface.shape)[0] + self.depths[-1] / 5
        depth = self.depth_of(points)
        headroom += waters.depth_over(self.water, points.z + depth)
        return self.grid.contains(points) & (depth >= -headroom) & (depth <= self.depths[-1])

    def depth_of(self, points: Points) -> Float[Array, " points"]:
        """How far each point lies beneath the grid's surface, m."""
        return self.grid.sample(self.surface[None], points)[0] - points.z

    def columns(self, points: Points) -> Float[Array, "points rows"]:
        """The velocity of each row beneath each point, m/s."""
        return self.grid.sample(jnp.moveaxis(self.velocity, -1, 0), points).T

    @query
    def velocity_at(self, points: Points) -> Float[Array, " points"]:
        depth = self.depth_of(points)
        row = row_index(self.depths, depth)[:, None]
        shares = jnp.maximum(1 - jnp.abs(row - jnp.arange(len(self.depths))), 0.0)
        velocity = jnp.sum(shares * self.columns(points), axis=1)
        return waters.velocity_at(self.water, points.z + depth, points.z, velocity)

    @query
    def vertical_time(self, points: Points, elevation: Array) -> Float[Array, " points"]:
        columns, depth = self.columns(points), self.depth_of(points)
        lower = depth + (points.z - elevation)
        delay = waters.vertical_delay(
            self.water, points.z + depth, points.z, elevation, columns[:, 0]
        )
        return time_to(self.depths, columns, lower) - time_to(self.depths, columns, depth) + delay

    @query
    def contour_elevation(self, points: Points, velocity: ArrayLike) -> Float[Array, " points"]:
        depth = contour_depth(self.depths, self.columns(points), velocity)
        return self.depth_of(points) + points.z - depth

    @query
    def horizons(self, points: Points) -> tuple[Array, Array]:
        """The ground and the base contour, with the average velocity between them."""
        if self.base_velocity is None:
            raise NotImplementedError("a grid model without a base_velocity has no refractor")
        ground = self.depth_of(points) + points.z
        base, columns = self.contour_elevation(points, self.base_velocity), self.columns(points)
        depth = jnp.maximum(ground - base, 1e-3 * self.depths[1])
        speeds = (
            depth / time_to(self.depths, columns, depth),
            jnp.full_like(depth, self.base_velocity),
        )
        return jnp.stack([ground, base]), jnp.stack(speeds)

    def ray_paths(self, survey: Survey) -> list[Floats]:
        if not self._is_plain:
            return self._plain().ray_paths(survey)
        reciprocal = self._is_reciprocal(survey)
        model = amended(self, order=1, reciprocal=reciprocal)
        mesh, velocity, (shots, shot, ends) = _for_rays(model, padded_survey(survey))
        shot, ends = jax.tree.map(lambda a: np.asarray(a)[: len(survey)], (shot, ends))
        paths = rays.paths(mesh, velocity, self.max_rounds, shots, shot, ends)
        *along, depth = np.vstack(paths).T
        x, y = self.grid.on_map(along)
        places = np.transpose(along) / np.array(self.grid.spacing(self.surface.shape))
        z = rays.interpolated(np.asarray(self.surface, float), places) - depth
        paths = np.split(np.column_stack([x, y, z]), np.cumsum([len(path) for path in paths])[:-1])
        return [path[::-1] for path in paths] if reciprocal else paths

    @property
    def _is_plain(self) -> bool:
        """Whether the rows of its mesh have the same depths in every column."""
        return self.water is None and not self.cliffs

    def _plain(self) -> "GridModel":
        """An approximate model on a plain mesh, for drawing rays. It blurs a water bed over one
        row."""
        if self.water is None:
            return amended(self, cliffs=False)
        bed = np.asarray(self.surface, float)
        top = np.maximum(bed, float(self.water.level))
        depths = np.linspace(0, float(self.depths[-1]) + (top - bed).max(), _ROWS_FOR_RAYS)
        x, y, z = (a[..., None] for a in (*self.grid.nodes(bed.shape), top))
        velocity = np.reshape(self.velocity_at(Points.at(x, y, z - depths)), (*bed.shape, -1))
        return GridModel(self.grid, top, depths, velocity, reciprocal=self.reciprocal)

    def mesh(self) -> Mesh:
        # Heights from a nearby level keep float32 precise on high ground.
        surface = resampled(self._top - self.surface.ravel()[0], self.mesh_shape[:-1])
        depths = self._rows
        if not self._is_plain:
            deepest = depths[-1] + jnp.max(self._top - self.surface)
            depths = deepest * np.linspace(0, 1, self.mesh_shape[-1])
        return Mesh.beneath(surface, depths, self.grid.spacing(surface.shape))

    @property
    def _rows(self) -> Array:
        """The mesh's row depths. The top row is fixed at 0, so no time has a derivative by its
        depth."""
        return resampled(jnp.pad(self.depths[1:], (1, 0)), refined(self.depths.shape, self.cells))

    @property
    def _top(self) -> Array:
        return flooding.top(self.water, self.surface, self.grid.spacing(self.surface.shape)[0])

    @property
    def _medium(self) -> type[Medium]:
        return Medium if self._is_plain else ConformingMedium

    def _layout(self, mesh: Mesh, survey: Survey) -> picks.Layout:
        depth = None if self._is_plain else self._on_mesh(self.values()).depth
        return picks.lay_out(mesh, *self.ends(survey), depth)

    def _two_meshes(self) -> tuple["GridModel", "GridModel"]:
        return self._first_order(2 * self.cells), self._first_order(self.cells)

    def _first_order(self, cells: int) -> "GridModel":
        return amended(self, cells=cells, order=1)

    def _on_mesh(self, values: Values) -> Any:
        """The ground as its medium takes it."""
        velocity = resampled(values["velocity"], refined(self.velocity.shape, self.cells))
        if self._is_plain:
            return velocity
        bed, top = (resampled(z, velocity.shape[:-1]) for z in (self.surface, self._top))
        if self.cliffs:
            ground = cliffs.ground(
                bed - bed.ravel()[0], self.grid.spacing(bed.shape), self._rows, velocity
            )
        else:
            ground = Ground(jnp.broadcast_to(self._rows, velocity.shape), velocity, velocity)
        return flooding.flooded(self.water, ground, bed, top)

    def _is_reciprocal(self, survey: Survey) -> bool:
        return by_reciprocity(survey) if self.reciprocal is None else self.reciprocal

    def ends(self, survey: Survey) -> tuple[Places, Array, Places]:
        """The wavefields' origins, the index of each pick's origin, and each pick's other end."""
        return picks.ends(self.grid, self._top, survey, self._is_reciprocal(survey))


def by_reciprocity(survey: Survey) -> bool:
    """Whether the receivers are fewer than the shots, once both are padded as a problem's are."""
    return padded_size(len(survey.receivers)) < padded_size(len(survey.sources))


@quick_jit(0)
def _for_rays(model: GridModel, survey: Survey) -> tuple[Mesh, Array, tuple[Places, Array, Places]]:
    return model.mesh(), model._on_mesh(model.values()), model.ends(survey)
