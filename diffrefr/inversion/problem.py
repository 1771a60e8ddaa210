"""The problem contract: what is minimized, and over which unknowns."""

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
_WIDENING = 3.0  # of a graduated loss, from one stage to the one before it
_GRADUATED_STAGES = 3
_EARLIEST = 0.1  # of the observed time; below it, the logarithm of a time goes on straight


class Problem(Replaceable):
    """Minimize Σ data weight · loss(residual / pick error) + the regularizer.

    Args:
        survey: The picks.
        start: The starting model.
        loss: Of the picks' residuals. Default: :class:`Cauchy`.
        regularizer: Default: :func:`default_regularizer`. A parameter that no term acts on
            keeps its default terms, and so time terms stay damped. But a problem whose pick error
            and weights are all given is minimized as it is written.
        data_weights: One a pick. 0 leaves it out, and 2 counts it twice.
        model_weights: By parameter name: one number, one a layer, or one a value. Regularizers
            see each change divided by its weight, so 2 frees a value and 0 holds it.
        fixed: Names of parameters to hold, or a mask for each, shaped like a model weight. A
            layer whose ``velocity`` is fixed or bounded does not vary sideways, unless
            ``variation`` is named here or in ``bounds``.
        bounds: By parameter name: (lower, upper) in the model's units, each None or shaped like
            a model weight. A start outside them is moved in.
        pick_error: The error of a typical pick, s. Default: estimated from the residuals. A
            survey's own errors only say which picks are better than others.
        min_pick_error: A lower limit on that estimate, s, such as ``check_picks`` gives. It keeps
            a model with many parameters from taking noise for structure.
        log_data: Fit the logarithms of the times (Shin, 1999). Errors then grow in proportion to
            the time, and the pick error is that at the median time.
        linear: Names of positive parameters to invert as they are, instead of in logarithms.
        coarse_to_fine: How many levels to solve on, each twice as fine as the last.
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
    # Where the choice of its weights ended. The default solver goes on from there, so that it
    # repeats the result that this problem came with. Any change but a scaling forgets it.
    reached: Unknowns | None
    mesh: Mesh | None
    has_estimates: Bool[ArrayLike, ""] | None  # whether the picks chose its pick error or a weight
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
        """How many unknowns there are, held ones included."""
        return self.space.size

    @property
    def weights(self) -> dict[str, Any]:
        """The weight of each term by a name such as ``"Smoothness(thickness)"``; None if open."""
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
        """How many problems lead up to this one, counting it: coarser, or with wider losses."""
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
        """A copy with whatever is given replaced. Works under ``jit``, ``vmap`` and ``grad``.

        Args:
            weights: Some or all of :attr:`weights`.
            initial: Where solvers begin, with no coarser or wider stage: a model on the same
                nodes, or a result's ``unknowns``. Regularizers still measure from the start.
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
        """A copy with another start on the same nodes, and its model weights multiplied by these.
        Whatever was held or bounded keeps its first start."""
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
        """A copy with the regularization weights multiplied by a factor.

        Upholes, boreholes, the time terms' damping and the default weak damping keep theirs.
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
        """The problem of some picks alone, with their data weights multiplied by ``weights``."""
        return self.with_fields(
            survey=self.survey.select(picks),  # type: ignore[arg-type]
            data_weights=self.data_weights[picks] * weights,
            relative_errors=self.relative_errors[picks],
            reached=None,
        )

    def model(self, unknowns: Unknowns) -> Model:
        """The model at a vector of unknowns. Zeros give the start."""
        return self.space.trial(self._checked(unknowns)).model

    def unknowns(self, model: Model | None = None) -> Unknowns:
        """The vector that :meth:`model` turns into this model, as nearly as held values allow.
        Without a model: where solvers begin."""
        if model is not None:
            require(model, Model, "a model")
            return self.space.unknowns_of(model)
        first = jnp.zeros(self.size) if self.initial is None else self.initial
        return jnp.clip(first, *self.limits())

    def limits(self) -> tuple[Unknowns, Unknowns]:
        """The least and the greatest value of each unknown. One with no bound has infinite ones."""
        return self.space.limits()

    def misfit(self, times: PerPick) -> PerPick:
        """Predicted less observed time, in errors."""
        assert self.pick_error is not None
        observed = jnp.asarray(self.survey.times)
        residual = times - observed
        if self.log_data:
            ratio = jnp.maximum(times / observed, _EARLIEST)
            residual = observed * jnp.log(ratio) + (times - ratio * observed) / _EARLIEST
        return residual / (self.pick_error * self.relative_errors)

    def robust_weight(self, misfit: PerPick) -> PerPick:
        """The share of a perfect pick's weight that the loss leaves each pick."""
        return self.loss.weight(misfit) / self.loss.weight(jnp.zeros(1))

    def kept(self, misfit: PerPick) -> Bool[Array, " picks"]:
        """Which picks have weight, other than those far off that the loss has given up on."""
        rejected = (jnp.abs(misfit) > REJECT_BEYOND) & (self.robust_weight(misfit) < 0.5)
        return (self.data_weights > 0) & ~rejected

    def objective(self, unknowns: Unknowns, stage: Stage = FINAL) -> Float[Array, ""]:
        """What is minimized. It can be differentiated twice."""
        return self.evaluate(unknowns, stage)[0]

    def evaluate(
        self, unknowns: Unknowns, stage: Stage = FINAL
    ) -> tuple[Float[Array, ""], PerPick]:
        """The objective and the times."""
        self.check_calibrated()
        trial = self.space.trial(unknowns := self._checked(unknowns))
        times, parts = trial.model.traveltimes(self.survey), self._penalty_residuals(unknowns)
        return self._costs(self.misfit(times), parts, trial, stage)[0].sum(), times

    def log_posterior(self, unknowns: Unknowns) -> Float[Array, ""]:
        """For a sampler: minus the objective, and -inf beyond a bound. A held unknown changes no
        model, and gets a standard normal density."""
        unknowns, (low, high) = self._checked(unknowns), self.limits()
        held = jnp.where(flatten(self.space.weights) > 0, 0.0, unknowns)
        inside = jnp.all((low <= unknowns) & (unknowns <= high))
        return jnp.where(inside, -self.objective(unknowns) - jnp.sum(held**2) / 2, -jnp.inf)

    def residuals(self, unknowns: Unknowns) -> Rows:
        """For a least-squares library: half the sum of their squares is the objective, under any
        loss and norm. One for each pick, and then the regularizer's."""
        self.check_calibrated()
        return self.residuals_for(unknowns, self.model(unknowns).traveltimes(self.survey))

    def residuals_for(self, unknowns: Unknowns, times: PerPick) -> Rows:
        """Not public. :meth:`residuals`, where the times are known."""
        misfit, parts = self.misfit(times), self._penalty_residuals(unknowns)
        weights = self._costs(misfit, parts, self.space.trial(unknowns), FINAL, by_cost=True)[1]
        return flatten([misfit, parts]) * root(flatten(weights))

    def roughness(self, unknowns: Unknowns) -> Float[Array, ""]:
        """The cost of the terms that :meth:`scaled` scales."""
        trial, parts = self.space.trial(unknowns), self._penalty_residuals(unknowns)
        each = self._costs(jnp.zeros_like(self.data_weights), parts, trial, FINAL)[0][1:]
        return jnp.sum(each * np.array([term.swept for term in self.terms], bool))

    def linearize(self, unknowns: Unknowns, stage: Stage = FINAL) -> Linearized:
        """The objective, and the weighted least-squares problem that shares its gradient."""
        self.check_calibrated()
        found = sharding.linearize(self.model(unknowns), self.survey, self.mesh)
        return self.around(self._checked(unknowns), *found, stage)

    def around(
        self, unknowns: Unknowns, times: PerPick, jacobian: Jacobian | None, stage: Stage
    ) -> Linearized:
        """Not public. :meth:`linearize`, where the times are known, and maybe the Jacobian."""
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
        """The cost of the picks and of each term, and the least-squares weights of the picks and
        then of each part."""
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
