"""Models and surveys for tests, and closed forms that share no code with the package."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import diffrefr as dr


def level_times(offset, thickness, velocity, depth=0.0):
    """First arrivals over level layers, from a shot at a depth inside the top one."""
    h, v = np.asarray(thickness, float), np.asarray(velocity, float)
    times = np.hypot(offset, depth) / v[0]
    for n in range(1, len(v)):
        if v[n] > v[:n].max():
            crossed = 2 * h[:n] - depth * (np.arange(n) == 0)
            head = offset / v[n] + np.sum(crossed * np.sqrt(v[:n] ** -2 - v[n] ** -2))
            critical = np.sum(crossed * np.tan(np.arcsin(v[:n] / v[n])))
            times = np.where(offset >= critical, np.minimum(times, head), times)
    return times


def on_line(x, z=0.0):
    return np.column_stack(np.broadcast_arrays(x, 0.0, z)).astype(float)


def line_survey(shots, phones, surface=np.zeros_like, **options):
    """Every shot into every geophone that stands elsewhere."""
    s, r = (a.ravel().astype(float) for a in np.meshgrid(shots, phones, indexing="ij"))
    s, r = s[s != r], r[s != r]
    return dr.Survey.from_arrays(on_line(s, surface(s)), on_line(r, surface(r)), **options)


def line_model(x, surface, thickness, velocity, **options):
    thickness = np.array([h + 0 * x for h in thickness])
    grid = dr.MapGrid.at([x[0], 0], [np.ptp(x)])
    return dr.LayeredModel(grid, surface + 0 * x, thickness, velocity, **options)


def rough_area(seed, corner=(0.0, 0.0), angle=0.0, **options):
    """Three undulating layers with varying velocities on 400 x 300 m, and 150 picks over them.

    Returns the model, and the arguments of its survey. The same seed gives the same earth,
    wherever it is placed and however it is turned.
    """
    rng = np.random.default_rng(seed)
    grid = dr.MapGrid.at(corner, [400, 300], angle)
    surface = 100 + rng.uniform(-3, 3, (11, 9))
    thickness = np.array([8, 20])[:, None, None] * rng.uniform(0.7, 1.3, (2, 11, 9))
    variation = rng.uniform(0.93, 1.07, (3, 4, 3))
    model = dr.LayeredModel(
        grid, surface, thickness, [500, 1400, 2800], variation, path_samples=5, **options
    )

    ground = RegularGridInterpolator((np.linspace(0, 400, 11), np.linspace(0, 300, 9)), surface)
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    source = rng.uniform([40, 40], [360, 260], (150, 2))
    receiver = source + rng.uniform(0, 1, (150, 1)) ** 2 * (
        rng.uniform([40, 40], [360, 260], (150, 2)) - source
    )
    ends = [
        np.column_stack([corner + p @ [[cos, sin], [-sin, cos]], ground(p)])
        for p in (source, receiver)
    ]
    return model, ends


def noisy_line(seed=0, noise=3e-4):
    """A refractor that undulates about 8 m beneath a level line, and noisy picks through it."""
    x = np.linspace(-10, 130, 29)
    truth = line_model(x, 50.0, [8 + 1.5 * np.sin(x / 18)], [500, 2000])
    survey = line_survey(np.arange(0, 121, 12), np.arange(0, 121, 4), lambda x: 50 + 0 * x)
    times = np.asarray(dr.traveltimes(truth, survey), float)
    return truth, with_times(
        survey, times + np.random.default_rng(seed).normal(0, noise, len(times))
    )


def with_times(survey, times):
    return replace(survey, times=np.asarray(times, float))
