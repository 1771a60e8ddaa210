"""Spread picks from a few seed shots to all the others (Morozov and Jhajhria, 2008)."""

from collections.abc import Callable

import numpy as np

from diffrefr.errors import InputError
from diffrefr.survey import Floats, Indices
from diffrefr.traces.picking import waveforms
from diffrefr.traces.picking.classical import judged
from diffrefr.traces.picking.consistent import next_shots, predicted_times
from diffrefr.traces.picking.job import Job, bridged
from diffrefr.traces.picking.likelihood import CONVENTION

FEWEST_SEEDS = 6  # picks
_SHARE, _FEWEST_SHOTS = 0.1, 3  # of the shots that are seeds, if the user gives none


def spread(job: Job, seeds: Floats | None, pick: Callable[[Indices], None]) -> None:
    """From the seeds outward, pick each shot by correlation with the waveform of the nearest that
    is done, around the times that those predict. Without ``seeds``, ``pick`` makes some."""
    survey, count = job.survey, len(job.records)
    shot_of = survey.source_index[[job.records.rows(n)[0] for n in range(count)]]
    if seeds is None:
        chosen = np.linspace(0, count - 1, max(round(_SHARE * count), _FEWEST_SHOTS))
        pick(np.unique(chosen.round().astype(int)))
    else:
        job.times = seeds.copy()
    if np.isfinite(job.times).sum() < FEWEST_SEEDS:
        raise InputError("the seed shots show too few arrivals to spread from")
    xy, period = survey.sources.xy, np.nan
    done = np.bincount(survey.source_index, np.isfinite(job.times), len(xy)) > 0
    pilots: dict[int, Floats] = {}
    job.gathers.clear()
    for number, (panel, rows, twins) in job.each(np.flatnonzero(done[shot_of])):
        if (picked := np.isfinite(times := job.times[rows])).any():
            at = panel.samples(bridged(times))
            if not pilots:  # one period for all, so that waveforms pass from shot to shot
                period = panel.tuned(at).period * panel.interval
            panel = panel.with_period(period / panel.interval)
            errors = np.minimum(panel.interval * judged(panel, at).error, period / 2)
            job.keep(number, twins, panel, (times, errors))
            pilots[shot_of[number]] = waveforms.wavelets(panel, at)[picked].mean(axis=0)
    while pilots and not done.all():
        shots, known = next_shots(survey, done), list(pilots)
        guide = predicted_times(survey, job.times)
        for number, (panel, rows, twins) in job.each(np.flatnonzero(np.isin(shot_of, shots))):
            nearest = known[np.hypot(*(xy[known] - xy[shot_of[number]]).T).argmin()]
            panel = panel.with_period(period / panel.interval)
            at = waveforms.correlated(panel, panel.samples(guide[rows]), pilots[nearest])
            job.keep(number, twins, panel, judged(panel, at).in_seconds(panel))
            pilots[shot_of[number]] = pilots[nearest]
        done[shots] = True
    if seeds is None:  # every pick shares the automatic seeds' choice of where an arrival begins
        job.errors = np.hypot(job.errors, CONVENTION * period)
