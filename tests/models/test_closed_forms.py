"""Travel times against closed forms, direct minimization and an eikonal solver."""

import jax
import numpy as np
import pytest
import skfmm
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from scipy.optimize import minimize

import diffrefr as dr
from tests.earths import level_times, line_model, line_survey, on_line

pytestmark = pytest.mark.usefixtures("float64")
TRACERS = ["snell", "quadratic", "delay-time"]


def jhajhria_case(corner, azimuth, tracer):
    grid = dr.MapGrid.at(corner, [6000, 6000])
    model = dr.LayeredModel(
        grid, np.full((19, 19), 600.0), np.full((1, 19, 19), 600.0), [667, 1667], tracer=tracer
    )
    offset = np.linspace(10, 5000, 200)
    source = np.array([corner[0] + 300.37, corner[1] + 300.81, 600])
    receivers = source + offset[:, None] * [np.cos(azimuth), np.sin(azimuth), 0]
    times = dr.traveltimes(model, dr.Survey.from_arrays(source, receivers))
    return times, level_times(offset, [600], [667, 1667])


@pytest.mark.parametrize("tracer", TRACERS)
@pytest.mark.parametrize("azimuth", [0, np.pi / 4])
def test_level_layer_in_float64(azimuth, tracer):
    times, exact = jhajhria_case((0, 0), azimuth, tracer)
    assert np.abs(times - exact).max() < 1e-11


@pytest.mark.parametrize("azimuth", [0, np.pi / 4])
def test_level_layer_in_float32_at_utm_coordinates(azimuth):
    with jax.enable_x64(False):
        times, exact = jhajhria_case((613_465.2, 5_469_358.3), azimuth, "snell")
    assert times.dtype == np.float32
    assert np.abs(np.asarray(times) - exact).max() < 1e-5


@pytest.mark.parametrize("tracer", TRACERS)
@given(
    thickness=st.lists(st.floats(2, 40), min_size=3, max_size=3),
    velocity=st.lists(st.sampled_from(range(300, 5000, 150)), min_size=4, max_size=4),
    burial=st.floats(0, 0.9),
)
def test_any_level_layers_even_hidden_or_slow_ones(tracer, thickness, velocity, burial):
    model = line_model(np.linspace(-50, 650, 15), 0.0, thickness, velocity, tracer=tracer)
    offset, depth = np.linspace(1, 600, 80), burial * thickness[0]
    survey = dr.Survey.from_arrays([0, 0, 0], on_line(offset), source_depths=depth)
    exact = level_times(offset, thickness, velocity, depth)
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=0, atol=1e-10)


@pytest.mark.parametrize("degrees", [-15, -5, 5, 10, 15])
@pytest.mark.parametrize("velocity", [(500, 2000), (1200, 1800)])
def test_dipping_plane(degrees, velocity):
    dip, x = np.radians(degrees), np.linspace(-60, 360, 22)
    model = line_model(x, 0.0, [60 + (x - 150) * np.tan(dip)], velocity)
    survey = line_survey([0, 300], np.arange(0, 301, 10))
    ends = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    normal = sum(60 + (end - 150) * np.tan(dip) for end in ends) * np.cos(dip)
    critical = np.arcsin(velocity[0] / velocity[1])
    head = survey.offsets * np.cos(dip) / velocity[1] + normal * np.cos(critical) / velocity[0]
    assert (head < survey.offsets / velocity[0]).any()
    exact = np.minimum(head, survey.offsets / velocity[0])
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=1e-9)


def least_time(x, tops, velocity, source, receiver):
    """Fermat's principle by brute force: the quickest path with a corner on each interface."""

    def time(corners, layers):
        interfaces = np.maximum(layers[1:], layers[:-1])
        z = [np.interp(c, x, tops[k]) for c, k in zip(corners, interfaces, strict=True)]
        path = np.vstack([source, np.column_stack([corners, z]), receiver])
        return np.sum(np.hypot(*np.diff(path, axis=0).T) / np.array(velocity)[layers])

    first = int(np.sum([np.interp(source[0], x, top) > source[1] for top in tops[1:]]))
    best = np.inf
    for deepest in range(max(first, 1), len(tops)):
        layers = np.array([*range(first, deepest), *range(deepest, -1, -1)])
        start = np.linspace(source[0], receiver[0], len(layers) + 1)[1:-1]
        best = min(best, minimize(time, start, (layers,), tol=1e-12).fun)
    return best


def test_snell_holds_at_interfaces_that_dip_against_each_other():
    x, velocity = np.linspace(-50, 450, 26), [500, 1400, 3000]
    model = line_model(x, 0.0, [25 + 0.1 * (x - 200), 100 - 0.35 * (x - 200)], velocity)
    far = np.arange(150, 401, 50.0)
    exact = [least_time(x, np.asarray(model.tops), velocity, (0, 0), (r, 0)) for r in far]
    np.testing.assert_allclose(dr.traveltimes(model, line_survey([0], far)), exact, rtol=1e-6)


def test_shot_beneath_the_first_refractor():
    x, velocity = np.linspace(-50, 450, 26), [500, 1500, 3000]
    model, offset = line_model(x, 0.0, [6, 30], velocity), np.array([2.0, 10, 25, 60, 150, 300])
    survey = dr.Survey.from_arrays([0, 0, 0], on_line(offset), source_depths=15)
    exact = [least_time(x, np.asarray(model.tops), velocity, (0, -15), (r, 0)) for r in offset]
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, rtol=3e-3)


@pytest.mark.parametrize("relief", [25, -25], ids=["hill", "valley"])
@pytest.mark.parametrize("share", [1.0, 0.4], ids=["draped", "subdued"])
def test_relief_against_fast_marching(relief, share):
    def surface(x):
        return relief * np.exp(-(((x - 150) / 55) ** 2))

    def refractor(x):
        return share * surface(x) - (12 if share == 1 else 22)

    nodes, phones = np.linspace(-20, 320, 137), np.arange(40, 301, 10.0)
    model = line_model(nodes, surface(nodes), [surface(nodes) - refractor(nodes)], [600, 2000])
    step = 0.1
    x, z = np.arange(-10, 310, step), np.arange(-45, 28, step)
    xx, zz = np.meshgrid(x, z, indexing="ij")
    air = zz > surface(xx) + 2 * step
    front = np.ma.array(np.hypot(xx, zz - surface(0.0)) - 1.0, mask=air)
    field = skfmm.travel_time(front, np.where(zz < refractor(xx), 2000.0, 600.0), step) + 1 / 600
    exact = RegularGridInterpolator((x, z), field.filled(np.nan))((phones, surface(phones)))
    np.testing.assert_allclose(
        dr.traveltimes(model, line_survey([0], phones, surface)), exact, rtol=0.01
    )


@pytest.mark.parametrize("tracer", TRACERS)
def test_direct_wave_goes_round_a_valley_and_through_a_hill(tracer):
    x = np.linspace(0, 100, 21)
    survey = line_survey([0], [100])
    for height, length in ((-30, 2 * np.hypot(50, 30)), (30, 100)):
        surface = height * (1 - np.abs(x - 50) / 50)
        model = line_model(x, surface, [500], [500, 2000], tracer=tracer, path_samples=15)
        np.testing.assert_allclose(dr.traveltimes(model, survey), length / 500, rtol=1e-9)


def test_lateral_velocity_against_the_integral_of_slowness():
    x = np.linspace(0, 200, 11)
    variation = [[1.0, 1.5], [1.0, 1.0]]
    model = line_model(x, 0.0, [500], [400, 2000], variation=variation)
    exact = 200 / (0.5 * 400) * np.log(1.5)
    np.testing.assert_allclose(dr.traveltimes(model, line_survey([0], [200])), exact, rtol=1e-4)


def test_a_crooked_line_keeps_its_true_offsets():
    x = np.linspace(10, 300, 30)
    receivers = np.column_stack([x, 25 * np.sin(x / 40), 0 * x])
    survey = dr.Survey.from_arrays([0, 0, 0], receivers)
    model = line_model(np.linspace(-20, 320, 18), 0.0, [9], [500, 2000])
    assert survey.dimensions == 2
    exact = level_times(np.hypot(*receivers[:, :2].T), [9], [500, 2000])
    np.testing.assert_allclose(dr.traveltimes(model, survey), exact, atol=1e-11)
