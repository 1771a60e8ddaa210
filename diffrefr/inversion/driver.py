"""The iteration loop of all solvers: stopping rules, stages, bounds, history and best iterate.

The pure function :func:`advance` does one iteration. Normally a Python loop calls it, so that a run
can report progress and be interrupted. Under ``jit``, ``vmap`` or ``grad``, ``lax.while_loop``
calls it.
"""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import Unknowns, as_arrays, choose, namespace
from diffrefr.inversion.evaluation import LARGE, Rays, at_point, suits_threads
from diffrefr.inversion.linearized import FINAL, Linearized, Stage
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import History, Status
from diffrefr.inversion.sharding import replicated
from diffrefr.inversion.solvers.base import UNCOUNTED, Solver
from diffrefr.models.compilation import is_staged, is_traced, quick_jit
from diffrefr.models.jacobian import Values
from diffrefr.programs.keys import is_known

Report = Callable[[int, float], None]
_RUNNING = -1
_MOSTLY_KEPT = 0.9  # the share of picks to keep, or rejecting picks could reach target_chi2
_ASTRAY = 1.1  # a run has diverged if it stays above this multiple of its lowest objective
_COOLING = 10.0
_TIME_TO_COOL = 20  # iterations
_EARLY_TOLERANCE = 5.0  # the factor on the solver's tolerance in stages before the last


class Best(NamedTuple):
    iteration: Any
    objective: Any  # of the stage
    final_objective: Any
    unknowns: Unknowns
    values: Values
    times: Any


class Run(NamedTuple):
    """The state of the loop."""

    unknowns: Unknowns  # to try next
    state: Any  # the solver's
    count: Any  # of the points tried
    budget: Any  # of iterations
    stage: Stage
    stage_budget: Any
    stage_began: Any
    code: Any
    best: Best
    first: Best
    record: Any  # one row a point: objective, RMS residual, chi-squared, the stage's lowest so far
    products: Any  # forward and adjoint, so far
    ledger: Any  # one row a point: those products, and the cost of the picks and of each term


def begin(
    problem: Problem, solver: Solver, unknowns: Unknowns, stage: Stage = FINAL, budget: Any = None
) -> Run:
    if is_traced(solver.max_iterations):
        raise InputError("max_iterations must be static; declare it with eqx.field(static=True)")
    budget = solver.max_iterations if budget is None else budget
    share = namespace(budget, stage).maximum(budget // (2 * (stage.level + 1)), 1)
    values = {name: np.zeros(weights.shape) for name, weights in problem.space.weights.items()}
    best = Best(0, np.nan, np.nan, unknowns, values, np.zeros(len(problem.survey)))  # type: ignore[arg-type]
    record = np.full((solver.max_iterations + 1, 4), np.nan)
    ledger = np.full((len(record), 3 + len(problem.terms)), np.nan)
    counters = 0, budget, stage, share, 0, _RUNNING
    run = Run(unknowns, solver.init(unknowns), *counters, best, best, record, np.zeros(2), ledger)
    return replicated(as_arrays(run), problem.mesh)


def first_stage(problem: Problem, solver: Solver) -> Stage:
    if problem.initial is not None:
        return FINAL
    picks = problem.data_weights
    xp, cooling = namespace(picks, solver.cooling), solver.cooling
    if cooling is None:
        few = xp.sum(xp.asarray(picks) > 0) <= LARGE
        cooling = xp.where(few & (solver.max_iterations >= _TIME_TO_COOL), _COOLING, 1.0)
    level = xp.maximum(problem.stages - 1, (cooling > 1) & bool(problem.swept))
    return Stage(level, xp.where(level > 0, cooling, 1.0))


def advance(solver: Solver, here: Linearized, run: Run) -> Run:
    """Record the point that was tried, then stop or ask the solver for the next point."""
    program = _advance_in_threads if suits_threads(here.problem) else _advance_alone
    return program(solver, here, run)


def _advance(solver: Solver, here: Linearized, run: Run) -> Run:
    problem, iteration = here.problem, run.count
    tried = Best(
        iteration,
        here.objective,
        here.final_objective,
        here.unknowns,
        here.model.values(),
        here.times,
    )
    best = choose(
        (iteration == run.stage_began) | (here.objective < run.best.objective), tried, run.best
    )
    kept, used = problem.kept(here.misfit), problem.data_weights > 0
    chi2 = _mean_square(here.misfit, kept)
    rms = jnp.sqrt(_mean_square(here.times - problem.survey.times, used))
    record = run.record.at[iteration].set(
        jnp.stack([here.final_objective, rms, chi2, best.objective])
    )

    ledger = run.ledger.at[iteration].set(jnp.concatenate([run.products, here.final_costs]))

    def step() -> tuple[Unknowns, Any, Array, Array]:
        unknowns, state = solver.step(here, run.state)
        still = jnp.all(unknowns == here.unknowns)
        unknowns = problem.space.feasible(unknowns, run.stage.level, here.unknowns)
        size = jnp.max(jnp.abs(unknowns - here.unknowns))
        code = _first_of(
            (still | (size == 0), Status.CONVERGED),
            (size < solver.step_tolerance, Status.SMALL_STEP),
            (~jnp.isfinite(size), Status.NON_FINITE),
        )
        # Bounds cost one gradient at each point. A user's solver's products cannot be counted.
        counted = solver.products(state) if is_known(type(solver)) else UNCOUNTED
        products = run.products + jnp.asarray(counted) + np.array([0, problem.space.bounded])
        found = unknowns, state, code, products
        return _like(found, (run.unknowns, run.state, run.code, run.products))

    early = run.stage.level > 0
    patience = jnp.where(early, -(-solver.patience // 2), solver.patience)
    tolerance = solver.tolerance * jnp.where(early, _EARLY_TOLERANCE, 1.0)
    before = record[jnp.maximum(iteration - patience, 0), 3]
    waited = iteration - run.stage_began >= patience
    stalled = waited & (before - best.objective <= tolerance * before)
    spent = iteration >= run.budget
    target = -jnp.inf if solver.target_chi2 is None else solver.target_chi2
    on_target = (chi2 <= target) & (kept.sum() >= _MOSTLY_KEPT * used.sum())
    recent = jnp.arange(len(record)) > iteration - solver.patience
    astray = ~jnp.any(recent & (record[:, 0] <= _ASTRAY * best.objective))
    code = _first_of(
        (~jnp.isfinite(here.objective) & ((iteration == 0) | stalled | spent), Status.NON_FINITE),
        (on_target & (best.iteration == iteration), Status.TARGET_REACHED),
        (stalled & astray & ~early, Status.DIVERGED),
        (stalled, Status.CONVERGED),
        (spent, Status.MAX_ITERATIONS),
    ).astype(run.code.dtype)
    unknowns, state, code, products = lax.cond(
        code == _RUNNING, step, lambda: (run.unknowns, run.state, code, run.products)
    )
    moved = run._replace(unknowns=unknowns, state=state, count=iteration + 1, code=code)
    noted = moved._replace(record=record, products=products, ledger=ledger)
    first = choose(iteration == 0, tried, run.first)
    return _like(_staged(solver, noted._replace(best=best, first=first)), run)


_advance_alone, _advance_in_threads = (quick_jit(None, t)(_advance) for t in (False, True))


def _staged(solver: Solver, run: Run) -> Run:
    """Move to the next stage once this one has converged, or has used its share of iterations.

    An easier problem can lead away from a good starting model. If the early stages end above the
    start's objective, the final stage begins at the start again, and a run that ends before the
    final stage returns the start.
    """
    settled = (run.code == Status.CONVERGED.code) | (run.code == Status.SMALL_STEP.code)
    due = (run.code == _RUNNING) & (run.count - run.stage_began > run.stage_budget)
    level, onward = run.stage.level - 1, (run.stage.level > 0) & (settled | due)
    last = jnp.where(onward, (level == 0) | (run.count > run.budget), run.code != _RUNNING)
    astray = (run.stage.level > 0) & last & (run.first.final_objective < run.best.final_objective)
    run = run._replace(best=choose(astray, run.first, run.best))
    following = run._replace(
        unknowns=run.best.unknowns,
        state=solver.init(run.best.unknowns),
        stage=Stage(level, jnp.where(level > 0, run.stage.stiffness, 1.0)),
        stage_began=run.count,
        code=jnp.where(run.count > run.budget, Status.MAX_ITERATIONS.code, _RUNNING),
    )
    return choose(onward, following, run)


def minimize(
    problem: Problem,
    solver: Solver,
    run: Run,
    report: Report | None = None,
    known: list[Rays] | None = None,
) -> tuple[Run, History, Linearized | None]:
    """Iterate to the end, and report the number and the RMS residual of each iteration.

    Also returns the linearization of the best model, if that is at hand. ``known`` may hold the
    rays of the first point. They are taken out of it, so that their memory is freed.
    """
    seconds, problem = np.full(len(run.record), np.nan), problem.without_metadata()
    if is_staged(problem, solver, run):
        if solver.max_seconds is not None:
            raise InputError("max_seconds needs a clock, so it cannot be used in jit or a batch")
        run = lax.while_loop(
            lambda run: run.code == _RUNNING,
            lambda run: advance(solver, problem.linearize(run.unknowns, run.stage), run),
            run,
        )
        return run, History(*run.record.T[:3], seconds), None  # type: ignore[call-arg]

    began = time.perf_counter()
    for iteration in range(len(seconds)):
        here = at_point(problem, run.unknowns, run.stage, known.pop() if known else None)
        here.objective.block_until_ready()
        seconds[iteration] = time.perf_counter() - began
        out_of_time = solver.max_seconds is not None and seconds[iteration] > solver.max_seconds
        run = advance(solver, here, run._replace(budget=0 * run.budget) if out_of_time else run)
        code, record = int(run.code), np.asarray(run.record)
        if report is not None:
            report(iteration, float(record[iteration, 1]))
        if code != _RUNNING:
            break
        del here  # or two Jacobians would be alive at once
    if out_of_time and code == Status.MAX_ITERATIONS.code:
        run = run._replace(code=np.asarray(Status.MAX_SECONDS.code))
    at_best = int(run.best.iteration) == iteration
    return run, History(*record.T[:3], seconds), here if at_best else None  # type: ignore[call-arg]


def _first_of(*cases: tuple[Any, Status]) -> Array:
    code = jnp.asarray(_RUNNING)
    for condition, status in reversed(cases):
        code = jnp.where(condition, status.code, code)
    return code


def _mean_square(values: Array, counted: Array) -> Array:
    return jnp.sum(jnp.where(counted, values**2, 0.0)) / jnp.sum(counted)


def _like(tree: Any, pattern: Any) -> Any:
    """Cast ``tree`` to the dtypes of ``pattern``, since a loop's state must keep its types."""
    if jax.tree.structure(tree) != jax.tree.structure(pattern):  # type: ignore[operator]
        raise InputError("a solver's step must return a state with the same structure as its init")
    return jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), tree, pattern)
