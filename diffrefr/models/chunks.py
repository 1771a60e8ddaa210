"""Cutting the picks into equal chunks, so that working memory does not grow with the survey."""

import jax.numpy as jnp
from jaxtyping import Array, Shaped

CHUNK = 4096


def split(values: Shaped[Array, " picks"]) -> Shaped[Array, "chunks size"]:
    """One row a chunk, padded at the end with zeros."""
    count = -(-len(values) // CHUNK)
    size = -(-len(values) // count)
    return jnp.pad(values, (0, count * size - len(values))).reshape(count, size)


def join(chunks: Shaped[Array, "chunks size"], picks: int) -> Shaped[Array, " picks"]:
    """Undo :func:`split`."""
    return chunks.reshape(-1)[:picks]
