"""Warnings and notes on automatic picks: what looks wrong, and what was corrected."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from diffrefr.io.geometry_checks import follows_offset
from diffrefr.traces.picking.job import Job
from diffrefr.traces.picking.preprocessing import AUTO

_FEWEST = 8  # picks, from which a shot is judged
_FAR, _MANY = 0.25, 0.4  # shares: of its traces nearer than its earliest pick, and of such shots
_DOUBTFUL = 0.25  # periods: the error of a pick that may be on another swing
_UNLIKE = 1.8  # the ratio of periods beyond which a user's network is unreliable
_LISTED = 8  # numbers in a message
_MS = 1e3


def wrong_geometry(job: Job) -> list[str]:
    if not follows_offset(replace(job.survey, times=job.times).select(np.isfinite(job.times))):
        return [
            "The picks hardly grow with offset, so the geometry or the delay is probably "
            "wrong (see --geometry and --delay-ms)."
        ]
    # The earliest pick of a shot among its receivers lies beside it.
    misses = []
    for rows in (gather.twins[0] for gather in job.gathers.values()):
        if np.isfinite(job.times[rows]).sum() >= _FEWEST:
            offsets = job.offsets[rows]
            misses.append(np.mean(offsets < offsets[np.nanargmin(job.times[rows])]) > _FAR)
    if misses and np.mean(misses) > _MANY:
        return [
            "The earliest picks of many shots are far from the listed shot positions, so the "
            "geometry is probably wrong (see --geometry)."
        ]
    return []


def unlike_training(job: Job) -> list[str]:
    """Warn if the records' dominant period differs much from that of a user's network."""
    trained, heard = np.median([g.period for g in job.gathers.values()]), job.prepare.period
    if 1 / _UNLIKE < heard / trained < _UNLIKE:
        return []
    return [
        f"The network was trained on arrivals of {1 / trained:.0f} Hz, and these have about "
        f"{1 / heard:.0f} Hz; check its picks, or train it on these records."
    ]


def wrong_triggers(job: Job) -> list[str]:
    late, records = job.prepare.triggers, job.records.fields["record"]
    if job.prepare.options.triggers != AUTO or not late.any():
        return []
    moved = dict(zip(records[late != 0], _MS * late[late != 0], strict=True))
    listed = _listed(f"{record:.0f} ({ms:+.1f} ms)" for record, ms in moved.items())
    return [
        f"A trigger error was subtracted from the times of record {listed}. It was found by "
        "comparison with the other shots (see --triggers)."
    ]


def notes(job: Job) -> list[str]:
    """Count the automatic corrections, and the traces with no pick or a doubtful one."""
    periods, records = np.full(len(job.times), np.nan), job.records.fields["record"]
    for gather in job.gathers.values():
        periods[gather.twins] = gather.period * np.sqrt(len(gather.twins))
    humming, flipped, missed = job.prepare.humming, job.reversed_traces(), np.isnan(job.times)
    dead, doubtful = missed & np.isnan(periods), job.errors > _DOUBTFUL * periods
    numbers, counts = np.unique(records[doubtful], return_counts=True)
    worst = _listed(f"{n:.0f}" for n in numbers[np.argsort(-counts, kind="stable")])
    blows = sum(len(gather.twins) for gather in job.gathers.values() if len(gather.twins) > 1)
    counted = (
        (f"Traces with hum of {job.prepare.mains or 0:g} Hz subtracted", humming.sum(), ""),
        ("Records of repeated blows, picked on their stacks", blows, ""),
        ("Traces that look reversed", flipped.sum(), f" (channel {_channels(job, flipped)})"),
        ("Dead or auxiliary traces", dead.sum(), f" (channel {_channels(job, dead)})"),
        ("Live traces with no pick, as no arrival is clear", (missed & ~dead).sum(), ""),
        ("Picks that may be on the wrong cycle or event", doubtful.sum(), f" (record {worst})"),
    )
    return [f"{what}: {count:,}{where}." for what, count, where in counted if count]


def _channels(job: Job, traces: np.ndarray) -> str:
    return _listed(f"{n:.0f}" for n in np.unique(job.records.fields["channel"][traces]))


def _listed(words: Iterable[str]) -> str:
    words = list(words)
    more = f" and {len(words) - _LISTED} more" if len(words) > _LISTED else ""
    return ", ".join(words[:_LISTED]) + more
