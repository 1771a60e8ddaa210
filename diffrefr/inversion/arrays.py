"""Small operations on vectors and pytrees that are used throughout the inversion."""

import math
from collections.abc import Callable
from typing import Any, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from diffrefr.errors import InputError
from diffrefr.models.base import Jittable, amended
from diffrefr.models.compilation import is_traced

T = TypeVar("T")
Unknowns = Float[Array, " unknowns"]
Rows = Float[Array, " rows"]


class Replaceable(Jittable):
    def with_fields(self, **fields: Any) -> Self:
        """A copy with these fields, unchecked."""
        return amended(self, **fields)


def flatten(tree: Any) -> Array:
    """Concatenate every array of a pytree into one vector."""
    return jnp.concatenate([jnp.zeros(0), *(leaf.ravel() for leaf in jax.tree.leaves(tree))])


def joined(tree: Any) -> np.ndarray:
    """:func:`flatten` in NumPy, which compiles nothing."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])


def unflatten(vector: Any, like: Any) -> Any:
    """Undo :func:`flatten`, for a JAX or NumPy vector."""
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([0] + [math.prod(leaf.shape) for leaf in leaves])
    parts = (vector[a:b].reshape(x.shape) for a, b, x in zip(ends, ends[1:], leaves, strict=False))
    return jax.tree.unflatten(structure, parts)


def dot(first: Any, second: Any, axes: Any = 1) -> Array:
    """``jnp.tensordot`` in full precision, which a GPU would otherwise cut to three digits."""
    return jnp.tensordot(first, second, axes, precision="highest")


def reciprocal(values: Array) -> Array:
    """Return 1 / values, with 0 where a value is 0, so that an unconstrained unknown stays put."""
    return jnp.where(values > 0, 1 / jnp.where(values > 0, values, 1.0), 0.0)


def root(values: Any) -> Array:
    """Return the square root, with a derivative of 0 at 0 instead of one that would spread NaN."""
    return jnp.where(values == 0, 0.0, jnp.sqrt(jnp.where(values == 0, 1.0, values)))


def choose(condition: Any, yes: T, no: T) -> T:
    """``jnp.where`` over two pytrees."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), yes, no)


def on_device(tree: T) -> T:
    return jax.tree.map(lambda a: jax.device_put(a) if isinstance(a, np.ndarray) else a, tree)


def as_arrays(tree: T) -> T:
    """Convert Python numbers to arrays too, so that changing one does not recompile."""
    return on_device(jax.tree.map(lambda a: a if isinstance(a, jax.Array) else np.asarray(a), tree))


def namespace(*trees: Any) -> Any:
    """Return NumPy for concrete arrays, since it compiles nothing, or jax.numpy for tracers."""
    return jnp if is_traced(trees) else np


def while_loop(going: Callable[[T], Any], body: Callable[[T], T], state: T, staged: bool) -> T:
    """``lax.while_loop`` if ``staged``. Otherwise Python's, which can report and be interrupted."""
    if staged:
        return lax.while_loop(going, body, state)
    while going(state):
        state = body(state)
    return state


def mad_std(residual: Any, used: Any = True) -> Any:
    """Estimate the standard deviation of the used residuals from their median absolute value."""
    xp = namespace(residual, used)
    sizes = xp.where(used, xp.abs(xp.nan_to_num(xp.asarray(residual))), xp.nan)
    return 1.4826 * xp.nanmedian(sizes)


def from_first_axis(values: Any, ndim: int) -> Any:
    """``values``, shaped so that its axes broadcast against the first axes of an array."""
    return values.reshape(values.shape + (1,) * (ndim - values.ndim))


def broadcast_checked(values: Any, shape: tuple[int, ...], what: str) -> Any:
    """Broadcast a user's scalar, per-layer or per-value input to ``shape``, or raise."""
    xp = namespace(values)
    try:
        return xp.broadcast_to(from_first_axis(xp.asarray(values, float), len(shape)), shape)
    except (TypeError, ValueError):
        given = np.shape(values) if hasattr(values, "shape") else f"{values!r:.40}"
        raise InputError(f"{what} {given} do not fit the shape {shape}") from None


def check_count(value: Any, name: str, least: int = 1) -> None:
    if not is_traced(value) and not (np.asarray(value).dtype.kind in "iu" and value >= least):
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}")


def checked_weights(values: Any, shape: tuple[int, ...], kind: str) -> Any:
    weights = broadcast_checked(values, shape, f"{kind} weights")
    if not is_traced(weights) and not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"{kind} weights must be finite, and zero or more")
    return weights


def cosines(count: int, modes: int) -> np.ndarray:
    """Return the lowest ``modes`` vectors of the orthonormal cosine basis, as columns."""
    basis = np.cos(np.pi / count * np.outer(np.arange(count) + 0.5, range(min(count, modes))))
    return basis / np.linalg.norm(basis, axis=0)


def cosine_transform(
    values: Array, shape: tuple[int, ...], modes: int | None = None, *, back: bool = False
) -> Array:
    """Transform the last axes, whose full lengths are ``shape``, keeping ``modes`` along each."""
    for axis, count in enumerate(shape, values.ndim - len(shape)):
        basis = cosines(count, modes or count)
        values = jnp.moveaxis(dot(values, basis, (axis, int(back))), -1, axis)
    return values
