"""Adam (Kingma and Ba, 2015), from optax."""

from dataclasses import KW_ONLY
from typing import Any

from diffrefr.inversion.linearized import Linearized, Unknowns
from diffrefr.inversion.solvers.base import Solver


class Adam(Solver):
    """Adam on the exact gradient.

    Attributes:
        learning_rate: The first step of each unknown: 0.03 changes a thickness or a velocity by
            3%. It falls along a half cosine, to a hundredth of that at ``max_iterations``.
    """

    _: KW_ONLY
    learning_rate: float = 0.03
    max_iterations: int = 500
    patience: int = 60

    def init(self, unknowns: Unknowns) -> Any:
        return self._optimizer().init(unknowns)

    def step(self, here: Linearized, state: Any) -> tuple[Unknowns, Any]:
        update, state = self._optimizer().update(here.gradient(), state)
        return here.unknowns + update, state

    def _optimizer(self) -> Any:
        import optax  # slow to import, and only this solver needs it

        steps = max(self.max_iterations, 1)
        return optax.adam(optax.cosine_decay_schedule(self.learning_rate, steps, alpha=0.01))
