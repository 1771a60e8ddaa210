"""The default regularizer of stereotomography: smooth, but less so across reflectors."""

from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array
from scipy.spatial import KDTree

from diffrefr.inversion.losses import Huber
from diffrefr.inversion.parameterization import TrialModel
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers import Smoothness
from diffrefr.methods.stereo.spline import SplineVelocity
from diffrefr.models.base import floats
from diffrefr.survey import Floats

_CHANGE = 0.03  # of the velocity, that is expected from a node to the one below it
_ANISOTROPY = (10.0, 1.0)
_SLACK = 5.0  # times that change, across a reflector
_SUPPORT = 3  # scatter points that make a reflector


class LayerSmoothness(Smoothness):
    """Smoothness that is relaxed at reflectors. ``slack`` holds divisors for the differences along
    x, and for those along z."""

    _: KW_ONLY
    slack: Any

    def residuals(self, trial: TrialModel) -> list[Array]:
        return [
            part / slack for part, slack in zip(super().residuals(trial), self.slack, strict=True)
        ]


def layer_smoothness(velocity: SplineVelocity) -> LayerSmoothness:
    wide, high = np.asarray(velocity.spacing, np.float64)
    return LayerSmoothness(
        "velocity",
        weight=high / wide / _CHANGE**2,
        anisotropy=_ANISOTROPY,
        norm=Huber(),
        slack=_slack(velocity, np.zeros((0, 2))),
    )


def eased(problem: Problem, velocity: SplineVelocity, points: Floats) -> Problem:
    """Relax the problem's layer smoothness, if it has one, where there are scatter points."""
    terms = tuple(
        eqx.tree_at(lambda t: t.slack, term, _slack(velocity, points))
        if isinstance(term, LayerSmoothness)
        else term
        for term in problem.terms
    )
    return problem.with_fields(terms=terms)


def _slack(velocity: SplineVelocity, points: Floats) -> tuple[Array, ...]:
    """The relaxation of each difference between nodes, by its distance in cells from the points."""
    tree = KDTree((points - velocity.limits[:, 0]) / np.asarray(velocity.spacing) + 1)
    slack = []
    for step in np.eye(2, dtype=int):
        middles = (
            np.moveaxis(np.indices(tuple(velocity.coefficients.shape - step)), 0, -1) + step / 2
        )
        away = tree.query(middles, [_SUPPORT])[0][..., 0]
        slack.append(floats(1 + (_SLACK - 1) * np.clip(1 - away, 0, 1)))
    return tuple(slack)
