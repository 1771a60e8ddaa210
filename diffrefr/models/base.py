"""The model contract."""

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
    """An array of unknowns, and what an inversion needs to know about it.

    Attributes:
        values: The array, in the model's own units.
        positive: Whether to invert for its logarithm.
        scale: A large change in it, or in its logarithm. It sizes the steps of gradient methods.
        spacing: If it lies on a regular grid, the node spacing in m along each of its last axes.
            Nodes that are adjacent along those axes are neighbours.
        order: Of the default smoothness: 1 levels it off where no ray reaches, 2 keeps its slope.
        multiplies: The parameter that it is a factor on, layer by layer. Where that one is fixed
            or bounded, this one is held.
        joined: For a grid of one axis, whether each node is a neighbour of the next. Default: all.
        leeway: If given, the default regularizer expects it to stay this near its start, in
            logarithms if it is positive.
        has_trend: Whether its start holds a steady rise along its last axis, which the default
            smoothness does not count as roughness.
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
    """Its methods can be given to plain ``jax.jit``, which hashes them along with their object."""

    def __hash__(self) -> int:
        return id(self)


class Model(Jittable):
    """An earth model: a pytree that predicts travel times.

    A subclass must define :meth:`traveltimes`. Every floating-point array in it is then an
    unknown, and autodiff gives the Jacobian. The other methods refine that, or serve statics
    and plots.
    """

    @abc.abstractmethod
    def traveltimes(self, survey: Survey) -> Float[Array, " picks"]:
        """First-arrival time of every pick, s."""

    def parameters(self) -> dict[str, Parameter]:
        """The unknowns, by name."""
        return array_parameters(self)

    def with_values(self, values: Values) -> Self:
        """A copy in which the parameters that ``values`` names are replaced."""
        return with_arrays(self, values)

    def values(self) -> Values:
        """The arrays of :meth:`parameters`."""
        return {name: parameter.values for name, parameter in self.parameters().items()}

    def linearize(self, survey: Survey) -> tuple[Float[Array, " picks"], Jacobian]:
        """The travel times, and their Jacobian with respect to :meth:`values`."""
        values = self.values()
        times, push = jax.linearize(lambda v: self.with_values(v).traveltimes(survey), values)
        return times, MatrixFreeJacobian(values, push, len(survey))

    def safe_shares(self, values: Values) -> Values | None:
        """For a model that some values would make invalid: how much of the way to ``values`` each
        one may go, from 0 to 1, by parameter name. Every solver's steps are cut to that."""
        return None

    @property
    def worth_optimizing(self) -> bool:
        """Whether an inversion spends longer in :meth:`linearize` than in compiling it well."""
        return False

    @property
    def coarse(self) -> "Model":
        """Not public. The same ground, with times that are cheaper to compute and less exact. Their
        Jacobian will do for a step, or for the ray coverage."""
        return self

    @property
    def beyond_coarse(self) -> tuple["Model", float]:
        """Not public. A model and a factor: its own times differ from the coarse ones by that many
        times as much as that model's do."""
        return self, 1.0

    @property
    def traces_each_pick(self) -> bool:
        """Not public. Whether a block of the picks costs no more than its share of them all."""
        return False

    def waves_from(self, survey: Survey) -> Side | None:
        """Not public. The stations that it computes a wavefield for, if it works in that way."""
        return None

    def has_few_minima(self, many_picks: bool) -> bool:
        """Not public. Whether a fit is unlikely to lodge in a poor one while its weights change."""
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
        """Velocity at each point, m/s."""
        raise NotImplementedError(f"{type(self).__name__} does not define velocity_at")

    def vertical_time(self, points: Points, elevation: Array) -> Float[Array, " points"]:
        """Time straight down from each point to an elevation, s; negative if that lies above."""
        raise NotImplementedError(f"{type(self).__name__} does not define vertical_time")

    def base_elevation(self, points: Points, refractor: int | None) -> Float[Array, " points"]:
        """Elevation of a refractor (from 1 at the top; None for the deepest) at each point, m."""
        tops = self.horizons(points)[0]
        if refractor is not None and not 1 <= refractor < len(tops):
            raise InputError(f"there is no refractor {refractor}; the model has {len(tops) - 1}")
        return tops[refractor or -1]

    def horizons(self, points: Points) -> tuple[Float[Array, "layers points"], Array]:
        """The elevation of the ground and of each refractor at each point in m, and the velocity
        of the layer beneath each in m/s."""
        raise NotImplementedError(f"{type(self).__name__} has no refractors")

    def contour_elevation(self, points: Points, velocity: ArrayLike) -> Float[Array, " points"]:
        """Where the ground beneath each point becomes this fast, m, or else the model's bottom."""
        tops, speeds = self.horizons(points)
        return jnp.where(speeds >= velocity, tops, tops[-1]).max(axis=0)

    def ray_paths(self, survey: Survey) -> list[Floats]:
        """Each pick's ray from source to receiver, as rows of x, y and elevation in NumPy."""
        raise NotImplementedError(f"{type(self).__name__} does not give ray paths")


def floats(values: Any) -> Array:
    """A user's numbers as an array."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return jnp.asarray(values, float)
    return jax.device_put(np.asarray(values, float))  # jnp.asarray would compile a conversion


def amended(module: M, **fields: Any) -> M:
    """A copy with these fields, unchecked."""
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
    """First-arrival time of every pick of a survey through a model, s.

    Works under ``jax.jit``, ``grad``, ``jvp``, ``vjp`` and ``vmap``.
    """
    return model.traveltimes(survey)
