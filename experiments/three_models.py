"""Layers, a grid and blocks on one real line: Koenigsee (Thomas Guenther and the pyGIMLi team).

Each has its default settings and four picks in five, and predicts the fifth.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

import diffrefr as dr
from experiments.common import DATA, LINES, Score, Study, require_data

LINE = "koenigsee/koenigsee.sgt"
DATUM = {"datum_m": 0.0, "replacement_velocity": 2000.0, "base_elevation_m": -8.0}


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    require_data()
    survey = dr.read_picks(DATA / "field" / LINE)
    unseen = np.arange(len(survey)) % 5 == 2
    figure, statics = Figure((9, 7.5), layout="constrained"), {}
    for ax, name in zip(figure.subplots(3), ("layered", "grid", "blocky"), strict=True):
        found = dr.interpret(survey.select(~unseen), model=name, **DATUM)
        residual = np.asarray(dr.traveltimes(found.result.model, survey)) - survey.times
        error = 1e3 * np.sqrt(np.mean(residual[unseen] ** 2))
        text = f"{name}, {found.result.problem.size} unknowns: error on unseen picks, ms"
        score.check(text, error, high=LINES[LINE])
        statics[name] = found.statics.query("kind == 'receiver'").total_ms
        dr.plot.section(found.result, ax, limits=(300, 4000))
        ax.set(title=f"{name.capitalize()}: {error:.2f} ms on unseen picks", ylim=(-14, 2.5))
    print(f"The grid's receiver statics span {np.ptp(statics['grid']):.1f} ms")
    for name in ("layered", "blocky"):
        apart = np.std(statics[name] - statics["grid"])
        score.check(f"{name} statics less the grid's: standard deviation, ms", apart, high=0.5)
    study.save(figure, "three_models")
    score.finish()


if __name__ == "__main__":
    main()
