"""The small convolutional networks that say where a first arrival begins.

They run on NumPy arrays for picking, and on JAX arrays for training
(``experiments/picker_training``), which made the weights from synthetic gathers alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from diffrefr.traces.picking.images import CHANNELS

FOLD = 4  # pixels along a trace that make one cell of the networks
TRACES, TIME = -3, -2  # axes
_BLOCK, _REACHES = 2**16, 8  # pixels in a block of traces, and its least width in overlaps
FEWEST_TRACES = 3
_TAPS = 3  # of each convolution

Weights = dict[str, Any]


@dataclass(frozen=True)
class Design:
    """The architecture of one network.

    Attributes:
        name: The name of its file of weights.
        pixels: The pixels per period of the first arrival at which it works best.
        width: The number of features in each cell.
        layers: The axis and the dilation of each three-point convolution.
    """

    name: str
    pixels: float
    width: int
    layers: tuple[tuple[int, int], ...]

    def shapes(self) -> dict[str, tuple[int, int]]:
        """The inputs and outputs of each matrix of weights."""
        hidden = {f"layer{n}": (_TAPS * self.width, self.width) for n in range(len(self.layers))}
        ends = {"first": (_TAPS * FOLD * CHANNELS, self.width), "last": (self.width, FOLD + 2)}
        return hidden | ends


def _alternating(times: tuple[int, ...], traces: tuple[int, ...]) -> tuple[tuple[int, int], ...]:
    pairs = zip(times, traces, strict=True)
    return tuple(layer for t, x in pairs for layer in ((TIME, t), (TRACES, x)))


SEARCH = Design("search", 10.0, 32, _alternating((1, 2, 4, 1, 8, 1), (1, 1, 2, 1, 4, 1)))
"""Reads a whole gather, and finds the event that arrives first."""
ONSET = Design("onset", 20.0, 40, _alternating((1, 2, 1, 4, 2, 1, 1), (1, 2, 1, 4, 1, 6, 1)))
"""Reads a window that is flattened on that event, and finds where it begins."""
WINDOW, LEAD = 112, 64  # pixels of that window, and those before the expected onset


class Outputs(NamedTuple):
    """What a network predicts.

    Attributes:
        hazard: For each pixel, the log odds that the arrival begins there if it has not before.
        log_period: For each cell, the log of the arrival's period over the design's period.
        visible: For each cell, the log odds that an arrival there stands above the trace's noise.
    """

    hazard: Any
    log_period: Any
    visible: Any


def convolved(cells: Any, taps: Any, axis: int, dilation: int) -> Any:
    """Mix the features of each cell with those of the cells ``dilation`` before and after it."""
    flat, rest = cells.reshape(-1, cells.shape[-1]), (slice(None),) * (-axis - 1)
    before, total, after = ((flat @ tap).reshape(*cells.shape[:-1], -1) for tap in taps)
    total[..., dilation:, *rest] += before[..., :-dilation, *rest]
    total[..., :-dilation, *rest] += after[..., dilation:, *rest]
    return total


def forward(
    design: Design, weights: Weights, pixels: Any, convolve: Callable[..., Any] = convolved
) -> Outputs:
    """Apply a network to images whose length in time is a multiple of ``FOLD``.

    JAX's arrays cannot be changed in place, so training brings its own ``convolve``.
    """
    xp, rows = pixels.__array_namespace__(), pixels.shape[:TIME]

    def layer(name: str, cells: Any, axis: int, dilation: int) -> Any:
        mixed = convolve(cells, weights[name].reshape(_TAPS, -1, design.width), axis, dilation)
        mixed += weights[f"{name}.bias"]
        return mixed

    cells = layer("first", pixels.reshape(*rows, -1, FOLD * CHANNELS), TIME, 1)
    for number, (axis, dilation) in enumerate(design.layers):
        cells += layer(f"layer{number}", xp.maximum(cells, 0), axis, dilation)
    found = xp.maximum(cells, 0).reshape(-1, design.width) @ weights["last"] + weights["last.bias"]
    found = found.reshape(*rows, -1, FOLD + 2)
    return Outputs(found[..., :FOLD].reshape(*rows, -1), found[..., FOLD], found[..., FOLD + 1])


def log_chances(hazard: Any) -> Any:
    """The log probability that the arrival begins at each pixel. The last has all later times."""
    xp = hazard.__array_namespace__()
    waits = xp.maximum(hazard, 0) + xp.log1p(xp.exp(-xp.abs(hazard)))
    waited = xp.cumsum(waits, axis=-1)
    return xp.concat([(hazard - waited)[..., :-1], -waited[..., -2:-1]], axis=-1)


def run(design: Design, pixels: np.ndarray) -> Outputs:
    """Apply a trained network to one image, in blocks of traces that fit the processor's cache."""
    if len(pixels) < FEWEST_TRACES:  # it doubts an arrival that no neighbour shows
        repeated = run(design, np.repeat(pixels, FEWEST_TRACES, axis=0))
        return Outputs(*(values[1::FEWEST_TRACES] for values in repeated))
    pixels = np.pad(pixels, ((0, 0), (0, -pixels.shape[1] % FOLD), (0, 0)))
    reach = sum(dilation for axis, dilation in design.layers if axis == TRACES)
    size, parts = max(_BLOCK // pixels.shape[1], _REACHES * reach), []
    for start in range(0, len(pixels), size):
        before = min(start, reach)
        found = forward(design, _trained(design), pixels[start - before : start + size + reach])
        parts.append([values[before : before + size] for values in found])
    return Outputs(*map(np.concatenate, zip(*parts, strict=True)))


@cache
def _trained(design: Design) -> Weights:
    """The weights that come with the package."""
    with (files(__package__) / f"{design.name}.npz").open("rb") as file, np.load(file) as archive:
        return {name: archive[name].astype(np.float32) for name in archive.files}
