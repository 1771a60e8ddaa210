"""What the figures show of a result, as NumPy arrays. Drawing those needs no JAX."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from diffrefr.errors import InputError, attempt, reason
from diffrefr.models.sampling import Flags, SampledModel, Volume
from diffrefr.survey import Floats, Survey

if TYPE_CHECKING:
    from diffrefr.inversion.result import Result

RAYS = 300
_MAX_PICKS = 200_000  # of an area, that a detached view takes along


class Picks(NamedTuple):
    """Some or all of a result's picks, in s. The counts are of all."""

    survey: Survey
    predicted: Floats
    kept: Flags
    rejected: Flags
    counts: tuple[int, int]  # of the kept and the rejected


class View:
    """Each part is made when it is first needed."""

    def __init__(self, result: Result | None, parts: dict[Any, Any] | None = None) -> None:
        self._result, self._parts = result, parts or {}

    @property
    def picks(self) -> Picks:
        return self._part(_picks)

    @property
    def survey(self) -> Survey:
        return self.picks.survey

    @property
    def sampled(self) -> SampledModel:
        return self._part(_sampled)

    @property
    def progress(self) -> tuple[Floats, bool]:
        """The objective at each iteration, or else the RMS residual in ms, and whether it is that.
        Exact steps change their weights as they go, so their objectives do not compare."""
        return self._part(_progress)

    def rays(self, count: int) -> list[Floats]:
        """Of up to so many kept picks."""
        return self._part(_rays, count)

    def on(self, volume: Volume) -> View:
        """With another volume on the same columns."""
        return View(self._result, {(_sampled,): replace(self.sampled, volume=volume)})

    def detached(self, rays: bool = False) -> View:
        """With its parts made and without its result, so that it can go to another process."""
        parts = {}
        for key in [(_picks,), (_sampled,), (_progress,), *[(_rays, RAYS)] * rays]:
            found = attempt(self._part, *key)
            parts[key] = InputError(reason(found)) if isinstance(found, Exception) else found
        return View(None, parts)

    def _part(self, make: Callable[..., Any], *arguments: Any) -> Any:
        if (key := (make, *arguments)) not in self._parts:
            self._parts[key] = make(self._result, *arguments)
        if isinstance(found := self._parts[key], Exception):
            raise found
        return found


def view(result: Result | View) -> View:
    return result if isinstance(result, View) else View(result)


def _picks(result: Result) -> Picks:
    from diffrefr.inversion.fit import fit_of

    fit, survey = fit_of(result), _survey(result)
    some: Any = slice(None)
    if survey.dimensions == 3 and len(survey) > _MAX_PICKS:
        some = np.sort(np.random.default_rng(0).choice(len(survey), _MAX_PICKS, replace=False))
    kept, rejected = fit.kept, fit.rejected
    counts = int(kept.sum()), int(rejected.sum())
    return Picks(survey.select(some), result.times[some], kept[some], rejected[some], counts)


def _sampled(result: Result) -> SampledModel:
    from diffrefr.appraisal.sampling import sampled_model

    return sampled_model(result)


def _progress(result: Result) -> tuple[Floats, bool]:
    if result.solution.by_exact_steps:
        return 1e3 * result.history.rms, True
    return result.history.objective, False


def _rays(result: Result, count: int) -> list[Floats]:
    picks = _picks(result)
    some = np.random.default_rng(0).permutation(np.flatnonzero(picks.kept))[: max(count, 1)]
    try:
        return result.model.ray_paths(picks.survey.select(some))
    except NotImplementedError as error:
        raise InputError(str(error)) from None


def _survey(result: Result) -> Survey:
    import jax

    return jax.tree.map(np.asarray, result.problem.survey)
