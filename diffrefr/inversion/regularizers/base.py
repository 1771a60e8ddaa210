"""Base classes of regularization terms.

A term costs Σ norm(√weight · residual), so its weight is one over the square of the residual that
it expects. Terms add with ``+``, and ``*`` scales their weights.
"""

import abc
from collections.abc import Sequence
from dataclasses import KW_ONLY, replace
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array

from diffrefr.errors import InputError
from diffrefr.inversion.arrays import broadcast_checked, from_first_axis, namespace, root
from diffrefr.inversion.losses import L2, Loss, Weighing, costs
from diffrefr.inversion.parameterization import TrialModel, all_parameters, named_parameter
from diffrefr.models.base import Model, Parameter
from diffrefr.models.compilation import is_traced
from diffrefr.survey import Survey

Weight = ArrayLike | list[float] | None


class Penalty(eqx.Module):
    """One term, or a sum of them."""

    @property
    @abc.abstractmethod
    def terms(self) -> tuple["Term", ...]: ...

    def __add__(self, other: "Penalty") -> "Penalty":
        return Sum(self.terms + other.terms) if isinstance(other, Penalty) else NotImplemented

    def __mul__(self, factor: ArrayLike) -> "Penalty":
        if any(term.weight is None for term in self.terms):
            raise InputError("a term with weight=None cannot be scaled; give a number as weight")
        return Sum(tuple(replace(t, weight=jnp.asarray(t.weight) * factor) for t in self.terms))

    __rmul__ = __mul__


class Sum(Penalty):
    parts: tuple["Term", ...]

    @property
    def terms(self) -> tuple["Term", ...]:
        return self.parts


class Term(Penalty):
    """A residual with a weight and a norm.

    Attributes:
        swept: Whether a scan of the weight scales this term. Measurements keep their own.
        member: Not public. In a joint problem, the name of the model that it acts on.
    """

    swept: ClassVar[bool] = True

    _: KW_ONLY
    weight: Weight = 1.0
    norm: Loss = L2()
    member: str | None = eqx.field(static=True, default=None, repr=False)

    @property
    def subject(self) -> str | None:
        """The text that distinguishes this term from others of its class, in its label."""
        return None

    @property
    def label(self) -> str:
        """Its name in a problem, such as ``"Smoothness(thickness)"``."""
        label = type(self).__name__ + (f"({self.subject})" if self.subject else "")
        return label if self.member is None else f"{self.member}.{label}"

    @property
    def terms(self) -> tuple["Term", ...]:
        return (self,)

    @property
    def graduated(self) -> bool:
        return self.norm.graduated

    @abc.abstractmethod
    def residuals(self, trial: TrialModel) -> list[Array]:
        """The residual, in parts. A weight for each layer applies along their first axis."""

    def cost(self, parts: list[Array], trial: TrialModel, how: Weighing) -> tuple[Any, list[Array]]:
        """What the residual costs, and the least-squares weights of each of its parts."""
        found = [costs(self.norm, root(self.weight_on(part)) * part, how) for part in parts]
        weights = [self.weight_on(p) * trust for p, (_, trust) in zip(parts, found, strict=True)]
        return sum(cost.sum() for cost, _ in found), weights

    def restrains(self, model: Model) -> set[str]:
        """Return the names of the parameters whose default terms this term replaces."""
        return set()

    def weight_on(self, part: Array) -> Array:
        return from_first_axis(jnp.asarray(self.weight), part.ndim)

    def prepared(self, model: Model, survey: Survey) -> Self:
        """Check the term against a problem, and fill in the defaults that depend on it."""
        if self.weight is None:
            raise InputError(f"{type(self).__name__} needs a weight")
        return self.weighted(self.weight)

    def weighted(self, weight: Any) -> Self:
        """The term with another weight, as an array."""
        return replace(self, weight=_checked(weight))


class ParameterTerm(Term):
    """A term on one named parameter, or on every parameter to which it applies.

    Attributes:
        weight: One number, or one for each layer. None is estimated for each layer.
        reference: A model on the same nodes, or values, from which the parameter is measured.
        cell_weights: A factor on the weight at each node. 0 frees a node from this term.
    """

    parameter: str | None = eqx.field(static=True, default=None)
    _: KW_ONLY
    weight: Weight = None
    reference: Any = None
    cell_weights: Any = None
    layer_shape: tuple[int, ...] = eqx.field(static=True, default=(), repr=False)  # once prepared

    @property
    def name(self) -> str:
        assert self.parameter is not None
        return self.parameter

    @property
    def subject(self) -> str | None:
        return self.parameter

    def restrains(self, model: Model) -> set[str]:
        return {self.name}

    def by_cell(self, residual: Array) -> Array:
        """Apply the cell weights to a residual that has one entry for each node."""
        return residual if self.cell_weights is None else residual * root(self.cell_weights)

    def applies_to(self, parameter: Parameter) -> bool:
        """Whether the term makes sense for a parameter."""
        return len(parameter.spacing) > 0

    @abc.abstractmethod
    def weight_for(self, size: float, parameter: Parameter) -> Any:
        """The weight that expects this size of change, or of difference between nodes."""

    def unpenalized(self, parameter: Parameter) -> int:
        """Return the dimension of the term's null space within one layer."""
        return 0

    def departure(self, trial: TrialModel) -> Array:
        """For a term on derivatives: the parameter itself, or its difference from a reference."""
        if self.reference is None:
            return trial.values(self.name)
        return trial.change(self.name, self.reference)

    def prepared(self, model: Model, survey: Survey) -> Self:
        name, parameter = self.name, named_parameter(all_parameters(model), self.name)
        if not self.applies_to(parameter):
            raise InputError(
                f"'{name}' is not on a grid, so {type(self).__name__} cannot act on it"
            )
        if self.weight is None and name not in model.parameters():
            raise InputError(
                f"'{name}' is computed by a Reparameterized module, so a term on it needs a weight"
            )
        term = replace(self, layer_shape=parameter.layer_shape)
        term = term if self.weight is None else term.weighted(self.weight)
        reference = self.reference
        if isinstance(reference, Model):
            reference = named_parameter(all_parameters(reference), name).values
        if reference is not None:
            reference = broadcast_checked(
                reference, parameter.values.shape, f"reference values of '{name}'"
            )
            low = 0.0 if parameter.positive else -np.inf
            if not is_traced(reference) and not (np.isfinite(reference) & (reference >= low)).all():
                raise InputError(f"the reference holds values that '{name}' cannot have")
        cells = local_weights(self.cell_weights, parameter.values.shape, f"the cells of '{name}'")
        return replace(term, reference=reference, cell_weights=cells)

    def weighted(self, weight: Any) -> Self:
        weight, shape = _checked(weight), self.layer_shape
        if weight.size != 1 and weight.shape != shape:
            count = f"one number or {shape[0]}" if shape else "one number"
            raise InputError(f"the weight on '{self.name}' needs {count}, not {weight.size}")
        return replace(self, weight=namespace(weight).full(shape, weight.squeeze()))

    def per_axis(self, values: float | Sequence[float], what: str, parameter: Parameter) -> Any:
        """A positive setting for each axis of a parameter's grid."""
        array = broadcast_checked(
            values, (len(parameter.spacing),), f"{what} for the axes of '{self.name}',"
        )
        if not is_traced(array) and not (np.isfinite(array) & (array > 0)).all():
            raise InputError(f"{what} must be positive, not {values}")
        return array


def local_weights(weights: Any, shape: tuple[int, ...], what: str) -> Any:
    """Check and broadcast node or edge weights. Without a layer axis, they apply to all layers."""
    if weights is None:
        return None
    xp = namespace(weights)
    try:
        weights = xp.broadcast_to(xp.asarray(weights, float), shape)
    except (TypeError, ValueError):
        given = getattr(weights, "shape", type(weights).__name__)
        raise InputError(f"weights on {what} need the shape {shape}, not {given}") from None
    if not is_traced(weights) and not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"weights on {what} must be finite, and zero or more")
    return weights


def spacing_of(parameter: Parameter) -> Any:
    """The node spacing along each axis, as one array."""
    return namespace(parameter.spacing).asarray(parameter.spacing, float)


def _checked(weight: Any) -> Any:
    array = namespace(weight).asarray(weight, float)
    if not is_traced(array) and not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"a regularization weight must be zero or more, not {weight}")
    return array
