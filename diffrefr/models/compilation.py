"""``jit`` for programs that take longer to compile than to run, and telling when one is traced."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    """Whether any array in ``trees`` has no value yet, as under ``vmap`` or ``grad``."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_staged(*trees: Any) -> bool:
    """Whether what is computed from ``trees`` will have no value: under ``jit``, nothing does."""
    return is_traced(trees, jax.device_put(np.zeros(())))


def quick_jit(level: int) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """``equinox.filter_jit`` at a lower optimization level on a CPU, when called outermost.

    At level 1, ray tracing compiles in half the time and runs as fast. Level 0 is for code that
    runs once.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @cache
        def compiled(level: int) -> Any:
            return eqx.filter_jit(function, compiler_options=_options(level))  # type: ignore[call-overload]

        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            if is_staged(args, kwargs):
                return function(*args, **kwargs)
            allowed = 0 if jax.config.values["jax_disable_most_optimizations"] else level
            return compiled(allowed)(*args, **kwargs)

        return call

    return decorate


def _options(level: int) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_backend_optimization_level": level}
    if jax.__version_info__[:2] == (0, 10):  # later versions have dropped this code generator
        options["xla_cpu_use_fusion_emitters"] = False
    return options
