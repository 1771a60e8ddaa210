"""What a vertical gradient in each layer does to a ray.

At a depth d beneath a layer's top, the velocity is that at the top times 1 + gradient · d. The legs
are still traced as straight segments, at each layer's mean slowness. These functions turn their
time into that of circular arcs, and let the wave dive beneath its refractor.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from diffrefr.models.layered.legs import MAX_SINE, Refractor, of_layer, slowness_along
from diffrefr.models.layered.section import Section
from diffrefr.models.xla_ops import total

_GAUSS = np.polynomial.legendre.leggauss(3)
_BOTTOMLESS = 1e6  # m: the thickness of the half-space


def arc_delay(section: Section, refractor: Refractor) -> Float[Array, " picks"]:
    """The delay time of both legs as arcs, less that of straight segments. It is never positive.

    The layers count as level, and as thick as beneath each station.
    """
    along, (upper, lower) = slowness_along(section, refractor), section.gains

    def saved(slowness: Array) -> Array:
        """The time that an inclined ray saves over a vertical one, for each metre of depth."""
        sine = jnp.minimum(along / slowness, MAX_SINE)
        return slowness * sine**2 / (1 + jnp.sqrt(1 - sine**2))

    by_arcs = sum(
        weight / 2 * saved(section.slowness[:-1] / (upper + (lower - upper) * (1 + node) / 2))
        for node, weight in zip(*_GAUSS, strict=True)
    )
    change = section.thickness * (saved(section.leg_slowness) - by_arcs)
    return total(total(jnp.where(section.interfaces <= refractor, change, 0.0)))


def diving_length(section: Section, refractor: Refractor, length: Array) -> Array:
    """The length that takes as long at the layer's top velocity as the diving wave does.

    An arc that would leave the layer runs along its bottom for the rest of the way.
    """
    assert section.gradient is not None
    gradient = of_layer(section.gradient, refractor)
    heights = jnp.concatenate([-jnp.diff(section.tops, axis=0), _BOTTOMLESS + 0 * section.tops[:1]])
    bottom = 1 + gradient * of_layer(heights, refractor).mean(axis=0)
    # A station may be buried in the layer.
    buried = jnp.maximum(of_layer(section.tops, refractor) - section.z, 0.0)
    ends = jnp.sqrt(jnp.prod(1 + gradient * buried, axis=0))

    rate = jnp.maximum(gradient, 1e-9) / (2 * ends)
    arc = jnp.minimum(length, jnp.sqrt(jnp.maximum((bottom / ends) ** 2 - 1, 1e-12)) / rate)
    return jnp.arcsinh(rate * arc) / (rate * ends) + (length - arc) / jnp.maximum(bottom, ends)
