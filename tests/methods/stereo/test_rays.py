import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import NdBSpline

import diffrefr as dr

BOX = (0, 1000), (-600, 0)


def wavy(x, z):
    return 2000 - z + 200 * np.sin(x / 150 + z / 200)


@given(st.floats(-200, 1200), st.floats(-800, 200))
def test_the_spline_is_scipys_and_stays_level_outside(x, z):
    model = dr.SplineVelocity.of(wavy, *BOX, 100)
    knots = tuple(np.arange(low - 300.0, high + 301, 100) for low, high in BOX)
    spline = NdBSpline(knots, np.asarray(model.coefficients, float), 3)
    assert model(x, z) == pytest.approx(spline(np.clip([x, z], *np.transpose(BOX))), rel=1e-5)


@jax.enable_x64(True)
def test_spreading_is_the_distance_to_the_next_ray_and_rays_have_gradients():
    model = dr.SplineVelocity.of(wavy, *BOX, 100)
    rays = dr.shoot(model, (500, 0), [0.3 - 1e-5, 0.3, 0.3 + 1e-5], 0.2)
    width = np.hypot(rays.x[2] - rays.x[0], rays.z[2] - rays.z[0]) / 2e-5
    np.testing.assert_allclose(rays.spreading[1], width, rtol=1e-5)
    slope = jax.grad(lambda a: dr.shoot(model, (500, 0), a, 0.2, 16).x[0, -1])(0.3)
    np.testing.assert_allclose(slope, (rays.x[2, -1] - rays.x[0, -1]) / 2e-5, rtol=1e-4)


def test_a_point_on_a_ray_a_front_or_the_source_has_one_arrival_and_one_outside_none():
    fronts = dr.wavefronts(dr.SplineVelocity.of(lambda x, z: 2000, *BOX, 50), (500, -200), 0.2)
    x, z = np.array([(500, -200), (500, -300), (500, 0), (700, -200), (500, 9), (990, -590)]).T
    found = fronts.arrivals(x, z)
    assert found.counts.tolist() == [1, 1, 1, 1, 0, 0] and not np.isnan(np.hstack(found[:3])).any()
    np.testing.assert_allclose(found.times[:, 0], [0, 0.05, 0.1, 0.1, np.inf, np.inf], atol=1e-6)
    around = np.outer([1, 10], np.exp(0.25j * np.pi * np.arange(8)))
    assert (fronts.arrivals(500 + around.real, around.imag - 200).counts == 1).all()
    assert fronts.arrivals(-5, 5).counts.tolist() == [0]


def test_bad_input_is_refused():
    model = dr.SplineVelocity.of(wavy, *BOX, 100)
    for call, cause in (
        (lambda: dr.shoot(model, (500, 50), 0, 1), "source must be"),
        (lambda: dr.shoot(model, (500, 0), np.nan, 1), "finite angles"),
        (lambda: dr.wavefronts(model, (500, 0), -1), "positive duration"),
        (lambda: dr.wavefronts(model, (500, 0), 1e6), "steps"),
        (lambda: dr.SplineVelocity.of(lambda x, z: z, *BOX, 100), "must be positive"),
        (lambda: dr.shoot(model, (500, 0), 0, 1, 50.5), "whole number"),
        (lambda: dr.SplineVelocity.of(2000, (5e5, 5e5 + 200), (-99, 0), 2), "subtract an origin"),
        (lambda: dr.SplineVelocity.of(wavy, *BOX, 0.01), "larger spacing"),
    ):
        with pytest.raises(dr.InputError, match=cause):
            call()
