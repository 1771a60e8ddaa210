"""Head-wave layers with vertical gradients, against ray integrals and finite differences."""

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import diffrefr as dr
from tests.earths import line_model, line_survey

X = np.linspace(-10, 410, 8)
SURVEY = line_survey([0], np.linspace(2, 400, 60))


def by_ray_integrals(offsets, height, top, gradient, rock, rock_gradient):
    """The least over all rays of τ(p) + p·x, each turning in the layer or in the rock."""
    bottom, z = top * (1 + gradient * height), height * (np.arange(400) + 0.5) / 400

    def turning(velocity, rate, p):
        u = np.sqrt(1 - (p * velocity) ** 2)
        return 2 * (np.arctanh(u) - u) / (velocity * rate)

    shallow, deep = 1 / np.linspace(top, bottom, 800), 1 / np.linspace(rock, 2 * rock, 4000)
    legs = 2 * height * np.sqrt((top * (1 + gradient * z)) ** -2 - deep[:, None] ** 2).mean(axis=1)
    taus = np.r_[
        turning(top, gradient, shallow * (1 - 1e-12)),
        legs + turning(rock, rock_gradient, deep * (1 - 1e-12)),
    ]
    return np.min(taus[:, None] + np.r_[shallow, deep][:, None] * offsets, axis=0)


@given(
    st.floats(5, 30),
    st.floats(300, 700),
    st.floats(0.01, 1.2),
    st.floats(2000, 4000),
    st.floats(1e-5, 3e-3),
)
def test_level_layers_give_the_times_of_circular_rays(height, top, gain, rock, rock_gradient):
    model = line_model(X, 0, [height], [top, rock], gradient=[gain / height, rock_gradient])
    true = by_ray_integrals(SURVEY.offsets, height, top, gain / height, rock, rock_gradient)
    np.testing.assert_allclose(dr.traveltimes(model, SURVEY), true, rtol=3e-3)


def test_a_buried_shot_gives_the_closed_form():
    survey = line_survey([0], np.linspace(2, 120, 60), source_depths=6)
    model = line_model(X, 0, [200], [500, 9000], gradient=[0.03, 0])
    rate, distance = 500 * 0.03, np.hypot(survey.offsets, 6)
    true = np.arccosh(1 + (rate * distance) ** 2 / (2 * 500 * (500 + 6 * rate))) / rate
    np.testing.assert_allclose(dr.traveltimes(model, survey), true, rtol=1e-4)


def test_statics_and_velocities_follow_the_gradient_and_survive_saving(tmp_path):
    dr.save_model(line_model(X, 100, [10], [500, 2000], gradient=[0.05, 0.01]), tmp_path / "m.nc")
    model = dr.load_model(tmp_path / "m.nc")
    np.testing.assert_allclose(
        model.velocity_at(dr.Points.at(50, 0, [96, 85])), [600, 2100], rtol=1e-5
    )
    survey = line_survey([10], [50], lambda x: 100 + 0 * x, source_depths=4)
    table = dr.station_statics(
        model, survey, datum=80, replacement_velocity=2000, base_elevation=80
    )
    rock = quad(lambda d: 1 / (2000 + 20 * d), 0, 10)[0]
    times = [quad(lambda d: 1 / (500 + 25 * d), top, 10)[0] + rock for top in (4, 0)]
    np.testing.assert_allclose(table.static_ms, -1e3 * np.array(times), atol=1e-3)


def test_the_jacobian_agrees_with_finite_differences(float64):
    rng = np.random.default_rng(0)
    model = line_model(
        X, np.sin(X / 90), [12 + 3 * np.sin(X / 70)], [500, 2200], gradient=[0.04, 0.002]
    )
    linearized = eqx.filter_jit(lambda values: model.with_values(values).linearize(SURVEY))
    values = model.values()
    for name in values:
        change = {n: (n == name) * v * rng.normal(size=v.shape) for n, v in values.items()}
        ends = (
            jax.tree.map(lambda v, d, s=step: v + s * d, values, change) for step in (1e-6, -1e-6)
        )
        later, earlier = (linearized(end)[0] for end in ends)
        np.testing.assert_allclose(
            linearized(values)[1].matvec(change), (later - earlier) / 2e-6, atol=1e-8
        )


@pytest.mark.parametrize("gradient", [[0.1], [0.1, -0.1], [np.nan, 0]])
def test_a_wrong_gradient_is_refused(gradient):
    with pytest.raises(dr.InputError, match="gradient needs 2 values, each zero or more"):
        line_model(X, 0, [10], [500, 2000], gradient=gradient)
