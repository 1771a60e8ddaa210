"""An approximate inverse of AᵀA, for conjugate gradients.

The inverse diagonal is enough where the picks outweigh the regularizer. Where smoothness is
strong, it moves broad features far too little, because the diagonal counts a roughness that they
do not have. So each gridded parameter also gets a correction in a cosine basis, in which
smoothness is nearly diagonal.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from diffrefr.inversion.linearized import Linearized, Unknowns, flatten, unflatten

_MODES = 96  # along each axis


def reciprocal(values: Array) -> Array:
    """1 / values, and 0 for 0: an unknown that nothing touches does not move."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1.0), 0.0)


def preconditioner(here: Linearized) -> Callable[[Unknowns], Unknowns]:
    data, probes = here.pick_diagonal(), here.penalty_probes()
    inverse_diagonal = reciprocal(data + jnp.mean(probes**2, axis=0))

    grids = {name: len(p.spacing) for name, p in here.model.parameters().items() if p.spacing}
    data_parts = unflatten(data, here.chain)
    probe_parts = jax.vmap(lambda probe: unflatten(probe, here.chain))(probes)
    boost = {}
    for name, count in grids.items():
        axes = tuple(range(-count, 0))
        typical = data_parts[name].mean(axes, keepdims=True)
        by_node = jnp.mean(probe_parts[name] ** 2, (0, *axes), keepdims=True)[0]
        shape = data_parts[name].shape[-count:]
        by_mode = jnp.mean(_cosine(probe_parts[name], shape) ** 2, axis=0)
        extra = reciprocal(typical + by_mode) - reciprocal(typical + by_node)
        boost[name] = jnp.where(typical > 0, jnp.maximum(extra, 0.0), 0.0)

    def apply(vector: Unknowns) -> Unknowns:
        parts = unflatten(vector, here.chain)
        broad = jax.tree.map(jnp.zeros_like, parts)
        for name, count in grids.items():
            shape = parts[name].shape[-count:]
            broad[name] = _cosine(boost[name] * _cosine(parts[name], shape), shape, back=True)
        return inverse_diagonal * vector + (inverse_diagonal > 0) * flatten(broad)

    return apply


def _cosine(values: Array, shape: tuple[int, ...], back: bool = False) -> Array:
    """The orthonormal cosine transform over the last axes, for the broadest modes only."""
    for axis, count in enumerate(shape, values.ndim - len(shape)):
        basis = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, range(min(count, _MODES))))
        basis /= np.linalg.norm(basis, axis=0)
        values = jnp.moveaxis(jnp.tensordot(values, basis, (axis, int(back))), -1, axis)
    return values
