"""Picking a gather with a trained network."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy import ndimage

from diffrefr.methods.unet.network import TILE, UNet
from diffrefr.models.base import floats
from diffrefr.models.compilation import quick_jit
from diffrefr.survey import Floats
from diffrefr.traces.picking.classical import Onsets, judged
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.signals import sampled

PER_PERIOD = 24  # samples of an image
_LEAD = 3.0  # periods before the shot that an image may begin
_NEAR = PER_PERIOD // 4


def image_of(panel: Panel) -> tuple[np.ndarray, Floats]:
    """What the network sees of a gather, and the panel's sample at each of its own.

    The channels are the trace over its local strength, that strength, and the greatest strength
    so far. So a late event on a trace that has already had one looks unlike a first.
    """
    first = np.clip(
        -panel.start / panel.interval - _LEAD * panel.period, 0, panel.traces.shape[1] / 2
    )
    at = np.arange(first, panel.traces.shape[1] - 1, panel.period / PER_PERIOD, dtype=np.float64)
    traces = sampled(panel.filtered, np.tile(at, (len(panel.traces), 1)))
    power = ndimage.gaussian_filter1d(traces**2, PER_PERIOD / 4, axis=1) + 1e-7
    strength = np.log(power / power.max(axis=1, keepdims=True)) / 4 + 1
    channels = traces / np.sqrt(power), strength, np.maximum.accumulate(strength, axis=1)
    return np.stack(channels, axis=-1).astype(np.float32), at


def break_odds(logits: Array) -> Array:
    """The log probability that each sample is the first after the break."""
    return jax.nn.log_softmax(logits - jnp.cumsum(logits, axis=-1), axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class LearnedPicker:
    """A network, and the ``period`` in s of the arrivals that it was trained on."""

    network: UNet
    period: float

    def __repr__(self) -> str:
        return f"<LearnedPicker for arrivals of {1 / self.period:.0f} Hz>"

    def __call__(self, panel: Panel) -> tuple[Panel, Onsets]:
        panel = panel.with_period(self.period / panel.interval)
        image, at = image_of(panel)
        pads = [(0, -size % (2 * tile)) for size, tile in zip(image.shape, TILE, strict=False)]
        padded = _chances(
            self.network, floats(np.pad(image, [*pads, (0, 0)], "symmetric")), len(at)
        )
        chance = np.asarray(padded, np.float64)[: len(image)]
        near = chance * (np.abs(np.arange(len(at)) - chance.argmax(axis=1)[:, None]) <= _NEAR)
        share = near.sum(axis=1)
        mean = near @ at / share
        spread = np.sqrt((near * (at - mean[:, None]) ** 2).sum(axis=1) / share)
        found = judged(panel, mean - panel.period / PER_PERIOD / 2)
        error = np.hypot(np.maximum(spread, 0.5), (1 - share) * panel.period / 2)
        return panel, found._replace(error=np.where(np.isfinite(found.error), error, np.inf))


@quick_jit(None, threads=True)
def _chances(network: UNet, image: Array, samples: int) -> Array:
    return jnp.exp(break_odds(network(image[None])[0, :, :samples]))
