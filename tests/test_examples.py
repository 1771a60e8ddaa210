"""The example earths, against fast marching and against models whose errors are known."""

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.examples.lines import drawn
from experiments.earths.lines import first_arrivals

pytestmark = pytest.mark.usefixtures("optimized")


@pytest.mark.parametrize("seed", [1, 8])
def test_the_picks_are_those_of_fast_marching_and_repeat(seed):
    ours, theirs = dr.examples.line(seed), drawn(seed, None, first_arrivals)
    assert ours.kind == dr.examples.KINDS[seed] and len(ours.survey) == 13 * 48
    assert np.mean(np.abs(ours.survey.times / theirs.survey.times - 1)) < 0.01
    assert ours.reach == pytest.approx(theirs.reach, rel=0.15)
    np.testing.assert_array_equal(dr.examples.line(seed).survey.times, ours.survey.times)


def test_a_model_scores_what_it_is_off_by():
    line = dr.examples.line(0, "soil")
    x = np.linspace(line.x[0], line.x[-1], len(line.x))
    ground = np.interp(x, line.survey.receivers.xy[:, 0], line.survey.receivers.elevation)
    grid, depths = dr.MapGrid.at([x[0], 0], [np.ptp(x)]), np.linspace(0, line.reach, 601)
    true = line.velocity_at(dr.Points.at(x[:, None], 0, ground[:, None] - depths)).reshape(-1, 601)
    score = line.score(dr.GridModel(grid, ground, depths, np.exp(0.05) * true))
    assert score["velocity_error_percent"] == pytest.approx(5, abs=0.2)
    deeper = dr.LayeredModel(grid, ground, [1.1 * line.rock_depth(x)], [400, 4000])
    assert line.score(deeper)["rock_error_percent"] == pytest.approx(10, rel=0.05)


@pytest.mark.parametrize(
    ("given", "cause"), [((-1,), "whole number"), ((0, "moon"), "soil, channel")]
)
def test_a_line_that_does_not_exist_is_refused(given, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.examples.line(*given)
