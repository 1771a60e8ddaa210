"""The candidates for a small survey: a smooth grid, and sharp interfaces in two units or more."""

import math
from dataclasses import dataclass, field

import numpy as np

from diffrefr.appraisal.selection.descent import Descent
from diffrefr.appraisal.selection.family import MARGIN, Candidate, ranked
from diffrefr.appraisal.selection.priors import flexible_prior
from diffrefr.errors import InputError, reason
from diffrefr.inversion.invert import Progress
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model
from diffrefr.models.families import SHARP, SMOOTH
from diffrefr.models.gridding import Footprint, station_spacing
from diffrefr.pipeline.choice.grids import possible_grid, unknowns_of
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.model_setup import family_for, starting_model_for
from diffrefr.pipeline.problem_setup import build_problem

_MAX_COLUMNS = 96  # of a line. A longer one gets a wider node spacing,
_MAX_WIDENING = 2.5  # up to this many station spacings
_MAX_UNKNOWNS = 3000
_MAX_WORK = 2e7  # picks times unknowns
_MAX_INTERFACES = 3
_PICKS_PER_UNIT = 10
_MESH_NODES, _MESH_CELLS = 10_000, (2, 3)  # of a line's grid: at most, and between two nodes
_ROUGH = 8  # iterations, after which candidates are put in order and the grid gives its contours
_HOPELESS = 12.0  # of score behind the best, beyond what its present rate of gain could make up
# Settings on how to fit. The choice is made without them, and the model is then fitted with them.
_OF_THE_FIT = (
    "reject_sigma",
    *(n for n in Settings.names("inversion") if n not in ("loss", "pick_error_ms", "log_data")),
    *Settings.names("regularization"),
)


@dataclass
class _Contest:
    """The candidates so far, and the kinds of model that were left out, each with its reason."""

    job: Job
    progress: Progress | None
    entries: list[tuple[str, int, Descent]] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    def best(self, interfaces: int | None = None) -> float:
        """The highest score, of all or of those with so many interfaces."""
        scores = [_score(n, d) for _, n, d in self.entries if interfaces in (None, n)]
        return max(scores, default=-math.inf)

    def lead(self, interfaces: int) -> float:
        """Of the best with so many interfaces, over the best with fewer."""
        return self.best(interfaces) - max(map(self.best, range(interfaces)))

    def enter(self, family: str, interfaces: int, guide: Model | None = None) -> Descent | None:
        """Start a candidate, from the contours of ``guide`` if that is given."""
        try:
            descent = _descent(_named(self.job, family, interfaces), interfaces, guide)
        except InputError as error:
            self.left_out.setdefault(family, reason(error))
            return None
        if not math.isfinite(descent.log_evidence):
            self.left_out.setdefault(family, "its start gives no finite times")
            return None
        self.entries.append((family, interfaces, descent))
        self.advance(len(self.entries) - 1, _ROUGH)
        return descent

    def advance(self, entry: int, until: float = math.inf) -> None:
        family, interfaces, descent = self.entries[entry]
        stage = f"Fitting {interfaces + 1} units" if interfaces else f"Fitting a {family}"
        while not descent.ended and descent.iterations < until:
            score = _score(interfaces, descent)
            # Of two starts of one model, only the better is of use.
            needed = max(self.best() - _HOPELESS, self.best(interfaces))
            if descent.is_comparable and score + 3 * descent.recent_gain < needed:
                return
            descent.step()
            if self.progress is not None:
                self.progress(stage, descent.iterations, descent.rms)

    def finish(self) -> None:
        """The most promising first, so that the others can stop early."""
        for entry in np.argsort([-descent.log_evidence for *_, descent in self.entries]):
            self.advance(entry)


def fit_exactly(
    job: Job, progress: Progress | None
) -> tuple[list[Candidate], Settings, dict[str, str]]:
    """Fit the grid, and then interfaces in more units for as long as another one gains.

    Returns the candidates with the best first, the settings that name that one, and for each
    family that could not always be started, the reason.
    """
    contest, given = _Contest(_with_node_spacing(job), progress), _given_interfaces(job.settings)
    smooth = contest.enter(SMOOTH, 0) if given is None else None
    guide = None if smooth is None else smooth.fitted().result.model
    most = min(_MAX_INTERFACES, max(len(job.survey) // _PICKS_PER_UNIT - 1, 1))
    for interfaces in range(1, most + 1) if given is None else [given]:
        if interfaces > 2 and given is None and contest.lead(interfaces - 1) < _HOPELESS:
            break
        if guide is not None and job.settings.start is None:
            contest.enter(SHARP, interfaces, guide)
        # The start matters most for two interfaces, and a third is rarely supported.
        if guide is None or job.settings.start is not None or interfaces == 2:
            contest.enter(SHARP, interfaces)
        contest.finish()

    candidates = ranked([_candidate(*entry) for entry in contest.entries])
    if candidates:
        job = _named(contest.job, candidates[0].family, candidates[0].interfaces)
    return candidates, job.settings, contest.left_out


def changes_the_fit(settings: Settings) -> bool:
    """Whether the user gave a solver, a regularizer or a weight."""
    return any(settings.value(name) != Settings().value(name) for name in _OF_THE_FIT)


def _extras(interfaces: int) -> float:
    """Two units are the simplest account of the ground. Then come the grid, and more units."""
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
    if not patch < widest <= _MAX_WIDENING * patch:
        return job
    return job.with_settings(node_spacing_m=float(f"{1.006 * widest:.3g}"))


def _with_fine_mesh(job: Job) -> Job:
    """On its own nodes a grid's times are late, and the fit would make the ground too fast."""
    if job.settings.mesh_cells is not None or job.survey.dimensions == 3:
        return job
    cells = math.isqrt(_MESH_NODES // unknowns_of(job))
    return job.with_settings(mesh_cells=int(np.clip(cells, *_MESH_CELLS)))


def _named(job: Job, family: str, interfaces: int) -> Job:
    """With the settings of one candidate."""
    job = job.with_settings(model=family)
    if not interfaces:
        return _with_fine_mesh(possible_grid(job))
    return job if job.settings.start else job.with_settings(refractors=interfaces)


def _descent(job: Job, interfaces: int, guide: Model | None) -> Descent:
    job = job.with_settings(**{name: Settings().value(name) for name in _OF_THE_FIT})
    family, first = family_for(job.settings), starting_model_for(job, guide)
    unknowns = sum(values.size for values in first.values().values())
    if unknowns > _MAX_UNKNOWNS or unknowns * len(job.survey) > _MAX_WORK:
        raise InputError(f"{unknowns:,} unknowns and {len(job.survey):,} picks would take too long")
    if interfaces and len(first.earth.values()["velocity"]) != interfaces + 1:
        raise InputError("the model to start from has another number of units")
    mean = first.with_values(family.prior_mean(first.earth))
    problem = build_problem(job, mean, flexible_prior(mean, job.survey))
    return Descent(problem.replace(initial=first), family.detail)
