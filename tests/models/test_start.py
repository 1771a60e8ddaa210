import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import diffrefr as dr
from tests.earths import level_times, line_survey, rough_area, with_times


def level_survey(thickness, velocity, nearest=0, depth=0.0, **options):
    survey = line_survey(
        np.arange(0, 601, 40), np.arange(2, 600, 4), source_depths=depth, **options
    )
    survey = survey.select(survey.offsets > nearest)
    noise = np.random.default_rng(0).normal(0, 5e-4, len(survey))
    return with_times(
        survey, np.maximum(level_times(survey.offsets, thickness, velocity, depth) + noise, 1e-4)
    )


@pytest.mark.parametrize(
    ("thickness", "velocity"),
    [
        ([10], [450, 2200]),
        ([40], [1200, 1800]),
        ([6, 25], [400, 1400, 3200]),
        ([4, 14, 40], [350, 900, 1900, 4000]),
    ],
)
def test_level_layers_come_back_from_the_picks_alone(thickness, velocity):
    earth = dr.starting_model(level_survey(thickness, velocity)).earth
    np.testing.assert_allclose(earth.velocity, velocity, rtol=0.05)
    np.testing.assert_allclose(earth.thickness.mean(axis=1), thickness, rtol=0.1)


def test_upholes_give_the_top_velocity_where_no_direct_wave_is_picked():
    survey = level_survey([12], [500, 2200], nearest=60, depth=5.0, uphole_times=5 / 500)
    earth = dr.starting_model(survey).earth
    np.testing.assert_allclose(earth.velocity, [500, 2200], rtol=0.02)
    np.testing.assert_allclose(earth.thickness, 12, rtol=0.05)


def test_more_refractors_than_the_picks_show():
    earth = dr.starting_model(level_survey([10], [450, 2200]), refractors=4).earth
    assert earth.refractors == 4
    assert (np.diff(earth.velocity) > 0).all() and (earth.thickness > 0).all()


@settings(max_examples=6)
@given(st.floats(-180, 180), st.floats(0, 9e6), st.randoms())
def test_the_start_moves_and_turns_with_the_survey(angle, north, random):
    def start_times(order, **place):
        sources, receivers = rough_area(5, **place)[1]
        picks = np.asarray(
            dr.traveltimes(rough_area(5)[0], dr.Survey.from_arrays(*rough_area(5)[1]))
        )
        survey = dr.Survey.from_arrays(sources[order], receivers[order], picks[order])
        return np.asarray(dr.traveltimes(dr.starting_model(survey, 2), survey))

    order = random.sample(range(150), 150)
    moved = start_times(order, corner=(5e5, north), angle=angle)
    np.testing.assert_allclose(moved, start_times(np.arange(150))[order], atol=2e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"velocities": [2000, 500]}, "increase downward"),
        ({"velocities": [500]}, "at least two"),
        ({"velocities": [0.5, 2]}, "m/s"),
        ({"velocities": [500, np.nan]}, "m/s"),
        ({"velocities": [500, 2000], "refractors": 2}, "need 3 velocities"),
        ({"refractors": 0}, "from 1"),
        ({"node_spacing": 1e-9}, "memory"),
        ({"node_spacing": -1}, "positive"),
    ],
)
def test_bad_requests(options, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.starting_model(level_survey([10], [450, 2200]), **options)


def test_picks_that_slow_down_with_offset_or_are_too_few():
    survey = level_survey([10], [450, 2200])
    with pytest.raises(dr.InputError, match="no refractor"):
        dr.starting_model(with_times(survey, survey.offsets**1.3 / 2000))
    with pytest.raises(dr.InputError, match="too few picks"):
        dr.starting_model(survey.select(np.arange(6)))
