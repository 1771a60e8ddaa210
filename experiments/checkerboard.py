"""Depths that alternate by 10% from node to node, with 2 ms of noise, inverted in full (after
Jhajhria, 2009, 5.1.2)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from experiments import jhajhria
from experiments.common import Score, Study

_MARGIN = 500.0  # m; rays meet a refractor inward of their stations, and never at the edge


def recovered(survey: dr.Survey, start: dr.LayeredModel) -> tuple[np.ndarray, list[float]]:
    """The change that comes back, and its correlation with the true one for each interface."""
    change = jhajhria.alternating(start)
    result = dr.invert(
        jhajhria.problem_of(survey, start, jhajhria.with_depths(start, change), True)
    )
    found = jhajhria.depths(result.model) / jhajhria.depths(start) - 1
    nodes, xy = np.stack(start.grid.nodes(start.surface.shape), axis=-1), survey.ground.xy
    inner = ((nodes > xy.min(axis=0) + _MARGIN) & (nodes < xy.max(axis=0) - _MARGIN)).all(axis=-1)
    return found, [
        np.corrcoef(a[inner], b[inner])[0, 1] for a, b in zip(change, found, strict=True)
    ]


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    survey, figure = jhajhria.layout(study.quick), Figure((13, 9), layout="constrained")
    top, bottom = figure.subplots(2, 4)
    for ax, spacing in zip(top, (201, 335) if study.quick else (67, 134, 201, 335), strict=False):
        start = jhajhria.level_model(survey, spacing, *jhajhria.ONE_LAYER)
        found, (correlation,) = recovered(survey, start)
        score.check(f"one layer, {spacing} m: correlation", correlation, low=0.95)
        jhajhria.draw(ax, start, found[0], f"One layer, {spacing} m")
    if not study.quick:
        start = jhajhria.level_model(survey, 335, *jhajhria.THREE_LAYERS)
        for number, (found, value) in enumerate(zip(*recovered(survey, start), strict=True), 1):
            score.check(f"three layers, 335 m: correlation of interface {number}", value, low=0.7)
            jhajhria.draw(bottom[number - 1], start, found, f"Interface {number} of three, 335 m")
        jhajhria.draw(bottom[3], start, jhajhria.alternating(start)[0], "True, 335 m")
    study.save(figure, "checkerboard")
    score.finish()


if __name__ == "__main__":
    main()
