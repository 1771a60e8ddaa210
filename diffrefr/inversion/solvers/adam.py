"""Adam (Kingma and Ba, 2015), from optax."""

from dataclasses import KW_ONLY
from typing import Any

from diffrefr.inversion.solvers.optimizer import FirstOrder


class Adam(FirstOrder):
    """The Adam optimizer (Kingma and Ba, 2015), on all the picks or on mini-batches.

    It needs only gradients, but takes hundreds of iterations, and usually ends above the minimum
    that :class:`GaussNewton` reaches. Use it to study first-order and stochastic methods.

    It also takes the settings that :class:`Solver` describes: the stopping rules
    ``max_iterations``, ``max_seconds``, ``tolerance``, ``patience``, ``step_tolerance`` and
    ``target_chi2``, and ``cooling``. Here ``max_iterations`` defaults to 500, and ``patience`` to
    60.

    Parameters
    ----------
    batch_size : int, optional
        The number of picks in each update. An iteration is then one pass through all the picks in a
        new random order, after which the whole objective is evaluated. Default: all the picks at
        once.
    seed : int, optional
        The seed of that random order. Default: 0.
    learning_rate : float, optional
        The size of the first step in each unknown. The default, 0.03, changes a thickness or a
        velocity by 3%. The rate decays along a half cosine, to a hundredth of this value at
        ``max_iterations``.

    Examples
    --------
    >>> import diffrefr as dr
    >>> offsets = range(5, 101, 5)  # one shot over 10 m of 500 m/s, on rock of 2000 m/s
    >>> times = [min(x / 500, x / 2000 + 0.03873) for x in offsets]
    >>> survey = dr.Survey.from_arrays([0, 0, 0], [[x, 0, 0] for x in offsets], times)
    >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [450, 1800])
    >>> level = dr.Smoothness(weight=1e6)
    >>> problem = dr.Problem(survey, start, regularizer=level, pick_error=0.001)
    >>> result = dr.invert(problem, dr.Adam(learning_rate=0.02))
    >>> print(f"{result.model.thickness.mean():.1f} m")
    10.0 m
    """

    _: KW_ONLY
    learning_rate: float = 0.03

    def __check_init__(self) -> None:
        self.require("learning_rate", least=1e-12)

    def transformation(self, updates: int) -> Any:
        import optax  # slow to import

        return optax.adam(optax.cosine_decay_schedule(self.learning_rate, updates, alpha=0.01))
