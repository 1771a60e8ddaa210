"""The model of stereotomography: a velocity, and for each pick two rays up from a scatter point
(Law, 2021, chapter 6)."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.methods.stereo.rays import State, advanced
from diffrefr.methods.stereo.spline import SplineVelocity
from diffrefr.models.base import Model, Parameter
from diffrefr.models.jacobian import Jacobian, PerPick, Values
from diffrefr.survey import Points, Survey

_CHUNK = 256  # picks whose derivatives are in memory at once


class StereoModel(Model):
    """A velocity section with a scatter point and two rays for each pick.

    Its "travel times" are the seven data of each pick, as in :attr:`SlopePicks.survey`.

    Attributes:
        points: The x and z of each scatter point, m.
        angles, one_way: The take-off angle and travel time of the rays from the scatter point to
            the source and to the receiver.
        inclines, seconds: As in ``SlopePicks``.
        steps: The number of integration steps along each ray.
        reach: How many columns of nodes a pick's rays may touch.
        depth, duration: The model's depth and a typical ray's time, which scale a solver's steps.
    """

    velocity: SplineVelocity
    points: Float[Array, "picks 2"]
    angles: Float[Array, "picks 2"]
    one_way: Float[Array, "picks 2"]
    inclines: Float[Array, "picks 2"]
    seconds: Float[Array, "7"]
    steps: int = eqx.field(static=True)
    reach: int = eqx.field(static=True)
    depth: float = eqx.field(static=True)
    duration: float = eqx.field(static=True)

    def parameters(self) -> dict[str, Parameter]:
        spline, scales = (
            self.velocity,
            {"points": self.depth, "angles": 1.0, "one_way": self.duration},
        )
        grid = Parameter(spline.coefficients, positive=True, spacing=tuple(spline.spacing))
        return {"velocity": grid} | {
            name: Parameter(getattr(self, name), scale=scale, leeway=scale)
            for name, scale in scales.items()
        }

    def with_values(self, values: Values) -> Self:
        nodes = values.get("velocity", self.velocity.coefficients)
        changes: dict[str, Any] = values | {"velocity": replace(self.velocity, coefficients=nodes)}
        return replace(self, **changes)

    def velocity_at(self, points: Points) -> Array:
        return self.velocity(points.origin[0] + points.local[:, 0], points.z)

    def traveltimes(self, survey: Survey) -> PerPick:
        ends = self._ends(self._starts(), self.inclines, None)[0]
        return _data(ends, self.one_way, self.seconds)[_rows(survey)]

    def linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        count = len(self.points)
        size = min(_CHUNK, count)
        chunks = jnp.arange(-(-count // size) * size).reshape(-1, size) % count
        starts = self._starts()
        found = lax.map(
            lambda some: self._derivatives(starts[:, some], self.inclines[some]), chunks
        )
        ends, by_start, by_node, first = (a.reshape(-1, *a.shape[2:])[:count] for a in found)
        jacobian = StereoJacobian(by_start, by_node, first, self.seconds, self.values())
        rows = _rows(survey)
        return _data(ends, self.one_way, self.seconds)[rows], jacobian.select(rows)

    def _starts(self) -> Float[Array, "4 picks 2"]:
        return jnp.moveaxis(_by_ray(self.points, self.angles, self.one_way), -1, 0)

    def _ends(self, starts: Array, inclines: Array, nudges: Array | None) -> tuple[Array, Array]:
        """The x, z and slope at which rays end, and every place at which they read the velocity.
        ``nudges`` are added to what they read."""

        def advance(state: State, nudge: Array | None) -> tuple[State, Array]:
            read = []

            def medium(at: State, stage: int) -> Array:
                read.append(at[:2])
                return self.velocity.with_gradient(*at[:2]) + (0 if nudge is None else nudge[stage])

            return advanced(medium, state, starts[3] / self.steps), jnp.stack(read)

        along = None if nudges is None else nudges[:-1].reshape(self.steps, 4, *nudges.shape[1:])
        (x, z, angle), places = lax.scan(advance, starts[:3], along, length=self.steps)
        speed = self.velocity.with_gradient(x, z)[0] + (0 if nudges is None else nudges[-1, 0])
        slope = (jnp.sin(angle) - inclines * jnp.cos(angle)) / speed
        places = jnp.concatenate([places.reshape(-1, 2, *x.shape), jnp.stack([x, z])[None]])
        return jnp.stack([x, z, slope], axis=-1), places

    def _derivatives(self, starts: Array, inclines: Array) -> tuple[Array, Array, Array, Array]:
        """A ray depends on its own start and readings alone, so three reverse passes give the
        derivatives of all. The splines' weights then carry them from readings to nodes."""
        still = jnp.zeros((4 * self.steps + 1, 3, *inclines.shape))
        ends, pull, places = jax.vjp(
            lambda s, n: self._ends(s, inclines, n), starts, still, has_aux=True
        )
        by_start, by_reading = lax.map(
            lambda unit: pull(jnp.broadcast_to(unit, ends.shape)), jnp.eye(3)
        )
        columns, rows = self.velocity.coefficients.shape
        x, z = (self.velocity.weights(places[:, axis], axis) for axis in (0, 1))
        first = x[0].min(axis=(0, 2)).clip(0, columns - self.reach)

        def spread(node: Array, weights: Array, count: int) -> Array:
            apart = jnp.arange(count) - node[..., None]
            return sum((apart == k) * weights[k][..., None] for k in range(4))  # type: ignore[return-value]

        along, across = (spread(x[0] - first[:, None], part, self.reach) for part in x[1:])
        up, rise = (spread(z[0], part, rows) for part in z[1:])
        speed, by_x, by_z = jnp.moveaxis(by_reading, 2, 0)[..., None]
        by_node = jnp.einsum("ospex,spez->peoxz", speed * along + by_x * across, up)
        by_node += jnp.einsum("ospex,spez->peoxz", by_z * along, rise)
        return ends, by_start.transpose(2, 3, 0, 1), by_node.reshape(len(first), 6, -1), first


class StereoJacobian(Jacobian):
    """A small block for each pick's own unknowns, and one for a window of the velocity's columns.
    Its size and its cost are in proportion to the picks."""

    by_start: Float[Array, "picks 2 3 4"]
    by_node: Float[Array, "picks 6 window"]
    first: Int[Array, " picks"]  # column of each window
    seconds: Float[Array, "7"]
    like: Values

    @property
    def picks(self) -> int:
        return 7 * len(self.first)

    @property
    def effort(self) -> int:
        return 10

    def matvec(self, change: Values) -> PerPick:
        return self._times(change, lambda entries: entries)

    def rmatvec(self, residual: PerPick) -> Values:
        return jax.linear_transpose(self.matvec, self.like)(residual)[0]

    def row_sums(self, scale: Values) -> PerPick:
        return self._times(scale, jnp.abs)

    def column_sums(self, weights: PerPick, power: int) -> Values:
        def times(change: Values) -> PerPick:
            return self._times(change, lambda entries: jnp.abs(entries) ** power)

        return jax.linear_transpose(times, self.like)(weights)[0]

    def _times(self, change: Values, modify: Callable[[Array], Array]) -> PerPick:
        columns, rows = change["velocity"].shape
        reach = self.by_node.shape[2] // rows
        windows = change["velocity"][jnp.arange(columns - reach + 1)[:, None] + jnp.arange(reach)]
        nodes = windows.reshape(len(windows), -1)[self.first]
        starts = _by_ray(change["points"], change["angles"], change["one_way"])
        ends = (modify(self.by_start) * starts[:, :, None]).sum(axis=-1)
        ends += jnp.einsum("pow,pw->po", modify(self.by_node), nodes).reshape(ends.shape)
        return _data(ends, change["one_way"], modify(self.seconds))


def _by_ray(points: Array, angles: Array, one_way: Array) -> Float[Array, "picks 2 4"]:
    return jnp.concatenate([jnp.stack([points, points], 1), jnp.stack([angles, one_way], -1)], -1)


def _data(ends: Float[Array, "picks 2 3"], one_way: Array, seconds: Array) -> PerPick:
    parts = ends[:, 0, :2], ends[:, 1, :2], one_way.sum(axis=1, keepdims=True), ends[:, :, 2]
    return (seconds * jnp.concatenate(parts, axis=1)).ravel()


def _rows(survey: Survey) -> Array:
    return 7 * jnp.asarray(survey.source_index) + survey.receiver_index
