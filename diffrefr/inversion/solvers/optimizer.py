"""Any optax optimizer, on all the picks or on mini-batches of them."""

import abc
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import Unknowns
from diffrefr.inversion.linearized import Linearized
from diffrefr.inversion.solvers.base import Solver


class FirstOrder(Solver):
    """A solver that defines only :meth:`transformation`.

    Attributes:
        batch_size: How many picks each update traces. An iteration is then one pass through all
            of them in a new random order, after which the whole objective is measured.
        seed: Of that order.
    """

    _: KW_ONLY
    batch_size: int | None = eqx.field(static=True, default=None)
    seed: int = 0
    max_iterations: int = eqx.field(static=True, default=500)
    patience: int = 60

    def __check_init__(self) -> None:
        self.require_counts("batch_size")

    @abc.abstractmethod
    def transformation(self, updates: int) -> Any:
        """The optax optimizer, for a run of this many updates. Its state may not depend on that."""

    def init(self, unknowns: Unknowns) -> Any:
        return 0, self.transformation(1).init(unknowns)

    def products(self, state: Any) -> Any:
        return 0, 1

    def step(self, here: Linearized, state: Any) -> tuple[Unknowns, Any]:
        import optax  # slow to import, and only these solvers need it

        passes, inner = state
        batches = -(-here.picks // (self.batch_size or here.picks))
        optimizer = self.transformation(max(self.max_iterations, 1) * batches)
        optimizer = optax.with_extra_args_support(optimizer)

        def update(there: Linearized, inner: Any) -> tuple[Unknowns, Any]:
            gradient = there.gradient()
            change, inner = optimizer.update(
                gradient,
                inner,
                there.unknowns,
                value=there.objective,
                grad=gradient,
                value_fn=lambda unknowns: there.problem.objective(unknowns, here.stage),
            )
            return there.unknowns + change, inner

        def on_batch(state: tuple[Unknowns, Any], picks: Any) -> tuple[tuple[Unknowns, Any], None]:
            part = here.problem.select(picks % here.picks, batches * (picks < here.picks))
            unknowns, inner = update(part.linearize(state[0], here.stage), state[1])
            return (part.space.feasible(unknowns, here.stage.level, state[0]), inner), None

        if batches == 1:
            unknowns, inner = update(here, inner)
        else:
            key = jax.random.fold_in(jax.random.key(self.seed), passes)
            order = jax.random.permutation(key, batches * -(-here.picks // batches))
            inner = jax.tree.map(jnp.asarray, inner)
            (unknowns, inner), _ = lax.scan(
                on_batch, (here.unknowns, inner), order.reshape(batches, -1)
            )
        # A schedule that warms up from zero moves nothing at first. That is not convergence.
        stuck = jnp.all(unknowns == here.unknowns)
        return jnp.where(stuck & (passes == 0), unknowns + 1e-30, unknowns), (passes + 1, inner)


class Optax(FirstOrder):
    """Runs ``optimizer``, such as ``optax.sgd(1e-5, momentum=0.9)``, on the exact gradient.

    An unknown of 0.01 is a change of 1% in a thickness or a velocity. The objective is a sum over
    the picks, not a mean.
    """

    optimizer: Any = eqx.field(static=True)

    def __check_init__(self) -> None:
        if not (hasattr(self.optimizer, "init") and hasattr(self.optimizer, "update")):
            raise InputError("dr.Optax needs an optimizer such as optax.adam(0.01)")

    def transformation(self, updates: int) -> Any:
        return self.optimizer
