"""Updating the regularization weights that are estimated from the picks.

Several terms may act on one parameter, so each weight follows the rule of Wood and Fasiolo (2017).
With H the Gauss-Newton matrix, S the regularizer's part of it, and Sⱼ the term's part of S,

    weight ← weight · (tr S⁻¹Sⱼ - tr H⁻¹Sⱼ) / Σ residual².
"""

from collections.abc import Collection
from typing import Any

import numpy as np

from diffrefr.inversion.arrays import joined
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Damping, ParameterTerm
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats

_FIRST_SIZE = 0.05  # of a parameter's scale: the change that each initial weight expects
_SIZE_RANGE = (2e-3, 3.0)  # of that scale
_MAX_FACTOR = 4.0  # by which one update may change a weight
ByTerm = list[list[Floats]]  # a value for each of the regularizer's rows, by term and by part


class OpenWeights:
    def __init__(self, problem: Problem) -> None:
        parameters = problem.start.parameters()
        self._terms = {
            name: (index, term, parameters[term.name])
            for index, (name, term) in enumerate(zip(problem.weights, problem.terms, strict=True))
            if isinstance(term, ParameterTerm) and term.weight is None
        }
        self.names = list(self._terms)
        self._most, self._least = (self._expecting(size, size) for size in _SIZE_RANGE)

    def first(self) -> dict[str, Floats]:
        """Return the initial weights. Damping starts weak, or it would pin the starting model."""
        return self._expecting(_FIRST_SIZE, of_damping=1.0)

    def updated(
        self,
        problem: Problem,
        counts: ByTerm,
        squares: ByTerm,
        may_rise: bool,
        held: Collection[str],
    ) -> dict[str, Floats]:
        """Update the weights from each row's share of the two traces, and its squared residual.
        Terms on ``held`` parameters keep their weights."""
        weights, most = {}, _MAX_FACTOR if may_rise else 1.0
        for name, (index, term, parameter) in self._terms.items():
            if term.name in held:
                continue
            count, cost = (
                sum(part.reshape(*parameter.layer_shape, -1).sum(axis=-1) for part in parts[index])
                for parts in (counts, squares)
            )
            factor = np.clip((np.maximum(count, 0) + 0.05) / (cost + 0.05), 1 / _MAX_FACTOR, most)
            weight = np.asarray(problem.weights[name]) * factor
            weights[name] = round_figures(weight.clip(self._least[name], self._most[name]), 3)
        return weights

    def _expecting(self, size: float, of_damping: float) -> dict[str, Floats]:
        return {
            name: np.full(
                p.layer_shape,
                term.weight_for((of_damping if type(term) is Damping else size) * p.scale, p),
                float,
            )
            for name, (_, term, p) in self._terms.items()
        }


def plain_weights(problem: Problem, shapes: list[list[Any]]) -> Floats:
    """Return the regularizer's row weights before robust reweighting. They normalize the prior."""
    parts = [
        np.broadcast_to(np.sqrt(np.asarray(term.weight, np.float64)).T, part.shape[::-1]).T
        for term, own in zip(problem.terms, shapes, strict=True)
        for part in own
    ]
    return joined(parts)
