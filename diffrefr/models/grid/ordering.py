"""A topological order of the nodes, in which each comes after all that it links to."""

from collections.abc import Callable
from itertools import accumulate
from operator import xor
from typing import Any, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from diffrefr.models.grid.eikonal import Links, by_side, shifted
from diffrefr.models.grid.mesh import Mesh
from diffrefr.models.grid.sweeps import Field, row
from diffrefr.models.jacobian import IN_BOUNDS, gather

T = TypeVar("T")
_COUNTERS = 256  # that sort side by side
_FIRST_CUT = 1 / 256
_STRIDE = 16  # steps between two looks for a change, which takes longer than a step
_BITS = np.arange(8, dtype=np.uint8)


def most_ranks(mesh: Mesh) -> int:
    """An upper limit on the ranks: enough for a ray that crosses the grid four times on each
    axis."""
    return 4 * sum(mesh.shape)


def ranks(mesh: Mesh, links: Links, times: Field, read: Bool[Array, "nodes shots"]) -> Array:
    """The rank of each node, or 0 for a node on which no pick depends.

    On a slope, a few links form rings, in which chains have no end. Of two nodes that link to each
    other, the weaker link is left out. A longer ring has a link to a node that is no earlier, and
    ever stronger links of that kind are left out until none is left.
    """
    sides, most = by_side(mesh, links), most_ranks(mesh)
    words, digits = times.shape[1] // 8, (most + _STRIDE).bit_length()
    margin, size = words * mesh.strides[0], words * mesh.size

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        cut, followed = state[0], []
        for side, (step, weight) in enumerate(sides):
            limit = jnp.where(shifted(times, -step) < times, 0.0, cut)
            back = shifted(sides[side ^ 1][1], -step)
            stronger = weight > back if step < 0 else weight >= back
            followed.append(_packed((weight > limit) & stronger))

        def linked_to(nodes: Array, with_those: bool = False) -> Array:
            reached = nodes[margin:-margin] * np.uint8(with_those)
            for (step, _), flags in zip(sides, followed, strict=True):
                there = slice(margin - words * step, size - margin - words * step)
                reached |= nodes[there] & flags[there]
            return nodes.at[margin:-margin].set(reached)  # padding would not be vectorized

        # The nodes that a rank links to are those of any higher one. They count the ranks in a
        # Gray code, in which a step changes one digit. A shot is one bit.
        def count(rank: Array, nodes: Array, code: Array) -> tuple[Array, Array]:
            digit = lax.population_count((rank & -rank) - 1)
            return linked_to(nodes), code.at[digit].set(row(code, digit) ^ nodes, **IN_BOUNDS)

        needed = _until_steady(
            lambda _, n, __: (linked_to(n, True), None), _packed(read), None, most
        )
        endless, code = _until_steady(count, needed[0], jnp.zeros((digits, size), jnp.uint8), most)
        return jnp.maximum(4 * cut, _FIRST_CUT), endless, code

    start = (
        jnp.zeros((), times.dtype),
        jnp.ones(size, jnp.uint8),
        jnp.zeros((digits, size), jnp.uint8),
    )
    _, endless, code = lax.while_loop(lambda s: s[1].any() & (s[0] <= 1), attempt, start)
    found = sum(_unpacked(d) << n for n, d in enumerate(list(accumulate(code[::-1], xor))[::-1]))
    return jnp.where(_unpacked(endless) > 0, most, found).ravel()


def places(ranks: Int[Array, "nodes shots"], most: int, block: int) -> tuple[Array, Array]:
    """A counting sort in which each rank begins a new block, and how many blocks that takes.

    Slots of rank 0 go beyond the end.
    """
    # A counter keeps to one shot, whose ranks change slowly, so its counts stay in the cache.
    counters = ranks.shape[1] * max(_COUNTERS // ranks.shape[1], 1)
    keys = jnp.where((ranks > 0) & (ranks < most), ranks, most).ravel()
    keys = jnp.pad(keys, (0, -len(keys) % counters), constant_values=most).reshape(-1, counters)
    keys += (most + 1) * jnp.arange(counters, dtype=jnp.int32)

    def tally(counts: Array, some: Array) -> tuple[Array, Array]:
        before = gather(counts, some)
        return counts.at[some].set(before + 1, **IN_BOUNDS), before

    counts, before = lax.scan(tally, jnp.zeros(counters * (most + 1), jnp.int32), keys)
    counts = counts.reshape(counters, -1)[:, :most]
    within = counts.cumsum(axis=0, dtype=jnp.int32)
    blocks = -(-within[-1] // block)
    firsts = block * (blocks.cumsum(dtype=jnp.int32) - blocks) + within - counts
    firsts = jnp.pad(firsts, ((0, 0), (0, 1)), constant_values=2**30)
    found = gather(firsts.ravel(), keys) + before
    return found.ravel()[: ranks.size], blocks.sum(dtype=jnp.int32)


def _until_steady(
    step: Callable[[Array, Array, T], tuple[Array, T]], nodes: Array, other: T, most: int
) -> tuple[Array, T]:
    """Take steps, numbered from 1, until the nodes stay the same or ``most`` have been taken."""

    def stride(state: tuple[Any, Any, tuple[Array, T]]) -> tuple[Any, Any, tuple[Array, T]]:
        taken, _, before = state
        after = lax.fori_loop(1, _STRIDE + 1, lambda n, now: step(taken + n, *now), before)
        return taken + _STRIDE, (after[0] != before[0]).any(), after

    return lax.while_loop(lambda s: s[1] & (s[0] < most), stride, (0, True, (nodes, other)))[2]


def _unpacked(bits: Array) -> Array:
    return (bits[:, None] >> _BITS & 1).astype(jnp.int32)


def _packed(flags: Bool[Array, "nodes shots"]) -> Array:
    return jnp.sum(flags.reshape(-1, 8).astype(jnp.uint8) << _BITS, axis=1, dtype=jnp.uint8)
