"""A U-Net, on images of traces by samples."""

from itertools import pairwise

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from diffrefr.models.base import floats

_POOLING = ((1, 2), (2, 2), (2, 2), (2, 2))  # of traces and samples, from each level to the next
TILE = tuple(int(n) for n in np.prod(_POOLING, axis=0))
_GROWTH = (1, 2, 3, 4, 4)  # channels at each level, over those at the top
INPUTS = 3


class Convolution(eqx.Module):
    """A 3 by 3 convolution with channels last, which is faster on a CPU than equinox's layout."""

    weight: Float[Array, "3 3 inputs outputs"]
    bias: Float[Array, " outputs"]

    def __init__(self, inputs: int, outputs: int, rng: np.random.Generator) -> None:
        self.weight = floats(rng.normal(0, np.sqrt(2 / 9 / inputs), (3, 3, inputs, outputs)))
        self.bias = floats(np.zeros(outputs))

    def __call__(self, images: Array) -> Array:
        layout = "NHWC", "HWIO", "NHWC"
        return self.bias + lax.conv_general_dilated(
            images, self.weight, (1, 1), "SAME", dimension_numbers=layout
        )


class UNet(eqx.Module):
    """Gives the log odds that each sample comes after the first break. The sides of an image must
    be multiples of ``TILE``."""

    down: list[Convolution]
    up: list[Convolution]
    last: Convolution

    def __init__(self, width: int, rng: np.random.Generator) -> None:
        sizes = [width * factor for factor in _GROWTH]
        self.down = [Convolution(*pair, rng) for pair in pairwise([INPUTS, *sizes])]
        self.up = [Convolution(a + b, a, rng) for a, b in pairwise(sizes)]
        self.last = Convolution(width, 1, rng)

    def __call__(
        self, images: Float[Array, "n traces samples 3"]
    ) -> Float[Array, "n traces samples"]:
        levels = [jax.nn.relu(self.down[0](images))]
        for layer, (wide, long) in zip(self.down[1:], _POOLING, strict=True):
            count, traces, samples, channels = levels[-1].shape
            blocks = levels[-1].reshape(
                count, traces // wide, wide, samples // long, long, channels
            )
            levels.append(jax.nn.relu(layer(blocks.mean(axis=(2, 4)))))
        found = levels.pop()
        for layer, (wide, long) in zip(self.up[::-1], _POOLING[::-1], strict=True):
            enlarged = found.repeat(wide, axis=1).repeat(long, axis=2)
            found = jax.nn.relu(layer(jnp.concatenate([levels.pop(), enlarged], axis=-1)))
        return self.last(found)[..., 0]
