"""The job and the problem of each member of ``diffrefr batch``, from the main job's steps."""

from dataclasses import replace

import numpy as np

from diffrefr.inversion.names import EXACT
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.thinning import is_thinned
from diffrefr.io.settings import SWEPT_WEIGHTS
from diffrefr.models.base import Model
from diffrefr.pipeline import exact
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.batch.plan import Member, Plan
from diffrefr.pipeline.fitting import Inversion, prepare
from diffrefr.pipeline.job import Job, read
from diffrefr.pipeline.model_setup import family_for, options_for, starting_model_for
from diffrefr.pipeline.problem_setup import with_usual_solver
from diffrefr.rounding import round_figures


class FileMembers:
    """Poses the members of one pick file, which is read and checked once.

    If they vary it, the file is first inverted as it is. They all then share the pick error, the
    weights before their factor, and the datum of that result. Exact steps run on this machine's
    cores, so a batch for other devices goes without them.
    """

    def __init__(self, plan: Plan, file: int, exact_steps: bool = True) -> None:
        self._plan = plan
        self.job = steps.check(read(plan.files[file], plan.settings))
        self._starts: dict[int, Model] = {0: starting_model_for(self.job)}
        if not exact_steps and exact.applies(self.job, self._starts[0]):
            self.job = with_usual_solver(self.job)
            self._starts[0] = starting_model_for(self.job)
        self._plain: Inversion | None = None
        if plan.varies:
            inversion = steps.invert(self.job, steps.start(self.job, self._starts[0]))
            found, problem = steps.derive(inversion), inversion.result.problem
            if found.settings.solver == EXACT or problem.reached is not None or is_thinned(problem):
                self._plain = inversion  # given its weights, it would end elsewhere
            self.job = replace(
                self.job, settings=replace(found.settings, solver=self.job.settings.solver)
            )
            self._starts[0] = problem.start

    def solved(self, member: Member) -> Inversion | None:
        """The inversion of the file as it is, for the member that varies nothing."""
        return self._plain if member[1:] == (1, 0, 0) else None

    def posed(self, member: Member) -> tuple[Job, Problem]:
        job = self._with_start(self._with_weights(member.weight_factor), member)
        if member.start not in self._starts:
            self._starts[member.start] = starting_model_for(job)
        problem = prepare(job, steps.start(job, self._starts[member.start]))
        return self._with_noise(job, problem, member) if member.noise_draw else (job, problem)

    def _with_weights(self, factor: float) -> Job:
        if not self._plan.varies:
            return self.job
        weights = {n: w for n in SWEPT_WEIGHTS if (w := self.job.settings.value(n)) is not None}
        scaled = {n: round_figures(np.multiply(w, factor), 5).tolist() for n, w in weights.items()}
        return self.job.with_settings(**scaled)

    def _with_start(self, job: Job, member: Member) -> Job:
        if not member.start:
            return job
        rng = np.random.default_rng([self._plan.seed, member.file, 0, member.start])
        velocities = family_for(job.settings).random_velocities(options_for(job.settings), rng)
        return job.with_settings(velocities=velocities)

    def _with_noise(self, job: Job, problem: Problem, member: Member) -> tuple[Job, Problem]:
        """Add a member's noise to the picks, and check the changed picks again."""
        rng = np.random.default_rng([self._plan.seed, member.file, 1, member.noise_draw])
        error = np.asarray(problem.pick_error) * np.asarray(problem.relative_errors)
        times = np.maximum(rng.normal(job.survey.times, error), job.survey.times / 100)
        noisy = replace(job, survey=replace(job.survey, times=times))
        return steps.check(noisy), problem.replace(times=times)
