"""The posterior of a small layered line by BlackJAX's NUTS, beside that of ``dr.appraise``."""

from dataclasses import replace

import blackjax
import jax
import numpy as np
import pandas as pd
from blackjax.diagnostics import effective_sample_size

import diffrefr as dr
from experiments.common import Score

NOISE, DRAWS = 5e-4, 2000


def line() -> dr.Problem:
    """24 geophones and 5 shots over one refractor, whose depth has 12 nodes. The outermost lie
    15 m beyond the last stations."""
    grid, rng = dr.MapGrid.at([-15, 0], [122]), np.random.default_rng(0)
    x = grid.nodes((12,))[0]
    truth = dr.LayeredModel(grid, 0 * x, [6 + 1.2 * np.sin(x / 16)], [500, 2000], path_samples=4)
    shots, phones = (a.ravel() for a in np.meshgrid(np.linspace(-2, 94, 5), 4.0 * np.arange(24)))
    survey = dr.Survey.from_arrays(np.outer(shots, [1, 0, 0]), np.outer(phones, [1, 0, 0]))
    survey = replace(survey, times=rng.normal(np.asarray(dr.traveltimes(truth, survey)), NOISE))
    start = replace(truth, thickness=6 + 0 * truth.thickness, velocity=[550, 1800])
    prior = dr.Matern("thickness", weight=0.3**-2, lengths=25.0) + dr.Damping(
        "velocity", weight=4.0
    )
    return dr.Problem(survey, start, loss=dr.L2(), regularizer=prior, pick_error=NOISE)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    score, problem = Score(), line()
    result = dr.invert(problem, dr.GaussNewton(tolerance=1e-8))
    ours, (first, rest) = dr.appraise(result), jax.random.split(jax.random.key(0))
    warm_up = blackjax.window_adaptation(blackjax.nuts, problem.log_posterior, False)
    (state, tuned), _ = warm_up.run(first, result.unknowns, 600)
    step = blackjax.nuts(problem.log_posterior, **tuned).step

    def draw(state: object, key: jax.Array) -> tuple[object, jax.Array]:
        state = step(key, state)[0]
        return state, state.position

    chain = jax.lax.scan(draw, state, jax.random.split(rest, DRAWS))[1]
    values, rows = jax.vmap(lambda u: problem.model(u).values())(chain), []
    for name, best in result.model.values().items():
        low, high = np.quantile(np.reshape(values[name], (DRAWS, -1)), [0.025, 0.975], axis=0)
        best, half = np.ravel(best), 1.96 * ours.std[name].ravel()
        columns = {"best": best, "our low": best - half, "our high": best + half}
        rows.append(pd.DataFrame(columns | {"low": low, "high": high}, [name] * len(best)))
    table = pd.concat(rows)
    table["width"] = (table["our high"] - table["our low"]) / (table.high - table.low)
    table["shift"] = ((table.low + table.high) / 2 - table.best) / (table.high - table.low)
    print(table.round(2).to_string())
    inner = table.iloc[np.r_[2:10, 12:14]]
    score.check("effective draws, least", effective_sample_size(chain[None]).min(), low=400)
    score.check("our width over the sampler's where rays reach, least", inner.width.min(), low=0.85)
    score.check("  most", inner.width.max(), high=1.15)
    score.check("  largest shift of the middle, in widths", inner["shift"].abs().max(), high=0.1)
    score.finish()


if __name__ == "__main__":
    main()
