"""What a solver sees: the objective at one point, and a linear least-squares problem there."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from diffrefr.inversion.arrays import Rows, Unknowns, flatten, unflatten
from diffrefr.inversion.parameterization import Parameterization
from diffrefr.models.base import Jittable, Model
from diffrefr.models.jacobian import Jacobian, PerPick, Values, probes
from diffrefr.survey import Survey


class Stage(NamedTuple):
    """One of the easier problems that are solved before the real one."""

    level: Any  # counts down to 0. The higher, the coarser the grid and the wider the losses
    stiffness: Any  # a factor on the regularization


FINAL = Stage(0, 1.0)


class Objective(Protocol):
    """All that solvers and the driver need of the problem that was linearized."""

    @property
    def survey(self) -> Survey: ...
    @property
    def space(self) -> Parameterization: ...
    @property
    def data_weights(self) -> PerPick: ...
    @property
    def pick_error(self) -> Float[Array, ""] | None: ...
    def kept(self, misfit: PerPick) -> Bool[Array, " picks"]: ...
    def objective(self, unknowns: Unknowns, stage: Stage = ...) -> Float[Array, ""]: ...
    def select(self, picks: Int[Array, " some"], weights: Any = ...) -> Self: ...
    def linearize(self, unknowns: Unknowns, stage: Stage = ...) -> "Linearized": ...


class LeastSquares(Protocol):
    """All that LSQR and CGLS need to minimize ‖A·step + residual‖². See :class:`Linearized`."""

    @property
    def residual(self) -> Rows: ...
    def matvec(self, step: Unknowns) -> Rows: ...
    def rmatvec(self, rows: Rows) -> Unknowns: ...
    def diagonal(self) -> Unknowns: ...
    def inner_limit(self, given: Any, least: int, most: int) -> Any: ...


class Linearized(Jittable):
    """A problem linearized at ``unknowns``. The objective changes as ½‖A·step + residual‖² does.

    A has a row for each pick, then the regularizer's rows. It includes errors, weights and the
    reweighting of robust losses. It ignores unknowns that are fixed or held at a bound, and detail
    that is too fine for the stage, so a solver need not handle any of these.
    """

    problem: Objective
    stage: Stage
    unknowns: Unknowns
    model: Model
    times: PerPick
    misfit: PerPick
    objective: Float[Array, ""]
    final_costs: Float[Array, " terms"]  # of the picks and of each term, whatever the stage
    residual: Rows
    row_weights: Rows
    jacobian: Jacobian
    chain: Values  # the derivative of each model value by its unknown
    regularize: Callable[[Unknowns], Any]
    free: Bool[Array, " unknowns"] | None  # not held at a bound; None without bounds
    parts: tuple[tuple[tuple[int, ...], ...], ...] = eqx.field(static=True)  # see penalty_shapes
    damping: Any = 0.0  # not public: of each unknown, in the step that Gauss-Newton solves for

    @property
    def final_objective(self) -> Float[Array, ""]:
        return self.final_costs.sum()

    @property
    def picks(self) -> int:
        return self.jacobian.picks

    @property
    def movable(self) -> Bool[Array, " unknowns"]:
        """Which unknowns are neither held nor pressed against a bound."""
        return self._free(flatten(self.problem.space.weights)) > 0

    @property
    def penalty_shapes(self) -> list[list[jax.ShapeDtypeStruct]]:
        """The regularizer's rows, by term and by part."""
        return [[jax.ShapeDtypeStruct(s, self.unknowns.dtype) for s in term] for term in self.parts]

    def inner_limit(self, given: Any, least: int, most: int) -> Any:
        """Return ``given``, or the Jacobian's own default, or 2,000,000 / picks within limits."""
        if given is not None:
            return given
        if self.jacobian.effort is not None:
            return least * self.jacobian.effort
        return jnp.clip(2_000_000 // jnp.sum(self.problem.data_weights > 0), least, most)

    def matvec(self, step: Unknowns) -> Rows:
        """A · step."""
        step = self._visible(step)
        change = unflatten(step * flatten(self.chain), self.chain)
        return self.row_weights * flatten([self.jacobian.matvec(change), self.regularize(step)])

    def rmatvec(self, rows: Rows) -> Unknowns:
        """Aᵀ · rows."""
        rows = self.row_weights * rows
        data = flatten(self.jacobian.rmatvec(rows[: self.picks])) * flatten(self.chain)
        return self._visible(data + self._penalty_rmatvec(rows[self.picks :]))

    def normal(self, step: Unknowns) -> Unknowns:
        """AᵀA · step."""
        return self.rmatvec(self.matvec(step))

    def gradient(self) -> Unknowns:
        """Return the gradient of the objective."""
        return self.rmatvec(self.residual)

    def penalty_gradient(self) -> Unknowns:
        """Return the gradient of the regularizer alone."""
        return self._visible(
            self._penalty_rmatvec((self.row_weights * self.residual)[self.picks :])
        )

    def diagonal(self) -> Unknowns:
        """An estimate of the diagonal of AᵀA."""
        return self.pick_diagonal() + self.penalty_diagonal()

    def select(self, picks: Int[Array, " some"], scale: Any = 1.0) -> Self:
        """Keep only some picks' rows, multiplied by ``scale``, and all the regularizer's rows."""

        def some(rows: Rows) -> Rows:
            return jnp.concatenate([scale * rows[picks], rows[self.picks :]])

        residual, row_weights = some(self.residual), some(self.row_weights)
        jacobian = self.jacobian.select(picks)
        return replace(self, jacobian=jacobian, residual=residual, row_weights=row_weights)

    def for_many_products(self) -> Self:
        """Not public. See :meth:`Jacobian.for_many_products`."""
        return replace(self, jacobian=self.jacobian.for_many_products())

    def pick_diagonal(self) -> Unknowns:
        """An estimate of what the picks' rows add to the diagonal of AᵀA."""
        return self.pick_column_sums(self.row_weights[: self.picks] ** 2, 2)

    def pick_row_sums(self) -> PerPick:
        """Σⱼ |Jᵢⱼ|, where J is the unweighted derivative of the times by the unknowns."""
        return self.jacobian.row_sums(jax.tree.map(jnp.abs, self.chain))

    def pick_column_sums(self, weights: PerPick, power: int) -> Unknowns:
        """Σᵢ weightᵢ |Jᵢⱼ|^power."""
        sums = flatten(self.jacobian.column_sums(weights, power))
        return self._free(sums * jnp.abs(flatten(self.chain)) ** power)

    def penalty_diagonal(self) -> Unknowns:
        """An estimate of what the regularizer's rows add to the diagonal of AᵀA."""
        return jnp.mean(self.penalty_probes() ** 2, axis=0)

    def penalty_probes(self) -> Float[Array, "probes unknowns"]:
        """The transpose of the regularizer's rows, applied to random signs."""
        signs = probes(*(part.size for part in jax.tree.leaves(self.penalty_shapes)))
        return self._free(jax.vmap(self._penalty_rmatvec)(self.row_weights[self.picks :] * signs))

    def _penalty_rmatvec(self, rows: Array) -> Unknowns:
        return jax.linear_transpose(lambda s: flatten(self.regularize(s)), self.unknowns)(rows)[0]

    def _free(self, vector: Array) -> Array:
        return vector if self.free is None else self.free * vector

    def _visible(self, vector: Unknowns) -> Unknowns:
        return self._free(self.problem.space.coarsened(self._free(vector), self.stage.level))
