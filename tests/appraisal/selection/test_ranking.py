"""The terms of the flexible prior, and the weights of ranked candidates, in plain cases."""

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.appraisal.selection.evidence import Fitted
from diffrefr.appraisal.selection.family import Candidate, probabilities, ranked, why
from diffrefr.appraisal.selection.priors import LevelMeans, Twist
from diffrefr.inversion.arrays import joined
from tests.earths import line_survey, with_times

SIDEWAYS, DOWN = np.linspace(-1, 1, 5)[:, None], np.arange(4.0)
LINE = dr.MapGrid.at([0, 0], [40])


def cost(term, start, change):
    """Of a change in the logarithm of the term's parameter."""
    survey = with_times(line_survey([0], [20, 40]), np.array([0.04, 0.07]))
    problem = dr.Problem(survey, start, regularizer=term, pick_error=1.0)
    changes = {n: (n == term.name) * np.ones(w.shape) for n, w in problem.space.weights.items()}
    trial = problem.space.trial(joined(changes | {term.name: changes[term.name] * change}))
    return float(sum(np.sum(np.square(part)) for part in problem.terms[0].residuals(trial))) / 2


def test_twist_costs_only_a_lateral_change_that_differs_among_rows():
    start = dr.GridModel(LINE, np.zeros(5), 5 * DOWN, 500 + 100 * DOWN)
    term = Twist("velocity", weight=1.0)
    assert cost(term, start, SIDEWAYS**2 + DOWN**2) == pytest.approx(0, abs=1e-9)
    assert cost(term, start, SIDEWAYS * DOWN) == pytest.approx(0.5 * 12 * 0.5**2 / 20, rel=1e-5)


@pytest.mark.filterwarnings("ignore:no term restrains")
def test_level_means_cost_only_what_a_whole_row_shares():
    arrays = np.ones((1, 5)), [500, 2000], np.full((2, 2), 0.1), np.ones((2, 5, 4))
    start = dr.InterfaceModel(LINE, np.zeros(5), *arrays, 10.0)
    term = LevelMeans("variation", weight=1.0)
    assert cost(term, start, SIDEWAYS * DOWN) == pytest.approx(0, abs=1e-9)
    assert cost(term, start, SIDEWAYS + 0.1) == pytest.approx(0.5 * 8 * 0.1**2, rel=1e-5)


def candidate(name, evidence, extras):
    return Candidate(name, "interfaces", 1, Fitted(None, evidence), extras)


def test_a_near_tie_goes_to_the_simpler_model_and_a_second_start_adds_no_weight():
    simple, rich = candidate("two", 100.0, 0), candidate("three", 102.5, 1.5)
    assert ranked([rich, simple]) == [simple, rich]
    assert "higher by 2.5" in why([simple, rich]) and "must gain 7.5" in why([simple, rich])
    odds = np.exp(-1)
    np.testing.assert_allclose(probabilities([simple, rich]), np.array([1, odds]) / (1 + odds))
    twice = probabilities([simple, rich, rich, candidate("hopeless", -1e6, 0)])
    np.testing.assert_allclose(twice, np.array([1, odds / 2, odds / 2, 0]) / (1 + odds))
