"""Picking the first breaks of whole records."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from diffrefr.errors import InputError, needs_values, require
from diffrefr.io.export import native_table
from diffrefr.io.records.records import Records
from diffrefr.survey import Floats, Indices, Survey
from diffrefr.traces.picking import across_shots, classical, clusters, findings, waveforms
from diffrefr.traces.picking.consistent import filled_times
from diffrefr.traces.picking.job import Job, Progress, bridged
from diffrefr.traces.picking.likelihood import Likelihood
from diffrefr.traces.picking.panel import Panel
from diffrefr.traces.picking.preprocessing import AUTO, Preprocessing
from diffrefr.traces.picking.search import first_event
from diffrefr.traces.picking.spreading import FEWEST_SEEDS, spread

METHODS = ("auto", "aic", "snr", "spread", "guided", "unet")
PHASES = {"onset": 0.0, "peak": 1.0, "trough": -1.0}
TRIGGER_COLUMN = "trigger_ms"
_FEWEST_SAMPLES = 32
_REACH = 0.6  # periods from a guide
_STEP, _UNEVEN = 0.3, 0.1  # periods between neighbours, and the share of traces with such a step
_MS = 1e3

Picker = Callable[[Panel], tuple[Panel, classical.Onsets]]


@dataclass(frozen=True, eq=False, repr=False)
class FirstBreaks:
    """The picks of some records. :func:`pick_first_breaks` describes the public attributes."""

    records: Records
    times: Floats
    errors: Floats
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    triggers: Floats | None = None

    def __repr__(self) -> str:
        return f"<FirstBreaks: {np.isfinite(self.times).sum()} of {len(self.times)} traces>"

    @cached_property
    def survey(self) -> Survey:
        """The picks that can be inverted: those with an offset and a positive time."""
        whole = replace(self.records.survey, times=self.times, errors=self.errors)
        return whole.select((self.times > 0) & (whole.distances > 0)).compacted()

    @property
    def table(self) -> pd.DataFrame:
        """The native table of every pick, with its ``record``, ``channel`` and any trigger."""
        whole, picked = self.records.survey, np.isfinite(self.times)
        table = native_table(replace(whole, times=self.times, errors=self.errors).select(picked))
        more = {k: self.records.fields[k][picked].astype(int) for k in ("record", "channel")}
        if self.triggers is not None and self.triggers.any():
            more[TRIGGER_COLUMN] = _MS * self.triggers[picked]
        return table.assign(**more)


@needs_values
def pick_first_breaks(
    records: Records,
    method: str = "auto",
    *,
    guide: Floats | None = None,
    network: Picker | None = None,
    edit: str | None = None,
    phase: str = "onset",
    progress: Progress | None = None,
    preprocessing: Preprocessing | None = None,
) -> FirstBreaks:
    """Pick a first-break time, with its standard error, on each trace that shows an arrival.

    Every window is scaled to the dominant period of the first arrivals, which is measured from the
    records, so nothing needs tuning. :doc:`/guides/picking` describes the methods and their limits.

    Parameters
    ----------
    records : Records
        The shot records, from `read_records`.
    method : {"auto", "guided", "spread", "unet", "aic", "snr"}, optional
        The picking method.

        - ``"auto"``, the default, finds the first event and its onset with two small networks that
          come with the package, and then compares each pick with the other shots.
        - ``"guided"`` picks the onset within 0.6 periods of the times in `guide`.
        - ``"spread"`` starts from seed shots, and picks the others by reciprocity and
          cross-correlation.
        - ``"unet"`` uses a `network` that was trained on your own picks.
        - ``"aic"`` and ``"snr"`` pick each trace alone, by Akaike's information criterion or by the
          rise in power.
    guide : array_like, shape (n_traces,), optional
        A time in s, or NaN, for each trace. ``"guided"`` requires it, for example as
        ``dr.traveltimes(model, records.survey)``. For ``"spread"`` it holds the seed picks, and by
        default that method picks a tenth of the shots as its seeds.
    network : LearnedPicker, optional
        The picker for the method ``"unet"``, from `train_picker` or `load_picker`.
    edit : {"dbscan", "k-means", "gaussian-mixture"}, optional
        Remove stray picks by clustering the picks of each gather with this algorithm. It needs the
        extra ``diffrefr[cluster]``. Default: no picks are removed.
    phase : {"onset", "peak", "trough"}, optional
        Pick the onset (the default), or the first peak or trough after it.
    progress : callable, optional
        Called as ``progress(done, total)`` after each gather.
    preprocessing : Preprocessing, optional
        Filters, mutes, bad channels, stacking of repeated blows and trigger corrections. Default:
        ``Preprocessing()``.

    Returns
    -------
    FirstBreaks
        An object with these attributes:

        - ``times``, ``errors`` (numpy.ndarray): the pick and its standard error for each trace, in
          s. They are NaN for a trace with no pick.
        - ``triggers`` (numpy.ndarray): the trigger error that was subtracted from each trace's
          time, in s.
        - ``survey`` (Survey): the picks that can be inverted, which are those with a positive time
          and a receiver away from the shot.
        - ``table`` (pandas.DataFrame): every pick in the native table format, with its ``record``
          and ``channel``, and ``trigger_ms`` if any trigger was corrected.
        - ``warnings`` (tuple of str): what looks wrong, such as the geometry.
        - ``notes`` (tuple of str): what was done to the records, and how many traces have no pick
          or a doubtful one.

    Raises
    ------
    InputError
        If no trace shows an arrival, or the traces have fewer than 32 samples.

    See Also
    --------
    PickEditor : Correct the picks in a window.
    pick_blended : Pick records in which shots overlap.

    Examples
    --------
    >>> import diffrefr as dr
    >>> earth = dr.LayeredModel(dr.MapGrid.at([-10, 0], [260]), [0, 0], [[10, 10]], [600, 2200])
    >>> ends = [([s, 0, 0], [r, 0, 0]) for s in range(5, 240, 20) for r in range(0, 240, 10)]
    >>> survey = dr.Survey.from_arrays(*zip(*ends))
    >>> dr.synthetic_records(earth, survey, "line.sgy", datum=0, replacement_velocity=2200)
    >>> breaks = dr.pick_first_breaks(dr.read_records("line.sgy"))
    >>> len(breaks.survey)
    288
    >>> error = abs(breaks.times - dr.traveltimes(earth, survey))
    >>> bool(error.mean() < 0.002)  # within one sample of the true times
    True
    """
    require(records, Records, "records, as from dr.read_records,")
    options = Preprocessing() if preprocessing is None else preprocessing
    require(options, Preprocessing, "preprocessing, as from dr.Preprocessing,")
    _check_choices(method, phase, edit, network)
    guide = _checked_guide(guide, method, records.traces)
    if min(file.samples for file in records.files) < _FEWEST_SAMPLES:
        raise InputError(f"picking needs traces of at least {_FEWEST_SAMPLES} samples")

    job = Job(records, options, progress, passes=1 + (phase != "onset"))
    if method == "spread":
        spread(job, guide, lambda numbers: _by_likelihood(job, None, numbers))
    elif method in ("auto", "guided"):
        _by_likelihood(job, None if guide is None else filled_times(job.survey, guide))
    else:
        picker = network or {"aic": classical.by_aic, "snr": classical.by_energy}[method]
        for number, (panel, _, twins) in job.each():
            panel, onsets = picker(panel)
            job.keep(number, twins, panel, onsets.in_seconds(panel))
    if not np.isfinite(job.times).any():
        raise InputError(f"no trace of {records.name} shows an arrival")
    if method == "auto" and options.triggers == AUTO and across_shots.can_predict(job):
        across_shots.correct_triggers(job)
    warnings = findings.wrong_geometry(job)
    if method == "auto" and not warnings and across_shots.can_predict(job):
        across_shots.reconcile(job)
    if method == "unet":
        warnings += findings.unlike_training(job)
    if edit is not None:
        _remove_strays(job, edit)
    if phase != "onset":
        _move_to_extremum(job, PHASES[phase])
    job.errors[np.isnan(job.times)] = np.nan
    warnings += findings.wrong_triggers(job)
    notes = findings.notes(job)
    return FirstBreaks(
        records, job.times, job.errors, (*warnings,), (*notes,), job.prepare.triggers
    )


def likelihood_of(panel: Panel, guide: Floats | None = None) -> tuple[Panel, Likelihood]:
    """Find the onsets of one gather: of its first event, or near a ``guide`` in s.

    The panel comes back with the period of those arrivals.
    """
    if guide is not None:
        return panel, Likelihood.near(panel, panel.samples(guide), 1.0).within(guide, _REACH)
    panel, event = first_event(panel)
    found = Likelihood.near(panel, event.at, event.trust)
    onsets = panel.samples(found.onsets())
    # The network leans on neighbouring traces, so it looks again where the window was not flat.
    lags = waveforms.lone_statics(panel, onsets)
    steps = np.abs(np.diff(onsets - event.at)) / panel.period
    if np.sum(steps > _STEP) > _UNEVEN * len(steps):
        return panel, Likelihood.near(panel, onsets + lags, event.trust)
    if lags.any():
        found = found.where(lags == 0, Likelihood.near(panel, onsets + lags, event.trust))
    return panel, found


def _by_likelihood(job: Job, guide: Floats | None, numbers: Indices | None = None) -> None:
    for number, (panel, rows, twins) in job.each(numbers):
        job.keep(number, twins, *likelihood_of(panel, None if guide is None else guide[rows]))


def _remove_strays(job: Job, method: str) -> None:
    for gather in job.gathers.values():
        twins = gather.twins[:, np.isfinite(job.times[gather.twins[0]])]
        astray = clusters.strays(method, job.times[twins[0]], job.offsets[twins[0]], gather.period)
        job.times[twins[:, astray]] = np.nan


def _move_to_extremum(job: Job, sign: float) -> None:
    signs = np.where(job.reversed_traces(), -sign, sign)
    for _, (panel, rows, twins) in job.each():
        if np.isfinite(times := job.times[rows]).any():
            at, doubt = waveforms.first_extremum(panel, panel.samples(bridged(times)), signs[rows])
            job.times[twins] = panel.seconds(at) + 0 * times
            job.errors[twins] = np.hypot(job.errors[twins], panel.interval * doubt)


def _check_choices(method: str, phase: str, edit: str | None, network: Picker | None) -> None:
    for kind, name, known in (
        ("method", method, METHODS),
        ("phase", phase, PHASES),
        ("edit", edit, clusters.METHODS),
    ):
        if name not in known and (kind, name) != ("edit", None):
            raise InputError(f"unknown {kind} '{name}'; choose from {', '.join(known)}")
    if not (callable(network) if method == "unet" else network is None):
        raise InputError("the method unet needs a trained network, and no other method takes one")


def _checked_guide(guide: Floats | None, method: str, traces: int) -> Floats | None:
    if guide is None:
        if method == "guided":
            raise InputError("guided picking needs times to pick around: give a model or picks")
        return None
    guide = np.asarray(guide, np.float64)
    if method not in ("spread", "guided"):
        raise InputError(f"the method {method} takes no guide; use spread or guided")
    if guide.shape != (traces,) or np.isfinite(guide).sum() < FEWEST_SEEDS:
        raise InputError(
            f"the guide needs a time or NaN for each of {traces} traces, with at least six times "
            "that are not NaN"
        )
    return guide
