"""Find the event that arrives first on a gather, and its period.

The search network gives each trace a probability for the time of its first arrival. Dynamic
programming then finds the most probable path across the traces, given that neighbours differ
little, and by about the slope of a trend that rises ever more slowly with offset.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from diffrefr.survey import Floats, Indices
from diffrefr.traces.offset_curve import offset_curve
from diffrefr.traces.picking.filters import shrill_ahead
from diffrefr.traces.picking.images import Image
from diffrefr.traces.picking.interference import flat_stretch, without_common_burst
from diffrefr.traces.picking.network import FOLD, SEARCH, log_chances, run
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.picking.waveforms import first_swing_width
from diffrefr.traces.signals import best_path, path_scores

# Log probabilities.
_LEAST = -9.0  # of any pixel, so that one bad trace cannot break a path
_JUMP = 9.0  # the most that a path pays between two traces, as at a fault or the end of a line
_LOOSE, _STIFF = 2.0, 6.0  # what it pays for each period: off level, and off the trend's slope

_BEFORE_SHOT = 4.0  # periods that are searched, in case the trigger was late
_SAME_EVENT = 0.75  # periods
_NEIGHBOURS = 5  # traces over which the support for a path is averaged
_SEEN = 0.05  # the least support that a path can add to
_SHARED = 8.0  # traces that tell the network much the same, and so count as one
_SCALES = (1 / 5, 1 / 1.5, 3.0)  # of the period of the whole gather, from which to search
_PROBE, _STRONG = 24, 2 / 3  # traces with which those are tried, around this quantile of strength
_RIVAL = 0.7  # of the support for the best of those, at which an earlier event is preferred to it
_FOUND, _BEYOND = 0.5, 8.0  # support that ends the next search, and how many periods later
_TOLERANCE = 1.5  # ratio of the period found to that assumed, within which it is not tried again
_WIDTHS = 2.0  # the least period, in widths of the first swing. A sine has 2.4
_AIR, _SHRILL = 0.5, 3.0  # the share of traces that follow the sound, and its ratio of frequency
_RINGING = 2.0  # periods on either side of the sound's arrival
_ATTEMPTS = 3
_BLUR = 3  # pixels
_EARLY = 2.0  # the weight of a time before the trend with offset, since gross errors are late
_FOLLOWS = 0.3  # of their scatter, the most that times may differ from a trend that they follow


class Event(NamedTuple):
    """The event that arrives first on a gather.

    Attributes:
        at: The sample at which it begins on each trace, to about a tenth of a period.
        period: Its period, in samples.
        trust: For each trace, the probability that this event is the first arrival.
        support: The mean of that probability from the network alone, before the path search.
    """

    at: Floats
    period: float
    trust: Floats
    support: float


def first_event(panel: Panel) -> tuple[Panel, Event]:
    """Find the first event, and return the panel too, with the period of that event.

    An event without moveout is interference, if there is a wave behind it. The panel then comes
    back without it.
    """
    panel, event = _at_its_own_period(panel)
    for _ in range(_ATTEMPTS):
        if (flat := flat_stretch(panel, event.at)) is None:
            break
        cleaned, other = _at_its_own_period(without_common_burst(panel, flat, event.at))
        moved = np.abs(other.at - event.at)[flat] > _SAME_EVENT * event.period
        if np.mean(moved * other.trust[flat]) < 1 / 2:
            break
        panel, event = cleaned, other
    return panel, event


def _at_its_own_period(panel: Panel) -> tuple[Panel, Event]:
    """Search at the panel's period, and again if the event proves to have another."""
    for _ in range(_ATTEMPTS):
        event = _searched(panel)
        assumed, panel = panel.period, panel.with_period(event.period)
        if 1 / _TOLERANCE < panel.period / assumed < _TOLERANCE:
            break
    return panel, event


def arrival_period(panel: Panel) -> float:
    """Estimate the period of the first arrivals, in samples, with no prior knowledge of it.

    Ground roll or bursts of noise may set the period of the whole gather, and ground roll looks
    like a first arrival on an image that is too coarse for the true one. So several scales are
    tried, and of the events that they find with confidence, the earliest is taken.
    """
    middle = int(np.argsort(panel.sizes)[int(_STRONG * len(panel.sizes))])
    start = int(np.clip(middle - _PROBE // 2, 0, max(len(panel.sizes) - _PROBE, 0)))
    probe = panel.part(slice(start, start + _PROBE))
    periods = {probe.with_period(scale * panel.period).period for scale in _SCALES}
    events: list[Event] = []
    for period in sorted(periods, reverse=True):
        # Finer scales cost more, and need look no later than an event that has been found.
        ends = [e.at.max() + _BEYOND * period for e in events if e.support > _FOUND]
        events.insert(0, _searched(probe.with_period(period), max(ends, default=np.inf)))
    longest = max((event.period for event in events if event.support > _FOUND), default=0)
    events = [e for e in events if not (_with_the_sound(probe, e) and _SHRILL * e.period < longest)]
    best = max(events, key=lambda event: event.support)
    for event in events:
        earlier = np.median(best.at - event.at) > _SAME_EVENT * event.period
        if earlier and event.support > _RIVAL * best.support:
            return event.period
    return best.period


def _with_the_sound(panel: Panel, event: Event) -> bool:
    """Whether the event arrives with the air wave on most traces."""
    return bool(np.mean(np.abs(event.at - panel.sound) < event.period) > _AIR)


def _searched(panel: Panel, last: float = np.inf) -> Event:
    """Search at the panel's period. An event that keeps pace with sound is sought again, without
    the times at which the trace holds an air wave alone."""
    image = panel.image(SEARCH, panel.shot - _BEFORE_SHOT * panel.period, last)
    found = run(SEARCH, image.pixels)
    hazard = found.hazard[:, : image.pixels.shape[1]]
    event = _likeliest(panel, image, hazard, found.log_period)
    if not _with_the_sound(panel, event):
        return event
    at = image.sample_of(np.arange(hazard.shape[1]))
    passing = np.abs(at - panel.sound[:, None]) < _RINGING * panel.period
    air = passing & shrill_ahead(panel.traces, panel.period)[:, at.astype(int)]
    return _likeliest(panel, image, np.where(air, _LEAST, hazard), found.log_period)


def _likeliest(panel: Panel, image: Image, hazard: np.ndarray, log_period: np.ndarray) -> Event:
    chance = np.exp(log_chances(hazard))
    score = np.log(ndimage.uniform_filter1d(chance, _BLUR, axis=1).clip(0) + np.exp(_LEAST))
    score[:, -2:] = _LEAST  # these stand for an arrival after the end of the record
    rough = best_path(score, np.zeros(len(score), int), _LOOSE / SEARCH.pixels, _JUMP)
    steps, costs = _expected_steps(rough, panel.offsets), (_STIFF / SEARCH.pixels, _JUMP)
    # The score of the best path through each pixel, from the best on either side of it.
    through = path_scores(score, steps, *costs) - score
    through += path_scores(score[::-1], -steps[::-1], *costs)[::-1]
    path = through.argmax(axis=1)

    ratios = log_period[np.arange(len(path)), path // FOLD]
    pixels = SEARCH.pixels * float(np.exp(np.median(ratios)))
    same = np.abs(np.arange(score.shape[1]) - path[:, None]) <= _SAME_EVENT * pixels
    alone = (chance * same)[:, :-1].sum(axis=1, dtype=np.float64)
    support = np.maximum(alone, ndimage.uniform_filter1d(alone, _NEIGHBOURS, mode="nearest"))
    lead = through.max(axis=1) - np.where(same, -np.inf, through).max(axis=1)
    doubt = (1 - support.clip(0, 1)) * np.where(
        support > _SEEN, 2 * special.expit(-lead / _SHARED), 1
    )
    at = image.sample_of(path)
    # The network underrates the period of an arrival that begins sharply.
    period = max(pixels * image.step, _WIDTHS * first_swing_width(panel, at))
    return Event(at, period, 1 - doubt, float(alone.mean()))


def _expected_steps(path: Indices, offsets: Floats | None) -> Indices:
    """The expected step between traces, from the path's trend with offset. If the path does not
    follow the offsets, its own smoothed slope is used."""
    if len(path) < _NEIGHBOURS:
        return np.diff(path)
    if offsets is not None:
        trend = offset_curve(offsets, path.astype(np.float64), offsets, early_weight=_EARLY)
        if np.median(np.abs(path - trend)) <= _FOLLOWS * np.median(np.abs(path - np.median(path))):
            return np.diff(np.round(trend)).astype(int)
    return ndimage.median_filter(np.diff(path), _NEIGHBOURS, mode="nearest")
