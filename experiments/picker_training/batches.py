"""Pieces of the images of synthetic gathers, with what each network should say of them."""

from typing import NamedTuple

import numpy as np

from diffrefr.traces.picking.images import Image, image_of
from diffrefr.traces.picking.network import LEAD, ONSET, SEARCH, WINDOW, Design
from experiments.picker_training.gathers import TRACES, Example, example, wander
from experiments.picker_training.wavelets import log_uniform

_LENGTH = {SEARCH: 128, ONSET: WINDOW}  # pixels
_SLACK = 28  # pixels on either side of a piece, by which each use of it may be moved
_SIGNED = 3  # the first channels, which change sign with the polarity


class Pieces(NamedTuple):
    """``breaks`` are in pixels, and may lie outside their piece."""

    pixels: np.ndarray
    breaks: np.ndarray
    log_periods: np.ndarray
    visible: np.ndarray


def pieces(seed: int, count: int) -> dict[Design, Pieces]:
    """One for each network from each of so many gathers."""
    rng, found = np.random.default_rng(seed), {SEARCH: [], ONSET: []}
    for _ in range(count):
        gather = example(rng)
        found[SEARCH].append(_search_piece(rng, gather))
        found[ONSET].append(_onset_piece(rng, gather))
    return {d: Pieces(*map(np.array, zip(*rows, strict=True))) for d, rows in found.items()}


def batch(rng: np.random.Generator, design: Design, store: Pieces, size: int) -> Pieces:
    """Some pieces, each moved in time, and perhaps mirrored or reversed in polarity."""
    chosen = rng.integers(len(store.pixels), size=size)[:, None]
    traces = np.where(rng.random((size, 1)) < 0.5, np.arange(TRACES), np.arange(TRACES)[::-1])
    shifts = np.array([_shifts(rng, design) for _ in range(size)])
    starts = np.round(_SLACK + shifts).astype(int).clip(0, 2 * _SLACK)
    views = np.lib.stride_tricks.sliding_window_view(store.pixels, _LENGTH[design], axis=2)
    pixels = views.swapaxes(-1, -2)[chosen, traces, starts].astype(np.float32)
    pixels[..., :_SIGNED] *= rng.choice([-1, 1], (size, 1, 1, 1)).astype(np.float32)
    breaks, log_periods, visible = (a[chosen, traces].astype(np.float32) for a in store[1:])
    return Pieces(pixels, breaks - starts.astype(np.float32), log_periods, visible)


def _shifts(rng: np.random.Generator, design: Design) -> np.ndarray:
    """For the onset network, these are the errors of the path on which its window is flattened."""
    if design is SEARCH:
        return np.full(TRACES, rng.uniform(-_SLACK, _SLACK))
    periods = rng.normal(0, 0.3) + log_uniform(rng, 0.01, 0.3) * wander(rng, rng.uniform(1.5, 6))
    periods += log_uniform(rng, 0.005, 0.08) * rng.normal(size=TRACES)
    periods[rng.integers(TRACES) :] += (rng.random() < 0.25) * rng.normal(0, 0.35)
    return design.pixels * periods


def _search_piece(rng: np.random.Generator, gather: Example) -> Pieces:
    """The period is often unknown at this stage, so the scale may be far from the design's."""
    rough = rng.random() < 0.4
    image = _image(gather, SEARCH, log_uniform(rng, *((0.35, 5) if rough else (0.7, 1.4))))
    breaks, length = image.pixel_of(gather.breaks), _LENGTH[SEARCH]
    start = np.median(breaks) - rng.uniform(0.35, 0.9) * length
    start = rng.uniform(0, max(start, 0)) if rng.random() < 0.12 else max(start, -_SLACK)
    return _piece(gather, SEARCH, image, np.full(TRACES, start))


def _onset_piece(rng: np.random.Generator, gather: Example) -> Pieces:
    """The window follows the first breaks without their roughness, or is far from them."""
    image = _image(gather, ONSET, np.exp(rng.normal(0, 0.2)))
    guide = image.pixel_of(gather.breaks)
    if rng.random() < 0.5:
        guide[1:-1] = np.median([guide[:-2], guide[1:-1], guide[2:]], axis=0)
    if rng.random() < 0.12:
        lost = np.clip((np.arange(TRACES) - rng.uniform(-TRACES, TRACES)) / rng.uniform(1, 8), 0, 1)
        guide += lost * ONSET.pixels * rng.choice([-1, 1, 1]) * rng.uniform(1, 6)
    return _piece(gather, ONSET, image, guide - LEAD)


def _image(gather: Example, design: Design, enlargement: float) -> Image:
    step = np.median(gather.periods) / (design.pixels * enlargement)
    return image_of(gather.traces, gather.recorded, gather.shot, gather.sound, step, (0, np.inf))


def _piece(gather: Example, design: Design, image: Image, starts: np.ndarray) -> Pieces:
    starts = np.round(starts).astype(int) - _SLACK
    return Pieces(
        image.cut(starts, _LENGTH[design] + 2 * _SLACK).astype(np.float16),
        image.pixel_of(gather.breaks).clip(0) - starts,
        np.log(gather.periods / image.step / design.pixels),
        gather.visible,
    )
