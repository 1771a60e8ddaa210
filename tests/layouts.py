"""Surveys whose times come from a formula, and so need no model of this package."""

from dataclasses import replace

import numpy as np

import diffrefr as dr

NOISE = 1e-3


def delay(xy):
    return 0.02 + 0.004 * np.sin(xy[:, 0] / 300) * np.cos(xy[:, 1] / 260)


def survey_over(shots, phones, seed, depths=0.0, ids=True):
    """Every pair within 900 m: 600 m/s over 2400 m/s, with delays that vary from place to place."""
    rng = np.random.default_rng(seed)
    shot, phone = np.nonzero(np.linalg.norm(shots[:, None] - phones, axis=2) < 900)
    offset, depth = np.hypot(*(shots[shot] - phones[phone]).T), np.broadcast_to(depths, len(shots))
    head = offset / 2400 + delay(shots)[shot] + delay(phones)[phone] - depth[shot] / 620
    head += rng.normal(0, 0.3 * NOISE, len(phones))[phone]
    times = np.minimum(np.hypot(offset, depth[shot]) / 600, head) + rng.normal(0, NOISE, len(shot))
    ends = [
        np.column_stack([np.add(xy, [5e5, 6e6]), np.full(len(xy), 300.0)]) for xy in (shots, phones)
    ]
    return dr.Survey.from_arrays(
        ends[0][shot],
        ends[1][phone],
        times,
        source_depths=depth[shot],
        uphole_times=depth[shot] / 600,
        source_ids=shot + 1,
        receiver_ids=phone + 1 if ids else None,
    )


def area(seed=0, ids=True):
    """Six lines of 40 receivers, and 60 buried shots between the lines."""
    rng = np.random.default_rng(seed)
    phones = np.array([(200.0 * i, 30.0 * j) for i in range(6) for j in range(40)])
    shots = np.array([(100.0 + 200 * i, 35.0 + 100 * j) for i in range(5) for j in range(12)])
    phones, shots = (xy + rng.normal(0, 1.5, xy.shape) for xy in (phones, shots))
    return survey_over(shots, phones, seed, rng.uniform(3, 8, len(shots)).round(1), ids)


def line(seed=0):
    """An oblique line of 96 receivers, with shots between them."""
    phones, shots = 10.0 * np.arange(96), 5.0 + 40 * np.arange(24)
    return survey_over(np.outer(shots, [0.6, 0.8]), np.outer(phones, [0.6, 0.8]), seed)


def late(survey, delays):
    shifts = np.zeros(len(survey.sources))
    shifts[list(delays)] = list(delays.values())
    return replace(survey, times=survey.times + shifts[survey.source_index])
