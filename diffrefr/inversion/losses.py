"""Loss functions: the cost of a residual that has been divided by its expected size."""

import abc
from typing import Any, ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from diffrefr.errors import InputError


class Loss(eqx.Module):
    """Base class of loss functions. Subclass it to define your own.

    A loss turns each residual, divided by its pick error, into a cost. Pass one to :class:`Problem`
    as ``loss``, or to a regularization term as ``norm``.

    A subclass defines ``__call__(self, residual)`` in ``jax.numpy``, and returns the cost of each
    element, not their sum. The function must be even, and should approach :math:`r^2/2` near zero.
    The solvers minimize it by iteratively reweighted least squares, with weights that come from
    automatic differentiation.

    Attributes
    ----------
    graduated : bool
        A class variable, False by default. Set it for a redescending loss such as :class:`Tukey`,
        whose gradient is zero for large residuals. The inversion then starts with a wider loss and
        narrows it in stages, so that a poor starting model cannot trap it.

    See Also
    --------
    L2, L1, Huber, Cauchy, Tukey

    Examples
    --------
    >>> import diffrefr as dr
    >>> import jax.numpy as jnp
    >>> class LogCosh(dr.Loss):
    ...     def __call__(self, residual):
    ...         return jnp.logaddexp(residual, -residual) - jnp.log(2.0)
    >>> [round(float(LogCosh()(r)), 3) for r in (0.1, 10.0)]
    [0.005, 9.307]
    """

    graduated: ClassVar[bool] = False

    @abc.abstractmethod
    def __call__(self, residual: Array) -> Array:
        """Return the cost of each residual."""

    def weight(self, residual: Array) -> Array:
        """Return loss'(r) / r, the weight that gives a least-squares fit the same gradient."""
        size = jnp.maximum(jnp.abs(residual), 1e-6)
        return jax.jvp(self, (size,), (jnp.ones_like(size),))[1] / size


class Weighing(NamedTuple):
    """Options for turning residuals into costs and least-squares weights.

    Attributes:
        widening: A factor on the threshold of a graduated loss.
        by_cost: Whether the weights reproduce the loss's cost. Otherwise they reproduce its
        gradient.
    """

    widening: Any = 1.0
    by_cost: bool = False

    def weights(self, cost: Array, square: Array, by_gradient: Array, scale: Any = 1.0) -> Array:
        """Return the least-squares weights. Near zero both kinds agree, so ``by_gradient`` is used
        where ``square`` is tiny compared with ``scale``."""
        if not self.by_cost:
            return by_gradient
        far = square > 1e-6 * scale
        return jnp.where(far, 2 * cost / jnp.where(far, square, 1.0), by_gradient)


def costs(loss: Loss, residual: Array, how: Weighing) -> tuple[Array, Array]:
    """The cost and the weight of each residual."""
    if loss.graduated:
        residual = residual / how.widening
    cost = loss(residual)
    weights = how.weights(cost, residual**2, loss.weight(residual))
    return how.widening**2 * cost if loss.graduated else cost, weights


class L2(Loss):
    r"""The least-squares loss.

    .. math:: \rho(r) = \frac{r^2}{2}

    Here :math:`r` is the residual divided by its pick error. Use it for clean picks, or to compare
    with theory. An outlier pulls on the model in proportion to its size, so field picks are safer
    with :class:`Cauchy`.

    Examples
    --------
    >>> import diffrefr as dr
    >>> [float(dr.L2()(r)) for r in (1.0, 3.0, 10.0)]
    [0.5, 4.5, 50.0]
    """

    def __call__(self, residual: Array) -> Array:
        return residual**2 / 2

    def weight(self, residual: Array) -> Array:
        return jnp.ones_like(residual)


class _Robust(Loss):
    threshold: float

    def __check_init__(self) -> None:
        if isinstance(self.threshold, int | float) and not self.threshold > 0:
            raise InputError(f"a loss needs a positive threshold, not {self.threshold}")


class L1(_Robust):
    r"""The absolute-value loss, with its corner at zero rounded.

    .. math:: \rho(r) = \sqrt{r^2 + c^2} - c

    Here :math:`r` is the residual divided by its pick error, and :math:`c` is the threshold. The
    loss is convex, so it adds no local minima. The pull of an outlier is limited, but does not
    vanish.

    Parameters
    ----------
    threshold : float, optional
        The width over which the corner is rounded, in pick errors. Default: 0.1.

    Examples
    --------
    >>> import diffrefr as dr
    >>> [round(float(dr.L1()(r)), 1) for r in (1.0, 3.0, 10.0)]
    [0.9, 2.9, 9.9]
    """

    threshold: float = 0.1

    def __call__(self, residual: Array) -> Array:
        return jnp.sqrt(residual**2 + self.threshold**2) - self.threshold


class Huber(_Robust):
    r"""Huber's loss: quadratic for small residuals, and linear for large ones.

    .. math::

        \rho(r) = \begin{cases} r^2 / 2, & |r| \le c \\ c\,(|r| - c / 2), & |r| \ge c \end{cases}

    Here :math:`r` is the residual divided by its pick error, and :math:`c` is the threshold. The
    loss is convex, so it adds no local minima. The pull of an outlier is limited, but does not
    vanish.

    Parameters
    ----------
    threshold : float, optional
        The residual at which the loss becomes linear, in pick errors. The default, 1.345, is 95% as
        efficient as least squares on Gaussian noise.

    Examples
    --------
    >>> import diffrefr as dr
    >>> [float(dr.Huber(threshold=1.0)(r)) for r in (0.5, 3.0, 10.0)]
    [0.125, 2.5, 9.5]
    """

    threshold: float = 1.345

    def __call__(self, residual: Array) -> Array:
        size = jnp.abs(residual)
        beyond = self.threshold * (size - self.threshold / 2)
        return jnp.where(size < self.threshold, residual**2 / 2, beyond)


class Cauchy(_Robust):
    r"""The Cauchy loss, which gives outliers almost no weight. It is the default of a problem.

    .. math:: \rho(r) = \frac{c^2}{2} \ln\left(1 + \frac{r^2}{c^2}\right)

    Here :math:`r` is the residual divided by its pick error, and :math:`c` is the threshold. The
    cost grows only logarithmically, so a cycle skip hardly moves the model. The loss is not convex.

    Parameters
    ----------
    threshold : float, optional
        The residual at which a pick keeps half of its weight, in pick errors. The default, 2.385,
        is 95% as efficient as least squares on Gaussian noise.

    Examples
    --------
    >>> import diffrefr as dr
    >>> [round(float(dr.Cauchy()(r)), 1) for r in (1.0, 3.0, 10.0)]  # L2 gives 0.5, 4.5 and 50
    [0.5, 2.7, 8.3]
    """

    threshold: float = 2.385

    def __call__(self, residual: Array) -> Array:
        return self.threshold**2 / 2 * jnp.log1p((residual / self.threshold) ** 2)

    def weight(self, residual: Array) -> Array:
        return 1 / (1 + (residual / self.threshold) ** 2)


class Tukey(_Robust):
    r"""Tukey's biweight loss, which ignores residuals beyond a threshold.

    .. math::

        \rho(r) = \frac{c^2}{6} \left(1 - \left(1 - \frac{r^2}{c^2}\right)^3\right),
        \quad |r| \le c

    Here :math:`r` is the residual divided by its pick error, and :math:`c` is the threshold. Beyond
    the threshold the cost is constant, so an outlier has no weight at all. A poor starting model
    would make good picks look like outliers. The inversion therefore starts with a threshold nine
    times as large, and then three times, before it uses the one given.

    Parameters
    ----------
    threshold : float, optional
        The residual beyond which a pick is ignored, in pick errors. The default, 4.685, is 95% as
        efficient as least squares on Gaussian noise.

    Examples
    --------
    >>> import diffrefr as dr
    >>> [round(float(dr.Tukey()(r)), 2) for r in (1.0, 5.0, 50.0)]
    [0.48, 3.66, 3.66]
    """

    graduated: ClassVar[bool] = True
    threshold: float = 4.685

    def __call__(self, residual: Array) -> Array:
        share = jnp.minimum((residual / self.threshold) ** 2, 1.0)
        return self.threshold**2 / 2 * share * (1 - share + share**2 / 3)

    def weight(self, residual: Array) -> Array:
        return jnp.maximum(1 - (residual / self.threshold) ** 2, 0.0) ** 2


LOSSES: dict[str, type[Loss]] = {
    "l2": L2,
    "l1": L1,
    "huber": Huber,
    "cauchy": Cauchy,
    "tukey": Tukey,
}
