"""Every solver with its default settings, on koenigsee and on prairie3d."""

from collections.abc import Sequence

from matplotlib.figure import Figure

import diffrefr as dr
from diffrefr.inversion.solvers import SOLVERS
from experiments import lines
from experiments.common import DATA, PRAIRIE, Score, Study, require_data

_BY_RMS = ("sirt", "adam")


def surveys(quick: bool) -> dict[str, dr.Survey]:
    if quick:
        return {"a generated line": lines.case("smooth", 0)[1]}
    require_data()
    files = {
        "koenigsee": DATA / "field/koenigsee/koenigsee.sgt",
        "prairie3d": PRAIRIE / "picks.csv.gz",
    }
    return {name: dr.read_picks(file) for name, file in files.items()}


def main(arguments: Sequence[str] | None = None) -> None:
    study, score = Study.from_command(__doc__, arguments), Score()
    cases = surveys(study.quick)
    figure = Figure((11, 4 * len(cases)), layout="constrained")
    for (name, survey), axes in zip(
        cases.items(), figure.subplots(len(cases), 2, squeeze=False), strict=True
    ):
        problem = dr.Problem(survey, dr.starting_model(survey))
        comparison = dr.compare(problem, [solver() for solver in SOLVERS.values()])
        table = comparison.table.set_index("solver").drop(columns=["regularizer", "note"])
        print(f"{name}:\n{table.to_string(float_format='{:.3f}'.format)}")
        # The minimum: the best of them all, taken on until it no longer falls.
        best = comparison.results[table.objective.idxmin(), "default"]
        further = dr.GaussNewton(tolerance=1e-6, max_iterations=30)
        minimum = dr.invert(best.problem.replace(initial=best.unknowns), further).objective
        print(f"minimum {minimum:.1f}")
        for solver, row in table.iterrows():
            if solver in _BY_RMS:
                excess = row.rms_ms / table.rms_ms["gauss-newton"] - 1
                score.check(f"  {solver}: RMS above Gauss-Newton's, %", 100 * excess, high=15)
            else:
                score.check(
                    f"  {solver}: above the minimum, %", 100 * (row.objective / minimum - 1), high=1
                )
        for ax, against in zip(axes, ("iterations", "seconds"), strict=True):
            dr.plot.curves(comparison, ax, against=against).set_title(name)
    study.save(figure, "solver_shootout")
    score.finish()


if __name__ == "__main__":
    main()
