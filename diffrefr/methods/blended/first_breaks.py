"""First breaks of blended records.

Traces on which no other shot crosses the first break are picked as usual. On the rest a matched
filter gives the likelihood of each time, and kriging gives what the other traces predict. The two
are combined by expectation propagation (Minka, 2001).
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import ndimage
from scipy.spatial import KDTree
from scipy.special import logsumexp, softmax

from diffrefr.methods.blended.direct import direct_picks
from diffrefr.methods.blended.gathers import ReceiverGathers
from diffrefr.methods.blended.kriging import Kriging, Times
from diffrefr.methods.blended.matched_filter import HALF, LAGS, STEPS, MatchedFilter
from diffrefr.methods.blended.trend import SharedArrival, shared_arrival
from diffrefr.robust import mad_std
from diffrefr.survey import Floats, Indices, Survey, rows_by
from diffrefr.traces.offset_curve import offset_curve
from diffrefr.traces.picking.picker import FirstBreaks, Progress
from diffrefr.traces.signals import TINY

_SCALE = 0.04  # periods: the standard deviation that each term of the kriging starts with
_ROUGH = 0.02  # the weight of the shared arrival in the trend, beside a direct pick
_HINT = 3.0  # the error of the shared arrival, over its scatter about the direct picks
_STRAY = 4.0  # standard deviations from the other traces, beyond which a direct pick is dropped
_AT_ODDS = 3.0  # and from the time at which its waveform matches theirs
_ROUNDS = 3
_TEMPER = 0.5  # the power of the likelihood, as whitened noise is not quite white
_LEAST_GAIN = 0.1  # the share of its variance that any trace takes from its time
_VAGUEST = 0.25  # periods: the largest error of a pick, among the others
_LOOSEST = 0.5  # periods: the error of times that no direct pick ties, and that may skip a cycle
_BESIDE = 24  # traces of a shot that can show that it arrived
_SHOWN = 1.0  # their log odds of an arrival against none, at least
_DECISIVE = 5.0  # log odds at which one trace settles whether it has an arrival

DIRECT, MATCHED, INFERRED, NONE = KINDS = ("direct", "matched", "inferred", "none")


@dataclass(frozen=True, eq=False, repr=False)
class BlendedBreaks(FirstBreaks):
    """Picks of blended records. ``kinds`` gives each trace's evidence, as one of ``KINDS``."""

    kinds: np.ndarray = field(kw_only=True)

    @property
    def table(self) -> pd.DataFrame:
        """As for any picks, with the ``evidence`` for each: direct, matched or inferred."""
        return super().table.assign(evidence=self.kinds[self.kinds != NONE])


class _Estimate(NamedTuple):
    """For each trace: its time, given all traces; its own weight in that; its log odds of an
    arrival; and whether its direct pick stands."""

    times: Times
    weight: Floats
    odds: Floats
    direct: np.ndarray


def blended_first_breaks(
    gathers: ReceiverGathers, progress: Progress | None = None
) -> BlendedBreaks:
    records, survey = gathers.records, gathers.records.survey
    rows, shared = gathers.checked_rows(), shared_arrival(records)
    step = shared.period / STEPS
    direct = Times(*(values[rows] for values in direct_picks(gathers, shared, progress)))
    kriging = Kriging(survey, rows, _SCALE * shared.period)
    trend, guess, direct = _first_guess(kriging, survey, rows, direct, shared)

    times = shared.times.copy()
    times[rows] = trend + guess.mean
    matcher = MatchedFilter(survey, rows, _pieces(gathers, times, step)[rows], shared.gains[rows])
    found, weight, odds, clear = _propagated(kriging, matcher, direct, guess, step)

    shown = (odds > -_DECISIVE) & (_pooled(survey, rows, odds) > _SHOWN)
    shown &= (found.variance < (_VAGUEST * shared.period) ** 2) & (trend + found.mean > 0)
    kinds = np.full(records.traces, NONE, np.array(KINDS).dtype)
    kinds[rows] = np.select([clear, ~shown, weight > 0.5], [DIRECT, NONE, MATCHED], INFERRED)
    tie = _tie(survey.offsets[rows], trend, direct.variance, clear, shared.period)
    loose = shown & (tie > (_VAGUEST * shared.period) ** 2)
    errors = np.zeros(records.traces)
    times[rows] = trend + np.where(clear, direct.mean, found.mean)
    hidden = found.variance + tie + shared.doubt[rows] ** 2
    errors[rows] = np.sqrt(np.where(clear, direct.variance, hidden))
    times[kinds == NONE] = errors[kinds == NONE] = np.nan
    return BlendedBreaks(records, times, errors, _warnings(kinds[rows], loose), kinds=kinds)


def _first_guess(
    kriging: Kriging, survey: Survey, rows: Indices, direct: Times, shared: SharedArrival
) -> tuple[Floats, Times, Times]:
    """A trend with offset; and as departures from it, a time for every trace and the direct picks
    that agree with the others."""
    offsets, rough, lead = survey.offsets[rows], shared.times[rows], shared.lead[rows]
    clear = np.isfinite(direct.variance)
    times = np.where(clear, direct.mean, rough)
    trend = offset_curve(offsets, times + lead, offsets, np.where(clear, 1, _ROUGH)) - lead
    times, unmatched = times - trend, np.zeros(len(rows), bool)
    if clear.any():
        clear &= np.abs(times) < max(_STRAY * mad_std(times[clear]), _VAGUEST * shared.period)
    for _ in range(2):
        observed = Times(times, np.where(clear, direct.variance, np.inf))
        kriging.fit(observed, unmatched)
        others = kriging.from_others(observed, unmatched)[0]
        clear &= (times - others.mean) ** 2 < _STRAY**2 * (others.variance + direct.variance)
    scatter = mad_std((direct.mean - rough)[clear]) if clear.any() else 0.0
    doubt = _HINT * (scatter or _SCALE * shared.period)
    hints = Times(np.where(clear, times, rough - trend), np.where(clear, direct.variance, doubt**2))
    guess = kriging.from_others(hints, unmatched)[1]
    return trend, guess, Times(times, np.where(clear, direct.variance, np.inf))


def _pieces(gathers: ReceiverGathers, times: Floats, step: float) -> np.ndarray:
    """Each trace around its time. It is cut from the continuous record, and so may begin before
    the trace does."""
    pieces = np.zeros((len(times), 2 * HALF + 1), np.float32)
    for blending, traces, rows in gathers.each():
        record = gathers.continuous(blending, traces, rows)
        smooth = ndimage.gaussian_filter1d(record, step / 2 / gathers.interval)  # against aliasing
        wanted = times[rows, None] + step * np.arange(-HALF, HALF + 1)
        pieces[rows] = gathers.cut(blending, smooth, wanted)
    return pieces


def _propagated(
    kriging: Kriging, matcher: MatchedFilter, direct: Times, guess: Times, step: float
) -> _Estimate:
    clear = np.isfinite(direct.variance)
    others = guess
    onsets = np.where(clear, direct.mean, guess.mean)
    matcher.begin((onsets - guess.mean) / step)
    for _ in range(_ROUNDS):
        match = matcher.match((onsets - guess.mean) / step)
        times = onsets[:, None] + step * LAGS
        prior = -((times - others.mean[:, None]) ** 2) / (2 * others.variance[:, None])
        prior -= logsumexp(prior, axis=1, keepdims=True)
        chances = softmax(prior + _TEMPER * match.odds, axis=1)
        matcher.update(match, chances)
        before, after = _moments(times, np.exp(prior)), _moments(times, chances)
        odds = logsumexp(prior + match.odds, axis=1)
        clear &= odds > -_DECISIVE
        if clear.any():
            apart = direct.mean - after.mean
            clear &= apart**2 < _AT_ODDS**2 * (mad_std(apart[clear]) ** 2 + after.variance)
        observed = Times(*np.where(clear, direct, _measurement(before, after)))
        kriging.fit(observed, ~clear)
        others, found = kriging.from_others(observed, ~clear)
        onsets = np.where(clear, direct.mean, found.mean)
    weight = others.variance / (others.variance + observed.variance)
    return _Estimate(found, weight, odds, clear)


def _moments(times: Floats, chances: Floats) -> Times:
    """The mean and variance of each row, which is known no better than to half its spacing."""
    mean = (chances * times).sum(axis=1)
    spread = (chances * (times - mean[:, None]) ** 2).sum(axis=1)
    return Times(mean, spread + (times[:, 1] - times[:, 0]) ** 2 / 4)


def _measurement(before: Times, after: Times) -> Times:
    """The Gaussian observation that would change each time's mean and variance from ``before`` to
    ``after``, as its trace's likelihood does."""
    # A trace with two likely times widens the distribution. It still pulls, but weakly.
    gain = np.maximum(1 - after.variance / before.variance, _LEAST_GAIN)
    mean = before.mean + (after.mean - before.mean) / gain
    return Times(mean, before.variance * (1 - gain) / gain)


def _tie(
    offsets: Floats, trend: Floats, variances: Floats, direct: np.ndarray, period: float
) -> Floats:
    """The variance with which each time is tied to the onset, as waveforms give only differences.

    It is that of the ``direct`` picks. Beyond their offsets it grows as if the slowness could be
    anything from 0 to time over offset, since only medians of few shots then show the onset.
    """
    loosest = (_LOOSEST * period) ** 2
    if not direct.any():
        return np.full(len(offsets), loosest)
    beyond = np.maximum(offsets - offsets[direct].max(), 0) / (offsets + TINY)
    return np.median(variances[direct]) + np.minimum((beyond * trend) ** 2 / 12, loosest)


def _pooled(survey: Survey, rows: Indices, odds: Floats) -> Floats:
    """The sum of the log odds over each trace and the nearest of its shot."""
    pooled = np.zeros(len(rows))
    for shot in rows_by(survey.source_index[rows]):
        xy = survey.receivers.xy[survey.receiver_index[rows[shot]]]
        nearest = KDTree(xy).query(xy, list(range(1, min(_BESIDE, len(shot)) + 1)))[1]
        pooled[shot] = odds[shot].clip(-_DECISIVE, _DECISIVE)[nearest].sum(axis=1)
    return pooled


def _warnings(kinds: np.ndarray, loose: np.ndarray) -> tuple[str, ...]:
    texts = (
        (
            kinds == INFERRED,
            "first breaks are hidden by another shot, so their times are inferred mostly from "
            "neighbouring traces. The table of picks marks them in its column 'evidence'.",
        ),
        (
            loose,
            "picks lie beyond the offsets at which any first break is free of other shots. They "
            "may all be early or late together, so their errors are a quarter of a period or more.",
        ),
        (
            kinds == NONE,
            "traces have no pick, because neither they nor the traces beside them show when their "
            "shot arrived.",
        ),
    )
    return tuple(f"{which.sum():,} {text}" for which, text in texts if which.any())
