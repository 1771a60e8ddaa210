"""Fast sweeping (Zhao, 2005), with the nodes of one diagonal plane updated together.

Those nodes are not each other's neighbours (Detrixhe, Gibou and Min, 2013). The shots lie along
the last axis of every array, so that one vector instruction serves several.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from diffrefr.models.grid.mesh import strides
from diffrefr.models.jacobian import IN_BOUNDS
from diffrefr.models.map_grid import Shape

Field = Float[Array, "nodes shots"]
Update = Callable[[Field, Int[Array, " block"], Any, Any], Float[Array, "block shots"]]
_BLOCK = 64  # nodes of a plane in 3D. On a CPU, more would not stay in the cache


class Schedule(NamedTuple):
    """The order of the nodes in each sweep. A block is filled up by repeating nodes."""

    nodes: Int[np.ndarray, "sweeps steps block"]
    directions: Int[np.ndarray, "sweeps block"]


@cache
def schedule(shape: Shape) -> Schedule:
    """A line is swept both ways at once, since waves left and right of a shot seldom meet."""
    index = np.indices(shape).reshape(len(shape), -1)
    plane = index.sum(axis=0)
    counts = np.bincount(plane)
    split = len(shape) == 3 and jax.default_backend() == "cpu"
    block = min(counts.max(), _BLOCK) if split else counts.max()
    planes = np.split(np.argsort(plane, kind="stable"), counts.cumsum()[:-1])
    order = np.concatenate([np.resize(p, (-(-len(p) // block), block)) for p in planes])
    last = np.array(shape)[:, None] - 1
    flipped = (np.where(np.c_[list(f)], last - index, index) for f in np.ndindex((2,) * len(shape)))
    nodes = np.array([(strides(shape) @ (i + 1))[order] for i in flipped], np.int32)
    directions = np.arange(len(nodes), dtype=np.int32).repeat(block).reshape(-1, block)
    if len(shape) == 3:
        return Schedule(nodes, directions)
    return Schedule(*(np.concatenate(np.split(a, 2), axis=-1) for a in (nodes, directions)))


def row(array: Array, *index: Array) -> Array:
    """``array[index]``, without the test for a negative index, which would be a kernel more."""
    rest = array.shape[len(index) :]
    start = [*(jnp.int32(i) for i in index), *(np.int32(0) for _ in rest)]
    sizes = (1,) * len(index) + rest
    return lax.dynamic_slice(array, start, sizes, allow_negative_indices=False).reshape(rest)


def relax(
    shape: Shape,
    update: Update,
    values: Field,
    changed: Callable[[Field, Field], Array],
    rounds: int,
    *,
    by_step: Any = None,
    earliest: bool = False,
) -> tuple[Field, Bool[Array, " shots"]]:
    """Sweep in every direction in turn. Also returns which shots settled.

    Args:
        update: Takes the values, some nodes, the direction and their part of ``by_step``, and
            returns those nodes' new values.
        changed: Whether each new value differs from the old one by enough to matter.
        rounds: The most sweeps in each direction.
        by_step: Arrays whose first two axes are those of the :func:`schedule`.
        earliest: Whether values only fall, and a node keeps the least that it was given.
    """
    order, directions = map(jnp.asarray, schedule(shape))
    sweeps = len(order)
    # How many sweeps in a row must change nothing. One in a single direction leaves nothing for
    # itself to find again.
    quiet = max(sweeps - 1, 2) if earliest else 1

    def going(state: tuple[Any, Array, Field]) -> Array:
        return (state[0] < rounds * sweeps) & (state[1].min() < quiet)

    def sweep(state: tuple[Any, Array, Field]) -> tuple[Any, Array, Field]:
        count, calm, old = state
        turn = count & (sweeps - 1)  # down, then up: that suits a ray and its reverse
        direction = turn if len(shape) == 3 else row(directions, turn)

        def step(number: Array, values: Field) -> Field:
            nodes, own = jax.tree.map(lambda a: row(a, turn, number), (order, by_step))
            new = update(values, nodes, direction, own)
            return (values.at[nodes].min if earliest else values.at[nodes].set)(new, **IN_BOUNDS)

        new = lax.fori_loop(0, order.shape[1], step, old)
        return count + 1, jnp.where(changed(new, old).any(axis=0), 0, calm + 1), new

    start = np.int32(0), jnp.zeros(values.shape[1], jnp.int32), values
    _, calm, values = lax.while_loop(going, sweep, start)
    return values, calm >= quiet
