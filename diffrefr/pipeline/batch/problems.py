"""Batches of inversions, in order, and resumable."""

import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import jax
import numpy as np

from diffrefr.errors import InputError, needs_values
from diffrefr.inversion.batch import Runner
from diffrefr.inversion.invert import result_of
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import History, Result, Solution, Status
from diffrefr.inversion.solvers import Solver
from diffrefr.io.output import check_writable, free_name
from diffrefr.pipeline.batch import checkpoint
from diffrefr.pipeline.batch.inputs import inputs_of
from diffrefr.pipeline.batch.resume import stored_solution
from diffrefr.programs import program

_CROWDED = 0.5


@needs_values
def invert_batch(
    problems: Iterable[Problem],
    solver: Solver | None = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> Iterator[Result]:
    """Invert many problems, and yield their results in order.

    Use it for sweeps of a weight, noise studies and many surveys. The work is done as you iterate,
    a few problems ahead, so with a generator memory does not grow with their number. A problem that
    raises an error gives a warning and a result with the status ``"failed"``, and the others
    continue.

    Parameters
    ----------
    problems : iterable of Problem
        The members of the batch. They may belong to different surveys. Members whose arrays have
        the same shapes after padding share one compiled program.
    solver : Solver, optional
        The solver for every member. Default: `GaussNewton`.
    folder : str or path-like, optional
        A folder in which each member is stored as it finishes. If the batch is stopped, the same
        call resumes it. Default: nothing is stored.
    chunk_size : int, optional
        The number of members that one device solves together, vectorized. By default, an
        accelerator takes as many as fit its memory, and a CPU runs one member on each core.
    devices : sequence of jax.Device, optional
        The devices to share the members among, such as ``jax.devices()``. Default: the devices of
        this process.

    Returns
    -------
    iterator of Result
        One result for each problem, in the order of ``problems``.

    Raises
    ------
    InputError
        If ``folder`` holds members that were run with other problems or another solver.

    Examples
    --------
    Invert one line with weaker and with stronger smoothing:

    >>> import diffrefr as dr
    >>> survey = dr.examples.line(0).survey
    >>> problem = dr.calibrate(dr.Problem(survey, dr.starting_model(survey, 1)))
    >>> rough, smooth = dr.invert_batch(problem.scaled(factor) for factor in (0.1, 10))
    >>> print(rough.objective < smooth.objective)
    True
    """
    if isinstance(problems, Problem) or not isinstance(problems, Iterable):
        raise InputError("a batch needs a list or a generator of problems")
    runner = Runner(solver, chunk_size, devices)
    if folder is not None:
        check_writable(Path(folder), ())
    return _in_order(
        as_completed(enumerate(problems), runner, None if folder is None else Path(folder))
    )


def sync_processes(done: Sequence[bool], devices: Iterable[Any]) -> None:
    """Wait until every process has looked for finished members, and check that they agree."""
    if len({device.process_index for device in devices}) > 1:
        from jax.experimental.multihost_utils import process_allgather

        seen = process_allgather(np.array([*done, True]))
        if (seen != seen[0]).any():
            raise InputError("the processes of a batch need one folder that they all can see")


def as_completed(
    numbered: Iterator[tuple[int, Problem]], runner: Runner, folder: Path | None = None
) -> Iterator[tuple[int, Result]]:
    solver, devices = runner.solver, list(runner.mesh.devices.flat)
    writes = devices[0].process_index == jax.process_index()
    while members := dict(islice(numbered, runner.window)):
        for number, problem in members.items():
            if not isinstance(problem, Problem):
                raise InputError(f"member {number} is a {type(problem).__name__}, not a problem")
        if folder is not None:
            paths = {number: checkpoint.path_of(folder, number) for number in members}
            stored = {n: stored_solution(paths[n], p, solver) for n, p in members.items()}
            sync_processes([solution is not None for solution in stored.values()], devices)
            for number, solution in stored.items():
                if solution is not None:
                    yield number, result_of(members.pop(number), solution)
        for number, found in runner.run(members):
            problem = members[number]
            release_programs()
            if isinstance(found, Exception):
                warnings.warn(f"member {number} failed: {found!r}", stacklevel=3)
                yield number, Result(problem, _failure(problem))
                continue
            if folder is not None and writes:
                if (path := paths[number]).exists():  # another release's, on other nodes
                    path.rename(path.with_name(free_name(path, "before")))
                checkpoint.write(path, inputs_of(problem, solver), found)
            yield number, result_of(problem, found)


def release_programs() -> None:
    """Free the compiled programs once the process uses half of the memory maps that Linux allows.

    Each kernel has maps of its own, so some forty members of different shapes would use them all,
    and XLA then crashes.
    """
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
    except OSError:
        return
    if used > _CROWDED * limit:
        program.forget()


def _in_order(ended: Iterator[tuple[int, Result]]) -> Iterator[Result]:
    early, wanted = {}, 0
    for number, result in ended:
        early[number] = result
        while wanted in early:
            yield early.pop(wanted)
            wanted += 1


def _failure(problem: Problem) -> Solution:
    nothing = np.full(1, np.nan)
    return Solution(
        unknowns=jax.device_put(np.zeros(problem.size)),
        values=problem.start.values(),
        times=np.full(len(problem.survey), np.nan),
        objective=np.nan,
        code=Status.FAILED.code,
        iterations=0,
        history=History(nothing, nothing, nothing, nothing),
        pick_error=np.nan,
        weights={},
    )
