"""Regularizers: residuals of the model, each with a weight and a norm."""

from diffrefr.inversion import names
from diffrefr.inversion.regularizers.base import ParameterTerm, Penalty, Sum, Term
from diffrefr.inversion.regularizers.matern import Matern
from diffrefr.inversion.regularizers.measurements import Boreholes, Upholes
from diffrefr.inversion.regularizers.own import Regularizer
from diffrefr.inversion.regularizers.sparse import MinimumGradientSupport, Sparse, TotalVariation
from diffrefr.inversion.regularizers.station_smoother import StationSmoother
from diffrefr.inversion.regularizers.tikhonov import Curvature, Damping, Smoothness

__all__ = [
    "REGULARIZERS",
    "Boreholes",
    "Curvature",
    "Damping",
    "Matern",
    "MinimumGradientSupport",
    "ParameterTerm",
    "Penalty",
    "Regularizer",
    "Smoothness",
    "Sparse",
    "StationSmoother",
    "Sum",
    "Term",
    "TotalVariation",
    "Upholes",
]

# The terms that a setting can name, each with its default fields.
REGULARIZERS: dict[str, ParameterTerm | None] = {
    name: globals()[kind]() for name, kind in names.REGULARIZERS.items()
} | {names.NO_REGULARIZER: None}
