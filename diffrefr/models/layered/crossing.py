"""Where straight rays meet bilinear interfaces: a bracketed search, and its implicit derivative."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from diffrefr.models.layered.section import Section, hypot
from diffrefr.models.xla_ops import running_total

Segments = Float[Array, "interfaces 2 picks"]

_MAX_STEPS = 120
_NEWTON_STEPS = 6  # after these, every other step bisects, so the bracket must close
_MIN_RATE = 1e-3  # of a ray's approach to an interface, in m per m


def longest_segment(section: Section) -> Float[Array, " picks"]:
    """No segment of a first arrival is longer than this."""
    return 2 * hypot(section.offset, section.z[0] - section.z[1])


def find_crossings(
    section: Section, refractor: Int[Array, ""], out: Segments, down: Segments, dips: Segments
) -> Segments:
    """The length of each segment, from the top down, for rays with the given directions.

    A ray that starts below an interface gets 0, and one that misses it :func:`longest_segment`.
    """
    limit = longest_segment(section)

    def cross(k: Array, ray: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        lengths, reach, z = ray

        def gap_and_rate(length: Array) -> tuple[Array, Array]:
            top, slope, _ = section.profile(k + 1, reach + length * out[k])
            return z - length * down[k] - top, down[k] + slope * out[k]

        plane = section.tops[k + 1] + dips[k] * reach
        guess = (z - plane) / jnp.maximum(down[k] + dips[k] * out[k], _MIN_RATE)
        length = _bisect(gap_and_rate, jnp.clip(guess, 0.0, limit), limit)
        return lengths.at[k].set(length), reach + length * out[k], z - length * down[k]

    start = jnp.zeros_like(out), jnp.zeros_like(section.z), section.z
    return lax.fori_loop(jnp.int32(0), refractor, cross, start)[0]


def _bisect(
    gap_and_rate: Callable[[Array], tuple[Array, Array]], guess: Array, limit: Array
) -> Array:
    """The length in [0, limit] at which a ray's height above an interface falls to zero.

    Bisection that takes Newton's step instead wherever that stays inside the bracket. The last
    step squares the error, so the tolerance is the square root of the precision.
    """
    tolerance = float(np.sqrt(jnp.finfo(guess.dtype).eps))

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, length, low, high, done = state
        gap, rate = gap_and_rate(length)
        low, high = jnp.where(gap > 0, length, low), jnp.where(gap > 0, high, length)
        newton = jnp.clip(length + gap / jnp.maximum(rate, _MIN_RATE), 0.0, limit)
        middle = (jnp.maximum(low, 0.0) + jnp.minimum(high, limit)) / 2
        small = tolerance * (1 + length)
        inside = (low < newton) & (newton < high) & ((count < _NEWTON_STEPS) | (count % 2 == 0))
        new = jnp.where(inside | (jnp.abs(newton - length) <= small), newton, middle)
        new = jnp.where(done, length, new)
        return count + 1, new, low, high, ~(jnp.abs(new - length) > small)

    def searching(state: tuple[Any, ...]) -> Bool[Array, ""]:
        return (state[0] < _MAX_STEPS) & ~state[4].all()

    unbounded = jnp.full_like(guess, jnp.inf)
    start = 0, guess, -unbounded, unbounded, jnp.zeros(guess.shape, bool)
    return lax.while_loop(searching, step, start)[1]


def differentiate_crossings(
    section: Section,
    refractor: Int[Array, " picks"],
    out: Segments,
    down: Segments,
    found: Segments,
) -> Segments:
    """The lengths that a search found, with the derivative of the roots that they are.

    At a root of gap(length, model), a Newton step changes nothing, and its derivative is the
    implicit one: -(∂gap/∂model) / (∂gap/∂length). Each segment starts where the last one ended.
    """
    top, slope, _ = section.profile(section.interfaces, running_total(found * out))
    gap = section.z - running_total(found * down) - top
    crosses = (section.interfaces <= refractor) & ((found > 0) | (gap >= 0))
    slope, out, down = lax.stop_gradient((slope, out, down))
    gain = jnp.where(crosses, 1 / jnp.maximum(down + slope * out, _MIN_RATE), 0.0)

    changes = []
    outward = downward = jnp.zeros_like(section.z)
    for k, residual in enumerate(gap - lax.stop_gradient(gap)):
        changes.append(gain[k] * (residual - downward - slope[k] * outward))
        outward, downward = outward + changes[k] * out[k], downward + changes[k] * down[k]
    return found + jnp.stack(changes)
