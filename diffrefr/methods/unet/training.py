"""Training on pieces of a user's own picked gathers."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.records.records import Records
from diffrefr.methods.unet.network import UNet
from diffrefr.methods.unet.picker import PER_PERIOD, LearnedPicker, break_odds, image_of
from diffrefr.models.base import floats
from diffrefr.survey import Floats, Survey
from diffrefr.traces.matching import times_by_trace
from diffrefr.traces.picking.job import Progress
from diffrefr.traces.picking.panel import Panel

_PIECE = (16, 128)  # traces and samples
_BATCH = 8
_ANYWHERE = 0.25  # of the pieces; the rest hold a break
_RATE = 5e-3
_WIDTH = 8
_FEWEST = 50  # picks
_MOST_GATHERS = 400


@needs_values
def train_picker(
    records: Records,
    picks: Survey,
    *,
    steps: int = 1000,
    seed: int = 0,
    progress: Progress | None = None,
) -> LearnedPicker:
    """Train a U-Net to pick first breaks in the same way as a set of your own picks.

    The network learns the phase that you pick. It keeps the dominant period of its training
    records, so use it on surveys with a similar source and ground. See :doc:`/guides/unet`.

    Parameters
    ----------
    records : Records
        The shot records, from `read_records`.
    picks : Survey
        Picks on at least 50 of the records' traces, as from `read_picks`. Traces without a pick are
        ignored, and at most 400 gathers are used.
    steps : int, optional
        The number of Adam steps, each on eight patches of gathers. Default: 1000.
    seed : int, optional
        The random seed. The same seed gives the same network. Default: 0.
    progress : callable, optional
        Called as ``progress(done, total)`` after each step.

    Returns
    -------
    LearnedPicker
        The trained picker, to pass to `pick_first_breaks` as ``network`` or to `save_picker`.

    Raises
    ------
    InputError
        If there are too few picks, or a pick belongs to no trace of the records.

    References
    ----------
    Law (2021), thesis, University of Calgary, section 7.2.4.

    Examples
    --------
    Train briefly on every other shot, and pick them all. Real records need the default steps.

    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> records = dr.read_records("line.sgy")
    >>> picks = dr.pick_first_breaks(records).survey
    >>> picker = dr.train_picker(records, picks.select(picks.source_index % 2 == 0), steps=60)
    >>> breaks = dr.pick_first_breaks(records, "unet", network=picker)
    >>> bool(abs(breaks.table.time_ms - 1000 * picks.times).median() < 4)
    True
    """
    require(records, Records, "records, as from dr.read_records,")
    require(picks, Survey, "picks, as from dr.read_picks,")
    if steps < 1 or seed < 0:
        raise InputError("training needs at least one step, and a seed of 0 or more")
    rng = np.random.default_rng(seed)
    examples, period = _examples(records, times_by_trace(picks, records), rng)
    network = UNet(_WIDTH, rng)
    optimizer = optax.chain(
        optax.clip_by_global_norm(1.0),
        optax.adam(optax.warmup_cosine_decay_schedule(0.0, _RATE, steps // 20, steps + 1)),
    )

    @eqx.filter_jit
    def step(
        network: UNet, state: optax.OptState, images: Array, breaks: Array
    ) -> tuple[UNet, optax.OptState]:
        updates, state = optimizer.update(eqx.filter_grad(_loss)(network, images, breaks), state)
        return eqx.apply_updates(network, updates), state

    state = eqx.filter_jit(optimizer.init)(network)
    for done in range(1, steps + 1):
        pieces = [_piece(rng, *examples[n]) for n in rng.integers(len(examples), size=_BATCH)]
        network, state = step(
            network, state, *(floats(np.array(a)) for a in zip(*pieces, strict=True))
        )
        if progress:
            progress(done, steps)
    return LearnedPicker(network, period)


def _examples(
    records: Records, times: Floats, rng: np.random.Generator
) -> tuple[list[tuple[np.ndarray, Floats]], float]:
    """Images, each with the place of every trace's break in it or NaN; and their period, s."""
    numbers = [n for n in range(len(records)) if np.isfinite(times[records.rows(n)]).any()]
    panels = []
    for gather in (records[n] for n in np.sort(rng.permutation(numbers)[:_MOST_GATHERS])):
        if np.isfinite(mine := times[gather.rows[gather.live]]).any():
            panel = Panel.of_gather(gather, None)
            at = panel.samples(mine)
            panels.append((panel.tuned(np.nan_to_num(at, nan=np.nanmedian(at))), at))
    examples, period = [], float(np.median([p.period * p.interval for p, _ in panels] or 0))
    while panels:
        panel, at = panels.pop()
        image, places = image_of(panel.with_period(period / panel.interval))
        breaks = np.interp(at, places, np.arange(len(places)), left=np.nan, right=np.nan)
        examples += [(image, breaks)] * bool(np.isfinite(breaks).any())
    if (count := sum(np.isfinite(breaks).sum() for _, breaks in examples)) < _FEWEST:
        raise InputError(
            f"training needs {_FEWEST} picks within live traces, and there are {count}"
        )
    return examples, period


def _piece(
    rng: np.random.Generator, image: np.ndarray, breaks: Floats
) -> tuple[np.ndarray, Floats]:
    """Cut a random patch around a picked trace, randomly mirrored and reversed in polarity."""
    (traces, samples), chosen = _PIECE, rng.choice(np.flatnonzero(np.isfinite(breaks)))
    first = np.clip(chosen - rng.integers(traces), 0, max(len(image) - traces, 0))
    rows = np.minimum(first + np.arange(traces), len(image) - 1)[:: rng.choice([-1, 1])]
    start = int(breaks[chosen]) - rng.integers(PER_PERIOD, samples - PER_PERIOD)
    start = rng.integers(image.shape[1]) if rng.random() < _ANYWHERE else start
    start = np.clip(start, 0, max(image.shape[1] - samples, 0))
    piece = image[rows[:, None], np.minimum(start + np.arange(samples), image.shape[1] - 1)]
    piece[..., 0] *= rng.choice([-1, 1])
    return piece, breaks[rows] - start


def _loss(network: UNet, images: Array, breaks: Array) -> Array:
    """The cross-entropy of each sample's class (before or after the break), plus that of the
    break's position which those classes imply."""
    logits, known = network(images), jnp.isfinite(breaks)
    after = jnp.arange(images.shape[2]) - jnp.nan_to_num(breaks)[..., None]
    classes = optax.sigmoid_binary_cross_entropy(logits, (after + 0.5).clip(0, 1)).mean(axis=-1)
    place = -(jnp.maximum(1 - jnp.abs(after - 0.5), 0) * break_odds(logits)).sum(axis=-1)
    return jnp.sum(known * (10 * classes + place)) / jnp.maximum(known.sum(), 1)
