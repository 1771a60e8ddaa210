"""Solvers, one a file."""

from diffrefr.inversion.solvers.adam import Adam
from diffrefr.inversion.solvers.base import Solver
from diffrefr.inversion.solvers.gauss_newton import GaussNewton
from diffrefr.inversion.solvers.lsqr import LSQR
from diffrefr.inversion.solvers.sirt import SIRT

SOLVERS: dict[str, type[Solver]] = {
    "gauss-newton": GaussNewton,
    "lsqr": LSQR,
    "sirt": SIRT,
    "adam": Adam,
}
