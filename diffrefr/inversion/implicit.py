"""The derivative of a converged inversion, by the implicit function theorem.

At a minimum the gradient g(unknowns, problem) is zero, and stays so as the problem changes:

    d unknowns = -H⁻¹ · ∂g/∂problem · d problem.

H is the whole Hessian, not the Gauss-Newton part of it, which errs in proportion to the residuals.
No iteration is stored, so the cost does not depend on the solver.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.sparse.linalg import cg

from diffrefr.inversion.arrays import Unknowns
from diffrefr.inversion.preconditioner import preconditioner
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Solution
from diffrefr.models.derivatives import refusing

_MAX_ITERATIONS = 2000
Minimum = tuple[Unknowns, Any, Any]  # with its times and objective


def differentiable(problem: Problem, solution: Solution) -> Solution:
    """Attach the implicit derivatives of a minimum to a solution that was found without any."""
    found = solution.unknowns, solution.times, solution.objective
    values, (unknowns, times, objective) = _with_values(problem, found)
    return solution._replace(unknowns=unknowns, values=values, times=times, objective=objective)


@eqx.filter_jit
def _with_values(problem: Problem, found: Minimum) -> tuple[Any, Minimum]:
    found = _minimum(problem, found)
    return problem.model(found[0]).values(), found


@eqx.filter_custom_jvp
def _minimum(problem: Problem, found: Minimum) -> Minimum:
    return found


@_minimum.def_jvp
def _minimum_jvp(primals: tuple[Problem, Minimum], tangents: Any) -> tuple[Minimum, Minimum]:
    (problem, found), change = primals, tangents[0]
    once = refusing(problem, why="an inversion has a first derivative, but no second")
    unknowns = once * found[0]
    here = problem.linearize(unknowns)
    movable = here.movable

    def pinned(problem: Problem) -> Unknowns:
        """An unknown that is pressed against a bound moves with it."""
        if here.free is None:
            return unknowns
        low, high = problem.space.limits()
        return jnp.where(
            here.free, unknowns, jnp.where(unknowns - low < high - unknowns, low, high)
        )

    # All inputs with tangents are linearized together, so that ray tracing compiles once.
    moving, rest = eqx.partition(problem, jax.tree.map(lambda _, d: d is not None, problem, change))

    def outputs(moving: Problem, step: Unknowns) -> tuple[Unknowns, Minimum]:
        moved = eqx.combine(moving, rest)
        point = pinned(moved) + step
        (objective, times), gradient = jax.value_and_grad(moved.evaluate, has_aux=True)(point)
        return movable * gradient, (point, times, objective)

    still, fixed = jnp.zeros_like(unknowns), jax.tree.map(jnp.zeros_like, moving)
    change = jax.tree.unflatten(jax.tree.structure(moving), jax.tree.leaves(change))
    along = jax.linearize(outputs, moving, still)[1]
    precondition, tolerance = preconditioner(here), float(jnp.finfo(unknowns.dtype).eps) ** 0.6
    # `cg` alone cannot be transposed, since its first guess is made from the right-hand side.
    step = lax.custom_linear_solve(
        lambda vector: along(fixed, movable * vector)[0],
        -along(change, still)[0],
        lambda apply, b: cg(apply, b, M=precondition, tol=tolerance, maxiter=_MAX_ITERATIONS)[0],
        symmetric=True,
    )
    return found, along(change, movable * step)[1]
