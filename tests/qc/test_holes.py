"""Stations down holes and in water. The times are scikit-fmm's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import skfmm
from scipy.interpolate import RegularGridInterpolator

import diffrefr as dr
from diffrefr.report.pages.qc_page import render
from diffrefr.results.qc import result_files
from tests.layouts import late

pytestmark = pytest.mark.filterwarnings("error")

NOISE, CELL = 3e-4, 0.25
X, Z = np.arange(-6, 76, CELL), np.arange(0, 36, CELL)


def land(x, z):
    return np.select([z < 4 + 0.02 * x, z < 13, (z > 20) & (z < 22.5)], [450, 1500, 1900], 3200.0)


def bed(x):
    return 4 + 5 * np.sin(x / 24) ** 2


def lake(x, z):
    return np.select([z < bed(x), z < 14 + 0.05 * x], [1480, 1700], 3800.0)


@cache
def field(ground, x, z):
    apart, velocity = np.hypot(X[:, None] - x, Z - z), ground(X[:, None], Z)
    start = 2 * CELL
    near = velocity[apart < start].mean()
    marched = skfmm.travel_time(apart - start, velocity, CELL) + start / near
    return RegularGridInterpolator((X, Z), np.where(apart < start, apart / near, marched))


def every(shots, phones):
    return [(*shot, *phone) for shot in shots for phone in phones if shot != phone]


def hole(x, step=1.0, lean=0.0):
    return [(x + lean * z, z) for z in np.arange(step, 30.1, step)]


def surface(x):
    return [(float(at), 0.0) for at in x]


PHONES, SHOTS = surface(range(0, 72, 3)), surface(range(0, 72, 6))
LAYOUTS = {
    "downhole": every(surface([28]), hole(30)),
    "zero offset": every(surface([30]), hole(30)),
    "walkaway": every(surface([30, 36, 48, 66]), hole(30, 2.0)),
    "leaning": every(surface([24, 42]), hole(30, lean=0.3)),
    "uphole": every(hole(30, 2.0), surface([30, 33, 36, 42])),
    "crosshole": every(hole(30, 2.0), hole(42) + hole(48, 2.0)),
    "level by level": [(*a, *b) for a, b in zip(hole(30), hole(34), strict=True)],
    "spread and downhole": every(SHOTS, PHONES + hole(30, 2.0)),
    "spread and uphole": every(SHOTS + hole(30, 2.0), PHONES),
}


def survey_of(rows, seed=0, ground=land):
    shot_x, shot_z, x, z = np.transpose(rows)
    times = np.array([field(ground, *row[:2])(row[2:]).item() for row in rows])
    # In water, the elevation is the bed's, and a station above it has a negative depth.
    beds = [bed(at) * (ground is lake) for at in (shot_x, x)]
    return dr.Survey.from_arrays(
        np.column_stack([shot_x, 0 * x, 50 - beds[0]]),
        np.column_stack([x, 0 * x, 50 - beds[1]]),
        times + np.random.default_rng(seed).normal(0, NOISE, len(x)),
        source_depths=shot_z - beds[0],
        receiver_depths=z - beds[1],
    )


def on_a_lake(seed=0, first=0.0):
    hydrophones = [(x, bed(x)) for x in np.arange(0.0, 72, 3)]
    return survey_of(every(surface(np.arange(first, 72, 6)), hydrophones), seed, lake)


def assert_sound(survey):
    check = dr.check_picks(survey)
    assert set(check.counts) <= {"odd picks"}
    np.testing.assert_array_equal(check.cleaned.times, survey.times)
    assert 1 / 1.5 < check.pick_error / NOISE < 1.5


@pytest.mark.parametrize("layout", LAYOUTS)
def test_sound_holes_are_left_alone_and_give_their_noise(layout):
    assert_sound(survey_of(LAYOUTS[layout]))


@pytest.mark.parametrize("first", [0.0, 1.5])
def test_shots_on_a_lake_are_left_alone(first):
    assert_sound(on_a_lake(first=first))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("depth", [8, 18, 30])
def test_a_gross_outlier_down_a_hole_is_removed_and_no_other_pick(layout, depth):
    sound = survey_of(LAYOUTS[layout], seed=depth)
    deeper = np.max(np.array(LAYOUTS[layout])[:, 1::2], axis=1)
    wrong = np.arange(len(sound)) == np.flatnonzero(deeper == depth)[-1]
    check = dr.check_picks(replace(sound, times=sound.times + 0.018 * wrong))
    np.testing.assert_array_equal(check.picks.outlier, wrong)
    assert check.findings.query("kind == 'outlier'").value.item() == pytest.approx(18, abs=3)


def test_a_mistimed_shot_on_a_lake_is_mended():
    sound = on_a_lake()
    check = dr.check_picks(late(sound, {4: 0.006}))
    np.testing.assert_allclose(check.cleaned.times, sound.times, atol=7e-4)


def test_a_mistimed_shot_of_the_spread_is_mended_down_the_hole_too():
    sound = survey_of(every(hole(48, 6.0) + SHOTS, hole(30, 2.0) + PHONES))
    check = dr.check_picks(late(sound, {9: 0.007}))
    assert check.findings.query("action != 'kept'").source_id.tolist() == ["10"]
    np.testing.assert_allclose(check.cleaned.times, sound.times, atol=7e-4)
    assert not set(check.reciprocal.source_id) & set(sound.sources.ids[:5])


@pytest.mark.parametrize("layout", ["zero offset", "level by level", "spread and downhole"])
def test_the_page_and_the_files_are_written(layout):
    survey = survey_of(LAYOUTS[layout])
    check = dr.check_picks(survey)
    assert result_files(check)["decomposition.csv"].count(b"\n") == len(survey) + 1
    assert f"{1e3 * check.pick_error:g} ms".encode() in render(check, "holes")
