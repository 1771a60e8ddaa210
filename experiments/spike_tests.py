"""One node 10% deeper on a 335 m grid, inverted in full (after Jhajhria, 2009, 5.1.1)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from experiments import jhajhria
from experiments.common import Score, Study


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    survey, figure = jhajhria.layout(study.quick), Figure((13, 4.5), layout="constrained")
    axes = iter(figure.subplots(1, 4))
    cases = {"One layer": (jhajhria.ONE_LAYER, 0), "Three layers": (jhajhria.THREE_LAYERS, 1)}
    for name, (earth, interface) in list(cases.items())[: 1 if study.quick else 2]:
        start = jhajhria.level_model(survey, 335, *earth)
        change = np.zeros(start.thickness.shape)
        node = (interface, *(count // 2 for count in start.surface.shape))
        change[node] = 0.1
        result = dr.invert(
            jhajhria.problem_of(survey, start, jhajhria.with_depths(start, change), False)
        )
        found = jhajhria.depths(result.model) / jhajhria.depths(start) - 1
        score.check(f"{name}: share of the spike that comes back", found[node] / 0.1, 0.9, 1.05)
        score.check(
            "  largest side lobe or ghost, of the spike",
            np.abs(found[change == 0]).max() / 0.1,
            high=0.1,
        )
        if len(found) == 1:
            linear = dr.appraise(result).spike("thickness", node).recovered["thickness"]
            score.check(
                "  largest difference from the appraisal's spike",
                np.abs(linear - found).max() / 0.1,
                high=0.02,
            )
        for number, layer in enumerate(found, 1):
            jhajhria.draw(next(axes), start, layer, f"{name}, interface {number}", limit=0.5)
    study.save(figure, "spike_tests")
    score.finish()


if __name__ == "__main__":
    main()
