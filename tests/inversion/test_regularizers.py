"""What regularizers and losses cost, against their definitions."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import diffrefr as dr
from diffrefr.inversion.losses import LOSSES
from tests.delays import Delays
from tests.earths import line_survey

pytestmark = pytest.mark.usefixtures("float64")
SURVEY = line_survey([0], np.arange(4, 121, 4))


def cost(term, logarithm):
    """Of a change from a level start, on a line of 120 m or an area of 120 by 120 m."""
    if logarithm.ndim == 1:
        start = Delays(jnp.ones(len(logarithm)))
    else:
        level = 0 * logarithm
        start = dr.LayeredModel(dr.MapGrid.at([0, 0], [120, 120]), level, [1 + level], [500, 2000])
    problem = dr.Problem(SURVEY, start, regularizer=term, pick_error=1.0)
    return float(problem.roughness(np.pad(logarithm.ravel(), (0, problem.size - logarithm.size))))


@pytest.mark.parametrize("nodes", [61, 241])
@pytest.mark.parametrize("width", [8, 60])
def test_a_ramp_costs_what_each_norm_says_on_any_grid(nodes, width):
    ramp = 0.6 * np.clip((np.linspace(0, 120, nodes) - 30) / width, 0, 1)
    sharp, slope = {"weight": 3.0, "threshold": 1e-12}, 0.6 / width
    assert cost(dr.TotalVariation(**sharp), ramp) == pytest.approx(3 * 0.6)
    assert cost(dr.MinimumGradientSupport(**sharp), ramp) == pytest.approx(3 * width)
    assert cost(dr.Sparse(p=0.7, **sharp), ramp) == pytest.approx(3 * width * slope**0.7 / 0.7)
    assert cost(dr.Sparse(p=1, order=0, **sharp), ramp) == pytest.approx(3 * ramp.mean())
    assert cost(dr.Smoothness(weight=3.0), ramp) == pytest.approx(1.5 * width * slope**2)
    assert cost(dr.Smoothness(weight=3.0, reference=np.exp(ramp)), ramp) == pytest.approx(0)
    assert cost(dr.Damping(weight=3.0, reference=np.e), ramp) == pytest.approx(
        1.5 * np.mean((ramp - 1) ** 2)
    )


@pytest.mark.parametrize(("order", "ratio"), [(1, 9), (2, 81)])
def test_anisotropy_weighs_one_axis(order, ratio):
    wave = np.sin(np.linspace(0, 6, 21))[:, None] + np.zeros(21)
    term = dr.Smoothness("thickness", order=order, weight=1.0, anisotropy=(3, 1))
    assert cost(term, wave) / cost(term, wave.T) == pytest.approx(ratio)


@pytest.mark.parametrize("nu", [1.5, 2.5])
def test_the_matern_prior_has_the_matern_correlation(nu):
    term = dr.Matern(weight=25.0, lengths=8.0, nu=nu)
    here = dr.Problem(SURVEY, Delays(jnp.ones(121)), regularizer=term, pick_error=1.0).linearize(
        jnp.zeros(121)
    )
    rows = np.column_stack([here.matvec(unit)[here.picks :] for unit in jnp.eye(121)])
    covariance = np.linalg.inv(rows.T @ rows)
    z = np.sqrt(2 * nu) * np.arange(1, 30) / 8
    expected = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
    np.testing.assert_allclose(covariance[60, 61:90] / covariance[60, 60], expected, atol=2e-3)
    assert np.trace(covariance) / 121 == pytest.approx(1 / 25)


def test_the_station_smoother_costs_what_a_running_mean_removes():
    x = np.linspace(0, 120, 481)
    bump = np.exp(-(((x - 60) / 6) ** 2))
    window = np.r_[0.5, np.ones(95), 0.5] / 96  # six stations of 4 m
    removed = bump - np.convolve(bump, window, "same")
    assert cost(dr.StationSmoother(weight=2.0), bump) == pytest.approx(
        np.sum(removed**2) / 4, rel=1e-4
    )


@given(st.floats(-30, 30).filter(lambda r: abs(r) > 1e-3))
def test_losses_and_their_weights(r):
    tukey = 4.685**2 / 6 * (1 - max(1 - (r / 4.685) ** 2, 0) ** 3)
    cauchy = 2.385**2 / 2 * np.log(1 + (r / 2.385) ** 2)
    expected = r**2 / 2, special.pseudo_huber(0.1, r) / 0.1, special.huber(1.345, r), cauchy, tukey
    for kind, value in zip(LOSSES.values(), expected, strict=True):
        loss, at = kind(), jnp.array([r - 1e-6, r, r + 1e-6])
        assert loss(at)[1] == pytest.approx(value, rel=1e-6)
        assert r * loss.weight(at)[1] == pytest.approx(
            float(loss(at)[2] - loss(at)[0]) / 2e-6, abs=1e-5
        )


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: dr.Sparse(p=3), "p above 0"),
        (lambda: dr.Matern(lengths=-1.0), "must be positive"),
        (lambda: dr.Matern(nu=0), "nu must"),
        (lambda: dr.Smoothness(anisotropy=(1, 2)), "do not fit"),
        (lambda: dr.TotalVariation(norm=dr.Huber()), "norm of its own"),
        (lambda: dr.Damping(reference=-1.0), "cannot have"),
        (lambda: dr.StationSmoother(stations=0), "positive number"),
        (lambda: dr.Boreholes(dr.Points.at(5, 0, 0), [-2.0]), "zero or more"),
    ],
)
def test_bad_terms(build, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.Problem(SURVEY, Delays(jnp.ones(7)), regularizer=build())
