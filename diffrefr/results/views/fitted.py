"""Views of an inversion that is still in memory."""

from functools import cached_property

import jax
import numpy as np

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion.fit import fit_of
from diffrefr.inversion.result import Result
from diffrefr.models.sampling import SampledModel
from diffrefr.results.interpretation import Interpretation
from diffrefr.results.views.base import Deviations, Picks
from diffrefr.results.views.modelled import Modelled, deviations_in
from diffrefr.survey import Floats


class ResultView(Modelled):
    def __init__(self, result: Result) -> None:
        super().__init__(result.model)
        self._result = result

    @property
    def sampled(self) -> SampledModel:
        return sampled_model(self._result)

    @cached_property
    def picks(self) -> Picks:
        result, fit = self._result, fit_of(self._result)
        survey = jax.tree.map(np.asarray, result.problem.survey)
        return Picks.of(survey, np.asarray(result.times), fit.kept, fit.rejected)

    @property
    def progress(self) -> tuple[Floats, bool]:
        if self._result.solution.by_exact_steps:
            return 1e3 * self._result.history.rms, True
        return self._result.history.objective, False


class InterpretationView(ResultView):
    """A view that also has the error bars, and the user's definition of rock."""

    def __init__(self, found: Interpretation) -> None:
        super().__init__(found.result)
        self._found, self.files = found, tuple(found.inputs)

    @property
    def rock_velocity(self) -> float | None:
        return self._found.settings.rock_velocity

    @property
    def read_in(self) -> str | None:
        return self._found.settings.reading.length_unit

    @cached_property
    def deviations(self) -> Deviations | None:
        return deviations_in(self._found.depths) if self._found.has_error_bars else None
