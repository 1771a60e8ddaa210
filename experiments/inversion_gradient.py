"""The gradient of a validation misfit through an inversion, and tuning weights with it."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

import diffrefr as dr
from experiments import lines
from experiments.common import Score, Study

_STEP = 1e-2  # smaller, and the differences show how far the solver converged


def check_gradient(score: Score, tracer: str) -> None:
    survey = lines.case("smooth", 0)[1]
    problem = dr.calibrate(
        dr.Problem(survey, dr.starting_model(survey, 1, node_spacing=10.0, tracer=tracer))
    )
    unseen = np.arange(len(survey)) % 5 == 2
    names = [*problem.swept, "Anchor(receiver_terms)"]
    solver = dr.GaussNewton(tolerance=1e-14, inner_tolerance=1e-4)
    training = problem.replace(data_weights=~unseen)
    training = training.replace(initial=dr.invert(training, solver).unknowns)

    def misfit(logs: jax.Array) -> jax.Array:
        weights = {n: problem.weights[n] * jnp.exp(x) for n, x in zip(names, logs, strict=True)}
        times = dr.invert(training.replace(weights=weights), solver).times
        return jnp.mean(((times - survey.times) / lines.NOISE)[unseen] ** 2)

    gradient = jax.grad(misfit)(jnp.zeros(len(names)))
    for name, value, step in zip(names, gradient, _STEP * np.eye(len(names)), strict=True):
        difference = (misfit(step) - misfit(-step)) / (2 * _STEP)
        print(f"{name}: {value:.6g} by jax.grad, {difference:.6g} by central differences")
        score.check("  relative error", abs(value / difference - 1), high=1e-3)


def check_tuning(score: Score) -> None:
    truth, survey = lines.case("smooth", 0)
    chosen = dr.invert(dr.Problem(survey, dr.starting_model(survey, 1)))
    poor = chosen.problem.scaled(0.003)
    tuning = dr.tune_weights(poor)
    print(tuning.table.iloc[[0, 5, 10, -1]].to_string(float_format="{:.4g}".format))
    before, after, default = (
        lines.depth_error(result.model, truth)
        for result in (dr.invert(poor), dr.invert(tuning.problem), chosen)
    )
    print(f"depth error: {before:.3f} m before, {after:.3f} m after, {default:.3f} m by default")
    score.check(
        "error after tuning from weights 300 times too small, of before", after / before, high=0.6
    )


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    with jax.enable_x64(True):
        check_gradient(score, "delay-time" if study.quick else "snell")
    if not study.quick:
        check_tuning(score)
    score.finish()


if __name__ == "__main__":
    main()
