"""Adam (Kingma and Ba, 2015), from optax."""

from dataclasses import KW_ONLY
from typing import Any

from diffrefr.inversion.solvers.optimizer import FirstOrder


class Adam(FirstOrder):
    """Adam on the exact gradient.

    Attributes:
        learning_rate: The first step of each unknown: 0.03 changes a thickness or a velocity by
            3%. It falls along a half cosine, to a hundredth of that at ``max_iterations``.
    """

    _: KW_ONLY
    learning_rate: float = 0.03

    def __check_init__(self) -> None:
        self.require("learning_rate", least=1e-12)

    def transformation(self, updates: int) -> Any:
        import optax  # slow to import

        return optax.adam(optax.cosine_decay_schedule(self.learning_rate, updates, alpha=0.01))
