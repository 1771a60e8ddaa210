"""First arrivals through layers: the earliest of the direct wave and the head waves.

Tracing has two passes. The search tries every refractor and carries no derivative. The replay
follows only the ray that won, without loops, and is what autodiff sees.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.jacobian import Take, sparse_rows
from diffrefr.models.layered.crossing import longest_segment
from diffrefr.models.layered.gradients import arc_delay, diving_length
from diffrefr.models.layered.legs import TRACERS, Legs, Refractor, of_layer
from diffrefr.models.layered.section import Ground, Section, hypot
from diffrefr.models.xla_ops import total

Pairs = Int[Array, "2 picks"]


class Ray(NamedTuple):
    """What the search finds for each pick: enough to replay its ray."""

    time: Float[Array, " picks"]
    refractor: Int[Array, " picks"]
    lengths: Float[Array, "interfaces 2 picks"]
    slack: Float[Array, "samples picks"]  # how far beneath the refractor the path runs


def search(ground: Ground, pairs: Pairs) -> Ray:
    """The earliest ray between each pair of stations."""
    section = Section.through(lax.stop_gradient(ground), pairs)

    def keep_earlier(refractor: Array, best: Ray) -> Ray:
        ray = _trace(section, refractor)
        exists = (ray.lengths < longest_segment(section)).all(axis=(0, 1))
        earlier = (exists & (ray.time < best.time)) | (refractor == ground.first)
        return jax.tree.map(lambda new, old: jnp.where(earlier, new, old), ray, best)

    zero = jnp.zeros_like(section.offset)
    slack = jnp.broadcast_to(zero, (ground.path_samples, len(zero)))
    nothing = Ray(zero, zero.astype(jnp.int32), jnp.zeros_like(section.tops[1:]), slack)
    return lax.fori_loop(
        jnp.int32(ground.first), jnp.int32(len(section.tops)), keep_earlier, nothing
    )


@jax.custom_jvp
def first_arrivals(ground: Ground, pairs: Pairs) -> Float[Array, " picks"]:
    """The time of the earliest ray, differentiable in the model and the stations' positions."""
    return search(ground, pairs).time


@first_arrivals.defjvp
def _first_arrivals_jvp(
    primals: tuple[Ground, Pairs], tangents: tuple[Ground, Pairs]
) -> tuple[Array, Array]:
    ground, pairs = primals
    ray = search(ground, pairs)

    def time(ground: Ground) -> Array:
        # One replay gives the ray its first derivative, and so a second makes the time's second
        # derivative exact. Differentiating through an inversion needs that.
        section = Section.through(ground, pairs)
        moved = _trace(section, ray.refractor, ray.lengths)
        return _trace(section, ray.refractor, moved.lengths, moved.slack).time

    return jax.jvp(time, (ground,), (tangents[0],))


def first_arrival_rows(ground: Ground, pairs: Pairs) -> tuple[Array, Array, Array]:
    """The times, and the columns and entries of their derivative with respect to the table."""
    ray = search(ground, pairs)

    def replay(take: Take) -> Array:
        section = Section.through(ground, pairs, take)
        return _trace(section, ray.refractor, ray.lengths, ray.slack).time

    return ray.time, *sparse_rows(replay, ground.table)


def _trace(
    section: Section, refractor: Refractor, lengths: Array | None = None, slack: Array | None = None
) -> Ray:
    """The ray down to a refractor, along it and up again. A replay gives what it already knows.

    Inside the critical distance the legs overshoot each other and the path doubles back. That is
    still a path, so by Fermat's principle it cannot come before the true first arrival.
    """
    legs = TRACERS[section.ground.tracer](section, refractor, lengths)
    count = section.ground.path_samples
    share = (np.arange(count)[:, None] + 0.5) / count
    span = section.offset - total(legs.reach)
    distance = legs.reach[0] + share * span

    ceiling = _ceiling(section, refractor, legs, share, distance)
    # A taut path is the shortest, so to first order a replay can hold its slack fixed.
    if slack is None:
        slack = ceiling - taut_path(legs.z, ceiling)
    heights = jnp.concatenate([legs.z[:1], ceiling - slack, legs.z[1:]])
    steps = np.diff(share, axis=0, prepend=0.0, append=1.0)
    length = hypot(span * steps, jnp.diff(heights, axis=0)).sum(axis=0)

    slowness = of_layer(section.layer_slowness, refractor)
    if math.prod(section.ground.layout.variation):
        variation = section.from_source().read("variation", refractor, distance)
        slowness *= (1 / variation).mean(axis=0)
    time = total(total(legs.lengths * section.leg_slowness))
    length = jnp.abs(length - legs.overlap)
    if section.gradient is not None:
        time, length = (
            time + arc_delay(section, refractor),
            diving_length(section, refractor, length),
        )
    time += slowness * length
    return Ray(time, jnp.broadcast_to(refractor, time.shape), legs.lengths, slack)


def _ceiling(
    section: Section, refractor: Refractor, legs: Legs, share: np.ndarray, distance: Array
) -> Float[Array, "samples picks"]:
    """The top of the layer that the ray runs in, which it may not rise above."""
    top = section.from_source().read("top", refractor, distance)
    # A station may stand above the gridded surface. The ground is higher there, then.
    rise = jnp.where(refractor == 0, jnp.maximum(legs.z - section.tops[0], 0.0), 0.0)
    return top + rise[0] + share * (rise[1] - rise[0])


def taut_path(
    ends: Float[Array, "2 picks"], ceiling: Float[Array, "samples picks"]
) -> Float[Array, "samples picks"]:
    """Heights of the shortest path between two ends that stays at or under a ceiling.

    The samples lie at the middles of equal parts of the way. The path is their lower convex
    hull: straight beneath a hill, and around the bottom of a valley.
    """
    count = len(ceiling)
    place = jnp.append(jnp.arange(count) + 0.5, count)[:, None]
    bounds = jnp.concatenate([ceiling, ends[1:]])

    def advance(here: tuple[Array, Array], to: Array) -> tuple[tuple[Array, Array], Array]:
        at, height = here
        ahead = place > at
        slopes = (bounds - height) / jnp.where(ahead, place - at, 1.0)
        height += (to - at) * jnp.where(ahead, slopes, jnp.inf).min(axis=0)
        return (to, height), height

    return lax.scan(advance, (jnp.zeros(1, place.dtype), ends[0]), place[:-1])[1]
