"""Helpers for estimating the weight of a user's own term, which names no parameter."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from diffrefr.inversion.arrays import Unknowns, flatten, reciprocal, unflatten
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.parameterization import Parameterization
from diffrefr.inversion.regularizers import Term
from diffrefr.models.compilation import quick_jit
from diffrefr.models.jacobian import probes

_DRAWS = 4


@quick_jit(0)
def weight_expecting(term: Term, space: Parameterization, size: float) -> Float[Array, ""]:
    """Return 1 / the mean square residual of random changes of this size in the unknowns."""
    steps = size * jnp.pad(probes(space.size)[:_DRAWS], ((1, 0), (0, 0)))
    residuals = jax.vmap(lambda step: flatten(term.residuals(space.trial(step))))(steps)
    square = jnp.nanmean((residuals[1:] - residuals[0]) ** 2)
    return jnp.where(square > 0, reciprocal(square), 1.0)


@quick_jit(0)
def resistance(here: Linearized, step: Unknowns) -> Float[Array, " terms"]:
    """Return the cost of a step under each term, as if the term's residual were zero before it.

    For steps that fit random residuals, each term's share of this cost approximates its share of
    the unknowns that the picks determine. A term that couples two models resists only their
    difference.
    """
    rows = here.row_weights[here.picks :] * flatten(here.regularize(step))
    return jnp.stack([jnp.sum(flatten(term) ** 2) for term in unflatten(rows, here.penalty_shapes)])


@quick_jit(0)
def places_restrained(here: Linearized, terms: tuple[int, ...]) -> Float[Array, "terms unknowns"]:
    """Return each given term's share of the diagonal of the regularizer's Hessian."""
    sizes = [here.picks, *(sum(part.size for part in term) for term in here.penalty_shapes)]
    owner = jnp.concatenate([jnp.full(size, n - 1) for n, size in enumerate(sizes)])
    rows = [owner == term for term in terms]
    diagonals = jax.vmap(
        lambda own: replace(here, row_weights=here.row_weights * own).penalty_diagonal()
    )(jnp.stack([*rows, ~jnp.stack(rows).any(axis=0)]))
    return diagonals[:-1] * reciprocal(diagonals.sum(axis=0))
