"""Stacking the records of repeated blows at one shot point."""

from dataclasses import replace

import numpy as np
from scipy import fft

from diffrefr.io.records.records import Gather, Records
from diffrefr.traces.signals import TINY, peaks, shifted, unit_rows

_ALIKE = 0.5  # the least mean correlation of a blow's traces with those of the first blow


def repeated_blows(records: Records) -> list[list[int]]:
    """Group the gathers that have one shot position and the same receivers in the same order."""
    survey, groups = records.survey, dict[bytes, list[int]]()
    places = np.column_stack([survey.sources.xy, survey.sources.points.z])
    for number in range(len(records)):
        rows = records.rows(number)
        key = places[survey.source_index[rows]].tobytes() + survey.receiver_index[rows].tobytes()
        groups.setdefault(key, []).append(number)
    return list(groups.values())


def stacked(blows: list[Gather]) -> tuple[Gather, list[int]]:
    """Align the blows that look like the first, and stack them on their median trigger.

    Returns:
        The stack, with the headers of the first blow, and which blows are in it. A blow with
        another waveform, such as a misfire or a wrongly placed shot, is left out.
    """
    first = blows[0]
    if len(blows) == 1:
        return first, [0]
    matches = {n: _match(first, blow) for n, blow in enumerate(blows) if _same_axis(first, blow)}
    lags = {n: lag for n, (lag, likeness) in matches.items() if n == 0 or likeness > _ALIKE}
    middle, total = np.median(list(lags.values())), np.zeros(first.samples.shape, np.float32)
    for n, lag in lags.items():
        total += shifted(_live_samples(blows[n]), np.full(len(total), middle - lag))
    fold = np.sum([blows[n].live for n in lags], axis=0)
    return replace(first, samples=total / np.maximum(fold, 1)[:, None], live=fold > 0), list(lags)


def _same_axis(one: Gather, other: Gather) -> bool:
    same_size = (one.samples.shape, one.interval) == (other.samples.shape, other.interval)
    return same_size and np.array_equal(one.delays, other.delays)


def _live_samples(gather: Gather) -> np.ndarray:
    samples = np.where(gather.live[:, None], gather.samples, 0).astype(np.float32)
    return samples - np.median(samples, axis=1, keepdims=True)


def _match(first: Gather, other: Gather) -> tuple[float, float]:
    """By how many samples the other blow is later, and its mean correlation at that lag."""
    count = first.samples.shape[1]
    size = fft.next_fast_len(2 * count, real=True)
    one, two = (fft.rfft(unit_rows(_live_samples(blow)), size) for blow in (first, other))
    likeness = fft.fftshift(fft.irfft((two * one.conj()).sum(axis=0), size))
    likeness /= np.sum(first.live & other.live) + TINY
    return float(peaks(likeness[None])[0]) - size // 2, float(likeness.max())
