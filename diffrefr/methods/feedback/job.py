"""``diffrefr feedback``: the main job, and then the loop on its result."""

from dataclasses import replace

import pandas as pd

from diffrefr.inversion.invert import Progress, invert
from diffrefr.io.records.records import Records
from diffrefr.io.settings import Settings
from diffrefr.methods.feedback.loop import Feedback, Rules, check_inputs, run_feedback
from diffrefr.pipeline import run as main_job
from diffrefr.pipeline.problem_setup import prepared_problem, solver_for
from diffrefr.pipeline.run import Interpretation
from diffrefr.survey import Survey


def run(
    survey: Survey,
    settings: Settings,
    records: Records | None,
    residuals: pd.DataFrame | None,
    rules: Rules,
    progress: Progress | None = None,
) -> tuple[Interpretation, Feedback]:
    """The datum is that of the plain inversion. Each round chooses its weights anew, unless the
    settings give them."""
    problem = prepared_problem(survey, settings, progress)
    check_inputs(problem, records, residuals, rules)
    first = main_job.run(survey, settings, progress, problem)
    held = ("datum_m", "replacement_velocity", "shared_delay_ms")
    settings = replace(settings, **{name: getattr(first.settings, name) for name in held})
    if settings.shared_delay_ms:
        problem = prepared_problem(survey, settings, progress)
    solver, datum = solver_for(settings), main_job.datum_of(first.settings)
    found = run_feedback(
        problem,
        first.result,
        lambda p: invert(p, solver, progress=progress),
        records,
        residuals,
        datum,
        rules,
    )
    # The settings are resolved by the last round, but keep the start of the first.
    settings = replace(settings, velocities=first.settings.velocities)
    return main_job.summarize(survey, settings, found.result, left_out_rejected=True), found
