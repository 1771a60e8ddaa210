"""First-arrival times at every node for one chunk of shots, and their exact derivative.

Once the sweeps have settled, each node's time depends on one corner: on a few neighbours, with
weights that add up to 1, and on the slowness of the edges to them. Those links are the
derivative of the discrete equations, so no sweep is stored.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from diffrefr.models.base import amended
from diffrefr.models.derivatives import jvp_by_some, without_derivatives
from diffrefr.models.grid import simplex
from diffrefr.models.grid.mesh import NEVER, Mesh, Places, clipped
from diffrefr.models.grid.simplex import Vector
from diffrefr.models.grid.sources import Seeds, at_seeds, factors, seed_nodes, seed_times
from diffrefr.models.grid.sweeps import Field, relax, schedule
from diffrefr.models.jacobian import gather


class Links(NamedTuple):
    """δT = Σ weight · δT of the neighbours in ``direction`` + Σ length · δ of each table value.

    At a node that keeps its seed, all of those are 0.
    """

    direction: Int[Array, "nodes shots"]
    weights: list[Field]
    lengths: list[Field]


class Wavefield(NamedTuple):
    times: Field
    seed_nodes: Int[Array, "shots columns rows"]
    seeded: Bool[Array, "shots columns rows"]  # whether no sweep found an earlier time
    settled: Bool[Array, " shots"]


class Medium(eqx.Module):
    """The ground as the solver reads it: a fixed mesh, with a velocity at each node.

    Attributes:
        table: The slowness of each edge, s/m.
        coefficients: The coefficients of each corner's equation, in the order of the sweeps.
        rounds: The most sweeps in each direction.
    """

    mesh: Mesh
    table: Float[Array, " table"]
    coefficients: Float[Array, "sweeps steps block count"]
    rounds: int = eqx.field(static=True)

    def __init__(self, mesh: Mesh, table: Array, rounds: int) -> None:
        self.mesh, self.table, self.rounds = mesh, lax.stop_gradient(table), rounds
        nodes, directions = map(jnp.asarray, schedule(mesh.shape))
        corner = self.timed_corner(self.table, nodes, directions[:, None])
        self.coefficients = jnp.stack(without_derivatives(corner).coefficients(), axis=-1)

    @staticmethod
    def table_of(mesh: Mesh, ground: Any) -> Array:
        return mesh.edge_slowness(ground)

    @staticmethod
    def seeds_of(mesh: Mesh, ground: Any, sources: Places) -> Seeds:
        return seed_times(mesh, ground, sources)

    @staticmethod
    def inputs(axes: int) -> int:
        """How many values of the table a corner reads."""
        return axes

    def columns(self, nodes: Array, direction: Any) -> list[Array]:
        """The table indices of the values that a corner reads, with the neighbours' edges first."""
        return self.mesh.edges(nodes, direction)

    def timed_corner(self, table: Array, nodes: Array, direction: Any) -> simplex.Corner:
        runs, slopes = self.mesh.corner(nodes, direction)
        edges = zip(runs, self.mesh.edges(nodes, direction), strict=True)
        return simplex.Corner([run * gather(table, edge) for run, edge in edges], slopes)

    def factors(self, sources: Places) -> Array:
        """The factors on the slowness that take out the singularity at each source."""
        return factors(self.mesh, sources)

    def factor_at(self, factors: Array, nodes: Array, direction: Array) -> Array:
        return gather(factors, nodes)

    def equation(self, table: Array, sources: Places, direction: Array, rises: Vector) -> Field:
        """The left side of the discrete eikonal equation, |∇T|² / s² = 1, in each node's corner
        in that ``direction``. It is quadratic in the ``rises``."""
        nodes = jnp.arange(self.mesh.size, dtype=jnp.int32)[:, None]
        square = self.timed_corner(table, nodes, direction).gradient(rises)[0]
        return square / self.factors(sources) ** 2

    def links(self, table: Array, sources: Places, field: Wavefield) -> Links:
        """Find each node's links from the solved times. They can be differentiated by the times
        and by ``table``, which stands for the medium's own table."""
        mesh, times, fixed = self.mesh, field.times, lax.stop_gradient(field.times)
        nodes = jnp.arange(mesh.size, dtype=jnp.int32)

        def rate(direction: Array) -> Field:
            rises = [fixed - clipped(fixed, other) for other in mesh.neighbours(nodes, direction)]
            return self.timed_corner(self.table, nodes[:, None], direction).gradient(rises)[0]

        direction = steepest(mesh, rate, times)[0]
        rises = rises_of(mesh, times, direction)
        square, parts = self.timed_corner(table, nodes[:, None], direction).gradient(rises)
        seeded = at_seeds(jnp.zeros(times.shape, bool), field.seed_nodes).set(field.seeded)
        linked = (times < NEVER) & ~seeded & (square > 0)
        weights = [linked * part / jnp.where(linked, sum(parts), 1.0) for part in parts]
        edges = zip(weights, rises, mesh.edges(nodes[:, None], direction), strict=True)
        return Links(direction, weights, [w * rise / gather(table, e) for w, rise, e in edges])


def solve(medium: Medium, sources: Places, seeds: Seeds) -> Wavefield:
    """Solve for the time at every node, without derivatives."""
    mesh = medium.mesh
    factor, seeding = medium.factors(sources), seed_nodes(mesh, sources)
    tolerance = jnp.finfo(factor.dtype).eps ** 0.6

    def earlier(times: Field, nodes: Array, direction: Array, coefficients: Array) -> Array:
        around = [gather(times, other) for other in mesh.neighbours(nodes, direction)]
        own = medium.factor_at(factor, nodes, direction)
        new = simplex.arrival(jnp.split(coefficients, coefficients.shape[1], axis=1), around, own)
        return jnp.where(new < NEVER, new, NEVER)  # this also replaces NaN

    times, settled = relax(
        mesh.shape,
        earlier,
        at_seeds(jnp.full(factor.shape[-2:], NEVER, factor.dtype), seeding).set(seeds),
        lambda new, old: new < old * (1 - tolerance),
        medium.rounds,
        by_step=medium.coefficients,
        earliest=True,
    )
    return Wavefield(times, seeding, at_seeds(times, seeding).get() >= seeds, settled)


def steepest(mesh: Mesh, rate: Callable[[Array], Field], like: Field) -> tuple[Array, Field]:
    """Find the corner that gave each node its time, which is the one with the largest time
    gradient. Returns its direction, and its ``rate``."""

    def better(direction: Array, best: tuple[Array, Field]) -> tuple[Array, Field]:
        found = rate(direction)
        return jnp.where(found > best[1], direction, best[0]), jnp.maximum(found, best[1])

    start = jnp.zeros(like.shape, jnp.int32), jnp.zeros(like.shape, like.dtype)
    return lax.fori_loop(jnp.int32(0), jnp.int32(mesh.directions), better, start)


def rises_of(mesh: Mesh, times: Field, direction: Array) -> list[Field]:
    """How much later each node is than its neighbours in a direction."""
    nodes, lanes = (jnp.arange(count, dtype=jnp.int32) for count in times.shape)
    others = mesh.neighbours(nodes[:, None], direction)
    return [times - clipped(times.ravel(), other * len(lanes) + lanes) for other in others]


def by_side(mesh: Mesh, links: Links) -> list[tuple[int, Field]]:
    """The step to each of a node's neighbours, and the weight of the node's link to it."""
    axes = zip(mesh.strides, mesh.signs(links.direction), links.weights, strict=True)
    return [
        (-side * stride, jnp.where(sign == side, weight, 0.0))
        for stride, sign, weight in axes
        for side in (1, -1)
    ]


def shifted(values: Array, step: int) -> Array:
    """At each node, the value of the node ``step`` before it."""
    return jnp.roll(values, step, axis=0)


@eqx.filter_custom_jvp
def wavefield(medium: Medium, sources: Places, table: Array, seeds: Seeds) -> Wavefield:
    """The differentiable form of :func:`solve`. It has derivatives by the mesh, the sources, the
    seeds and ``table``, which stands for the medium's own table."""
    return solve(medium, sources, seeds)


@wavefield.def_jvp
def _wavefield_jvp(primals: Any, tangents: Any) -> tuple[Wavefield, Wavefield]:
    medium, field = primals[0], wavefield(*primals)
    found = medium.links(primals[2], primals[1], field)
    steps, weights = zip(*by_side(medium.mesh, found), strict=True)

    def unlink(values: Field) -> Field:
        return values - sum(
            w * shifted(values, -step) for step, w in zip(steps, weights, strict=True)
        )

    def follow(backward: bool, _: Any, given: Field) -> Field:
        pairs = list(zip(steps, weights, strict=True))
        if backward:
            pairs = [(-step, shifted(weight, step)) for step, weight in pairs]

        def passed_on(values: Field, nodes: Array, *_: Any) -> Array:
            inherited = (gather(w, nodes) * gather(values, nodes + step) for step, w in pairs)
            return sum(inherited, gather(given, nodes))

        def changed(new: Field, old: Field) -> Array:
            return jnp.abs(new - old) > 8 * jnp.finfo(new.dtype).eps * jnp.abs(new).max(axis=0)

        values, settled = relax(medium.mesh.shape, passed_on, given, changed, 2 * medium.rounds)
        return jnp.where(settled, values, jnp.nan)

    given = _delays(primals, tangents, field, found)
    times = lax.custom_linear_solve(unlink, given, partial(follow, False), partial(follow, True))
    return field, Wavefield(times, None, None, None)  # type: ignore[arg-type]


def _delays(primals: Any, tangents: Any, field: Wavefield, links: Links) -> Field:
    """The change of each node's time while its neighbours keep theirs."""
    (medium, sources, table, _), delays = primals, jnp.zeros_like(field.times)
    if tangents[2] is not None:
        edges = medium.columns(jnp.arange(medium.mesh.size)[:, None], links.direction)
        delays += sum(n * gather(tangents[2], e) for n, e in zip(links.lengths, edges, strict=True))
    if tangents[3] is not None:
        delays = at_seeds(delays, field.seed_nodes).add(field.seeded * tangents[3])
    if not jax.tree.leaves(moves := (tangents[0].mesh, tangents[1])):
        return delays
    rises, linked = rises_of(medium.mesh, field.times, links.direction), sum(links.weights) > 0
    rises = [jnp.where(linked, jnp.maximum(rise, -1.0), 0.0) for rise in rises]

    def equation(geometry: tuple[Mesh, Places]) -> Field:
        return amended(medium, mesh=geometry[0]).equation(
            table, geometry[1], links.direction, rises
        )

    # The equation is quadratic in the rises, so its slope by the node's time is 2 over this.
    mean_rise = sum(weight * rise for weight, rise in zip(links.weights, rises, strict=True))
    return delays - jvp_by_some(equation, (medium.mesh, sources), moves) * mean_rise / 2
