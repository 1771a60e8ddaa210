"""``diffrefr feedback``: the main job, and then the loop on its result."""

from functools import partial
from pathlib import Path

import pandas as pd

from diffrefr.errors import attempt, required
from diffrefr.inversion.invert import Progress, invert
from diffrefr.io.output import csv_bytes
from diffrefr.io.records.records import Records
from diffrefr.methods.feedback.loop import Feedback, Rules, check_inputs, run_feedback
from diffrefr.methods.feedback.page import render
from diffrefr.pipeline import fitting
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.problem_setup import solver_for, with_usual_solver
from diffrefr.results.interpretation import Interpretation

# What the last round keeps of the plain inversion. It chooses its weights anew, unless given.
_HELD = ("datum_m", "replacement_velocity", "shared_delay_ms", "velocities")


def run(
    job: Job,
    out: Path,
    records: Records | None,
    residuals: pd.DataFrame | None,
    rules: Rules,
    progress: Progress | None = None,
) -> tuple[Interpretation, Feedback]:
    """Write the best round into ``out``. If the loop fails, that is the plain inversion."""
    job = with_usual_solver(steps.check(job))
    problem = steps.start(job)
    check_inputs(problem, records, residuals, rules)
    plain = steps.invert(job, problem, progress)
    found = steps.derive(plain)

    def rounds() -> tuple[Interpretation, Feedback]:
        solve = partial(invert, solver=solver_for(job.settings), progress=progress)
        datum = found.settings.datum
        loop = run_feedback(plain.problem, plain.result, solve, records, residuals, datum, rules)
        last = plain.job.with_settings(**{name: getattr(found.settings, name) for name in _HELD})
        best = fitting.finished(last, plain.problem, loop.result)
        return steps.derive(best, left_out_rejected=True), loop

    outcome = attempt(rounds)

    def loop() -> Feedback:
        return required(outcome, "the feedback loop")[1]

    files = {
        "feedback.csv": lambda: csv_bytes(loop().history),
        "feedback_residuals.csv": lambda: csv_bytes(loop().residuals),
        "feedback.html": lambda: render(loop(), found.title),
    }
    steps.publish(found if isinstance(outcome, Exception) else outcome[0], out, files)
    return required(outcome, "the feedback loop")
