import jax
import numpy as np
import pytest

import diffrefr as dr
from tests.earths import line_survey, noisy_line, with_times


@pytest.mark.parametrize("noise", [2e-4, 1e-3])
def test_the_pick_error_is_found_despite_cycle_skips(noise):
    _, survey = noisy_line(1, noise)
    skipped = np.arange(len(survey)) % 29 == 0
    survey = with_times(survey, survey.times + 0.02 * skipped)
    result = dr.invert(dr.Problem(survey, dr.starting_model(survey, 1)))
    assert result.problem.pick_error == pytest.approx(noise, rel=0.2)
    assert np.median((survey.times - result.times)[skipped]) == pytest.approx(0.02, abs=noise)


def test_the_chosen_weight_beats_ones_far_from_it_and_ignores_the_order_of_picks():
    truth, survey = noisy_line(2, 1e-3)

    def solve(survey, weight):
        start = dr.starting_model(survey, 1, lateral_velocities=False, time_terms=False)
        result = dr.invert(
            dr.Problem(survey, start, regularizer=dr.Smoothness(order=2, weight=weight))
        )
        points = survey.receivers.points
        error = np.std(result.model.base_elevation(points, 1) - truth.base_elevation(points, 1))
        return error, np.asarray(result.problem.terms[0].weight)

    error, weight = solve(survey, None)
    assert error < min(solve(survey, weight / 300)[0], solve(survey, weight * 300)[0])
    np.testing.assert_array_equal(
        solve(survey.select(np.arange(len(survey))[::-1]), None)[1], weight
    )


def test_the_same_call_gives_the_same_result_and_leaves_its_inputs_alone():
    _, survey = noisy_line()
    problem = dr.Problem(survey, dr.starting_model(survey, 1), fixed={"velocity": [True, False]})
    before = [np.copy(a) for a in jax.tree.leaves(problem)]
    first, second = dr.invert(problem), dr.invert(problem)
    np.testing.assert_array_equal(first.times, second.times)
    np.testing.assert_array_equal(dr.invert(first.problem).times, first.times)
    assert all(np.array_equal(a, b) for a, b in zip(before, jax.tree.leaves(problem), strict=True))
    held = np.asarray(first.model.earth.velocity == problem.start.earth.velocity)
    assert held.tolist() == [True, False]


@pytest.mark.parametrize("shape", [(41, 41), (161, 81)])
@pytest.mark.parametrize(
    ("order", "integral"), [(1, 2 * np.pi**2 / 4), (2, 4 * np.pi**4 / 4 / 100**2)]
)
def test_smoothness_is_an_integral_whatever_the_grid(shape, order, integral):
    grid = dr.MapGrid.at([0, 0], [100, 100])
    x, y = grid.nodes(shape)
    logarithm = (np.sin(np.pi * x / 100) * np.sin(np.pi * y / 100))[None]
    model = dr.LayeredModel(grid, 0 * x, np.exp(logarithm), [500, 2000])
    problem = dr.Problem(line_survey([0], [50]), model, regularizer=dr.Smoothness(order=order))
    parts = problem.terms[0].residuals(problem.space.trial(np.zeros(problem.size)))
    assert sum(np.sum(part**2) for part in parts) == pytest.approx(integral, rel=0.005)


@pytest.mark.parametrize(
    "options",
    [{"fixed": {"velocity": [True, False]}}, {"bounds": {"velocity": (None, [460, np.inf])}}],
)
def test_a_known_or_bounded_velocity_holds_everywhere_in_its_layer(options):
    _, survey = noisy_line()
    start = dr.starting_model(survey, velocities=[460, 2000])
    top, rock = dr.invert(dr.Problem(survey, start, **options)).model.earth.node_arrays()[1]
    assert (top == 460).all() and np.ptp(rock) > 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda survey, start: dr.Problem(start, survey), "a survey"),
        (lambda survey, start: dr.Problem(line_survey([0], [900]), start), "outside"),
        (lambda survey, start: dr.invert(survey), "not a Survey"),
        (lambda survey, start: dr.choose_weight(start), "dr.Problem"),
        (lambda survey, start: dr.appraise(dr.Problem(survey, start)), "a result"),
        (lambda survey, start: dr.GaussNewton(max_iterations=1e2), "whole number"),
        (lambda survey, start: dr.Adam(batch_size=82.5), "whole number"),
    ],
)
def test_arguments_of_the_wrong_kind(call, cause):
    _, survey = noisy_line()
    with pytest.raises(dr.InputError, match=cause):
        call(survey, dr.starting_model(survey, 1))


class Summed(dr.Loss):
    def __call__(self, residual):
        return (residual**2).sum() / 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"data_weights": [1, 2]}, "do not fit"),
        ({"data_weights": -1}, "zero or more"),
        ({"data_weights": 0}, "every pick"),
        ({"fixed": ["depth"]}, "no parameter 'depth'"),
        ({"model_weights": {"velocity": np.nan}}, "finite"),
        ({"regularizer": dr.Smoothness("velocity")}, "not on a grid"),
        ({"regularizer": dr.Smoothness(weight=[1, 2, 3])}, "needs one number"),
        ({"regularizer": dr.Damping(weight=-1)}, "zero or more"),
        ({"regularizer": np.sum}, "dr.Regularizer"),
        ({"loss": "huber"}, "dr.Huber"),
        ({"loss": Summed()}, "not their sum"),
        ({"fixed": {"velocity": [450, 0]}}, "True or False"),
        ({"model_weights": np.ones(3)}, "dict of model weights"),
        ({"bounds": (2, 20)}, "dict of bounds"),
        ({"regularizer": [dr.Damping()]}, "made with \\+"),
        ({"regularizer": dr.Regularizer(lambda m: m.source_terms, weight=[1, 2])}, "do not fit"),
        ({"coarse_to_fine": 1.5}, "whole number"),
        ({"pick_error": 0}, "positive"),
    ],
)
def test_bad_problems(options, cause):
    _, survey = noisy_line()
    with pytest.raises(dr.InputError, match=cause):
        dr.Problem(survey, dr.starting_model(survey, 1), **options)
