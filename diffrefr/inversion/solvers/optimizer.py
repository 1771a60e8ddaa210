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
    """Base class of optax solvers. Subclasses define :meth:`transformation`.

    See :class:`Optax` for ``batch_size`` and ``seed``.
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
        """Return the optax optimizer for a run of this many updates. The structure of its state
        must not depend on that number."""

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
    """A solver that runs any optimizer of the optax library on the objective's gradient.

    Use it to try a first-order method or a learning-rate schedule that :class:`Adam` does not
    offer. When you choose a learning rate, note that an unknown of 0.01 is a change of 1% in a
    thickness or a velocity, and that the objective is a sum over the picks, not a mean.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Here ``max_iterations`` defaults to 500, and ``patience`` to
    60.

    Parameters
    ----------
    optimizer : optax.GradientTransformation
        The optimizer, such as ``optax.sgd(1e-5, momentum=0.9)``.
    batch_size : int, optional
        The number of picks in each update. An iteration is then one pass through all the picks in a
        new random order, after which the whole objective is evaluated. Default: all the picks at
        once.
    seed : int, optional
        The seed of that random order. Default: 0.

    Examples
    --------
    >>> import diffrefr as dr
    >>> import optax
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.Optax(optax.sgd(1e-5, momentum=0.9)))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    optimizer: Any = eqx.field(static=True)

    def __check_init__(self) -> None:
        if not (hasattr(self.optimizer, "init") and hasattr(self.optimizer, "update")):
            raise InputError("dr.Optax needs an optimizer such as optax.adam(0.01)")

    def transformation(self, updates: int) -> Any:
        return self.optimizer
