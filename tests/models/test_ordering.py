"""The order of a recording's nodes against a plain search."""

from functools import cache

import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from diffrefr.models.grid import ordering
from diffrefr.models.grid.eikonal import Links
from diffrefr.models.grid.mesh import Mesh

COLUMNS, ROWS, SHOTS, BLOCK = 30, 5, 8, 32
SHAPE = COLUMNS + 2, ROWS + 2, SHOTS


@jax.jit
def ordered(links, times, read):
    mesh = Mesh.beneath(np.zeros(COLUMNS), np.arange(ROWS, dtype=float), (1.0,))
    ranks = ordering.ranks(mesh, links, times, read).reshape(times.shape)
    return ranks, *ordering.places(ranks, ordering.most_ranks(mesh), BLOCK)


@given(st.integers(0, 2**31))
def test_a_rank_is_the_longest_chain_from_a_pick_and_begins_a_block(seed):
    rng, (x, z, _) = np.random.default_rng(seed), np.indices(SHAPE)
    real = (x % (COLUMNS + 1) > 0) & (z % (ROWS + 1) > 0)
    # Waves run toward higher numbers, so a node links to those before it.
    weights = [real & (index > 1) & (rng.random(SHAPE) < 0.85) for index in (x, z)]
    read = real & (rng.random(SHAPE) < 0.03)

    @cache
    def longest(i, j, shot):
        before = zip(weights, ((i + 1, j, shot), (i, j + 1, shot)), strict=True)
        chains = [longest(*node) + 1 for w, node in before if w[node] and longest(*node)]
        return max(chains, default=int(read[i, j, shot]))

    expected = np.zeros(SHAPE, int)
    expected[real] = [longest(*node) for node in np.argwhere(real)]
    *fields, times, read = (a.reshape(-1, SHOTS) for a in (*weights, 1.0 * (x + z), read))
    links = Links(np.zeros(times.shape, np.int32), [0.5 * w for w in fields], [])
    ranks, places, blocks = jax.device_get(ordered(links, times, read))
    np.testing.assert_array_equal(ranks.reshape(SHAPE), expected)

    used = ranks.ravel() > 0
    ranks, own = ranks.ravel()[used], places[used]
    assert len(set(own)) == len(own) and own.max() // BLOCK == blocks - 1
    assert (np.diff(ranks[np.argsort(own)]) >= 0).all() and (places[~used] >= blocks * BLOCK).all()
    assert len(set(zip(own // BLOCK, ranks, strict=True))) == blocks


def test_a_ring_of_links_is_cut_at_its_weak_link_to_a_later_node():
    direction, times = np.zeros(SHAPE, np.int32), np.zeros(SHAPE)
    weights, read = np.zeros((2, *SHAPE)), np.zeros(SHAPE, bool)
    ring = [(4, 3), (3, 3), (3, 2), (4, 2)]  # each links to the next
    for n, (node, way) in enumerate(zip(ring, (0, 0, 2, 1), strict=True)):
        direction[node], times[node], weights[n % 2][node] = way, 9 - n, 0.01 if n == 3 else 0.9
    read[ring[0]] = True
    direction, times, read, *weights = (
        a.reshape(-1, SHOTS) for a in (direction, times, read, *weights)
    )
    ranks = np.reshape(ordered(Links(direction, weights, []), times, read)[0], SHAPE)
    assert [ranks[node][0] for node in ring] == [1, 2, 3, 4] and ranks.sum() == 10 * SHOTS
