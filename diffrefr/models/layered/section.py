"""The vertical plane through each source and its receiver, in which rays are traced.

Picks lie on the last axis of every array. An axis of length 2 before it holds the source end and
the receiver end, and each end measures distance toward the other: one code traces both legs, so
times are reciprocal.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float, Int

from diffrefr.models.grid.mesh import mean_slowness
from diffrefr.models.jacobian import Take, gather
from diffrefr.models.map_grid import Cell, Shape


def hypot(a: Array, b: Array) -> Array:
    """√(a² + b²), with a finite derivative at zero."""
    return jnp.sqrt(a * a + b * b + 1e-24)


class Layout(NamedTuple):
    """The shape of each part of the flat table of everything that rays read from a model.

    A part has one row a layer. The two variation parts are empty if velocities are uniform,
    and the gradient if they do not change with depth.
    """

    top: Shape  # elevation of the layer's top, at the nodes
    station_top: Shape  # the same beneath each station
    velocity: Shape
    variation: Shape  # local velocity over layer velocity, at its own nodes
    station_variation: Shape
    gradient: Shape

    def row(self, part: str, layer: Any) -> Array:
        """Where a layer's row of a part starts."""
        index = self._fields.index(part)
        return sum(map(math.prod, self[:index])) + layer * math.prod(self[index][1:])


class Ground(eqx.Module):
    """A model and a survey's stations, as ray tracing needs them."""

    table: Float[Array, " table"]
    extent: Float[Array, " axes"]
    position: Float[Array, "2 stations"]  # along and across the grid, m
    z: Float[Array, " stations"]
    layout: Layout = eqx.field(static=True)
    tracer: str = eqx.field(static=True)
    path_samples: int = eqx.field(static=True)
    first: int = eqx.field(static=True)  # the highest layer of ground: 1 under water


@dataclass(frozen=True)
class Section:
    """A chunk of picks, and the model beneath them. Every model value comes through ``take``."""

    ground: Ground
    take: Take
    z: Float[Array, "2 picks"]
    offset: Float[Array, " picks"]
    start: list[Float[Array, "2 picks"]]  # for each axis, as a fraction of the grid
    heading: list[Float[Array, "2 picks"]]  # the change of that fraction in one metre
    tops: Float[Array, "layers 2 picks"]  # beneath the station
    slowness: Float[Array, "layers 2 picks"]  # at the layer's top beneath the station
    layer_slowness: Float[Array, "layers picks"]
    gradient: Float[Array, "layers picks"] | None

    @classmethod
    def through(
        cls, ground: Ground, station: Int[Array, "2 picks"], take: Take | None = None
    ) -> Self:
        """The sections between pairs of stations."""
        take = take or jax.tree_util.Partial(gather, ground.table)
        layout = ground.layout
        position = [gather(row, station) for row in ground.position]
        toward = [row[::-1] - row for row in position]
        offset = hypot(toward[0][0], toward[1][0])
        layer = np.arange(layout.top[0], dtype=np.int32)[:, None]
        layer_slowness = 1 / take(layout.row("velocity", layer) + 0 * station[0])
        slowness = jnp.stack([layer_slowness] * 2, axis=1)
        if math.prod(layout.variation):
            slowness /= take(layout.row("station_variation", layer[:, None]) + station)
        gradient = None
        if math.prod(layout.gradient):
            gradient = take(layout.row("gradient", layer) + 0 * station[0])
        return cls(
            ground,
            take,
            gather(ground.z, station),
            offset,
            [position[i] / length for i, length in enumerate(ground.extent)],
            [toward[i] / (offset * length) for i, length in enumerate(ground.extent)],
            take(layout.row("station_top", layer[:, None]) + station),
            slowness,
            layer_slowness,
            gradient,
        )

    @property
    def interfaces(self) -> np.ndarray:
        """The refractors' numbers, shaped to broadcast against both ends of every pick."""
        return np.arange(1, len(self.tops), dtype=np.int32)[:, None, None]

    @property
    def thickness(self) -> Float[Array, "interfaces 2 picks"]:
        """How much of each layer lies beneath the station."""
        bottoms = jnp.minimum(self.tops[1:], self.z)
        return jnp.concatenate([self.z[None], bottoms[:-1]]) - bottoms

    @property
    def gains(self) -> tuple[Array, Array]:
        """The velocity at the top and bottom of each layer's part beneath the station, relative to
        the velocity at the top of the layer."""
        assert self.gradient is not None
        gradient, above = self.gradient[:-1, None], jnp.maximum(self.tops[:-1] - self.z, 0.0)
        return 1 + gradient * above, 1 + gradient * (above + self.thickness)

    @property
    def leg_slowness(self) -> Float[Array, "interfaces 2 picks"]:
        """The mean slowness of each layer's part beneath the station."""
        slowness = self.slowness[:-1]
        return slowness if self.gradient is None else slowness * mean_slowness(*self.gains)

    @property
    def node_spacing(self) -> Array:
        return self.ground.extent[0] / (self.ground.layout.top[1] - 1)

    def from_source(self) -> Self:
        """The section with distances measured from the source alone."""
        return replace(self, start=[a[0] for a in self.start], heading=[a[0] for a in self.heading])

    def read(self, part: str, layer: ArrayLike, distance: Array) -> Array:
        """A gridded part of the table, interpolated at distances along the section."""
        cell, corners = self._corners(part, layer, distance)
        return cell.interpolate(corners)

    def profile(self, layer: ArrayLike, distance: Array) -> tuple[Array, Array, Array]:
        """A layer's top along the section: the three coefficients of its parabola in one cell."""
        cell, corners = self._corners("top", layer, distance)
        rates = [
            jnp.where(jnp.abs(start + heading * distance - 0.5) <= 0.5, heading * (count - 1), 0.0)
            for start, heading, count in zip(
                self.start, self.heading, self.ground.layout.top[1:], strict=True
            )
        ]
        if len(rates) == 1:
            slope, bend = (corners[1] - corners[0]) * rates[0], jnp.zeros_like(distance)
        else:
            (u, v), (z00, z01, z10, z11) = cell.inside, corners
            twist = z11 - z10 - z01 + z00
            slope = (z10 - z00 + twist * v) * rates[0] + (z01 - z00 + twist * u) * rates[1]
            bend = twist * rates[0] * rates[1]
        return cell.interpolate(corners), slope, bend

    def _corners(self, part: str, layer: ArrayLike, distance: Array) -> tuple[Cell, list[Array]]:
        layout = self.ground.layout
        fractions = [s + h * distance for s, h in zip(self.start, self.heading, strict=True)]
        cell = Cell.at(getattr(layout, part)[1:], fractions)
        row = layout.row(part, layer)
        return cell, [self.take(row + corner) for corner in cell.corners]
