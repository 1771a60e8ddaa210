"""The three tracers: how a ray gets from a station down to a refractor.

Refractor n is the top of layer n, and the direct wave counts as refractor 0. A leg has one
straight segment in each layer above its refractor. Arrays have one row for every layer but the
last, and a layer that the leg does not cross has a segment of length 0.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models.layered.crossing import Segments, differentiate_crossings, find_crossings
from diffrefr.models.layered.section import Section, hypot
from diffrefr.models.xla_ops import running_total, total

Refractor = Int[Array, "*picks"]

# Where no critical angle exists the ray runs almost level, and so never arrives first.
MAX_SINE = 0.9999


class Legs(NamedTuple):
    """Both legs of each pick, and where they leave the rest of the path to the refractor."""

    lengths: Segments
    reach: Float[Array, "2 picks"]  # distance from the station at which that path starts
    z: Float[Array, "2 picks"]  # its elevation there
    overlap: Array | float = 0.0  # distance that the legs and that path both cover


def snell(section: Section, refractor: Refractor, known: Segments | None) -> Legs:
    """Snell's law at the dip of each interface where the ray crosses it.

    The dip is the mean slope from beneath the station to twice the distance at which a ray in
    level layers would cross. Centred on the crossing, it is exact for a plane and, unlike the
    slope of a single cell, continuous. ``known`` holds the lengths from an earlier search.
    """
    sine, cosine = _level_angles(section, refractor)
    level_reach = running_total(section.thickness * sine / cosine)
    baseline = jnp.maximum(jnp.minimum(2 * level_reach, section.offset), section.node_spacing / 2)
    dips = (section.read("top", section.interfaces, baseline) - section.tops[1:]) / baseline
    out, down = _refract_upward(section, refractor, dips)

    if known is None:
        lengths = find_crossings(section, refractor, out, down, dips)
    else:
        lengths = differentiate_crossings(section, refractor, out, down, known)
    return _straight_segments(section, lengths, out, down)


def quadratic(section: Section, refractor: Refractor, known: Segments | None) -> Legs:
    """Jhajhria (2009), 3.3.1: angles from the vertical, and crossings in closed form.

    Along a ray a bilinear cell is a parabola. The cell is the one that a level interface would
    give, corrected once, so steep or sharply bent interfaces are met only approximately.
    """
    sine, cosine = _level_angles(section, refractor)
    reach, z = jnp.zeros_like(section.z), section.z
    lengths = []
    for k in range(len(sine)):
        length = jnp.maximum(z - section.tops[k + 1], 0.0) / cosine[k]
        for _ in range(2):
            top, slope, bend = section.profile(np.int32(k + 1), reach + length * sine[k])
            gap, rate = z - length * cosine[k] - top, cosine[k] + slope * sine[k]
            root = jnp.sqrt(jnp.maximum(rate**2 + 4 * bend * sine[k] ** 2 * gap, 1e-6))
            length = jnp.maximum(length + 2 * gap / jnp.maximum(rate + root, 1e-3), 0.0)
        lengths.append(jnp.where(k < refractor, length, 0.0))
        reach, z = reach + lengths[k] * sine[k], z - lengths[k] * cosine[k]
    return Legs(jnp.stack(lengths), reach, z)


def delay_time(section: Section, refractor: Refractor, known: Segments | None) -> Legs:
    """Jhajhria (2009), eq. 1.5: each leg sees level layers, as thick as beneath its station."""
    sine, cosine = _level_angles(section, refractor)
    lengths = jnp.where(section.interfaces <= refractor, section.thickness / cosine, 0.0)
    legs = _straight_segments(section, lengths, sine, cosine)
    return legs._replace(reach=jnp.zeros_like(legs.reach), overlap=total(legs.reach))


TRACERS: dict[str, Callable[[Section, Refractor, Segments | None], Legs]] = {
    "snell": snell,
    "quadratic": quadratic,
    "delay-time": delay_time,
}


def of_layer(values: Float[Array, "layers ..."], layer: Refractor) -> Array:
    """The row that each pick's ``layer`` names."""
    rows = np.arange(len(values)).reshape(-1, *(1,) * (values.ndim - 1))
    return total(jnp.where(rows == layer, values, 0.0))


def slowness_along(section: Section, refractor: Refractor) -> Float[Array, "2 picks"]:
    """The ray's slowness along the refractor.

    That is the refractor's own, unless the other station is buried beneath it: then the ray is
    not critical, but heads down for that station.
    """
    burial = jnp.maximum(of_layer(section.tops, refractor) - section.z, 0.0)[::-1]
    return of_layer(section.slowness, refractor) * section.offset / hypot(section.offset, burial)


def _level_angles(section: Section, refractor: Refractor) -> tuple[Segments, Segments]:
    """Sine and cosine of the angle from the vertical in each layer, were the interfaces level."""
    sine = jnp.minimum(
        slowness_along(section, refractor) / section.leg_slowness, _flattest(section)
    )
    return sine, jnp.sqrt(1 - sine * sine)


def _flattest(section: Section) -> Any:
    """The greatest sine in each layer. Water may be faster than its bed, and a ray through it then
    heads for the bed at the other station."""
    if not section.ground.first:
        return np.full((len(section.interfaces), 1, 1), MAX_SINE, section.z.dtype)
    aimed = section.offset / hypot(section.offset, section.thickness)
    return jnp.where(section.interfaces == 1, jnp.minimum(aimed, MAX_SINE), MAX_SINE)


def _refract_upward(
    section: Section, refractor: Refractor, dips: Segments
) -> tuple[Segments, Segments]:
    """The outward and downward parts of the ray's direction in each layer."""
    critical = slowness_along(section, refractor)

    def refract(below: tuple[Array, Array], layer: tuple[Array, ...]) -> tuple[Any, Any]:
        interface, dip, slowness, most = layer
        cos_dip = lax.rsqrt(1 + dip * dip)
        along = jnp.where(interface == refractor, critical, (below[0] - below[1] * dip) * cos_dip)
        sine = jnp.clip(along / slowness, -most, most)
        cosine = jnp.sqrt(1 - sine * sine)
        out, down = (sine + cosine * dip) * cos_dip, (cosine - sine * dip) * cos_dip
        return (out * slowness, down * slowness), (out, down)

    layers = section.interfaces.ravel(), dips, section.leg_slowness, _flattest(section)
    return lax.scan(jax.checkpoint(refract), (jnp.zeros_like(critical),) * 2, layers, reverse=True)[
        1
    ]


def _straight_segments(section: Section, lengths: Segments, out: Segments, down: Segments) -> Legs:
    return Legs(lengths, total(lengths * out), section.z - total(lengths * down))
