"""Reduced bases for the steps of a descent, as the columns of a matrix over the unknowns.

A large grid has a smoothed tent function on every second node. A node in between gets its own basis
vector only if the picks are sensitive to it.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from diffrefr.inversion.arrays import joined
from diffrefr.inversion.problem import Problem
from diffrefr.models.base import Parameter
from diffrefr.survey import Floats

_MANY_VALUES = 256  # of a parameter
_FEWEST_NODES = 12  # of an axis that can spare every second one


class Bases:
    def __init__(self, problem: Problem, parameters: dict[str, Parameter]) -> None:
        self._weights, blocks = problem.space.weights, []
        for name, weights in sorted(self._weights.items()):
            free, axes = np.asarray(weights) > 0, len(parameters[name].spacing)
            if free.all() and free.size > _MANY_VALUES:
                tents = [_tents(n, axis >= free.ndim - axes) for axis, n in enumerate(free.shape)]
                blocks.append(reduce(lambda a, b: sparse.kron(a, b, "csr"), tents))
            else:
                blocks.append(sparse.diags_array(free.ravel().astype(float)))
        self._tents = sparse.csc_array(sparse.block_diag(blocks))  # each in its own node's column
        self._tents.eliminate_zeros()
        self._has_tent, self._free = self._tents.diagonal() > 0, joined(self._weights) > 0

    def coarse(self, held: Collection[str] = ()) -> sparse.csr_array:
        """Return the basis of tent functions, without those of the ``held`` parameters."""
        moving = joined({n: np.full(w.shape, n not in held) for n, w in self._weights.items()})
        return sparse.csr_array(self._tents[:, self._has_tent & moving])

    def refined(self, wanted: np.ndarray) -> sparse.csr_array:
        """Return the basis of tent functions, plus a unit vector for each ``wanted`` unknown."""
        added = wanted & self._free & ~self._has_tent
        both = sparse.csc_array(self._tents + sparse.diags_array(added.astype(float)))
        return sparse.csr_array(both[:, self._has_tent | added])

    def nearest(self, basis: sparse.csr_array, changes: Sequence[Mapping[str, Floats]]) -> Floats:
        """Return the least-squares coefficients, in a basis, of each change of some parameters."""
        still = {name: np.zeros(weights.shape) for name, weights in self._weights.items()}
        wanted = np.transpose([joined(still | dict(change)) for change in changes])
        return splu(sparse.csc_array(basis.T @ basis)).solve(basis.T @ wanted)


def _tents(count: int, on_grid: bool) -> sparse.csr_array:
    nodes = np.arange(count)
    if not on_grid or count < _FEWEST_NODES:
        return sparse.eye_array(count, format="csr")
    kept = np.union1d(nodes[::2], nodes[-1])
    tents = np.transpose([np.interp(nodes, kept, kept == n) for n in nodes])
    # A kink would cost more under a penalty on curvature than the smooth change that it stands for.
    tents[1:-1] = (tents[:-2] + 2 * tents[1:-1] + tents[2:]) / 4
    return sparse.csr_array(tents)
