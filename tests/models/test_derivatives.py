import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import diffrefr as dr
from diffrefr.models import chunks
from tests.earths import line_model, line_survey, on_line, rough_area

pytestmark = pytest.mark.usefixtures("float64")
TRACERS = ["snell", "quadratic", "delay-time"]
linearize = eqx.filter_jit(lambda model, survey: model.linearize(survey))
matvec = jax.jit(lambda jacobian, change: jacobian.matvec(change))
rmatvec = jax.jit(lambda jacobian, residual: jacobian.rmatvec(residual))


def case(**options):
    model, ends = rough_area(1, **options)
    survey = dr.Survey.from_arrays(*ends, source_depths=np.resize([0, 3, 14], 150))
    return dr.TimeTerms.around(model, survey), survey


def random_like(values, seed):
    rng = np.random.default_rng(seed)
    return {name: (np.asarray(v) + 0.01) * rng.normal(size=v.shape) for name, v in values.items()}


@pytest.mark.parametrize("tracer", TRACERS)
def test_jacobian_against_central_differences_and_the_dot_test(tracer):
    model, survey = case(tracer=tracer)
    values = model.values()
    times, jacobian = linearize(model, survey)
    np.testing.assert_allclose(times, dr.traveltimes(model, survey), rtol=1e-12)
    residual = np.random.default_rng(0).normal(size=len(survey))
    back = rmatvec(jacobian, residual)
    for name, direction in random_like(values, 2).items():
        plus, minus = (
            dr.traveltimes(model.with_values({name: values[name] + h * direction}), survey)
            for h in (1e-6, -1e-6)
        )
        product = matvec(jacobian, jax.tree.map(np.zeros_like, values) | {name: direction})
        assert np.abs(product).max() > 1e-3
        np.testing.assert_allclose(product, (plus - minus) / 2e-6, rtol=1e-6, atol=1e-9)
        np.testing.assert_allclose(product @ residual, np.vdot(back[name], direction), rtol=1e-11)


def test_jax_transformations_agree_with_the_sparse_jacobian():
    model, survey = case()
    values, (times, jacobian) = model.values(), linearize(model, survey)
    direction = random_like(values, 3)

    def forward(values):
        return dr.traveltimes(model.with_values(values), survey)

    np.testing.assert_allclose(jax.jit(dr.traveltimes)(model, survey), times, rtol=1e-12)
    np.testing.assert_allclose(
        jax.jvp(forward, (values,), (direction,))[1], matvec(jacobian, direction), atol=1e-12
    )
    expected = rmatvec(jacobian, np.ones(len(survey)))
    pulled = jax.vjp(forward, values)[1](jnp.ones(len(survey)))[0]
    whole = jax.grad(lambda m: dr.traveltimes(m, survey).sum())(model).values()
    for name in values:
        np.testing.assert_allclose(pulled[name], expected[name], atol=1e-11)
        np.testing.assert_allclose(whole[name], expected[name], atol=1e-11)
    # Times are inversely proportional to a factor on all the velocities.
    batch = jax.vmap(lambda c: forward({"velocity": c * values["velocity"]}))(jnp.array([1.0, 2.0]))
    np.testing.assert_allclose(batch, [times, times / 2], rtol=1e-10)


@pytest.mark.parametrize("tracer", TRACERS)
def test_no_nan_at_zero_offset_zero_thickness_or_equal_velocities(tracer):
    x = np.linspace(0, 100, 11)
    survey = dr.Survey.from_arrays(
        [50, 0, 0], on_line([50, 50, 0, 51, 100]), source_depths=[0, 4, 0, 0, 0]
    )
    gradient = eqx.filter_jit(jax.grad(lambda m: dr.traveltimes(m, survey).sum()))
    for thickness, velocity in (
        ([0, 0], [500, 1000, 2000]),
        ([5, 0], [500, 1000, 2000]),
        ([np.maximum(x - 50, 0) / 5, 5], [500, 1000, 2000]),
        ([5, 5], [900, 900, 900]),
        ([0, 0], [900, 900, 900]),
    ):
        model = line_model(x, 0.0, thickness, velocity, tracer=tracer)
        times, jacobian = linearize(model, survey)
        assert times[0] < 1e-12
        assert all(
            np.isfinite(a).all()
            for a in (times, jacobian.entries, *jax.tree.leaves(gradient(model)))
        )


def test_sums_bound_those_of_the_dense_matrix():
    model, survey = case()
    flat, unravel = ravel_pytree(model.values())
    jacobian = linearize(model, survey)[1]
    dense = np.abs(jax.vmap(lambda v: jacobian.matvec(unravel(v)))(jnp.eye(flat.size))).T
    rows, exact = jacobian.row_sums(unravel(flat)), dense @ flat
    assert (rows >= exact * (1 - 1e-9)).all() and (rows < 1.5 * exact).all()
    columns = ravel_pytree(jacobian.column_sums(jnp.ones(len(survey)), 1))[0]
    assert (columns >= dense.sum(axis=0) * (1 - 1e-9)).all()
    assert np.median(columns / np.maximum(dense.sum(axis=0), 1e-30)) < 1.5


def test_chunks_change_nothing_and_bound_the_working_memory():
    x = np.linspace(-10, 210, 23)
    model = line_model(x, 0.0, [6 + np.sin(x / 20)], [500, 2000])
    few = line_survey([0, 90, 200], np.arange(1, 200, 5))

    def repeated(picks):
        return few.select(np.arange(picks) % len(few))

    many = repeated(2 * chunks.CHUNK + 7)
    times, jacobian = linearize(model, many)
    np.testing.assert_allclose(times, np.resize(dr.traveltimes(model, few), len(many)), rtol=1e-12)
    # Euler's theorem: time is homogeneous, of degree -1, in the velocities.
    np.testing.assert_allclose(
        jacobian.rmatvec(jnp.ones(len(many)))["velocity"] @ model.velocity, -times.sum()
    )

    def working_bytes(survey):
        return (
            jax.jit(dr.traveltimes)
            .lower(model, survey)
            .compile()
            .memory_analysis()
            .temp_size_in_bytes
        )

    extra = working_bytes(repeated(40 * chunks.CHUNK)) - working_bytes(repeated(4 * chunks.CHUNK))
    assert extra / (36 * chunks.CHUNK) < 32  # bytes a pick: its two indices and its time
