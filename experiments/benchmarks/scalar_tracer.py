"""The baseline: diffrefr's tracing as a compiled scalar loop, parallel over picks.

It follows the same rays (Snell's law at the local dip, a taut path along the refractor, laterally
varying velocity), and finds each crossing by bisection to 1 mm between the interface's highest
and lowest points. What depends on a station alone is computed once, outside the loop.
"""

import math
from collections.abc import Callable

import numpy as np
from numba import njit, prange

import diffrefr as dr
from diffrefr.models.base import all_stations

Array = np.ndarray


@njit(inline="always", fastmath=True)
def _bilinear(nodes: Array, layer: int, u: float, v: float) -> float:
    _, nx, ny = nodes.shape
    x, y = min(max(u, 0.0), 1.0) * (nx - 1), min(max(v, 0.0), 1.0) * (ny - 1)
    i, j = min(int(x), nx - 2), min(int(y), ny - 2)
    a = nodes[layer, i, j] + (y - j) * (nodes[layer, i, j + 1] - nodes[layer, i, j])
    b = nodes[layer, i + 1, j] + (y - j) * (nodes[layer, i + 1, j + 1] - nodes[layer, i + 1, j])
    return a + (x - i) * (b - a)


@njit(inline="always", fastmath=True)
def _leg(model: tuple, ray: tuple, n: int, work: Array) -> tuple[float, float, float]:
    """Time, reach and elevation of one leg down to refractor n."""
    tops, highest, lowest, beneath, slowness, z, spacing = model
    s, other, u, v, du, dv, offset = ray
    burial = max(beneath[other, n] - z[other], 0.0)
    critical = slowness[s, n] * offset / math.sqrt(offset**2 + burial**2)
    level, above = 0.0, z[s]
    for k in range(n):
        sine, below = min(critical / slowness[s, k], 0.9999), min(beneath[s, k + 1], z[s])
        level += (above - below) * sine / math.sqrt(1 - sine**2)
        above, base = below, max(min(2 * level, offset), spacing / 2)
        work[0, k] = (
            _bilinear(tops, k + 1, u + du * base, v + dv * base) - beneath[s, k + 1]
        ) / base
    for k in range(n - 1, -1, -1):
        dip, along = work[0, k], critical
        cos_dip = 1 / math.sqrt(1 + dip**2)
        if k < n - 1:
            along = (work[1, k + 1] - work[2, k + 1] * dip) * cos_dip * slowness[s, k + 1]
        sine = min(max(along / slowness[s, k], -0.9999), 0.9999)
        cosine = math.sqrt(1 - sine**2)
        work[1, k], work[2, k] = (sine + cosine * dip) * cos_dip, (cosine - sine * dip) * cos_dip
    time, reach, height = 0.0, 0.0, z[s]
    for k in range(n):
        out, down = work[1, k], max(work[2, k], 1e-3)
        low = max((height - highest[k + 1]) / down, 0.0)
        high = max((height - lowest[k + 1]) / down, 0.0)
        while high - low > 1e-3:
            middle = (low + high) / 2
            at = reach + middle * out
            if height - middle * down > _bilinear(tops, k + 1, u + du * at, v + dv * at):
                low = middle
            else:
                high = middle
        length = (low + high) / 2
        time += length * slowness[s, k]
        reach, height = reach + length * out, height - length * down
    return time, reach, height


@njit(parallel=True, fastmath=True)
def _trace(
    model: tuple, lateral: tuple, place: Array, extent: Array, pairs: Array, samples: int
) -> Array:
    tops, beneath = model[0], model[3]
    velocity, variation, varies = lateral
    times, block = np.empty(len(pairs)), 512
    for first in prange(-(-len(pairs) // block)):
        work, ceiling = np.empty((3, len(tops))), np.empty(samples + 1)
        for pick in range(first * block, min((first + 1) * block, len(pairs))):
            s, r = pairs[pick, 0], pairs[pick, 1]
            dx, dy = place[r, 0] - place[s, 0], place[r, 1] - place[s, 1]
            offset = math.sqrt(dx**2 + dy**2)
            du, dv = dx / offset / extent[0], dy / offset / extent[1]
            u, v = place[s, 0] / extent[0], place[s, 1] / extent[1]
            best = 1e30
            for n in range(len(tops)):
                down, start, height = _leg(model, (s, r, u, v, du, dv, offset), n, work)
                back = (r, s, u + du * offset, v + dv * offset, -du, -dv, offset)
                up, end, last = _leg(model, back, n, work)
                rise_s = max(height - beneath[s, 0], 0.0) if n == 0 else 0.0
                rise_r = max(last - beneath[r, 0], 0.0) if n == 0 else 0.0
                span, ratio = offset - start - end, 0.0
                for i in range(samples):
                    share = (i + 0.5) / samples
                    a, b = u + du * (start + share * span), v + dv * (start + share * span)
                    ceiling[i] = _bilinear(tops, n, a, b) + rise_s + share * (rise_r - rise_s)
                    ratio += 1 / _bilinear(variation, n, a, b) if varies else 1.0
                ceiling[samples], length, at = last, 0.0, 0.0
                for i in range(samples + 1):
                    slope, to = 1e30, min(i + 0.5, samples)
                    for j in range(i, samples + 1):
                        slope = min(slope, (ceiling[j] - height) / (min(j + 0.5, samples) - at))
                    length += (to - at) * math.sqrt((span / samples) ** 2 + slope**2)
                    height, at = height + (to - at) * slope, to
                best = min(best, down + up + length * ratio / samples / velocity[n])
            times[pick] = best
    return times


def scalar_tracer(earth: dr.LayeredModel, survey: dr.Survey) -> Callable[[], Array]:
    """A function that traces a 3D survey once."""

    def plain(values: object) -> Array:
        return np.ascontiguousarray(values, np.float64)

    stations, tops = all_stations(survey), plain(earth.tops)
    beneath = plain(earth.grid.sample(earth.tops, stations).T)
    slowness = plain(1 / earth.layer_velocities(stations).T)
    spacing = float(earth.grid.spacing(tops.shape[1:])[0])
    model = tops, tops.max((1, 2)), tops.min((1, 2)), beneath, slowness, plain(stations.z), spacing
    varies = earth.variation is not None
    lateral = plain(earth.velocity), plain(earth.variation) if varies else tops, varies
    place, extent = plain(earth.grid.locate(stations).T), plain(earth.grid.extent)
    pairs = np.column_stack([survey.source_index, survey.receiver_index + len(survey.sources)])
    return lambda: _trace(model, lateral, place, extent, pairs, earth.path_samples)
