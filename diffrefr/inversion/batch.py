"""Solving many problems at once.

On accelerators, members of one padded shape are stacked, vectorized by ``vmap`` in chunks that fit
memory, and shared out by ``shard_map``. A CPU is several times slower that way, since every member
of a chunk waits for the slowest at each loop. There, each core runs the program of a single run.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh

from diffrefr import cores
from diffrefr.errors import InputError, attempt
from diffrefr.inversion import sharding
from diffrefr.inversion.arrays import check_count
from diffrefr.inversion.invert import checked_solver, result_of, resumed, solve
from diffrefr.inversion.padding import padded, trimmed
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result, Solution
from diffrefr.inversion.solvers import Solver
from diffrefr.models import chunks
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit, with_precision
from diffrefr.models.memory import device_bytes
from diffrefr.survey import Survey

Outcomes = Iterator[tuple[int, Solution | Exception]]
_MAX_CHUNK = 256
_MEMORY_SHARE = 0.5
_SPARE_THREADS = 2  # to keep the cores busy while a thread waits for Python


class Runner:
    """Solves sets of batch members, and remembers how many of each shape to run at once."""

    def __init__(
        self, solver: Solver | None, chunk_size: int | None, devices: Sequence[Any] | None
    ) -> None:
        if chunk_size is not None:
            check_count(chunk_size, "chunk_size")
        self.onward, solver = solver is None, checked_solver(solver)
        self.solver, self.chunk_size = solver, chunk_size
        self.on_cpu = jax.default_backend() == "cpu"
        self.by_threads = self.on_cpu and chunk_size is None and devices is None
        self.mesh = sharding.mesh_of(jax.local_devices() if devices is None else devices)
        if solver.max_seconds is not None:
            raise InputError("max_seconds needs a clock, so it cannot be used in a batch")
        self.widths: dict[Hashable, int] = {}

    @property
    def window(self) -> int:
        """How many members to hand to :meth:`run` at a time."""
        if self.by_threads:
            return 16 * cores.count()
        return self.mesh.size * max(self.chunk_size or (1 if self.on_cpu else _MAX_CHUNK), 16)

    def run(self, members: Mapping[int, Problem]) -> Outcomes:
        """Yield each member's number with its solution, or its error, as it finishes."""
        groups: dict[Hashable, dict[int, Problem]] = defaultdict(dict)
        for number, problem in members.items():
            working = padded(resumed(problem) if self.onward else problem, self.solver)
            groups[_shape(working)][number] = working
        for shape, group in groups.items():
            run = self._by_threads if self.by_threads else self._by_chunks
            for number, found in run(shape, group):
                failed = isinstance(found, Exception)
                yield number, found if failed else trimmed(found, members[number])  # type: ignore[arg-type]

    def _by_threads(self, shape: Hashable, group: dict[int, Problem]) -> Outcomes:
        @with_precision
        def one(number: int) -> tuple[int, Solution | Exception]:
            return number, attempt(solve, group[number], self.solver, onward=self.onward)

        numbers = list(group)
        if shape not in self.widths:
            self.widths[shape] = min(
                cores.count() + _SPARE_THREADS, self._room_for(group[numbers[0]])
            )
        pool = ThreadPoolExecutor(self.widths[shape])
        try:
            yield from (f.result() for f in as_completed([pool.submit(one, n) for n in numbers]))
        finally:
            pool.shutdown(cancel_futures=True)

    def _by_chunks(self, shape: Hashable, group: dict[int, Problem]) -> Outcomes:
        numbers, devices = list(group), self.mesh.size
        if shape not in self.widths:
            most = 1 if self.on_cpu else min(self._room_for(group[numbers[0]]), _MAX_CHUNK)
            self.widths[shape] = min(self.chunk_size or most, -(-len(numbers) // devices))
        size = devices * self.widths[shape]
        for begin in range(0, len(numbers), size):
            chunk = numbers[begin : begin + size]
            filled = [group[number] for number in chunk + chunk[-1:] * (size - len(chunk))]
            stacked = jax.tree.map(partial(_stacked, devices), *filled)
            found = attempt(_solve_chunk, stacked, self.solver, self.mesh, self.onward)
            if isinstance(found, Exception):
                yield from ((number, found) for number in chunk)
                continue
            found = jax.tree.map(np.asarray, found)
            for row, number in enumerate(chunk):
                yield number, jax.tree.map(partial(np.take, indices=row, axis=0), found)

    def _room_for(self, problem: Problem) -> int:
        return max(int(_MEMORY_SHARE * device_bytes() / member_bytes(problem)), 1)


def invert_all(problems: Sequence[Problem], solver: Solver | None) -> list[Result]:
    """Solve a few related problems. An error in any one of them is raised."""
    results = {}
    for number, found in Runner(solver, None, None).run(dict(enumerate(problems))):
        if isinstance(found, Exception):
            raise found
        results[number] = result_of(problems[number], found)
    return [results[number] for number in range(len(problems))]


def member_bytes(problem: Problem) -> int:
    """Estimate generously the memory of one inversion: the solver's vectors, the work on one chunk
    of picks, and three Jacobians, since a new one is built while the last is still held."""
    picks = len(problem.survey)
    values = 20 * picks + 500 * problem.size + 2500 * min(picks, chunks.CHUNK)
    jacobian = int(_jacobian_bytes(problem.start, problem.without_metadata().survey))
    return values * problem.data_weights.dtype.itemsize + 3 * jacobian


@quick_jit(0)
def _jacobian_bytes(model: Model, survey: Survey) -> int:
    """Return the Jacobian's size. It is compiled so that later runs find the answer cached."""
    shapes = jax.tree.leaves(eqx.filter_eval_shape(lambda: model.linearize(survey)[1]))
    return sum(a.size * a.dtype.itemsize for a in shapes if hasattr(a, "shape"))


@quick_jit(1)
def _solve_chunk(stacked: Problem, solver: Solver, mesh: Mesh, onward: bool) -> Solution:
    def local(rows: Problem, solver: Solver) -> tuple[None, Solution]:
        if len(rows.data_weights) > 1:
            found = eqx.filter_vmap(lambda row: solve(row, solver, onward=onward))(rows)
        else:  # vmap would take both branches of every condition
            row = jax.tree.map(lambda a: a[0] if eqx.is_array(a) else a, rows)
            found = jax.tree.map(
                lambda a: jax.numpy.asarray(a)[None], solve(row, solver, onward=onward)
            )
        return None, lax.all_gather(found, sharding.AXIS, tiled=True)

    return sharding.on_each(mesh, local, stacked, solver)[1]


def _shape(problem: Problem) -> Hashable:
    """Return a key that is equal for problems that can share one compiled program."""
    leaves, structure = jax.tree.flatten(problem)
    return structure, tuple((a.shape, a.dtype) if eqx.is_array(a) else _key(a) for a in leaves)


def _key(leaf: Any) -> Hashable:
    return leaf if isinstance(leaf, Hashable) else id(leaf)


def _stacked(devices: int, *leaves: Any) -> Any:
    if not eqx.is_array(leaves[0]):
        return leaves[0]
    return np.stack(leaves).reshape(devices, len(leaves) // devices, *leaves[0].shape)
