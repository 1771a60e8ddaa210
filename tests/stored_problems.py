"""The problems whose finished members lie in tests/stored. Their numbers are the same on any
machine, and each was run in float64 on 10 m of 500 m/s over 2000 m/s."""

import numpy as np

import diffrefr as dr
from tests.earths import level_times, line_model, line_survey, with_times


def stored_survey():
    survey = line_survey([0, 64, 128], np.arange(0, 129, 8))
    return with_times(survey, np.round(level_times(survey.offsets, [10], [500, 2000]), 4))


def stored_start(thickness=8, spacing=16):
    return line_model(np.arange(-16.0, 145, spacing), 0, [thickness], [450, 1800])


def default_problem(**start):
    """member-v1.npz: the start is given, and the rest is left to the defaults."""
    survey = stored_survey()
    return dr.Problem(survey, dr.TimeTerms.around(stored_start(**start), survey))


def derived_problem(factor=10):
    """member-derived-v1.npz: the start, the pick error and the weights come from the release."""
    survey = stored_survey()
    return dr.calibrate(dr.Problem(survey, dr.starting_model(survey))).scaled(factor)


def relief(model):
    return 0.5 * (model.thickness[0, 1:] - model.thickness[0, :-1])


def given_terms(weight=2.0, p=0.5, depth=10.0, own=4.0):
    borehole = dr.Boreholes(dr.Points.at(64, 0, 0), depths=depth, errors=0.25)
    sparse = dr.Sparse("thickness", weight=weight, p=p)
    return sparse + borehole + dr.Regularizer(relief, weight=own)


def given_problem(**changes):
    """member-given-v1.npz, with ``given_solver``: nothing is left to the release."""
    survey = changes.pop("survey", stored_survey())
    arguments = {
        "loss": dr.Huber(2.0),
        "regularizer": given_terms(),
        "data_weights": 1.0 + (survey.offsets > 100),
        "bounds": {"thickness": (2, 20)},
        "fixed": {"velocity": [False, False]},
        "pick_error": 2**-12,
    }
    return dr.Problem(survey, stored_start(), **arguments | changes)


def given_solver():
    return dr.LevenbergMarquardt(damping=0.5, max_iterations=60)
