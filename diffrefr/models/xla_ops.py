"""Plain operations, spelled so that XLA's CPU compiler fuses them well.

XLA runs each reduction as a pass of its own, and repeats cheap arithmetic inside every pass that
needs it. Left to do either, it traces rays two to three times more slowly.
"""

import operator
from functools import reduce
from itertools import accumulate

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


@jax.custom_jvp
def total(values: Float[Array, "few *rest"]) -> Float[Array, "*rest"]:
    """``values.sum(axis=0)``."""
    return reduce(operator.add, values)


@total.defjvp
def _total_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # A reduction transposes into one broadcast; the additions would each become a pad.
    return total(*primals), tangents[0].sum(axis=0)


def running_total(values: Float[Array, "few *rest"]) -> Float[Array, "few *rest"]:
    """``values.cumsum(axis=0)``."""
    return jnp.stack(list(accumulate(values)))


@jax.custom_jvp
def computed_once(values: Float[Array, "..."]) -> Float[Array, "..."]:
    """Return non-negative ``values`` through a square root, which XLA stores instead of
    recomputing."""
    return jnp.sqrt(values * values + 1e-36)


computed_once.defjvp(lambda primals, tangents: (computed_once(*primals), tangents[0]))
