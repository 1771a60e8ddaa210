"""Regularizers: residuals of the model, each with a weight and a norm."""

from diffrefr.inversion.regularizers.base import ParameterTerm, Penalty, Regularizer, Sum, Term
from diffrefr.inversion.regularizers.matern import Matern
from diffrefr.inversion.regularizers.measurements import Boreholes, Upholes
from diffrefr.inversion.regularizers.sparse import MinimumGradientSupport, Sparse, TotalVariation
from diffrefr.inversion.regularizers.station_smoother import StationSmoother
from diffrefr.inversion.regularizers.tikhonov import Damping, Smoothness

__all__ = [
    "Boreholes",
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
