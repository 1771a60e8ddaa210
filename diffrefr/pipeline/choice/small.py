"""The candidates for a small survey: a smooth grid, and sharp interfaces in two units or more."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from diffrefr import cores
from diffrefr.appraisal.selection.descent import Descent
from diffrefr.appraisal.selection.family import MARGIN, Candidate, ranked
from diffrefr.appraisal.selection.priors import LEEWAY, flexible_prior
from diffrefr.errors import InputError, reason
from diffrefr.inversion.invert import Progress
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model
from diffrefr.models.compilation import with_precision
from diffrefr.models.families import SHARP, SMOOTH
from diffrefr.models.gridding import Footprint, fitted_spacing, station_spacing
from diffrefr.models.holes import Holes
from diffrefr.pipeline.choice.grids import possible_grid
from diffrefr.pipeline.exact_limits import too_large
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import family_for, for_exact_steps, starting_model_for
from diffrefr.pipeline.problem_setup import build_problem

_MAX_COLUMNS = 96  # of a line. A longer one gets a wider node spacing,
_MAX_WIDENING = 2.5  # up to this many station spacings
_MAX_INTERFACES = 3
_PICKS_PER_UNIT = 10
_ROUGH = 8  # iterations, after which the grid gives its contours
_ROUND = 2  # iterations between two comparisons
_HOPELESS = 12.0  # of score behind the best, beyond what its present rate of gain could make up
# Settings on how to fit. The choice is made without them, and the model is then fitted with them.
_OF_THE_FIT = (
    "reject_sigma",
    *(n for n in Settings.names("inversion") if n not in ("loss", "pick_error_ms", "log_data")),
    *Settings.names("regularization"),
)


class _Start(NamedTuple):
    family: str
    interfaces: int
    guide: Model | None = None  # whose contours it starts from


@dataclass
class _Contest:
    """The candidates so far, and the kinds of model that were left out, each with its reason."""

    job: Job
    progress: Progress | None
    entries: list[tuple[str, int, Descent]] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    def best(self, interfaces: int | None = None) -> float:
        """The highest score among all candidates, or among those with this many interfaces."""
        scores = [
            _score(n, d) for _, n, d in self.entries if interfaces in (None, n) and not d.is_rough
        ]
        return max(scores, default=-math.inf)

    def lead(self, interfaces: int) -> float:
        """How far the best score with this many interfaces exceeds the best score with fewer."""
        return self.best(interfaces) - max(map(self.best, range(interfaces)))

    def enter(self, starts: list[_Start]) -> None:
        """Start some candidates side by side, and take their first steps."""
        for start, descent in zip(
            starts, cores.in_threads(with_precision(self._started), starts), strict=True
        ):
            if isinstance(descent, str):
                self.left_out.setdefault(start.family, descent)
            else:
                self.entries.append((start.family, start.interfaces, descent))

    def finish(self) -> None:
        """Run the candidates to the end in rounds, so that which drop out does not depend on
        timing."""
        while running := [entry for entry in self.entries if self._has_a_chance(*entry[1:])]:
            running.sort(key=lambda entry: -entry[1] or -math.inf)  # the slowest first
            list(cores.in_threads(with_precision(self._take_a_round), running))

    def _take_a_round(self, entry: tuple[str, int, Descent]) -> None:
        self._advance(*entry, entry[2].iterations + _ROUND)

    def _has_a_chance(self, interfaces: int, descent: Descent) -> bool:
        # A single boundary has to find the strongest step, and may gain little until it does.
        if interfaces == 1:
            return not descent.ended
        # Of two starts of one model, only the better is of use.
        needed = max(self.best() - _HOPELESS, self.best(interfaces))
        reach = _score(interfaces, descent) + 3 * descent.recent_gain
        return not descent.ended and not (descent.is_comparable and reach < needed)

    def _started(self, start: _Start) -> Descent | str:
        """Start a candidate's descent, or return the reason why it cannot start."""
        family, interfaces, guide = start
        try:
            descent = _descent(_named(self.job, family, interfaces), interfaces, guide)
        except InputError as error:
            return reason(error)
        if not math.isfinite(descent.log_evidence):
            return "its starting model gives travel times that are not finite"
        self._advance(family, interfaces, descent, _ROUGH)
        return descent

    def _advance(self, family: str, interfaces: int, descent: Descent, until: float) -> None:
        stage = f"Fitting {interfaces + 1} units" if interfaces else f"Fitting a {family}"
        while not descent.ended and descent.iterations < until:
            descent.step()
            if self.progress is not None:
                self.progress(stage, descent.iterations, descent.rms)


def fit_exactly(
    job: Job, progress: Progress | None
) -> tuple[list[Candidate], Settings, dict[str, str]]:
    """Fit the grid, and then interfaces in more units for as long as another one gains.

    Returns the candidates with the best first, the settings that name that one, and for each
    family that could not always be started, the reason.
    """
    contest = _Contest(_with_node_spacing(job), progress)
    with cores.unshared_algebra():
        if (given := _given_interfaces(job.settings)) is not None:
            contest.enter([_Start(SHARP, given)])
        elif Holes.of(job.survey).across:
            contest.enter([_Start(SMOOTH, 0)])
            contest.left_out[SHARP] = "a crosshole grid can already form sharp boundaries"
        else:
            _enter_all(contest)
        contest.finish()
    candidates = ranked([_candidate(*entry) for entry in contest.entries])
    if candidates:
        job = _named(contest.job, candidates[0].family, candidates[0].interfaces)
    return candidates, job.settings, contest.left_out


def _enter_all(contest: _Contest) -> None:
    """Start the grid and the interface models. Interfaces start from the grid's contours. The
    starting model matters most with two interfaces, so that model also starts from plain layers.
    Three interfaces are tried only if two are clearly better than fewer."""
    job = contest.job
    most = min(_MAX_INTERFACES, max(len(job.survey) // _PICKS_PER_UNIT - 1, 1))
    contest.enter([_Start(SMOOTH, 0), *[_Start(SHARP, 2)] * (most > 1)])
    grids = [descent for family, _, descent in contest.entries if family == SMOOTH]
    guide = grids[0].result().model if grids and job.settings.start is None else None
    counts = [2, 1] if guide is not None and most > 1 else [1]
    contest.enter([_Start(SHARP, count, guide) for count in counts])
    contest.finish()
    for count in range(3, most + 1):
        if contest.lead(count - 1) >= _HOPELESS:
            contest.enter([_Start(SHARP, count, guide)])
            contest.finish()


def changes_the_fit(settings: Settings) -> bool:
    """Whether the user gave a solver, a regularizer or a weight."""
    return any(settings.value(name) != Settings().value(name) for name in _OF_THE_FIT)


def _extras(interfaces: int) -> float:
    """A candidate's complexity for the ranking: two units are simplest, then the grid, then
    more."""
    return {1: 0.0, 0: 0.5}.get(interfaces, interfaces - 0.5)


def _score(interfaces: int, descent: Descent) -> float:
    return descent.log_evidence - MARGIN * _extras(interfaces)


def _candidate(family: str, interfaces: int, descent: Descent) -> Candidate:
    name = f"{interfaces + 1} units with sharp boundaries" if interfaces else f"a smooth {family}"
    return Candidate(name, family, interfaces, descent.fitted(), _extras(interfaces))


def _given_interfaces(settings: Settings) -> int | None:
    return len(settings.velocities) - 1 if settings.velocities else settings.refractors


def _with_node_spacing(job: Job) -> Job:
    if job.settings.node_spacing_m is not None or job.survey.dimensions == 3:
        return job
    footprint = Footprint.of(job.survey)
    patch, widest = (
        station_spacing(job.survey, footprint, 1),
        footprint.size[0] / (_MAX_COLUMNS - 3),
    )
    if (
        footprint.shape(fitted_spacing(footprint, patch))[0] <= _MAX_COLUMNS
        or widest > _MAX_WIDENING * patch
    ):
        return job
    return job.with_settings(node_spacing_m=float(f"{1.006 * widest:.3g}"))


def _named(job: Job, family: str, interfaces: int) -> Job:
    """The job with the settings of one candidate."""
    job = job.with_settings(model=family)
    if not interfaces:
        return possible_grid(job)
    return job if job.settings.start else job.with_settings(refractors=interfaces)


def _descent(job: Job, interfaces: int, guide: Model | None) -> Descent:
    job = job.with_settings(**{name: Settings().value(name) for name in _OF_THE_FIT})
    family, first = family_for(job.settings), starting_model_for(job, guide)
    first = for_exact_steps(job.settings, first)
    if why_not := too_large(job, first):
        raise InputError(why_not)
    if interfaces and len(first.earth.values()["velocity"]) != interfaces + 1:
        raise InputError("the model to start from has a different number of units")
    mean = first.with_values(family.prior_mean(first.earth))
    has_edges = not interfaces and Holes.of(job.survey).across  # in its default regularizer
    problem = build_problem(job, mean, None if has_edges else flexible_prior(mean, job.survey))
    trends = [{n: LEEWAY * a for n, a in t.items()} for t in family.prior_trends(first.earth)]
    return Descent(problem.replace(initial=first), family.detail, trends=trends)
