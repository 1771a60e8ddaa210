"""The inverse problem: the objective function, and the unknowns over which it is minimized."""

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float, Int

from diffrefr.errors import InputError, require
from diffrefr.inversion import sharding
from diffrefr.inversion.arrays import (
    Replaceable,
    Rows,
    Unknowns,
    broadcast_checked,
    flatten,
    namespace,
    on_device,
    root,
)
from diffrefr.inversion.defaults import terms_of_problem
from diffrefr.inversion.linearized import FINAL, Linearized, Stage
from diffrefr.inversion.losses import Cauchy, Loss, Weighing, costs
from diffrefr.inversion.parameterization import Parameterization, TrialModel
from diffrefr.inversion.problem_checks import check_parts, checked_data_weights, checked_error
from diffrefr.inversion.regularizers import Penalty, Term
from diffrefr.models.base import Model
from diffrefr.models.compilation import is_traced
from diffrefr.models.derivatives import without_derivatives
from diffrefr.models.jacobian import Jacobian, PerPick
from diffrefr.survey import Stations, Survey

REJECT_BEYOND = 5.0  # pick errors
_WIDENING = 3.0  # the ratio of a graduated loss's thresholds in successive stages
_GRADUATED_STAGES = 3
_EARLIEST = 0.1  # of the observed time; below it, the logarithm is extrapolated linearly


class Problem(Replaceable):
    r"""An inverse problem: the picks, a starting model, and the objective to minimize.

    Pass it to :func:`invert`. The objective is

    .. math:: \Phi = \sum_i w_i \, \rho\left(\frac{r_i}{\sigma_i}\right) + R

    where :math:`r_i` is the travel-time residual of pick :math:`i`, :math:`\sigma_i` its error,
    :math:`w_i` its data weight, :math:`\rho` the loss, and :math:`R` the sum of the regularization
    terms. If the pick error or a regularization weight is not given, :func:`invert` estimates it
    from the picks. :doc:`/method/inversion` explains how.

    A problem is immutable. :meth:`replace` and :meth:`scaled` return changed copies.

    Parameters
    ----------
    survey : Survey
        The picks.
    start : Model
        The starting model. It must contain the stations of every pick.
    loss : Loss, optional
        The loss on the travel-time residuals. Default: :class:`Cauchy`.
    regularizer : regularization term, optional
        One term such as :class:`Smoothness`, or a sum of terms made with ``+``. Default:
        :func:`default_regularizer`. Your terms replace the uphole term, and the default terms of
        each parameter that they act on. Other parameters keep their default terms, unless the pick
        error and the weights of your terms are all given. Time terms are always damped.
    data_weights : array_like, shape (n_picks,), optional
        The weight of each pick. 0 leaves a pick out, and 2 counts it twice. Default: 1. See
        :func:`offset_weights` and :func:`k_sigma_weights`.
    model_weights : dict of str to array_like, optional
        Weights by parameter name: one number, one for each layer, or one for each value.
        Regularizers see each change divided by its weight, so 2 lets a value move twice as far for
        the same cost, and 0 fixes it. Default: 1. See :func:`sensitivity_weights`.
    fixed : collection of str, or dict of str to array_like of bool, optional
        The names of parameters to keep at their starting values, or a mask for each name: one flag,
        one for each layer, or one for each value. A layer whose ``velocity`` is fixed or bounded
        has its lateral ``variation`` fixed too, unless you name ``variation`` here or in
        ``bounds``.
    bounds : dict of str to tuple, optional
        ``(lower, upper)`` by parameter name, in the model's units. Each limit is None, one number,
        one for each layer, or one for each value. A starting value outside its bounds is moved to
        the nearer one.
    pick_error : float, optional
        The standard error of a typical pick, in s. Default: estimated from the residuals. If the
        survey has errors of its own, they set only the relative errors of the picks.
    min_pick_error : float, optional
        A lower limit on the estimated pick error, in s, such as the ``pick_error`` of
        :func:`check_picks`. It keeps a model with many parameters from fitting noise. It has no
        effect if ``pick_error`` is given.
    log_data : bool, optional
        Fit the logarithms of the times (Shin et al., 1999). The errors then grow in proportion to
        time, and ``pick_error`` is the error at the median time. Default: False.
    linear : collection of str, optional
        The names of positive parameters to invert directly. By default, their logarithms are
        inverted.
    coarse_to_fine : int, optional
        The number of levels of detail to solve on in turn, each twice as fine as the one before.
        The default, 1, uses all the nodes from the start.

    Attributes
    ----------
    pick_error : jax.Array or None
        The error of a typical pick, in s, or None if it is still to be estimated.
    weights : dict
        The weight of each regularization term, by a name such as ``"Smoothness(thickness)"``. A
        weight that is still to be estimated is None.
    swept : list of str
        The names of the weights that :meth:`scaled` multiplies.
    size : int
        The number of unknowns, including fixed ones.

    Notes
    -----
    Solvers see the model as a flat vector of *unknowns*. An unknown is a change from the starting
    value, in natural logarithms for a positive parameter, so 0.01 changes a thickness or a velocity
    by about 1%. It is also divided by the parameter's ``scale`` (see :class:`Parameter`) and by its
    model weight. The parameters lie in the order of their names, each flattened.

    :meth:`objective`, :meth:`residuals`, :meth:`log_posterior`, :meth:`linearize` and
    :meth:`scaled` need values for the pick error and all the weights. Give them, or call
    :func:`calibrate` first.

    Examples
    --------
    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> start = dr.starting_model(survey, 1)
    >>> problem = dr.Problem(
    ...     survey,
    ...     start,
    ...     loss=dr.Huber(),
    ...     regularizer=dr.Smoothness("thickness", weight=500.0),
    ...     data_weights=dr.offset_weights(survey, farthest=150),
    ...     fixed={"velocity": [True, False]},  # the top layer's velocity is known
    ...     bounds={"thickness": (2, 30)},
    ... )
    >>> print(problem.weights["Smoothness(thickness)"], problem.pick_error)
    [500.] None
    """

    survey: Survey
    space: Parameterization
    loss: Loss
    terms: tuple[Term, ...]
    data_weights: PerPick
    relative_errors: PerPick
    pick_error: Float[Array, ""] | None
    min_pick_error: Float[Array, ""] | None
    initial: Unknowns | None
    # The unknowns at which calibration ended. The default solver resumes there, and so reproduces
    # the result that this problem came from. Any change other than `scaled` resets it.
    reached: Unknowns | None
    mesh: Mesh | None
    has_estimates: Bool[ArrayLike, ""] | None  # whether its pick error or a weight is estimated
    log_data: bool = eqx.field(static=True)

    def __init__(
        self,
        survey: Survey,
        start: Model,
        *,
        loss: Loss | None = None,
        regularizer: Penalty | None = None,
        data_weights: ArrayLike | None = None,
        model_weights: Mapping[str, Any] | None = None,
        fixed: Collection[str] | Mapping[str, Any] | None = None,
        bounds: Mapping[str, tuple[Any, Any]] | None = None,
        pick_error: ArrayLike | None = None,
        min_pick_error: ArrayLike | None = None,
        log_data: bool = False,
        linear: Collection[str] = (),
        coarse_to_fine: int = 1,
    ) -> None:
        check_parts(survey, start, loss)
        errors = np.ones(len(survey)) if survey.errors is None else survey.errors
        if log_data:
            if not is_traced(survey.times) and not (survey.times > 0).all():
                raise InputError("log_data needs every time to be positive")
            errors = errors * survey.times

        self.loss, self.log_data = loss or Cauchy(), bool(log_data)
        self.pick_error = None if pick_error is None else checked_error(pick_error)
        open_limit = pick_error is None and min_pick_error is not None
        self.min_pick_error = checked_error(min_pick_error) if open_limit else None
        self.data_weights = checked_data_weights(data_weights, survey)
        self.relative_errors = on_device(errors / namespace(errors).median(errors))
        self.space = Parameterization(start, model_weights, fixed, bounds, linear, coarse_to_fine)
        terms = terms_of_problem(regularizer, self.space, survey, pick_error is not None)
        self.survey, self.terms = on_device((survey, terms))
        self.initial = self.reached = self.mesh = None
        self.has_estimates = np.asarray(False)

    @property
    def start(self) -> Model:
        return self.space.start

    @property
    def size(self) -> int:
        """The number of unknowns, including fixed ones."""
        return self.space.size

    @property
    def weights(self) -> dict[str, Any]:
        """The weight of each term by name, or None if it is still to be estimated."""
        seen: Counter[str] = Counter()
        weights = {}
        for term in self.terms:
            name = term.label
            seen[name] += 1
            weights[name if seen[name] == 1 else f"{name} {seen[name]}"] = term.weight
        return weights

    @property
    def swept(self) -> list[str]:
        """The names of the weights that :meth:`scaled` scales."""
        return [name for name, term in zip(self.weights, self.terms, strict=True) if term.swept]

    @property
    def is_calibrated(self) -> bool:
        """Whether the pick error and every weight have a value."""
        return self.pick_error is not None and all(t.weight is not None for t in self.terms)

    @property
    def stages(self) -> int:
        """The number of stages, counting the final one. Earlier ones have coarser grids or wider
        losses."""
        graduated = self.loss.graduated or any(term.graduated for term in self.terms)
        return max(self.space.levels, _GRADUATED_STAGES if graduated else 1)

    def replace(
        self,
        *,
        times: ArrayLike | None = None,
        data_weights: ArrayLike | None = None,
        pick_error: ArrayLike | None = None,
        weights: Mapping[str, Any] | None = None,
        initial: Model | Unknowns | None = None,
    ) -> Self:
        """Return a copy with some parts replaced. Works under ``jax.jit``, ``vmap`` and ``grad``.

        Parameters
        ----------
        times : array_like, shape (n_picks,), optional
            New observed times, in s.
        data_weights : array_like, shape (n_picks,), optional
            New data weights.
        pick_error : float, optional
            A new error of a typical pick, in s.
        weights : dict, optional
            New regularization weights, for some or all of the names in ``problem.weights``.
        initial : Model or array_like, optional
            The point at which solvers begin: a model on the same nodes, or a result's ``unknowns``.
            Cooling and the other early stages are then skipped. Regularizers still measure changes
            from the starting model.

        Returns
        -------
        Problem
            The copy. Whatever is not given stays as it was.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> stiffer = problem.replace(weights={"Smoothness(thickness)": 50.0})
        >>> print(stiffer.weights["Smoothness(thickness)"])
        [50.]
        """
        new: dict[str, Any] = {"reached": None}
        if times is not None:
            times = broadcast_checked(times, self.data_weights.shape, "times")
            if not is_traced(times) and self.log_data and not (times > 0).all():
                raise InputError("log_data needs every time to be positive")
            new["survey"] = dataclasses.replace(self.survey, times=on_device(times))
        if data_weights is not None:
            new["data_weights"] = checked_data_weights(data_weights, self.survey)
        if pick_error is not None:
            new["pick_error"], new["min_pick_error"] = checked_error(pick_error), None
        if weights:
            terms = dict(zip(self.weights, self.terms, strict=True))
            for name, weight in weights.items():
                if name not in terms:
                    raise InputError(f"there is no weight '{name}'; there are {', '.join(terms)}")
                terms[name] = on_device(terms[name].weighted(weight))
            new["terms"] = tuple(terms.values())
        if isinstance(initial, Model):
            new["initial"] = self.space.unknowns_of(initial)
        elif initial is not None:
            new["initial"] = on_device(broadcast_checked(initial, (self.size,), "initial unknowns"))
        return self.with_fields(**new)

    def restarted(self, start: Model, model_weights: Mapping[str, Array]) -> Self:
        """Return a copy with another starting model on the same nodes, and with its model weights
        multiplied by ``model_weights``. Fixed values and bounded parameters keep their original
        start."""
        space, old = self.space, self.start.values()
        values = {
            name: jnp.where(space.weights[name] > 0, new, old[name])
            for name, new in start.values().items()
        }
        values |= {name: old[name] for name in space.bounds}
        weights = {name: w * model_weights.get(name, 1.0) for name, w in space.weights.items()}
        return self.with_fields(
            space=space.with_fields(start=self.start.with_values(values), weights=weights),
            initial=None,
            reached=None,
        )

    def scaled(self, factor: ArrayLike) -> Self:
        """Return a copy with the regularization weights multiplied by a factor.

        Use it to sweep the strength of the regularization. It scales the weights that
        ``problem.swept`` names. Upholes, boreholes, the damping of time terms and the default weak
        damping keep their weights.

        Parameters
        ----------
        factor : float
            The factor. Above 1, the regularization is stronger.

        Returns
        -------
        Problem
            The copy.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> print(problem.scaled(10).weights["Smoothness(thickness)"])
        [10.]
        """
        self.check_calibrated()
        weights, xp = self.weights, namespace(self.weights, factor)
        scaled = self.replace(weights={n: xp.asarray(weights[n]) * factor for n in self.swept})
        return scaled.with_fields(reached=self.reached)

    def without_metadata(self) -> Self:
        """Return a copy without station ids, reader notes or an initial guess, so that problems
        with equal array shapes share one JIT compilation."""

        def strip(part: Any) -> Any:
            return dataclasses.replace(part, ids=()) if isinstance(part, Stations) else part

        survey = dataclasses.replace(self.survey, dropped={}, notes=(), warnings=())
        survey, terms = jax.tree.map(
            strip, (survey, self.terms), is_leaf=lambda part: isinstance(part, Stations)
        )
        return self.with_fields(
            survey=survey, terms=terms, initial=None, reached=None, has_estimates=None
        )

    def select(self, picks: Int[Array, " some"], weights: Any = 1.0) -> Self:
        """Return the problem for a subset of picks, with their data weights times ``weights``."""
        return self.with_fields(
            survey=self.survey.select(picks),  # type: ignore[arg-type]
            data_weights=self.data_weights[picks] * weights,
            relative_errors=self.relative_errors[picks],
            reached=None,
        )

    def model(self, unknowns: Unknowns) -> Model:
        """Convert a vector of unknowns to a model.

        Parameters
        ----------
        unknowns : array_like, shape (size,)
            The vector of unknowns. Zeros give the starting model.

        Returns
        -------
        Model
            The model, with its values clipped to the bounds.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> model = problem.model([0, 0, 0.1, 0])  # two thicknesses, then two velocities
        >>> print(f"{model.velocity[0]:.0f} m/s")  # 500 * exp(0.1)
        553 m/s
        """
        return self.space.trial(self._checked(unknowns)).model

    def unknowns(self, model: Model | None = None) -> Unknowns:
        """Convert a model to a vector of unknowns. This is the inverse of :meth:`model`.

        Parameters
        ----------
        model : Model, optional
            A model on the same nodes as the starting model. Default: the point at which solvers
            begin.

        Returns
        -------
        jax.Array, shape (size,)
            The unknowns. The unknown of a fixed value is 0, whatever the model holds there.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> thicker = dr.LayeredModel(start.grid, [0, 0], [[8, 16]], [500, 2000])
        >>> print(f"{problem.unknowns(thicker)[1]:.3f}")  # ln(16 / 8)
        0.693
        """
        if model is not None:
            require(model, Model, "a model")
            return self.space.unknowns_of(model)
        first = jnp.zeros(self.size) if self.initial is None else self.initial
        return jnp.clip(first, *self.limits())

    def limits(self) -> tuple[Unknowns, Unknowns]:
        """Return the bounds in terms of the unknowns, for an external optimizer.

        Returns
        -------
        lower : jax.Array, shape (size,)
            The least value of each unknown, or ``-inf`` if it has no lower bound.
        upper : jax.Array, shape (size,)
            The greatest value of each unknown, or ``inf`` if it has no upper bound.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> lower, upper = dr.Problem(survey, start, bounds={"thickness": (4, None)}).limits()
        >>> print(f"{lower[0]:.3f} {upper[0]}")  # ln(4 / 8)
        -0.693 inf
        """
        return self.space.limits()

    def misfit(self, times: PerPick) -> PerPick:
        """Return predicted minus observed time, divided by each pick's error."""
        assert self.pick_error is not None
        observed = jnp.asarray(self.survey.times)
        residual = times - observed
        if self.log_data:
            ratio = jnp.maximum(times / observed, _EARLIEST)
            residual = observed * jnp.log(ratio) + (times - ratio * observed) / _EARLIEST
        return residual / (self.pick_error * self.relative_errors)

    def robust_weight(self, misfit: PerPick) -> PerPick:
        """Return the weight that the loss gives each pick, relative to a zero residual's."""
        return self.loss.weight(misfit) / self.loss.weight(jnp.zeros(1))

    def kept(self, misfit: PerPick) -> Bool[Array, " picks"]:
        """Flag the picks that have a data weight and are not rejected as outliers."""
        rejected = (jnp.abs(misfit) > REJECT_BEYOND) & (self.robust_weight(misfit) < 0.5)
        return (self.data_weights > 0) & ~rejected

    def objective(self, unknowns: Unknowns, stage: Stage = FINAL) -> Float[Array, ""]:
        """Evaluate the objective function. JAX can differentiate it twice.

        Parameters
        ----------
        unknowns : array_like, shape (size,)
            The vector of unknowns.

        Returns
        -------
        jax.Array, shape ()
            The weighted loss of the picks plus the cost of the regularization terms.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> print(f"{problem.objective(problem.unknowns()):.1f}")  # two errors off: 2 ** 2 / 2
        2.0
        """
        return self.evaluate(unknowns, stage)[0]

    def evaluate(
        self, unknowns: Unknowns, stage: Stage = FINAL
    ) -> tuple[Float[Array, ""], PerPick]:
        """Return the objective and the predicted times."""
        self.check_calibrated()
        trial = self.space.trial(unknowns := self._checked(unknowns))
        times, parts = trial.model.traveltimes(self.survey), self._penalty_residuals(unknowns)
        return self._costs(self.misfit(times), parts, trial, stage)[0].sum(), times

    def log_posterior(self, unknowns: Unknowns) -> Float[Array, ""]:
        """Evaluate the log posterior density, up to a constant, for a sampler.

        The regularizer acts as the prior, so it must constrain every free unknown. A fixed unknown
        does not change the model, and gets a standard normal density.

        Parameters
        ----------
        unknowns : array_like, shape (size,)
            The vector of unknowns.

        Returns
        -------
        jax.Array, shape ()
            Minus the objective, or ``-inf`` outside the bounds.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> print(f"{problem.log_posterior(problem.unknowns()):.1f}")
        -2.0
        """
        unknowns, (low, high) = self._checked(unknowns), self.limits()
        held = jnp.where(flatten(self.space.weights) > 0, 0.0, unknowns)
        inside = jnp.all((low <= unknowns) & (unknowns <= high))
        return jnp.where(inside, -self.objective(unknowns) - jnp.sum(held**2) / 2, -jnp.inf)

    def residuals(self, unknowns: Unknowns) -> Rows:
        """Compute the residual vector, for an external nonlinear least-squares solver.

        Half the sum of its squares equals the objective, under any loss and norm.
        :func:`linear_system` gives its derivative as ``residuals_jacobian``.

        Parameters
        ----------
        unknowns : array_like, shape (size,)
            The vector of unknowns.

        Returns
        -------
        jax.Array, shape (n_rows,)
            One weighted residual for each pick, with the sign of predicted minus observed time,
            followed by the residuals of the regularization terms.

        Examples
        --------
        >>> import diffrefr as dr
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> print(f"{problem.residuals(problem.unknowns())[0]:.1f}")  # (10 ms - 12 ms) / 1 ms
        -2.0
        """
        self.check_calibrated()
        return self.residuals_for(unknowns, self.model(unknowns).traveltimes(self.survey))

    def residuals_for(self, unknowns: Unknowns, times: PerPick) -> Rows:
        """Not public. Compute :meth:`residuals` from times that are already known."""
        misfit, parts = self.misfit(times), self._penalty_residuals(unknowns)
        weights = self._costs(misfit, parts, self.space.trial(unknowns), FINAL, by_cost=True)[1]
        return flatten([misfit, parts]) * root(flatten(weights))

    def roughness(self, unknowns: Unknowns) -> Float[Array, ""]:
        """Return the cost of the terms that :meth:`scaled` scales."""
        trial, parts = self.space.trial(unknowns), self._penalty_residuals(unknowns)
        each = self._costs(jnp.zeros_like(self.data_weights), parts, trial, FINAL)[0][1:]
        return jnp.sum(each * np.array([term.swept for term in self.terms], bool))

    def linearize(self, unknowns: Unknowns, stage: Stage = FINAL) -> Linearized:
        """Linearize the problem, to get the weighted least-squares problem that solvers work on.

        Parameters
        ----------
        unknowns : array_like, shape (size,)
            The vector of unknowns.

        Returns
        -------
        linearization
            The objective, its gradient, and products with the weighted Jacobian. This is the object
            that :class:`Solver` describes as ``here``. For SciPy matrices, use
            :func:`linear_system`.

        Examples
        --------
        >>> import diffrefr as dr
        >>> import jax
        >>> survey = dr.Survey.from_arrays([0, 0, 0], [[5, 0, 0]], 0.012)  # one direct wave
        >>> start = dr.LayeredModel(dr.MapGrid.at([0, 0], [100]), [0, 0], [[8, 8]], [500, 2000])
        >>> options = {"loss": dr.L2(), "regularizer": dr.Smoothness(weight=1.0)}
        >>> problem = dr.Problem(survey, start, pick_error=0.001, **options)
        >>> gradient = jax.jit(lambda unknowns: problem.linearize(unknowns).gradient())
        >>> print(f"{gradient(problem.unknowns())[2]:.1f}")  # by the log of the top velocity
        20.0
        """
        self.check_calibrated()
        found = sharding.linearize(self.model(unknowns), self.survey, self.mesh)
        return self.around(self._checked(unknowns), *found, stage)

    def around(
        self, unknowns: Unknowns, times: PerPick, jacobian: Jacobian | None, stage: Stage
    ) -> Linearized:
        """Not public. :meth:`linearize` from known times, and a Jacobian if there is one."""
        trial = self.space.trial(unknowns)
        misfit, slope = jax.jvp(self.misfit, (times,), (jnp.ones_like(times),))
        parts, regularize = jax.linearize(self._penalty_residuals, unknowns)
        each, weights = self._costs(misfit, parts, trial, stage)
        roots = [root(weight) for weight in weights]
        here = Linearized(
            problem=self,
            stage=stage,
            unknowns=unknowns,
            model=trial.model,
            times=times,
            misfit=misfit,
            objective=each.sum(),
            final_costs=self._costs(misfit, parts, trial, FINAL)[0],
            residual=flatten([misfit, parts]) * flatten(roots),
            row_weights=flatten([roots[0] * slope, roots[1:]]),
            jacobian=jacobian,  # type: ignore[arg-type]
            chain=self.space.slopes(unknowns),
            regularize=regularize,
            free=None,
            parts=tuple(tuple(part.shape for part in term) for term in parts),
        )
        if jacobian is None or not self.space.bounded:
            return here
        held = without_derivatives(here)
        return dataclasses.replace(here, free=self.space.free(held.unknowns, held.gradient()))

    def _penalty_residuals(self, unknowns: Unknowns) -> list[list[Array]]:
        trial = self.space.trial(unknowns)
        return [term.residuals(trial.of(term.member)) for term in self.terms]

    def _costs(
        self,
        misfit: PerPick,
        parts: list[list[Array]],
        trial: TrialModel,
        stage: Stage,
        by_cost: bool = False,
    ) -> tuple[Array, list[Array]]:
        """Return the cost of the picks and of each term, and the least-squares weights of the picks
        and of each part of each term."""
        how = Weighing(_WIDENING ** jnp.minimum(stage.level, _GRADUATED_STAGES - 1), by_cost)
        cost, trust = costs(self.loss, misfit, how)
        each, weights = [jnp.sum(self.data_weights * cost)], [self.data_weights * trust]
        for term, own in zip(self.terms, parts, strict=True):
            factor = stage.stiffness if term.swept and not term.graduated else 1.0
            cost, found = term.cost(own, trial.of(term.member), how)
            each.append(factor * cost)
            weights += [
                jnp.broadcast_to(factor * w, part.shape) for w, part in zip(found, own, strict=True)
            ]
        return jnp.stack(each), weights

    def _checked(self, unknowns: Unknowns) -> Unknowns:
        if np.shape(unknowns) != (self.size,):
            raise InputError(f"{self.size} unknowns are needed, not the shape {np.shape(unknowns)}")
        return jnp.asarray(unknowns, float)

    def check_calibrated(self) -> None:
        """Not public."""
        if not self.is_calibrated:
            raise InputError(
                "the problem's pick error or weights are not chosen yet; use dr.calibrate(problem)"
            )
