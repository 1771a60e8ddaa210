"""The candidates for a large survey: layers, uniform or with gradients, and on a line a grid."""

from collections.abc import Callable
from dataclasses import dataclass, field

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.appraisal.selection.evidence import by_akaike
from diffrefr.appraisal.selection.family import MARGIN, Candidate, ranked
from diffrefr.errors import InputError, attempt, reason
from diffrefr.io.settings import Settings
from diffrefr.models.families import SIMPLE, SMOOTH
from diffrefr.pipeline.choice.grids import possible_grid, unknowns_of
from diffrefr.pipeline.fitting import Inversion
from diffrefr.pipeline.job import Job
from diffrefr.statics.depths import sharp_boundaries

# The log evidence per pick that a further boundary must gain, which lowers the scatter by 0.1%.
# Without this margin, any gain at all would be significant given enough picks.
_MARGIN_PER_PICK = 1e-3
_MAX_GRID_WORK = 1e7  # nodes times shots


@dataclass
class Standings:
    """The inversions so far, and why any family was left out."""

    invert: Callable[[Job], Inversion]
    inversions: list[Inversion] = field(default_factory=list)
    candidates: list[Candidate] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)

    @property
    def best(self) -> Inversion:
        result = ranked(self.candidates)[0].fitted.result
        return next(inversion for inversion in self.inversions if inversion.result is result)

    def enter(self, job: Job) -> None:
        inversion, family = self.invert(job), job.settings.model
        result, graded = inversion.result, bool(job.settings.gradients)
        count = len(sampled_model(result).horizons) if family == SIMPLE else 0
        layers = f"{count + 1} layers with gradients" if graded else f"{count + 1} uniform layers"
        fitted = by_akaike(result, (self.inversions or [inversion])[0].result)
        margin = max(MARGIN, _MARGIN_PER_PICK * len(job.survey))
        name = layers if count else f"a smooth {family}"
        self.candidates.append(Candidate(name, family, count, fitted, count + graded, margin))
        self.inversions.append(inversion)


def fit_by_solver(
    job: Job, invert: Callable[[Job], Inversion]
) -> tuple[list[Candidate], Inversion, dict[str, str]]:
    """Fit the candidates. Returns them with the best first, the best one's inversion, and the
    reason for each family that was left out.

    Uniform layers stand for a gradient by a staircase of weak boundaries. So the layers with
    gradients have only as many boundaries as were sharp.
    """
    standings, layers, settings = Standings(invert), job.with_settings(model=SIMPLE), job.settings
    standings.enter(layers)
    given_count = settings.refractors is not None or settings.velocities is not None
    # If a later model fails, those that were fitted still stand.
    if settings.gradients is None:
        sharp = max(int(sharp_boundaries(sampled_model(standings.best.result)).sum()), 1)
        graded = layers if given_count else layers.with_settings(refractors=sharp)
        attempt(standings.enter, graded.with_settings(gradients=True))
    if job.survey.dimensions == 2 and not given_count:
        error = attempt(_enter_grid, standings, job.with_settings(model=SMOOTH))
        if isinstance(error, Exception):
            standings.left_out[SMOOTH] = reason(error)
    return ranked(standings.candidates), standings.best, standings.left_out


def _enter_grid(standings: Standings, job: Job) -> None:
    nodes = unknowns_of(job)
    shots = min(len(job.survey.sources), len(job.survey.receivers))
    if nodes * shots > _MAX_GRID_WORK:
        raise InputError(f"{nodes:,} nodes and {shots:,} shots would take too long")
    if job.settings.regularizer == Settings.regularizer:
        # A penalty on slope would flatten the steep rise through the soil, and shift the statics.
        job = job.with_settings(regularizer="curvature")
    standings.enter(possible_grid(job))
