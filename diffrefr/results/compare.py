"""The result files of ``diffrefr compare``."""

import pandas as pd

from diffrefr.appraisal.compare import Comparison
from diffrefr.io.output import csv_bytes


def result_files(comparison: Comparison) -> dict[str, bytes]:
    curves = [
        pd.DataFrame(
            {
                "solver": solver,
                "regularizer": regularizer,
                "iteration": range(result.iterations + 1),
                "objective": result.history.objective,
                "rms_all_ms": 1e3 * result.history.rms,
                "seconds": result.history.seconds,
                "picks_cost": result.history.terms["picks"],
                "forward_products": result.history.forward_products,
                "adjoint_products": result.history.adjoint_products,
            }
        )
        for (solver, regularizer), result in comparison.results.items()
    ]
    return {"history.csv": csv_bytes(pd.concat(curves)), "compare.csv": csv_bytes(comparison.table)}
