"""Every family's derivatives by every float input, in both modes, against central differences.

Each family builds its own start, so a new one is covered as soon as it is listed.
"""

from dataclasses import replace
from typing import Any

import equinox as eqx
import jax
import numpy as np

import diffrefr as dr
from diffrefr.io.settings import Settings
from diffrefr.models.families import FAMILIES
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import starting_model_for
from experiments.common import Score

TOLERANCE = 2e-3
_STEP = 1e-6


def of_problem(problem: dr.Problem, unknowns: Any, points: dr.Points, level: Any) -> dict[str, Any]:
    """The public functions that depend on the family. The times of a linearization take their
    derivative from ``traveltimes``, so they stand for that too."""
    model, here = problem.model(unknowns), problem.linearize(unknowns)
    return {
        "linearize: times": here.times,
        "linearize: residual": here.residual,
        "velocity_at": model.velocity_at(points),
        "vertical_time": model.vertical_time(points, level),
        "base_elevation": model.base_elevation(points, 1),
        "contour_elevation": model.contour_elevation(points, 30 * level),
    }


def case(family: str, area: bool = False, layout: str = "dry", **settings: Any) -> tuple[Any, ...]:
    """The arguments of :func:`of_problem`, with nothing on a node or on the surface, where times
    have kinks. The ``layout`` is dry, a lake or a cliff."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, [100, 80 if area else 1], (22, 2))
    places[:2, 0] = 0, 100
    places = np.column_stack(
        [places, 50 + 1.5 * np.sin(places[:, 0] / 17) + rng.normal(0, 0.1, 22)]
    )
    shot, phone = (a.ravel() for a in np.mgrid[:4, 4:22])
    if layout == "cliff":
        places[:, 2] += 40 * (places[:, 0] > np.sort(places[:, 0])[11])
    water = dr.Water(55.0, 1470.0) if layout == "lake" else None
    depths = {"source_depths": (0.3 + 0.4 * shot) * (-1 if water else 1)}
    depths["receiver_depths"] = 0.71 * phone * (phone % 6 == 0)
    survey = dr.Survey.from_arrays(places[shot], places[phone], **depths, water=water)
    times = np.minimum(survey.offsets / 600, survey.offsets / 2000 + 0.015)
    survey = replace(survey, times=times * rng.uniform(0.97, 1.03, len(times)))
    given = {"model": family, "node_spacing_m": 21.0 if area else 14.0, **settings}
    start = starting_model_for(Job(survey, Settings().with_values(given)))
    problem = dr.Problem(
        survey, start, data_weights=rng.uniform(1, 2, len(survey)), pick_error=2e-3
    )
    problem = problem.replace(weights=dict.fromkeys(problem.weights, 3.0))
    points = dr.Points.at(*rng.uniform([20, 0, 38], [80, 1 + 50 * area, 48], (9, 3)).T)
    return problem, rng.normal(0, 0.02, problem.size), points, np.asarray(36.3)


def errors(function: Any, *arguments: Any) -> dict[tuple[str, str], float]:
    """For each output and each float array among the inputs: the worse relative error of the two
    modes. An output that does not depend on the array has none."""
    floats, rest = eqx.partition(arguments, eqx.is_inexact_array)
    (paths, leaves), form = (
        zip(*jax.tree.leaves_with_path(floats), strict=True),
        jax.tree.structure(floats),
    )
    leaves, rng = [np.asarray(leaf) for leaf in leaves], np.random.default_rng(1)

    def call(leaves: list[Any]) -> dict[str, Any]:
        return function(*eqx.combine(jax.tree.unflatten(form, leaves), rest))

    @jax.jit
    def both(leaves: list[Any], change: list[Any], weights: dict[str, Any]) -> tuple[Any, ...]:
        values, push = jax.linearize(call, leaves)
        return values, push(change), jax.linear_transpose(push, leaves)(weights)[0]

    still, found = [0 * leaf for leaf in leaves], {}
    none = {name: np.zeros(a.shape) for name, a in jax.eval_shape(call, leaves).items()}
    weights = {name: rng.normal(size=zero.shape) for name, zero in none.items()}
    pulls = {n: jax.device_get(both(leaves, still, none | {n: weights[n]})[2]) for n in none}
    for number, (path, leaf) in enumerate(zip(paths, leaves, strict=True)):
        change = list(still)
        change[number] = (np.abs(leaf) + (leaf == 0)).clip(max=100) * rng.normal(size=leaf.shape)
        moved = ([a + h * d for a, d in zip(leaves, change, strict=True)] for h in (_STEP, -_STEP))
        (plus, pushed, _), (minus, *_) = (jax.device_get(both(at, change, none)) for at in moved)
        for name, weight in weights.items():
            slope = (plus[name] - minus[name]) / (2 * _STEP)
            size = np.linalg.norm(slope) + 1e-5 * np.linalg.norm(plus[name])  # for the rounding
            reverse = np.vdot(pulls[name][number], change[number]) - np.vdot(weight, slope)
            misses = np.linalg.norm(pushed[name] - slope), abs(reverse) / np.abs(weight).max()
            if np.any(slope) or np.any(pushed[name]) or np.any(pulls[name][number]):
                found[name, jax.tree_util.keystr(path)] = np.max(misses) / size
    return found


def main() -> None:
    score = Score()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    variants = [("layered", {"gradients": True}), ("grid", {"time_order": 2})]
    variants += [*((f, {"layout": "lake"}) for f in FAMILIES), ("grid", {"layout": "cliff"})]
    cases = [(f, area, {}) for area in (False, True) for f in FAMILIES]
    for family, area, settings in cases + [(f, False, s) for f, s in variants]:
        name = f"{family} on {'an area' if area else 'a line'} {settings or ''}"
        try:
            found = errors(of_problem, *case(family, area, **settings))
        except dr.InputError as error:
            print(f"{name}: {error}")
            continue
        worst = max(found, key=lambda pair: np.nan_to_num(found[pair], nan=np.inf))
        score.check(f"{name}: worst of {len(found)}, {worst}", found[worst], high=TOLERANCE)
        jax.clear_caches()
    score.finish()


if __name__ == "__main__":
    main()
