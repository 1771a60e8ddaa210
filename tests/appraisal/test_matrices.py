"""Jacobians as matrices, against their own products and against known matrices."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from diffrefr.appraisal.linear_maps import RecurringMap
from diffrefr.appraisal.matrices import DenseJacobians
from diffrefr.inversion import evaluation
from diffrefr.inversion.arrays import joined, unflatten
from tests.earths import noisy_line

product = jax.jit(lambda jacobian, change: jacobian.matvec(change))


@given(st.integers(0, 1000), st.floats(0, 0.1))
def test_a_recurring_map_notices_entries_in_new_places(seed, share):
    rng, recurring = np.random.default_rng(seed), RecurringMap()
    places = rng.random((40, 90)) < 0.05
    for _ in range(3):
        matrix = (places * rng.uniform(0.5, 2, places.shape)).astype(np.float32)
        found = recurring.matrix_of(eqx.Partial(jnp.matmul, matrix), jnp.ones(90), None)
        np.testing.assert_allclose(found.toarray(), matrix, atol=1e-6)
        places |= rng.random(places.shape) < share**2


@pytest.mark.parametrize("start", [dr.starting_grid, dr.starting_interfaces])
def test_the_rows_of_an_eikonal_jacobian_give_its_products(start):
    survey, jacobians, rng = noisy_line()[1], DenseJacobians(), np.random.default_rng(0)
    problem = dr.Problem(survey, start(survey, mesh_cells=2, node_spacing=8), pick_error=1e-3)
    problem = problem.replace(weights=dict.fromkeys(problem.weights, 1.0))
    for size in (0.0, 1e-3):  # the second time by groups of columns
        unknowns, change = rng.normal(size=(2, problem.size)).astype(np.float32)
        here = evaluation.linearize(problem, jnp.asarray(size * unknowns))
        expected = product(here.jacobian, unflatten(joined(here.chain) * change, here.chain))
        found = change @ jacobians.columns(here.jacobian, here.chain, len(survey))
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


def test_the_places_of_entries_do_not_depend_on_which_unit_is_faster():
    model = dr.starting_interfaces(noisy_line()[1], refractors=1, time_terms=False)
    change = jax.jit(lambda m, step: jax.jvp(lambda v: top_of(m, v), (m.velocity,), (step,))[1])

    def top_of(model, velocity):
        return model.with_values({"velocity": velocity}).ground().above[:, 1]

    for velocity in (model.velocity, model.velocity[::-1]):
        assert np.all(change(model.with_values({"velocity": velocity}), jnp.array([0.0, 1.0])) > 0)
