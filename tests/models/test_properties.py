from dataclasses import replace

import equinox as eqx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from tests.earths import line_model, line_survey, rough_area

pytestmark = pytest.mark.usefixtures("float64")
seeds = st.integers(0, 2**31)


def times(model, sources, receivers):
    return np.asarray(dr.traveltimes(model, dr.Survey.from_arrays(sources, receivers)))


@pytest.mark.parametrize("tracer", ["snell", "quadratic", "delay-time"])
@given(seed=seeds)
def test_reciprocity(tracer, seed):
    model, ends = rough_area(seed, tracer=tracer)
    np.testing.assert_allclose(times(model, *ends), times(model, *ends[::-1]), atol=1e-11)


@given(seeds, st.floats(-9e5, 9e5), st.floats(0, 9e6), st.floats(-180, 180))
def test_moving_and_turning_change_nothing(seed, x, y, angle):
    (model, ends), (moved, moved_ends) = rough_area(seed), rough_area(seed, (x, y), angle)
    np.testing.assert_allclose(times(moved, *moved_ends), times(model, *ends), atol=1e-9)


@given(seeds, st.permutations(range(150)))
def test_reordering_changes_nothing(seed, order):
    model, (sources, receivers) = rough_area(seed)
    reordered = times(model, sources[order], receivers[order])
    np.testing.assert_allclose(reordered, times(model, sources, receivers)[order], atol=1e-12)


@given(seeds)
def test_no_arrival_beats_a_straight_line_at_the_highest_velocity(seed):
    model, (sources, receivers) = rough_area(seed)
    fastest = model.node_arrays()[1].max() * 1.01
    assert (
        times(model, sources, receivers) > np.linalg.norm(sources - receivers, axis=1) / fastest
    ).all()


def test_time_terms_follow_positions_into_another_survey():
    earth = line_model(np.linspace(-10, 110, 13), 0.0, [5], [500, 2000])
    model = dr.TimeTerms.around(earth, line_survey([0, 100], [20, 40]))
    model = model.with_values(
        {"source_terms": np.array([1.0, 2]), "receiver_terms": np.array([10.0, 20])}
    )
    for shots, phones, delays in (
        ([100, 50, 0], [40, 30], [22, 2, 20, 0, 21, 1]),
        ([100, 0], [40, 20], [22, 12, 21, 11]),
    ):
        other = line_survey(shots, phones)
        np.testing.assert_allclose(
            dr.traveltimes(model, other) - dr.traveltimes(earth, other), delays, atol=1e-12
        )


def test_two_shots_at_one_place_keep_their_own_terms():
    earth = line_model(np.linspace(-10, 110, 13), 0.0, [5], [500, 2000])
    survey = dr.Survey.from_arrays([0, 0, 0], [[50, 0, 0]] * 2, source_ids=["a", "b"])
    model = eqx.tree_at(
        lambda m: m.source_terms, dr.TimeTerms.around(earth, survey), np.array([0.0, 1])
    )
    assert np.diff(dr.traveltimes(model, survey)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"thickness": -np.ones((1, 13))}, "zero or more"),
        ({"thickness": np.ones((2, 13))}, "shape"),
        ({"velocity": [500, np.nan]}, "positive"),
        ({"variation": np.ones((2, 1))}, "variation"),
        ({"tracer": "bend"}, "unknown tracer"),
    ],
)
def test_impossible_models_are_refused(change, cause):
    with pytest.raises(dr.InputError, match=cause):
        replace(line_model(np.linspace(-10, 110, 13), 0.0, [5], [500, 2000]), **change)
