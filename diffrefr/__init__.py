"""Differentiable inversion of seismic refraction picks: near-surface models and statics.

Names load on first use, so that importing the package does not import JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from diffrefr.errors import InputError
    from diffrefr.inversion.invert import invert
    from diffrefr.inversion.losses import L2, Cauchy, Huber, Loss
    from diffrefr.inversion.problem import Problem
    from diffrefr.inversion.regularizers import Damping, Regularizer, Smoothness
    from diffrefr.inversion.solvers import LSQR, SIRT, Adam, GaussNewton, Solver
    from diffrefr.io.picks import read_picks
    from diffrefr.models.base import Model, traveltimes
    from diffrefr.models.layered.model import LayeredModel
    from diffrefr.models.layered.start import starting_model
    from diffrefr.models.map_grid import MapGrid
    from diffrefr.models.time_terms import TimeTerms
    from diffrefr.report import plot
    from diffrefr.statics.datum import station_statics
    from diffrefr.survey import Points, Survey
    from diffrefr.workflows.model_file import load_model, save_model

__version__ = "0.1.0"

__all__ = [
    "L2", "LSQR", "SIRT", "Adam", "Cauchy", "Damping", "GaussNewton", "Huber", "InputError",
    "LayeredModel", "Loss", "MapGrid", "Model", "Points", "Problem", "Regularizer", "Smoothness",
    "Solver", "Survey", "TimeTerms", "invert", "load_model", "plot", "read_picks", "save_model",
    "starting_model", "station_statics", "traveltimes",
]  # fmt: skip

_MODULES = {
    "errors": ["InputError"],
    "inversion.invert": ["invert"],
    "inversion.losses": ["L2", "Cauchy", "Huber", "Loss"],
    "inversion.problem": ["Problem"],
    "inversion.regularizers": ["Damping", "Regularizer", "Smoothness"],
    "inversion.solvers": ["LSQR", "SIRT", "Adam", "GaussNewton", "Solver"],
    "io.picks": ["read_picks"],
    "models.base": ["Model", "traveltimes"],
    "models.layered.model": ["LayeredModel"],
    "models.layered.start": ["starting_model"],
    "models.map_grid": ["MapGrid"],
    "models.time_terms": ["TimeTerms"],
    "statics.datum": ["station_statics"],
    "survey": ["Points", "Survey"],
    "workflows.model_file": ["load_model", "save_model"],
}


def __getattr__(name: str) -> Any:
    if name == "plot":
        return import_module("diffrefr.report.plot")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"diffrefr.{module}"), name)
    raise AttributeError(f"module 'diffrefr' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
