"""Solvers, one a file."""

from diffrefr.inversion import names
from diffrefr.inversion.solvers.adam import Adam
from diffrefr.inversion.solvers.back_projection import BackProjection
from diffrefr.inversion.solvers.base import Solver
from diffrefr.inversion.solvers.cgls import CGLS
from diffrefr.inversion.solvers.gauss_newton import GaussNewton
from diffrefr.inversion.solvers.kaczmarz import Kaczmarz
from diffrefr.inversion.solvers.lbfgs import LBFGS
from diffrefr.inversion.solvers.levenberg_marquardt import LevenbergMarquardt
from diffrefr.inversion.solvers.line_search import Relinearizing
from diffrefr.inversion.solvers.lsqr import LSQR
from diffrefr.inversion.solvers.optimizer import Optax
from diffrefr.inversion.solvers.sirt import SIRT

__all__ = [
    "CGLS", "LBFGS", "LSQR", "SIRT", "SOLVERS", "Adam", "BackProjection", "GaussNewton", "Kaczmarz",
    "LevenbergMarquardt", "Optax", "Relinearizing", "Solver",
]  # fmt: skip

SOLVERS: dict[str, type[Solver]] = {name: globals()[kind] for name, kind in names.SOLVERS.items()}
