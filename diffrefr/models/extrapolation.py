"""Second-order times, by Richardson's extrapolation from two meshes.

The sweeps' error is nearly in proportion to the size of the cells. So twice the times on cells of
half the size, less those on the whole cells, have no first-order error, except within a few cells
of the shot. Each solve stays monotone, and the derivative is the same sum of two exact ones.
"""

from typing import TypeVar

import jax

from diffrefr.models.jacobian import Jacobian, PerPick, Values

T = TypeVar("T")


def extrapolated(fine: T, coarse: T) -> T:
    return jax.tree.map(lambda a, b: 2 * a - b, fine, coarse)


class ExtrapolatedJacobian(Jacobian):
    fine: Jacobian
    coarse: Jacobian

    @property
    def picks(self) -> int:
        return self.fine.picks

    @property
    def effort(self) -> int | None:
        return self.fine.effort

    def matvec(self, change: Values) -> PerPick:
        return extrapolated(self.fine.matvec(change), self.coarse.matvec(change))

    def rmatvec(self, residual: PerPick) -> Values:
        return extrapolated(self.fine.rmatvec(residual), self.coarse.rmatvec(residual))

    def row_sums(self, scale: Values) -> PerPick:
        return self.fine.row_sums(scale)

    def column_sums(self, weights: PerPick, power: int) -> Values:
        return self.fine.column_sums(weights, power)
