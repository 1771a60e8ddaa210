import numpy as np
import pytest

import diffrefr as dr
from tests.earths import line_model

X = np.linspace(-10, 110, 13)
SURVEY = dr.Survey.from_arrays([[0, 0, 100], [10, 0, 100]], [50, 0, 100], source_depths=[6, 14])


def statics(model, **options):
    return dr.station_statics(
        model, SURVEY, **{"datum": 80, "replacement_velocity": 2000} | options
    )


def test_hand_computed_cases():
    model = line_model(X, 100.0, [10], [500, 2000])
    table = statics(model)
    assert table.kind.tolist() == ["source", "source", "receiver"]
    np.testing.assert_allclose(table.static_ms, [-13, -3, -25], atol=1e-4)
    assert statics(model, datum=120).static_ms[2] == pytest.approx(-5, abs=1e-4)


@pytest.mark.parametrize(
    ("base", "expected"),
    [
        ({}, -(20 + 20 - 5)),
        ({"refractor": 1}, -(20 + 5)),
        ({"base_elevation": 40}, -(20 + 20 + 10 - 20)),
    ],
)
def test_choice_of_base(base, expected):
    model = line_model(X, 100.0, [10, 20], [500, 1000, 3000])
    assert statics(model, **base).static_ms[2] == pytest.approx(expected, abs=1e-4)


def test_a_late_shot_gets_a_more_negative_total():
    model = dr.TimeTerms.around(line_model(X, 100.0, [10], [500, 2000]), SURVEY)
    table = statics(model.with_values({"source_terms": np.array([0.004, 0.0])}))
    np.testing.assert_allclose(
        table.loc[0, ["static_ms", "time_term_ms", "total_ms"]].tolist(), [-13, 4, -17], atol=1e-4
    )


@pytest.mark.parametrize(
    ("start", "options", "cause"),
    [
        (30, {}, "outside the model, such as source 1"),
        (0, {"replacement_velocity": 0}, "positive"),
        (0, {"datum": np.nan}, "finite"),
        (0, {"refractor": 2}, "no refractor 2"),
        (0, {"refractor": 1, "base_elevation": 0}, "not several"),
    ],
)
def test_bad_requests(start, options, cause):
    with pytest.raises(dr.InputError, match=cause):
        statics(line_model(X + start, 100.0, [10], [500, 2000]), **options)
