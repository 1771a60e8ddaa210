"""``jit`` for programs that take longer to compile than to run, and telling when one is traced."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import equinox as eqx
import jax
import numpy as np

from diffrefr.programs.program import Program
from diffrefr.survey import Points

P = ParamSpec("P")
T = TypeVar("T")


def is_traced(*trees: Any) -> bool:
    """Whether any array in ``trees`` has no value yet, as under ``vmap`` or ``grad``."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def plain(array: Any) -> Any:
    """Convert an array to NumPy unless it is traced, since JAX would compile each small
    operation."""
    return array if is_traced(array) else np.asarray(array)


def is_staged(*trees: Any) -> bool:
    """Whether results computed from ``trees`` will be tracers. Under ``jit``, all results are."""
    return is_traced(trees, jax.device_put(np.zeros(())))


def quick_jit(
    level: int | None, threads: bool = False
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """``jit`` over any pytree, when called outermost, at an optimization level for a CPU.

    At level 1, ray tracing compiles in half the time and runs as fast. Level 0 is for code that
    runs once, and None leaves it to XLA. Level 2 is for code that runs so often that it is
    optimized even under JAX's ``jax_disable_most_optimizations``.

    With ``threads``, XLA may share an operation among the cores. It judges by the size of the
    arrays that are read, so it also shares a gather of a few values, at ten times their cost.
    """

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        program = Program(function, partial(_options, level, threads))
        nested = eqx.filter_jit(function) if level is None else function

        @wraps(function)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            return (nested if is_staged(args, kwargs) else program)(*args, **kwargs)

        return call

    return decorate


def query(method: Callable[P, T]) -> Callable[P, T]:
    """Decorate a model's query method, to compile it as one program instead of op by op.

    A plain number is passed as an array, or each value would get a program of its own.
    """
    program: Callable[..., T] = quick_jit(1)(method)

    def as_array(given: Any) -> Any:
        as_it_is = isinstance(given, eqx.Module | Points | jax.Array)
        return given if as_it_is else np.asarray(given, float)

    @wraps(method)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        return program(*map(as_array, args), **{n: as_array(a) for n, a in kwargs.items()})

    return call


def with_precision(function: Callable[P, T]) -> Callable[P, T]:
    """Wrap a function so that another thread runs it in this thread's floating-point precision."""
    float64 = jax.config.read("jax_enable_x64")

    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        with jax.enable_x64(float64):
            return function(*args, **kwargs)

    return call


def _options(level: int | None, threads: bool) -> dict[str, Any]:
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {}
    if not threads:
        options["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
    if level is not None:
        waived = level == 1 and jax.config.values["jax_disable_most_optimizations"]
        options["xla_backend_optimization_level"] = 0 if waived else level
        if jax.__version_info__[:2] == (0, 10):  # later versions have dropped this code generator
            options["xla_cpu_use_fusion_emitters"] = False
    return options
