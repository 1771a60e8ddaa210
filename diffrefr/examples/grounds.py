"""Kinds of ground. Each draws a velocity as a function of x and depth, and its depth to rock.

Lengths scale with the line, so that the rock is within reach of its offsets.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

Profile = Callable[[np.ndarray], np.ndarray]
Section = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Ground(NamedTuple):
    velocity: Section
    rock_depth: Profile | None  # None where there is no boundary


def undulation(rng: Generator, length: float, shortest: float = 0.12) -> Profile:
    """A smooth random profile with a standard deviation of about 1."""
    waves = length * np.geomspace(shortest, 1.5, 12)
    sizes, phases = rng.normal(size=12) * waves**0.7, rng.uniform(0, 2 * np.pi, 12)
    sizes /= np.sqrt(np.sum(sizes**2) / 2)
    return lambda x: np.sin(2 * np.pi * np.asarray(x)[..., None] / waves + phases) @ sizes


def _bump(x: np.ndarray, centre: float, width: float) -> np.ndarray:
    return np.exp(-(((x - centre) / width) ** 2))


def _depth(rng: Generator, length: float, low: float, high: float, relief: float) -> Profile:
    mean, shape = length * rng.uniform(low, high), undulation(rng, length)
    return lambda x: mean * np.exp(relief * shape(x))


def _unit(rng: Generator, length: float, low: float, high: float, gain: float) -> Section:
    """A velocity that varies by a few percent sideways, and gains up to ``gain`` of itself over
    a twentieth of the line in depth. Half of all units gain nothing."""
    top, size, shape = rng.uniform(low, high), rng.uniform(0, 0.05), undulation(rng, length, 0.25)
    rate = gain * max(rng.uniform(-1, 1), 0) / (0.05 * length)
    return lambda x, depth: top * np.exp(size * shape(x)) * (1 + rate * depth)


def _soil(rng: Generator, length: float, low: float, high: float) -> Section:
    """A soil velocity. Three soils in four stiffen with depth, and some double in velocity."""
    uniform, rate = _unit(rng, length, low, high, 0), max(rng.uniform(-0.3, 0.9), 0)
    return lambda x, depth: uniform(x, depth) * (1 + rate * depth / (0.05 * length))


def _on_rock(
    rng: Generator, length: float, cover: Section, depth: Profile, low: float = 2200
) -> Ground:
    rock = _unit(rng, length, low, 4500, 0.06)
    return Ground(lambda x, d: np.where(d < depth(x), cover(x, d), rock(x, d - depth(x))), depth)


def soil(rng: Generator, length: float) -> Ground:
    """Soil on undulating rock."""
    return _on_rock(rng, length, _soil(rng, length, 300, 900), _depth(rng, length, 0.04, 0.08, 0.2))


def channel(rng: Generator, length: float) -> Ground:
    """Dry soil, a water table, and a buried channel in the rock."""
    dry, wet = _soil(rng, length, 300, 600), _unit(rng, length, 1400, 1800, 0.08)
    water, flanks = _depth(rng, length, 0.012, 0.025, 0.08), _depth(rng, length, 0.055, 0.08, 0.08)
    centre, width, cut = length * rng.uniform([0.35, 0.08, 0.02], [0.65, 0.18, 0.05])
    return _on_rock(
        rng,
        length,
        lambda x, d: np.where(d < water(x), dry(x, d), wet(x, d)),
        lambda x: flanks(x) + cut * _bump(x, centre, width),
        low=3200,
    )


def pinnacles(rng: Generator, length: float) -> Ground:
    """Clay in the hollows of rough rock."""
    mean, shape = length * rng.uniform(0.035, 0.06), undulation(rng, 0.2 * length, 0.4)
    clay = _soil(rng, length, 400, 900)
    return _on_rock(rng, length, clay, lambda x: mean * (1 + 0.45 * np.tanh(shape(x))), low=3000)


def step(rng: Generator, length: float) -> Ground:
    """A fault that offsets the rock, with a slow zone that dips away beneath it."""
    base, place = _depth(rng, length, 0.035, 0.06, 0.06), length * rng.uniform(0.3, 0.7)
    throw, width = rng.choice([-1, 1]) * rng.uniform(0.15, 0.3), length * rng.uniform(0.02, 0.05)
    zone, lean, loss = length * rng.uniform(0.25, 0.75), rng.uniform(-1, 1), rng.uniform(0.25, 0.5)

    def depth(x: np.ndarray) -> np.ndarray:
        return base(x) * (1 + throw * np.tanh((x - place) / (0.01 * length)))

    whole = _on_rock(rng, length, _soil(rng, length, 400, 800), depth).velocity

    def velocity(x: np.ndarray, d: np.ndarray) -> np.ndarray:
        inside = (np.abs(x - zone - lean * (d - depth(x))) < width) & (d >= depth(x))
        return whole(x, d) * (1 - loss * inside)

    return Ground(velocity, depth)


def fill(rng: Generator, length: float) -> Ground:
    """Pits of loose fill, open to the surface, in soil on rock."""
    firm, depth = _soil(rng, length, 550, 900), _depth(rng, length, 0.055, 0.085, 0.1)
    pits = length * rng.uniform([0.15, 0.02, 0.012], [0.85, 0.06, 0.03], (rng.integers(1, 3), 3))
    share = rng.uniform(0.4, 0.65)

    def cover(x: np.ndarray, d: np.ndarray) -> np.ndarray:
        inside = np.any([(np.abs(x - at) < half) & (d < deep) for at, half, deep in pits], axis=0)
        return firm(x, d) * np.where(inside, share, 1.0)

    return _on_rock(rng, length, cover, depth)


def sand(rng: Generator, length: float) -> Ground:
    """Sand that compacts with depth, on a hard floor."""
    top, knee, power = rng.uniform(200, 350), rng.uniform(0.3, 2), rng.uniform(0.2, 0.4)
    depth = _depth(rng, length, 0.06, 0.1, 0.2)
    return _on_rock(rng, length, lambda x, d: top * (1 + d / knee) ** power + 0 * x, depth, 1800)


def wedge(rng: Generator, length: float) -> Ground:
    """Stiff till that pinches out between soil and rock."""
    loose, till = _soil(rng, length, 300, 550), _unit(rng, length, 1000, 1500, 0.15)
    first, tip = _depth(rng, length, 0.015, 0.03, 0.1), length * rng.uniform(0.25, 0.5)
    slope = rng.uniform(0.08, 0.14)
    return _on_rock(
        rng,
        length,
        lambda x, d: np.where(d < first(x), loose(x, d), till(x, d)),
        lambda x: first(x) + slope * np.clip(x - tip, 0, None),
        low=3000,
    )


def weathering(rng: Generator, length: float) -> Ground:
    """Rock that weathers gradually into soil."""
    top, fresh = rng.uniform(300, 600), rng.uniform(3000, 4800)
    scale, power = _depth(rng, length, 0.07, 0.14, 0.25), rng.uniform(1, 1.8)
    return Ground(lambda x, d: fresh - (fresh - top) * np.exp(-((d / scale(x)) ** power)), None)


def lens(rng: Generator, length: float) -> Ground:
    """A fast lens, such as of ice, in ground that stiffens with depth."""
    top, gain, fast = rng.uniform(450, 800), rng.uniform(8, 16) / length, rng.uniform(2500, 3600)
    centre, half, deep, height = length * rng.uniform(
        [0.35, 0.12, 0.05, 0.02], [0.65, 0.25, 0.08, 0.04]
    )

    def velocity(x: np.ndarray, d: np.ndarray) -> np.ndarray:
        inside = ((x - centre) / half) ** 2 + ((d - deep) / height) ** 2 < 1
        return np.where(inside, fast, top * (1 + gain * d))

    return Ground(velocity, None)


KINDS = {
    kind.__name__: kind
    for kind in (soil, channel, pinnacles, step, fill, sand, wedge, weathering, lens)
}
