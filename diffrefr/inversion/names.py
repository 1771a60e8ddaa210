"""The names by which settings choose a solver, a regularizer or a published scheme.

This module imports no JAX, so that the command's help can list them.
"""

from typing import Any

# The exact solver runs in SciPy, so `dr.invert` lacks it. The pipeline prefers it where it applies.
EXACT, USUAL_SOLVER = "exact", "gauss-newton"
# The name of each solver's class, by the setting's value.
SOLVERS = {
    "gauss-newton": "GaussNewton",
    "levenberg-marquardt": "LevenbergMarquardt",
    "lsqr": "LSQR",
    "cgls": "CGLS",
    "l-bfgs": "LBFGS",
    "back-projection": "BackProjection",
    "kaczmarz": "Kaczmarz",
    "sirt": "SIRT",
    "adam": "Adam",
}
REGULARIZERS = {
    "smoothness": "Smoothness",  # of the order that suits the parameter
    "flatness": "Smoothness",
    "curvature": "Curvature",
    "damping": "Damping",
    "total-variation": "TotalVariation",
    "sparse": "Sparse",
    "minimum-gradient-support": "MinimumGradientSupport",
    "matern": "Matern",
    "station-smoother": "StationSmoother",
}
NO_REGULARIZER = "none"

# Shin, Ha and Jeong (1999), as settings. `time_terms` belongs to the starting model. So it holds
# where the settings build that, and not in `log_damped_least_squares`, which is given one.
LOG_DAMPED_LEAST_SQUARES: dict[str, Any] = {
    "solver": "levenberg-marquardt",
    "loss": "l2",
    "log_data": True,
    "regularizer": NO_REGULARIZER,
    "time_terms": False,
}
TEXTBOOK: dict[str, Any] = {"textbook": True, "loss": "l2", "time_terms": False}
PRESETS = {"log-damped-least-squares": LOG_DAMPED_LEAST_SQUARES, "textbook": TEXTBOOK}
