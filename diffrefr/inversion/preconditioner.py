"""An approximate inverse of AᵀA, for conjugate gradients.

The inverse diagonal is enough where the picks outweigh the regularizer. Where smoothness is
strong, it moves broad features far too little, because the diagonal counts a roughness that they
do not have. So each gridded parameter also gets a correction in a cosine basis, in which
smoothness is nearly diagonal.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from diffrefr.inversion.arrays import Unknowns, cosine_transform, flatten, reciprocal, unflatten
from diffrefr.inversion.linearized import Linearized

_MODES = 96  # along each axis


def preconditioner(here: Linearized, damping: Any = 0.0) -> Callable[[Unknowns], Unknowns]:
    """For AᵀA + damping · I."""
    data, probes = here.pick_diagonal() + damping * here.movable, here.penalty_probes()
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
        by_mode = jnp.mean(cosine_transform(probe_parts[name], shape, _MODES) ** 2, axis=0)
        extra = reciprocal(typical + by_mode) - reciprocal(typical + by_node)
        boost[name] = jnp.where(typical > 0, jnp.maximum(extra, 0.0), 0.0)

    def apply(vector: Unknowns) -> Unknowns:
        parts = unflatten(vector, here.chain)
        broad = jax.tree.map(jnp.zeros_like, parts)
        for name, count in grids.items():
            shape = parts[name].shape[-count:]
            modes = boost[name] * cosine_transform(parts[name], shape, _MODES)
            broad[name] = cosine_transform(modes, shape, _MODES, back=True)
        return inverse_diagonal * vector + (inverse_diagonal > 0) * flatten(broad)

    return apply
