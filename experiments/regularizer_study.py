"""Each regularizer on a smooth and a faulted refractor, with the weight that the picks choose."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from diffrefr.inversion.regularizers import REGULARIZERS
from experiments import lines
from experiments.common import Score, Study

_FOCUSING = {"total-variation", "sparse", "minimum-gradient-support"}
# As in the settings, smoothness is the default term, which on layers penalizes curvature.
_TERMS = {n: t for n, t in REGULARIZERS.items() if n not in ("curvature", "none")}
_TERMS["smoothness"] = None


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    names = list(_TERMS)
    names = ["smoothness", "minimum-gradient-support"] if study.quick else names
    figure, x = Figure((11, 1.5 * len(names)), layout="constrained"), np.arange(0, 300, 0.5)
    axes, errors = figure.subplots(len(names), 2, sharex=True, sharey=True), {}
    factors = np.logspace(-2, 2, 9)
    for name, row in zip(names, axes, strict=True):
        for earth, ax in zip(lines.EARTHS, row, strict=True):
            chosen, swept = [], []
            for seed in range(2 if study.quick else 5):
                truth, survey = lines.case(earth, seed)
                start = lines.start_for(survey)
                terms = dr.default_regularizer(start, survey, _TERMS[name])
                result = dr.invert(dr.Problem(survey, start, regularizer=terms))
                chosen.append(lines.depth_error(result.model, truth))
                sweep = dr.invert_batch(result.problem.scaled(f) for f in factors)
                swept.append([lines.depth_error(r.model, truth) for r in sweep])
            errors[name, earth], best = np.mean(chosen), np.mean(np.min(swept, axis=1))
            print(f"{name}, {earth}: depth error {np.mean(chosen):.3f} m; at best {best:.3f} m")
            ax.plot(x, lines.depth_at(truth, x), color="0.6", label="True")
            ax.plot(x, lines.depth_at(result.model, x), color="#0072b2", label="Found")
            ax.set(ylim=(18, 6), title=f"{name}: {np.mean(chosen):.2f} m")
    axes[0, 0].legend(fontsize="small", ncols=2)
    figure.supxlabel("x (m)")
    figure.supylabel("Depth (m)")
    for name in sorted(_FOCUSING & set(names)):
        smooth, faulted = (errors[name, e] / errors["smoothness", e] for e in lines.EARTHS)
        score.check(f"{name}: error over smoothness's, on the faulted earth", faulted, high=1)
        score.check("  on the smooth earth", smooth, low=1)
    study.save(figure, "regularizer_study")
    score.finish()


if __name__ == "__main__":
    main()
