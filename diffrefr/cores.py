"""Running work on several cores with threads. NumPy, SciPy and XLA release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from threadpoolctl import threadpool_limits

S = TypeVar("S")
T = TypeVar("T")


def count() -> int:
    """The number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def unshared_algebra() -> threadpool_limits:
    """A context in which each matrix operation keeps to one core.

    NumPy and SciPy each have threads of their own for those, which spin while they wait. On small
    matrices that costs more than it gains.
    """
    return threadpool_limits(1, "blas")


def in_threads(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """Like ``map``, but computed in a thread pool a few items ahead of the consumer."""
    pool, waiting = ThreadPoolExecutor(count()), deque[Future[T]]()
    try:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > 2 * count():
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def side_by_side(function: Callable[[S], T], items: Sequence[S]) -> list[T]:
    """Map a few short calls in parallel. The calling thread makes the first call, and then any that
    no worker has started."""
    if count() == 1 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(count() - 1)
    try:
        others = [(item, pool.submit(function, item)) for item in items[1:]]
        first = function(items[0])
        rest = [function(item) if call.cancel() else call.result() for item, call in others[::-1]]
    finally:
        pool.shutdown(cancel_futures=True)
    return [first, *rest[::-1]]


def in_background(function: Callable[[S], T], item: S) -> Future[T]:
    """Start a call in a thread of its own."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, item)
    pool.shutdown(wait=False)
    return future
