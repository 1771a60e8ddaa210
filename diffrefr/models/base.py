"""The base class of every earth model, and the description of its parameters."""

import abc
from dataclasses import fields
from typing import Any, Literal, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from diffrefr.errors import InputError
from diffrefr.models import chunks
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import Jacobian, MatrixFreeJacobian, Values
from diffrefr.survey import Floats, Points, Stations, Survey, ground_rows

M = TypeVar("M", bound=eqx.Module)
Side = Literal["sources", "receivers"]

_FIXED = ("notes", "warnings", "water", "topography")  # no part of what is traced


def _flatten_survey(survey: Survey) -> tuple[list[Any], tuple[Any, ...]]:
    arrays = [getattr(survey, f.name) for f in fields(survey) if f.name not in (*_FIXED, "dropped")]
    return arrays, (tuple(survey.dropped.items()), *(getattr(survey, name) for name in _FIXED))


def _unflatten_survey(fixed: tuple[Any, ...], arrays: Any) -> Survey:
    return Survey(*arrays, dict(fixed[0]), *fixed[1:])  # type: ignore[call-arg]


# Surveys become pytrees here, not where they are defined, so that reading one needs no JAX.
jax.tree_util.register_dataclass(Points, ["origin", "local", "z"], [])
jax.tree_util.register_dataclass(Stations, ["ground", "depth", "uphole_time"], ["ids"])
jax.tree_util.register_pytree_node(Survey, _flatten_survey, _unflatten_survey)


class Parameter(eqx.Module):
    """An array of a model's unknowns, with the facts that an inversion needs about it.

    A model of your own returns these from `Model.parameters`, to say which values must stay
    positive and which lie on a grid that regularizers can smooth.

    Parameters
    ----------
    values : jax.Array
        The current values, in the model's own units.
    positive : bool, optional
        If True, the logarithm is inverted for, which keeps the values positive. Default: False.
    scale : float, optional
        The size of a large change in the values, or in their logarithm if they are positive. It
        sets the step length of gradient methods. Default: 1.
    spacing : tuple of float, optional
        For values on a regular grid, the node spacing in m along each of the array's last axes.
        Regularizers treat adjacent nodes along those axes as neighbours. Default: no grid.
    order : {1, 2}, optional
        The order of the default smoothing. Where no ray reaches, the default, 1, levels the values
        off, and 2 continues their slope.
    multiplies : str, optional
        The name of another parameter on which this one is a factor, layer by layer. In a layer
        where that parameter is fixed or bounded, this one is held fixed.
    joined : tuple of bool, optional
        For a grid with one axis, whether each node is a neighbour of the next. Default: all are.
    leeway : float, optional
        How far the default regularizer expects the values, or their logarithms if they are
        positive, to move from the starting model. Default: no such expectation.
    has_trend : bool, optional
        If True, the starting values rise steadily along the last axis, and the default smoothing
        does not count that rise as roughness. Default: False.

    Examples
    --------
    The thicknesses of a layered model are positive, and lie on its grid:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> thickness = model.parameters()["thickness"]
    >>> isinstance(thickness, dr.Parameter), thickness.positive, float(thickness.spacing[0])
    (True, True, 100.0)
    """

    values: Array
    positive: bool = eqx.field(static=True, default=False)
    scale: float = eqx.field(static=True, default=1.0)
    spacing: tuple[Float[Array, ""] | float, ...] = ()
    order: int = eqx.field(static=True, default=1)
    multiplies: str = eqx.field(static=True, default="")
    joined: tuple[bool, ...] | None = eqx.field(static=True, default=None)
    leeway: float | None = eqx.field(static=True, default=None)
    has_trend: bool = eqx.field(static=True, default=False)

    @property
    def strands(self) -> np.ndarray:
        """For each node along the last axis, the number of the run of neighbours that it is in."""
        joined = np.ones(self.values.shape[-1] - 1, bool) if self.joined is None else self.joined
        return np.r_[0, np.cumsum(np.logical_not(joined))]

    @property
    def grid_shape(self) -> tuple[int, ...]:
        """The nodes along each axis of its grid. Empty without a grid."""
        return self.values.shape[self.values.ndim - len(self.spacing) :]

    @property
    def layer_shape(self) -> tuple[int, ...]:
        """The shape of a weight with one entry for each layer of a gridded parameter."""
        return self.values.shape[: -len(self.spacing)][:1]

    @property
    def length(self) -> Any:
        """Of the longest side of its grid, m."""
        sides = [step * (n - 1) for step, n in zip(self.spacing, self.grid_shape, strict=True)]
        return jnp.stack(sides).max()


class Jittable(eqx.Module):
    """A module that hashes by identity, so that its bound methods can be given to ``jax.jit``."""

    def __hash__(self) -> int:
        return id(self)


class Model(Jittable):
    """The base class of earth models, which predict first-arrival times.

    The built-in models are `LayeredModel`, `InterfaceModel`, `GridModel` and `BlockyModel`. They
    share the methods described here. A model is an immutable equinox module, and so a JAX pytree,
    which can be passed through ``jax.jit``, ``grad`` and ``vmap``.

    To write your own, subclass it, declare its arrays as fields, and define `traveltimes`. Every
    floating-point array is then an unknown, and automatic differentiation gives the Jacobian.
    Define `parameters` to keep values positive or to smooth them. For statics, also define
    `base_elevation` and `vertical_time`.

    Attributes
    ----------
    earth : Model
        The model without its time terms, or the model itself if it has none.

    Examples
    --------
    A uniform half-space:

    >>> import diffrefr as dr
    >>> import jax
    >>> import jax.numpy as jnp
    >>> class HalfSpace(dr.Model):
    ...     velocity: jax.Array
    ...
    ...     def traveltimes(self, survey):
    ...         s, r = survey.sources.ground, survey.receivers.ground
    ...         apart = s.local[survey.source_index] - r.local[survey.receiver_index]
    ...         return jnp.linalg.norm(apart + (s.origin - r.origin), axis=1) / self.velocity
    >>> survey = dr.Survey.from_arrays([0, 0, 50], [[10, 0, 50], [100, 0, 50]])
    >>> (1000 * dr.traveltimes(HalfSpace(jnp.array(2000.0)), survey)).round().tolist()
    [5.0, 50.0]
    """

    @abc.abstractmethod
    def traveltimes(self, survey: Survey) -> Float[Array, " picks"]:
        """Compute the first-arrival time of every pick. A subclass must define this.

        To use it, call ``dr.traveltimes(model, survey)``, which compiles it first.

        Parameters
        ----------
        survey : Survey
            The geometry. JAX traces its arrays, so read positions from the stations'
            ``ground.origin``, ``ground.local`` and ``ground.z``, and not from ``xy`` or
            ``offsets``, which need NumPy.

        Returns
        -------
        jax.Array, shape (n_picks,)
            The times, in s.
        """

    def parameters(self) -> dict[str, Parameter]:
        """Describe the unknowns of the model.

        By default, every floating-point array is an unknown, named after its field.

        Returns
        -------
        dict of str to Parameter
            The unknowns by name. A `Problem` and the regularizers refer to them by these names.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> list(model.parameters())
        ['thickness', 'velocity']
        """
        return array_parameters(self)

    def with_values(self, values: Values) -> Self:
        """Return a copy of the model with new values for some parameters.

        Parameters
        ----------
        values : dict of str to array
            The new arrays by parameter name, each with the shape of the array that it replaces.

        Returns
        -------
        Model
            The copy. Parameters that are not named keep their values.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> model.with_values({"thickness": 2 * model.thickness}).thickness.tolist()
        [[20.0, 20.0]]
        """
        return with_arrays(self, values)

    def values(self) -> Values:
        """Return the current values of the unknowns.

        Returns
        -------
        dict of str to jax.Array
            The arrays by parameter name, in the model's own units.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> model.values()["velocity"].tolist()
        [500.0, 2000.0]
        """
        return {name: parameter.values for name, parameter in self.parameters().items()}

    def linearize(self, survey: Survey) -> tuple[Float[Array, " picks"], Jacobian]:
        """Compute the travel times and their Jacobian with respect to the model's values.

        Parameters
        ----------
        survey : Survey
            The geometry.

        Returns
        -------
        times : jax.Array, shape (n_picks,)
            The first-arrival times, in s.
        jacobian : operator
            The Jacobian as a linear operator. ``matvec(change)`` takes a dict like `values` and
            returns the change in each time. ``rmatvec(residual)`` applies the transpose to an array
            with one entry for each pick, and returns such a dict.

        Examples
        --------
        A layer that is 10 m thicker leaves the direct wave alone, and delays the head wave by 39
        ms:

        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> survey = dr.Survey.from_arrays([0, 0, 50], [[10, 0, 50], [100, 0, 50]])
        >>> times, jacobian = model.linearize(survey)
        >>> change = {"thickness": model.thickness, "velocity": 0 * model.velocity}
        >>> [round(1000 * float(delay)) for delay in jacobian.matvec(change)]
        [0, 39]
        """
        values = self.values()
        times, push = jax.linearize(lambda v: self.with_values(v).traveltimes(survey), values)
        return times, MatrixFreeJacobian(values, push, len(survey))

    def safe_shares(self, values: Values) -> Values | None:
        """Limit a solver's step, so that the model stays valid.

        Override this if some values would make your model invalid. `BlockyModel` uses it to keep
        the edges of its blocks from crossing. Every solver shortens its steps accordingly.

        Parameters
        ----------
        values : dict of str to jax.Array
            The values that the solver proposes to move to.

        Returns
        -------
        dict of str to jax.Array, or None
            By parameter name, the fraction of the step that each value may take, from 0 to 1. The
            default, None, allows the whole step.
        """
        return None

    @property
    def worth_optimizing(self) -> bool:
        """Whether :meth:`linearize` runs long enough to repay a fully optimized compilation."""
        return False

    @property
    def coarse(self) -> "Model":
        """Not public. The same ground, with times that are cheaper to compute and less exact. Their
        Jacobian will do for a step, or for the ray coverage."""
        return self

    @property
    def beyond_coarse(self) -> tuple["Model", float]:
        """Not public. A model and a factor that estimate the error of the coarse times. This
        model's times minus the coarse ones equal the factor times that model's minus the coarse
        ones."""
        return self, 1.0

    @property
    def traces_each_pick(self) -> bool:
        """Not public. Whether a block of the picks costs no more than its share of them all."""
        return False

    def waves_from(self, survey: Survey) -> Side | None:
        """Not public. Whether wavefields start at the sources or the receivers. None for rays."""
        return None

    def has_few_minima(self, many_picks: bool) -> bool:
        """Not public. Whether a fit is unlikely to stall in a local minimum as its weights
        change."""
        return False

    @property
    def step_damping(self) -> float:
        """Not public. The default of :class:`GaussNewton`'s ``damping``."""
        return 0.0

    @property
    def gather_shape(self) -> tuple[int, int, int] | None:
        """Not public. The sources, receivers and picks of each part, if it traces in parts."""
        return None

    @property
    def earth(self) -> "Model":
        """The model without any time terms."""
        return self

    def station_delays(
        self, survey: Survey
    ) -> tuple[Float[Array, " sources"], Float[Array, " receivers"]]:
        """The time term of each source and each receiver, s. Positive is late."""
        return jnp.zeros(len(survey.sources)), jnp.zeros(len(survey.receivers))

    def contains(self, points: Points) -> Array:
        """Whether each point lies inside the model."""
        return jnp.ones(len(points.z), bool)

    def velocity_at(self, points: Points) -> Float[Array, " points"]:
        """Return the velocity at some points.

        Parameters
        ----------
        points : Points
            The places to sample.

        Returns
        -------
        jax.Array, shape (n_points,)
            The velocities, in m/s.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> model.velocity_at(dr.Points.at(50, 0, [45, 35])).round().tolist()
        [500.0, 2000.0]
        """
        raise NotImplementedError(f"{type(self).__name__} does not define velocity_at")

    def vertical_time(self, points: Points, elevation: Array) -> Float[Array, " points"]:
        """Compute the one-way time from each point straight down to an elevation.

        Parameters
        ----------
        points : Points
            The places to start from.
        elevation : float or array, shape (n_points,)
            The elevation to end at, in m.

        Returns
        -------
        jax.Array, shape (n_points,)
            The times in s, negative where ``elevation`` is above the point.

        Examples
        --------
        Through 10 m at 500 m/s and 10 m at 2000 m/s:

        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> round(float(model.vertical_time(dr.Points.at(50, 0, 50), 30.0)[0]), 4)
        0.025
        """
        raise NotImplementedError(f"{type(self).__name__} does not define vertical_time")

    def base_elevation(self, points: Points, refractor: int | None) -> Float[Array, " points"]:
        """Return the elevation of a refractor beneath some points.

        The one refractor of a grid model is the contour of its ``base_velocity``.

        Parameters
        ----------
        points : Points
            The map positions. Their elevations are ignored.
        refractor : int or None
            The number of the refractor, counted from 1 at the top, or None for the deepest.

        Returns
        -------
        jax.Array, shape (n_points,)
            The elevations, in m.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> model.base_elevation(dr.Points.at(50, 0, 0), 1).round().tolist()
        [40.0]
        """
        tops = self.horizons(points)[0]
        if refractor is not None and not 1 <= refractor < len(tops):
            raise InputError(f"there is no refractor {refractor}; the model has {len(tops) - 1}")
        return tops[refractor or -1]

    def horizons(self, points: Points) -> tuple[Float[Array, "layers points"], Array]:
        """The elevation of the ground and of each refractor at each point in m, and the velocity
        of the layer beneath each in m/s."""
        raise NotImplementedError(f"{type(self).__name__} has no refractors")

    def contour_elevation(self, points: Points, velocity: ArrayLike) -> Float[Array, " points"]:
        """Return the elevation at which the ground beneath some points reaches a velocity.

        In a grid or an interface model, the depth of the contour is the total thickness of all
        slower ground, so that it does not jump up to a thin fast lens.

        Parameters
        ----------
        points : Points
            The map positions. Their elevations are ignored.
        velocity : float
            The velocity of the contour, in m/s.

        Returns
        -------
        jax.Array, shape (n_points,)
            The elevations, in m. Where the ground is never this fast, it is the bottom of the
            model, or the deepest refractor of a layered or blocky model.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> model.contour_elevation(dr.Points.at(50, 0, 0), 1500.0).round().tolist()
        [40.0]
        """
        tops, speeds = self.horizons(points)
        return jnp.where(speeds >= velocity, tops, tops[-1]).max(axis=0)

    def ray_paths(self, survey: Survey) -> list[Floats]:
        """Trace the ray of every pick through a grid or a blocky model.

        Parameters
        ----------
        survey : Survey
            The geometry.

        Returns
        -------
        list of numpy.ndarray, shape (n_points, 3)
            For each pick, the x, y and elevation in m of points along its ray, from the source to
            the receiver.

        Raises
        ------
        NotImplementedError
            For a layered or an interface model.

        Examples
        --------
        The direct wave stays at the surface, and the head wave runs along the rock:

        >>> import diffrefr as dr
        >>> soil = [[0, 50], [100, 50], [100, 40], [0, 40]]
        >>> rock = [[0, 40], [100, 40], [100, 0], [0, 0]]
        >>> model = dr.BlockyModel([soil, rock], [500, 2000])
        >>> survey = dr.Survey.from_arrays([0, 0, 50], [[10, 0, 50], [100, 0, 50]])
        >>> [round(ray[:, 2].min()) for ray in model.ray_paths(survey)]
        [50, 40]
        """
        raise NotImplementedError(f"{type(self).__name__} does not give ray paths")


def floats(values: Any) -> Array:
    """Convert a user's numbers to a JAX array of floats."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return jnp.asarray(values, float)
    return jax.device_put(np.asarray(values, float))  # jnp.asarray would compile a conversion


def amended(module: M, **fields: Any) -> M:
    """A copy of a module with these fields replaced, without running its checks."""
    # Not `copy.copy`: equinox keeps for ever a module that it made and never initialized.
    copy = object.__new__(type(module))
    vars(copy).update(vars(module), **fields)
    return copy


def array_parameters(tree: Any) -> dict[str, Parameter]:
    """Every floating-point array of a pytree, named after its path."""
    leaves = jax.tree.leaves_with_path(tree)
    return {_name(path): Parameter(a) for path, a in leaves if eqx.is_inexact_array(a)}


def with_arrays(tree: Any, values: Values) -> Any:
    """A pytree with the arrays replaced that ``values`` names."""
    return jax.tree.map_with_path(lambda path, leaf: values.get(_name(path), leaf), tree)


def _name(path: tuple[Any, ...]) -> str:
    return jax.tree_util.keystr(path, simple=True, separator=".")


def all_stations(survey: Survey) -> Points:
    """Where every source is, then every receiver. Works on a traced survey."""
    sources, receivers = survey.sources.points, survey.receivers.points
    shifted = receivers.local + (receivers.origin - sources.origin)
    local, z = jnp.concatenate([sources.local, shifted]), jnp.concatenate([sources.z, receivers.z])
    return Points(sources.origin, local, z)  # type: ignore[arg-type]


def station_pairs(survey: Survey) -> Int[Array, "chunks 2 size"]:
    """Each pick's two stations, numbered as in :func:`all_stations`. The first pick pads them."""
    pairs = [jnp.asarray(end, jnp.int32) for end in ground_rows(survey)]
    return jnp.stack([chunks.split(end - end[0]) + end[0] for end in pairs], axis=1)


def has_ray_paths(model: Model) -> bool:
    """Whether a model defines :meth:`Model.ray_paths`."""
    return type(model.earth).ray_paths is not Model.ray_paths


@quick_jit(None, threads=True)
def traveltimes(model: Model, survey: Survey) -> Float[Array, " picks"]:
    """Compute the first-arrival time of every pick of a survey through a model.

    This is the forward problem. It works under ``jax.jit``, ``grad``, ``jvp``, ``vjp`` and
    ``vmap``, so it also gives derivatives with respect to the model.

    Parameters
    ----------
    model : Model
        The earth model. Any time terms that it has are included in the times.
    survey : Survey
        The sources and receivers. The observed times are not used.

    Returns
    -------
    jax.Array, shape (n_picks,)
        The times, in s.

    Examples
    --------
    With 10 m of 500 m/s over 2000 m/s, the direct wave arrives first at an offset of 10 m, and the
    head wave at 100 m:

    >>> import diffrefr as dr
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> survey = dr.Survey.from_arrays([0, 0, 50], [[10, 0, 50], [100, 0, 50]])
    >>> [round(1000 * float(time), 1) for time in dr.traveltimes(model, survey)]
    [20.0, 88.7]
    """
    return model.traveltimes(survey)
