"""The exception for bad input, and helpers that let a job continue after a step has failed."""

import sys
from collections.abc import Callable, Iterator, MappingView, Set
from functools import wraps
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
_NO_PYTREES = Iterator, MappingView, Set, range  # JAX warns if it is asked to flatten these


class InputError(ValueError):
    """The error raised when a file, a setting or an argument cannot be used.

    It is a subclass of `ValueError`. Its message is one line that names the cause and, where it
    can, the file, the line and the remedy. Catch it to skip a bad file in a loop over many.

    Examples
    --------
    >>> import diffrefr as dr
    >>> try:
    ...     dr.Survey.from_arrays([0, 0, 0], [10, 0, 0], times=0.02, errors=0)
    ... except dr.InputError as error:
    ...     print(error)
    pick errors must be positive
    """


def require(value: object, kind: type, what: str) -> None:
    """Raise InputError for an argument of the wrong type, before it causes an obscure failure."""
    if not isinstance(value, kind):
        raise InputError(f"{what} is needed here, not a {type(value).__name__}")


def needs_values(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a public NumPy function, so that it raises a clear error if JAX traces it."""

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        jax = sys.modules.get("jax")  # no array is traced unless it has been imported
        leaves = jax and jax.tree.leaves((args, kwargs), lambda a: isinstance(a, _NO_PYTREES))
        if jax and any(isinstance(leaf, jax.core.Tracer) for leaf in leaves or ()):
            raise InputError(
                f"{function.__name__} works in NumPy, so it has no derivative, and cannot be "
                "called inside jax.jit, grad, jvp or vmap; call it before or after"
            )
        return function(*args, **kwargs)

    return call


def missing_extra(need: str, extra: str) -> InputError:
    return InputError(f'{need}; install it with: pip install "diffrefr[{extra}]"')


class IncompleteResult(InputError):
    """A step after the inversion failed. The results of the other steps have been kept."""


class PartlyMade(IncompleteResult):
    """A file lacks a part, such as a figure. ``content`` is the rest, and is worth writing."""

    def __init__(self, message: str, content: bytes = b"") -> None:
        super().__init__(message)
        self.content = content


def attempt(step: Callable[..., T], *arguments: Any, **keywords: Any) -> T | Exception:
    """Return a step's result, or the exception that it raised, so that later steps can run."""
    try:
        return step(*arguments, **keywords)
    except Exception as error:
        return error


def reason(error: Exception) -> str:
    """Why a step failed, on one line and without a full stop."""
    text = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return " ".join(text.split()).rstrip(".: ")


def required(value: T | Exception, what: str) -> T:
    """Unwrap the outcome of :func:`attempt`. Raise IncompleteResult if it is an exception."""
    if isinstance(value, IncompleteResult):
        raise value
    if isinstance(value, Exception):
        raise IncompleteResult(f"{what} failed: {reason(value)}") from value
    return value
