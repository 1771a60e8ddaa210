"""The layered model."""

from dataclasses import replace
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from diffrefr.errors import InputError
from diffrefr.models import chunks
from diffrefr.models import water as waters
from diffrefr.models.base import Model, Parameter, all_stations, amended, floats, station_pairs
from diffrefr.models.compilation import is_traced, query
from diffrefr.models.derivatives import stored_linearization
from diffrefr.models.grid.mesh import mean_slowness
from diffrefr.models.jacobian import Jacobian, SparseJacobian, Values
from diffrefr.models.layered import rays
from diffrefr.models.layered.legs import TRACERS
from diffrefr.models.layered.section import Ground, Layout
from diffrefr.models.map_grid import MapGrid
from diffrefr.models.xla_ops import running_total
from diffrefr.survey import Floats, Points, Survey, Water

_GRADIENT_LEEWAY = 3.0  # in log gradient: wide, so that the picks can all but remove it
_GATHERS = 64, 128, 512  # sources, receivers and picks


class LayeredModel(Model):
    """A model of layers over a half-space, on a line or an area.

    It suits a few layers with sharp boundaries, and is the fastest model for large 3D surveys. The
    first arrival is the earliest of the direct wave and the head waves. To build one from picks,
    use `starting_model`. It has the methods of `Model`.

    Layer 0 is at the top, and refractor n is the top of layer n. Interfaces are bilinear between
    nodes. Each lies one thickness below the one above, so they can touch but not cross.

    Parameters
    ----------
    grid : MapGrid
        The line or rectangle that the model covers.
    surface : array_like, shape (nx,) or (nx, ny)
        The ground elevation at the nodes, in m: one axis for a line, and two for an area.
    thickness : array_like, shape (n_refractors, nx) or (n_refractors, nx, ny)
        The thickness of each layer above the half-space at the nodes, in m.
    velocity : array_like, shape (n_refractors + 1,)
        The velocity of each layer and of the half-space from the top down, in m/s.
    variation : array_like, optional
        Lateral variation, as a factor on ``velocity``. The first axis counts the layers, including
        the half-space. The other axes span the grid, with any number of nodes from 2. By default no
        velocity varies laterally.
    gradient : array_like, shape (n_refractors + 1,), optional
        The vertical gradient in each layer, in 1/m. At a depth d below the top of a layer, its
        velocity is multiplied by ``1 + gradient * d``. Default: no gradients.
    tracer : {"snell", "quadratic", "delay-time"}, optional
        How rays are traced down to a refractor. The default, ``"snell"``, applies Snell's law at
        the dip of each interface, and is exact for dipping planes. ``"quadratic"`` suits gentle
        dips. ``"delay-time"`` treats the layers as level beneath each station.
    path_samples : int, optional
        The number of points at which a ray samples the relief and the velocity of its refractor.
        Default: 16.
    water : Water, optional
        Water over the ground. ``surface`` is then its bed.

    Attributes
    ----------
    thickness : jax.Array
        The thicknesses at the nodes, in m.
    velocity : jax.Array
        The velocity of each layer, in m/s. Picks determine only its product with ``variation``, so
        read the velocities of an inverted model with `Model.velocity_at`.
    variation : jax.Array or None
        The lateral factors on the velocities, if they were given.
    gradient : jax.Array or None
        The vertical gradients in 1/m, if they were given.

    Examples
    --------
    Soil that thickens from 8 to 12 m along a line, on rock:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, surface=[50, 50], thickness=[[8, 12]], velocity=[500, 2000])
    >>> model.base_elevation(dr.Points.at([0, 50, 100], 0, 0), 1).round().tolist()
    [42.0, 40.0, 38.0]
    """

    grid: MapGrid
    surface: Float[Array, "*nodes"]
    thickness: Float[Array, "refractors *nodes"]
    velocity: Float[Array, " layers"]
    variation: Float[Array, "layers *velocity_nodes"] | None
    gradient: Float[Array, " layers"] | None
    water: Water | None
    tracer: str = eqx.field(static=True)
    path_samples: int = eqx.field(static=True)

    def __init__(
        self,
        grid: MapGrid,
        surface: ArrayLike,
        thickness: ArrayLike,
        velocity: ArrayLike,
        variation: ArrayLike | None = None,
        *,
        gradient: ArrayLike | None = None,
        tracer: str = "snell",
        path_samples: int = 16,
        water: Water | None = None,
    ) -> None:
        self.grid, self.water = grid, waters.as_arrays(water)
        self.surface, self.thickness, self.velocity = map(floats, (surface, thickness, velocity))
        self.variation = None if variation is None else floats(variation)
        self.gradient = None if gradient is None else floats(gradient)
        self.tracer, self.path_samples = tracer, path_samples

    def __check_init__(self) -> None:
        if self.tracer not in TRACERS:
            raise InputError(f"unknown tracer '{self.tracer}'; choose from {', '.join(TRACERS)}")
        if self.path_samples < 1:
            raise InputError("path_samples must be at least 1")
        axes, layers = len(self.grid.extent), self.velocity.size
        self.grid.check_surface(self.surface)
        if self.velocity.ndim != 1 or layers < 2:
            raise InputError("a layered model needs a list of at least two velocities")
        if self.thickness.shape != (shape := (layers - 1, *self.surface.shape)):
            raise InputError(f"thickness has shape {self.thickness.shape}, and needs {shape}")
        if self.variation is not None:
            count, *nodes = self.variation.shape
            if count != layers or len(nodes) != axes or min(nodes) < 2:
                raise InputError(f"variation needs {layers} layers, each with {axes} axes of nodes")
        if self.gradient is not None and (
            self.gradient.shape != (layers,)
            or not (is_traced(self.gradient) or (np.asarray(self.gradient) >= 0).all())
        ):
            raise InputError(f"gradient needs {layers} values, each zero or more")
        if not is_traced(self.thickness, self.velocity) and not (
            (np.asarray(self.thickness) >= 0).all() and (np.asarray(self.velocity) > 0).all()
        ):
            raise InputError("velocities must be positive, and thicknesses zero or more")

    @property
    def refractors(self) -> int:
        return len(self.thickness)

    @property
    def tops(self) -> Float[Array, "layers *nodes"]:
        """Elevation of the surface and then of each refractor, at the nodes, m."""
        return jnp.concatenate([self.surface[None], self.surface - running_total(self.thickness)])

    def node_arrays(self) -> tuple[Floats, Floats]:
        """Each layer's top in m and velocity in m/s at the nodes, in NumPy, for files and plots."""
        surface, thickness = np.asarray(self.surface, float), np.asarray(self.thickness, float)
        tops = np.concatenate([surface[None], surface - thickness.cumsum(axis=0)])
        ratio = np.ones(tops.shape) if self.variation is None else np.asarray(self.variation, float)
        for axis, count in enumerate(surface.shape, 1):
            new, old = np.linspace(0, 1, count), np.linspace(0, 1, ratio.shape[axis])
            ratio = np.apply_along_axis(partial(np.interp, new, old), axis, ratio)
        return tops, (np.asarray(self.velocity, float) * ratio.T).T

    @property
    def traces_each_pick(self) -> bool:
        return True

    @property
    def gather_shape(self) -> tuple[int, int, int] | None:
        return _GATHERS if self.surface.ndim == 1 else None

    def has_few_minima(self, many_picks: bool) -> bool:
        return many_picks and self.gradient is None  # a gradient trades off against depth

    def parameters(self) -> dict[str, Parameter]:
        spacing = self.grid.spacing(self.surface.shape)
        parameters = {
            "thickness": Parameter(self.thickness, positive=True, spacing=spacing, order=2),
            "velocity": Parameter(self.velocity, positive=True),
        }
        if self.variation is not None:
            spacing = self.grid.spacing(self.variation.shape[1:])
            parameters["variation"] = Parameter(
                self.variation, positive=True, spacing=spacing, multiplies="velocity"
            )
        if self.gradient is not None:
            parameters["gradient"] = Parameter(
                self.gradient, positive=True, leeway=_GRADIENT_LEEWAY
            )
        return parameters

    def traveltimes(self, survey: Survey) -> Float[Array, " picks"]:
        ground = self._ground(survey)
        # The checkpoint keeps a reverse pass from storing every chunk's rays.
        times = lax.map(
            jax.checkpoint(lambda p: rays.first_arrivals(ground, p)), station_pairs(survey)
        )
        return waters.or_direct(self.water, self._bed, survey, chunks.join(times, len(survey)))

    @stored_linearization
    def linearize(self, survey: Survey) -> tuple[Float[Array, " picks"], Jacobian]:
        def table(values: Values) -> tuple[Array, Ground]:
            ground = self.with_values(values)._ground(survey)
            return ground.table, ground

        values = self.values()
        _, to_table, ground = jax.linearize(table, values, has_aux=True)
        times, columns, entries = lax.map(
            lambda p: rays.first_arrival_rows(ground, p), station_pairs(survey)
        )
        times, entries = waters.rows_or_direct(self.water, self._bed, survey, times, entries)
        jacobian = SparseJacobian(columns, entries, to_table, values, len(survey))
        return chunks.join(times, len(survey)), jacobian

    def _bed(self, points: Points) -> Float[Array, " points"]:
        return self.grid.sample(self.surface[None], points)[0]

    @query
    def contains(self, points: Points) -> Array:
        return self.grid.contains(points)

    def layer_velocities(self, points: Points) -> Float[Array, "layers points"]:
        """The velocity at each layer's top beneath each point, m/s."""
        if self.variation is None:
            return self.velocity[:, None] * jnp.ones_like(points.z)
        return self.velocity[:, None] * self.grid.sample(self.variation, points)

    @query
    def velocity_at(self, points: Points) -> Float[Array, " points"]:
        layer = jnp.sum(self.grid.sample(self.tops[1:], points) >= points.z, axis=0)
        speeds = self.layer_velocities(points)
        if self.gradient is not None:
            speeds *= self._gain(self.grid.sample(self.tops, points), points.z)
        velocity = jnp.take_along_axis(speeds, layer[None], axis=0)[0]
        return waters.velocity_at(self.water, self._bed(points), points.z, velocity)

    @query
    def vertical_time(self, points: Points, elevation: Array) -> Float[Array, " points"]:
        interfaces = self.grid.sample(self.tops[1:], points)
        top = jnp.pad(interfaces, ((1, 0), (0, 0)), constant_values=jnp.inf)
        bottom = jnp.pad(interfaces, ((0, 1), (0, 0)), constant_values=-jnp.inf)
        upper, lower = jnp.clip(points.z, bottom, top), jnp.clip(elevation, bottom, top)
        crossed = upper - lower
        if self.gradient is not None:
            tops = self.grid.sample(self.tops, points)
            crossed *= mean_slowness(self._gain(tops, upper), self._gain(tops, lower))
        speeds = self.layer_velocities(points)
        delay = waters.vertical_delay(self.water, self._bed(points), points.z, elevation, speeds[0])
        return jnp.sum(crossed / speeds, axis=0) + delay

    @query
    def horizons(self, points: Points) -> tuple[Array, Array]:
        """With gradients, a layer's velocity is its thickness over its vertical time."""
        tops, speeds = self.grid.sample(self.tops, points), self.layer_velocities(points)
        if self.gradient is not None:
            at_bottom = self._gain(tops, jnp.concatenate([tops[1:], tops[-1:]]))
            speeds /= mean_slowness(jnp.ones_like(tops), at_bottom)
        return tops, speeds

    def _gain(
        self, tops: Float[Array, "layers points"], z: ArrayLike
    ) -> Float[Array, "layers points"]:
        """Each layer's velocity at an elevation, over that at its top."""
        assert self.gradient is not None
        return 1 + self.gradient[:, None] * jnp.maximum(tops - z, 0.0)

    def _ground(self, survey: Survey) -> Ground:
        stations = all_stations(survey)
        if self.water is None:
            return self._ground_for(stations, first=0)
        bed = self._bed(stations)  # on dry ground, a station above it would be in the water
        z = jnp.where(bed < self.water.level, stations.z, jnp.minimum(stations.z, bed))
        return self._with_water_as_layer()._ground_for(replace(stations, z=z), first=1)  # type: ignore[arg-type]

    def _with_water_as_layer(self) -> "LayeredModel":
        assert self.water is not None
        depth = waters.depth_over(self.water, self.surface)
        variation, gradient = self.variation, self.gradient
        return amended(
            self,
            surface=self.surface + depth,
            thickness=jnp.concatenate([depth[None], self.thickness]),
            velocity=jnp.append(self.water.velocity, self.velocity),
            variation=None if variation is None else jnp.vstack([0 * variation[:1] + 1, variation]),
            gradient=None if gradient is None else jnp.pad(gradient, (1, 0)),
        )

    def _ground_for(self, stations: Points, first: int) -> Ground:
        # Heights from a nearby level keep float32 precise on high ground.
        level = lax.stop_gradient(self.surface.ravel()[0])
        tops = eqx.tree_at(lambda m: m.surface, self, self.surface - level).tops
        parts = [tops, self.grid.sample(tops, stations), self.velocity]
        if self.variation is None:
            parts += [jnp.zeros(0, tops.dtype)] * 2
        else:
            parts += [self.variation, self.grid.sample(self.variation, stations)]
        parts.append(jnp.zeros(0, tops.dtype) if self.gradient is None else self.gradient)
        return Ground(
            jnp.concatenate([part.ravel() for part in parts]),
            self.grid.extent,
            self.grid.locate(stations),
            jnp.asarray(stations.z) - level,
            Layout(*(part.shape for part in parts)),
            self.tracer,
            self.path_samples,
            first,
        )
