"""What counts as rock, and contours that do not leap."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.models.sampling import SampledModel, refractors, stacked
from diffrefr.statics.depths import depths_beneath, rock_in, same_rock
from tests.earths import line_model

X = np.linspace(0, 100, 3)


def sampled(velocities):
    tops, speeds = np.outer([0, -3, -10, -20], [1, 1, 1.0]), np.outer(velocities, [1, 1, 1.0])
    volume = stacked(tops, speeds, np.ones((3, 3), bool))
    return SampledModel(
        X, 0 * X, tops[:3], speeds, np.ones((2, 3)), None, volume, 50.0, refractors(2), {}
    )


@pytest.mark.parametrize(
    ("velocities", "expected"),
    [
        ([400, 1500, 3500], [10, 3]),  # a water table over rock
        ([400, 3000, 3600], [3]),  # weathered rock over fresh
        ([400, 2500, 900], [3]),  # a hard crust
        ([900, 1000, 1100], [10]),  # no sharp boundary: the contour of 1100 m/s
    ],
)
def test_the_rule_for_rock(velocities, expected):
    rock, model = rock_in(sampled(velocities), None), line_model(X, 0, [3, 7], velocities)
    found = depths_beneath(dr.Points.at(50, 0, 0), rock.horizon, rock.velocity, model)
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-5)
    assert ("no sharp boundary" in rock.rule) == (velocities[0] == 900)


@pytest.mark.parametrize("velocities", [[200, 300, 800], [500, 550, 600], [400, 1500, 3500]])
def test_the_rule_says_when_its_rock_is_as_slow_as_soil(velocities):
    assert ("as slow as soil" in rock_in(sampled(velocities), None).rule) == (velocities[2] < 1000)


@pytest.mark.parametrize(
    ("chosen", "other", "expected"),
    [
        ([300, 1500, 1600], [300, 1550, 2500], 3),  # which by its own rule has rock at 10 m
        ([600, 2800, 2900], [600, 1800, 2800], 10),  # a hidden layer
        ([1000, 1400, 1450], [1000, 1100, 1400], 10),  # nearer to the cover than to the rock
    ],
)
def test_a_runner_up_is_asked_for_the_same_rock(chosen, other, expected):
    rock = same_rock(rock_in(sampled(chosen), None), sampled(chosen), sampled(other))
    model = line_model(X, 0, [3, 7], other)
    found = depths_beneath(dr.Points.at(50, 0, 0), rock.horizon, rock.velocity, model)
    assert found[0, 0] == pytest.approx(expected, abs=1e-5)


@given(st.floats(500, 4000), st.integers(2, 12))
def test_a_lens_moves_a_grids_contour_by_no_more_than_its_own_thickness(fast, row):
    depths = np.arange(21.0)
    velocity = np.where(depths == row, fast, 400 + 100 * depths)
    model = dr.GridModel(dr.MapGrid.at([0, 0], [100]), np.zeros(3), depths, velocity)
    depth = -model.contour_elevation(dr.Points.at(50, 0, 0), 2000.0)[0]
    assert 14 <= depth <= 16 + 1e-4 and (fast >= 2000 or depth == pytest.approx(16, abs=1e-4))
