"""Check the picks of each gather against what all the other shots predict for its traces."""

from dataclasses import replace

import numpy as np

from diffrefr.qc.decomposition import decompose
from diffrefr.robust import mad_std
from diffrefr.survey import Floats
from diffrefr.traces.picking.consistent import predicted_times, with_neighbours
from diffrefr.traces.picking.job import Job, bridged
from diffrefr.traces.picking.likelihood import Likelihood
from diffrefr.traces.picking.preprocessing import Prepared

_FEWEST_PICKS, _LEAST_FOLD = 24, 3  # from which times can be predicted
_FEWEST_SHOTS, _NEAREST = 5, 3  # shots to find a wrong trigger among, and traces beside each
_GROSS = 5.0  # standard deviations of the shots' delays
_DISCORD = 3.0  # standard deviations between a pick and its prediction
_OTHER_SWING = 0.4  # periods between them
_SKIP = 0.75  # periods between them, from which a pick has probably skipped a cycle
_STEEP = 0.15  # of the time: how much the soil may change the time of the nearest traces
_OVERRULED = 0.1  # the least prior probability that a gather's own event is the wrong one
_UNSEEN = 0.8  # the trust in an event that was found by prediction alone


def can_predict(job: Job) -> bool:
    fold = np.bincount(job.survey.receiver_index[np.isfinite(job.times)])
    return bool(fold.sum() >= _FEWEST_PICKS and np.median(fold[fold > 0]) >= _LEAST_FOLD)


def correct_triggers(job: Job) -> None:
    """Move the shots whose times are all over a period off, even beside the shot.

    Slow ground or a deep hole does not shift the near and the far traces alike, and a trigger does.
    Smaller errors are left to the checks and the time terms of the inversion.
    """
    known = np.isfinite(job.times) & (job.offsets > 0)
    rows = {n: g.twins[0, known[g.twins[0]]] for n, g in job.gathers.items()}
    rows = {n: mine[np.argsort(job.offsets[mine])] for n, mine in rows.items()}
    rows = {n: mine for n, mine in rows.items() if len(mine) >= 2 * _NEAREST}
    if len(rows) < _FEWEST_SHOTS:
        return
    parts, late = decompose(replace(job.survey, times=job.times).select(known)), 0 * job.times
    late[known] = parts.shots(job.survey.source_index[known], parts.distance) + parts.residual
    delays = {n: float(np.median(late[mine])) for n, mine in rows.items()}
    usual, scatter = np.median([*delays.values()]), mad_std(np.array([*delays.values()]))
    suspects = [
        n for n in delays if abs(delays[n] - usual) > max(job.gathers[n].period, _GROSS * scatter)
    ]
    punctual = job.times - late + usual
    wrong = [
        n
        for n, found in job.each(suspects)
        if abs(np.median(late[rows[n][:_NEAREST]]) - delays[n]) < abs(delays[n] - usual) / 2
        or (delays[n] < usual and _shifted(found, punctual, delays[n] - usual))
    ]
    if not wrong:
        return
    others = job.times.copy()
    for number in wrong:
        others[job.gathers[number].twins] = np.nan
    expected = predicted_times(job.survey, others)
    for number in wrong:
        job.delay(number, float(np.median((job.times - expected)[rows[number]])))


def _shifted(gather: Prepared, punctual: Floats, late: float) -> bool:
    """Whether the traces beside the shot are as far off their ``punctual`` times too.

    They are picked anew as if they were, since no pick is made far ahead of the trigger.
    """
    panel, expected = replace(gather.panel, start=gather.panel.start - late), punctual[gather.rows]
    assert panel.offsets is not None
    times, _ = Likelihood.near(panel, panel.samples(bridged(expected)), 1.0).picks()
    near = np.argsort(np.where(np.isnan(expected), np.inf, panel.offsets))[:_NEAREST]
    return bool(np.mean(np.abs(times - expected)[near] < abs(late) / 2) > 1 / 2)


def reconcile(job: Job) -> None:
    """Multiply each trace's likelihood by that of its predicted time.

    The prediction is from a trend with offset, terms for the shot and the receiver, and the
    neighbouring picks. Where it is on another swing or event than the pick, the network looks
    there too, and the window that agrees better is kept.
    """
    predicted, spread = _predictions(job)
    astray = []
    for number, gather in job.gathers.items():
        rows = gather.twins[0]
        limit = np.maximum(_DISCORD * spread[rows], _OTHER_SWING * gather.period)
        agree = np.abs(job.times[rows] - predicted[rows]) <= limit
        if np.isfinite(job.times[rows]).any() and not agree.all():  # a blank record stays blank
            astray.append(number)
    second = {
        number: Likelihood.near(found.panel, found.panel.samples(predicted[found.rows]), _UNSEEN)
        for number, found in job.each(astray)
    }
    for number, gather in job.gathers.items():
        assert gather.likelihood is not None
        prior = predicted[gather.twins[0]], spread[gather.twins[0]]
        best, fit = gather.likelihood.given(*prior)
        if number in second:
            best = _likelier(best, fit, *second[number].given(*prior))
        job.set(gather.twins, *best.picks())


def _likelier(own: Likelihood, fit: Floats, other: Likelihood, other_fit: Floats) -> Likelihood:
    """Choose for each trace between the gather's own event and that at the predicted time.

    Where they are on different swings, the winner is trusted no more than the odds allow.
    """
    prior = np.maximum(1 - own.trust, _OVERRULED)
    share = (1 - prior) * fit / ((1 - prior) * fit + prior * other_fit)
    same = np.abs(own.onsets() - other.onsets()) < _OTHER_SWING * own.period
    best = own.where(same | (share >= 1 / 2), other)
    return replace(
        best, trust=np.minimum(best.trust, np.where(same, 1, abs(share - 1 / 2) + 1 / 2))
    )


def _predictions(job: Job) -> tuple[Floats, Floats]:
    """A time for each trace, and its standard error."""
    predicted = predicted_times(job.survey, job.times)
    for gather in job.gathers.values():
        rows = gather.twins[0]
        reach = _SKIP * gather.period
        predicted[gather.twins] = with_neighbours(predicted[rows], job.times[rows], reach)
    left = job.times - predicted
    spread = np.full(len(left), mad_std(left[np.isfinite(left)]))
    for gather in job.gathers.values():
        rows = gather.twins[0]
        near = rows[np.argsort(job.offsets[rows])[: 2 * _NEAREST]]
        spread[near] = np.hypot(spread[near], _STEEP * predicted[near])
    return predicted, spread
