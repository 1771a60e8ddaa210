"""The times of a small problem, and their dense Jacobian, in NumPy."""

import numpy as np

from diffrefr import cores
from diffrefr.appraisal.matrices import DenseJacobians
from diffrefr.inversion.arrays import joined, unflatten
from diffrefr.inversion.problem import Problem
from diffrefr.models.base import Model
from diffrefr.models.compilation import with_precision
from diffrefr.models.gathers import Gathers, InParts
from diffrefr.models.jacobian import Jacobian, Values
from diffrefr.models.time_terms import TERMS, TimeTerms
from diffrefr.survey import Floats, Indices


class Sensitivity:
    """Computes times and Jacobians for a problem's picks, in the models of its padded form.

    The Jacobian comes from the :attr:`Model.coarse` mesh. Where the residuals are noise, an error
    in the Jacobian leaves the objective above its minimum in proportion to the error's square.
    """

    def __init__(self, problem: Problem) -> None:
        survey = problem.survey
        self._gathers = Gathers(survey, _earth(problem.start))
        self._matrices = [DenseJacobians() for _ in self._gathers.picks]
        self._ends = [np.asarray(index) for index in (survey.source_index, survey.receiver_index)]
        self._recent: tuple[Model | None, InParts] = None, InParts([], [])

    def times(self, model: Model) -> Floats:
        earth = _earth(model)
        finer, factor = earth.beyond_coarse
        if earth.coarse is earth:
            times = self._linearize(model)
        elif finer is earth and self._recent[0] is not None:  # the Jacobian may not be needed
            times = self._gathers.traveltimes(earth)
        else:  # run both meshes in parallel, including any loading or compiling of programs
            coarse = cores.in_background(with_precision(self._linearize), model)
            times = factor * self._gathers.traveltimes(finer) + (1 - factor) * coarse.result()
        if isinstance(model, TimeTerms):
            for name, end in zip(TERMS, self._ends, strict=True):
                times += np.asarray(getattr(model, name))[end]
        return times

    def columns(self, model: Model, slopes: Values) -> Floats:
        """Return the derivative of the times by the unknowns, with a row for each unknown.
        ``slopes`` are the derivatives of the model's values by the unknowns."""
        if self._recent[0] is not model:
            self._linearize(model)
        picks = np.arange(len(self._ends[0]))
        flat = joined(slopes)
        found = np.zeros((len(flat), len(picks)), flat.dtype)
        places = unflatten(np.arange(len(found)), slopes)
        if isinstance(model, TimeTerms):
            for name, end in zip(TERMS, self._ends, strict=True):
                found[places.pop(name)[end], picks] = np.asarray(slopes[name])[end]
        like = {name: slopes[name] for name in places}

        def fill(part: tuple[DenseJacobians, Jacobian, Indices]) -> None:
            matrices, jacobian, own = part
            for name, rows in _by_name(matrices.columns(jacobian, like, len(own)), places).items():
                found[places[name].flat[0] : places[name].flat[-1] + 1, _compact(own)] = rows

        parts = zip(self._matrices, *self._recent[1], strict=True)
        cores.side_by_side(with_precision(fill), list(parts))
        return found

    def _linearize(self, model: Model) -> Floats:
        times, parts = self._gathers.linearize(_earth(model).coarse)
        self._recent = model, parts
        return times


def _by_name(matrix: Floats, places: dict[str, np.ndarray]) -> dict[str, Floats]:
    ends = np.cumsum([place.size for place in places.values()])
    return dict(zip(places, np.split(matrix, ends[:-1]), strict=True))


def _compact(index: np.ndarray) -> np.ndarray | slice:
    """As a slice if it can be, which is several times faster to write to."""
    return slice(index[0], index[-1] + 1) if (np.diff(index) == 1).all() else index


def _earth(model: Model) -> Model:
    return model.inner if isinstance(model, TimeTerms) else model
