"""Fit one network by maximum likelihood of the true first breaks."""

import time

import jax
import jax.numpy as jnp
import numpy as np
import optax

from diffrefr.traces.picking.network import FOLD, ONSET, Design, Weights, forward, log_chances
from experiments.picker_training.batches import Pieces, batch

_BATCH = 8
_RATE, _DECAY = 1e-2, 0.02
_RARE = -4.0  # the log odds of an onset at a pixel, before any training


def initial_weights(design: Design, rng: np.random.Generator) -> Weights:
    weights = {}
    for name, (inputs, outputs) in design.shapes().items():
        scale = {"first": 1.0, "last": 0.1}.get(name, 0.4) / np.sqrt(inputs)
        weights[name] = rng.normal(0, scale, (inputs, outputs)).astype(np.float32)
        weights[f"{name}.bias"] = np.zeros(outputs, np.float32)
    weights["last.bias"][:FOLD] = _RARE
    return weights


def convolved(cells: jax.Array, taps: jax.Array, axis: int, dilation: int) -> jax.Array:
    """The package's convolution, as one matrix product."""
    widths, size = [(0, 0)] * cells.ndim, cells.shape[axis]
    widths[axis] = (dilation, dilation)
    padded = jnp.pad(cells, widths)
    before, after = (
        jax.lax.slice_in_dim(padded, n, n + size, axis=axis) for n in (0, 2 * dilation)
    )
    beside = jnp.concat([before, cells, after], axis=-1)
    mixed = beside.reshape(-1, beside.shape[-1]) @ taps.reshape(beside.shape[-1], -1)
    return mixed.reshape(*cells.shape[:-1], -1)


def losses(weights: Weights, design: Design, pieces: Pieces) -> jax.Array:
    """Of the onset's place, of its period, and of whether it is visible."""
    found, length = forward(design, weights, pieces.pixels, convolved), pieces.pixels.shape[-2]
    at = pieces.breaks.clip(0, length - 1)[..., None]
    wanted = jnp.maximum(1 - jnp.abs(jnp.arange(length) - at), 0)
    # The onset network's first pixel stands for all earlier times. The search never begins late.
    counts = (pieces.breaks >= 0) | (design is ONSET)
    place = counts * -(wanted * log_chances(found.hazard)).sum(axis=-1)
    inside = (pieces.breaks >= 0) & (pieces.breaks < length - 2 * FOLD)
    cells = inside[..., None] * wanted.reshape(*inside.shape, -1, FOLD).sum(axis=-1)
    period = cells * optax.huber_loss(found.log_period, pieces.log_periods[..., None], delta=0.3)
    visible = cells * optax.sigmoid_binary_cross_entropy(found.visible, pieces.visible[..., None])
    return jnp.array([place.mean(), 3 * period.sum(axis=-1).mean(), visible.sum(axis=-1).mean()])


def train(design: Design, store: Pieces, held_out: Pieces, steps: int, seed: int) -> Weights:
    rng = np.random.default_rng(seed)
    weights = initial_weights(design, rng)
    rate = optax.join_schedules(
        [optax.linear_schedule(0, _RATE, 100), optax.linear_schedule(_RATE, 0, steps - 100)], [100]
    )
    optimizer = optax.chain(
        optax.clip_by_global_norm(2.0), optax.contrib.muon(rate, weight_decay=_DECAY, ns_steps=4)
    )

    @jax.jit
    def step(weights: Weights, state: optax.OptState, pieces: Pieces) -> tuple:
        def slope(piece: Pieces) -> Weights:
            return jax.grad(lambda w: losses(w, design, piece).sum())(weights)

        # A piece at a time fits the processor's cache, which makes it twice as fast.
        slopes = jax.tree.map(lambda each: each.mean(axis=0), jax.lax.map(slope, pieces))
        updates, state = optimizer.update(slopes, state, weights)
        return optax.apply_updates(weights, updates), state

    state, began = optimizer.init(weights), time.perf_counter()
    unseen, score = batch(rng, design, held_out, 200), jax.jit(losses, static_argnums=1)
    for done in range(1, steps + 1):
        weights, state = step(weights, state, batch(rng, design, store, _BATCH))
        if done % max(steps // 5, 1) == 0:
            place, period, visible = score(weights, design, unseen)
            print(
                f"{design.name}, step {done}, {time.perf_counter() - began:.0f} s. Unseen losses: "
                f"place {place:.3f}, period {period:.3f}, visibility {visible:.3f}",
                flush=True,
            )
    return jax.device_get(weights)
