"""SIRT on the 335 m checkerboard, traced anew at each sweep (after Jhajhria, 2009, fig. 5.7)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from experiments import jhajhria
from experiments.common import Score, Study

_EVERY_STEP = {"tolerance": 0.0, "cooling": 1.0}


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    survey, figure = jhajhria.layout(study.quick), Figure(layout="constrained")
    start = jhajhria.level_model(survey, 335, *jhajhria.ONE_LAYER)
    truth = jhajhria.with_depths(start, jhajhria.alternating(start))
    problem, ax, rms = jhajhria.problem_of(survey, start, truth, True), figure.subplots(), {}
    solvers = {
        "SIRT, one sweep a step": dr.SIRT(inner_iterations=1, **_EVERY_STEP),
        "SIRT, 100 sweeps a step": dr.SIRT(cooling=1.0),
        "Gauss-Newton": dr.GaussNewton(cooling=1.0),
    }
    for name, solver in solvers.items():
        rms[name] = 1e3 * dr.invert(problem, solver).history.rms
        steps = [n for n in (0, 1, 3, 10, 30, 60) if n < len(rms[name]) - 1] + [len(rms[name]) - 1]
        print(f"{name}:", ", ".join(f"{rms[name][n]:.2f} ms after {n}" for n in steps))
        ax.semilogy(rms[name], ".-", ms=3, label=name)
    sweeps, sirt, best = (np.min(values) for values in rms.values())
    score.check(
        "RMS after 100 single sweeps, of the start's", sweeps / rms["Gauss-Newton"][0], high=0.2
    )
    score.check("SIRT's RMS over Gauss-Newton's", sirt / best, high=1.15)
    ax.axhline(1e3 * jhajhria.PICK_ERROR, color="k", lw=0.6, label="Noise")
    ax.set(xlabel="Iteration", ylabel="RMS residual (ms)")
    ax.legend()
    study.save(figure, "sirt_convergence")
    score.finish()


if __name__ == "__main__":
    main()
