"""``diffrefr batch``: the main job over files, weights, noise draws and starts."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import jax
import pandas as pd

from diffrefr import cores
from diffrefr.errors import InputError, attempt
from diffrefr.inversion.batch import Runner
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.thinning import is_thinned
from diffrefr.io.output import csv_bytes, write_files
from diffrefr.io.settings import Settings
from diffrefr.models.compilation import with_precision
from diffrefr.pipeline import exact, fitting
from diffrefr.pipeline import run as steps
from diffrefr.pipeline.batch import checkpoint
from diffrefr.pipeline.batch.folder import (
    checkpoint_path,
    finished_members,
    member_folder,
    read_summary,
)
from diffrefr.pipeline.batch.members import FileMembers
from diffrefr.pipeline.batch.plan import Plan
from diffrefr.pipeline.batch.problems import as_completed, sync_processes
from diffrefr.pipeline.fitting import Inversion
from diffrefr.pipeline.job import Job
from diffrefr.pipeline.problem_setup import named_solver, solver_for

_COLUMNS = ("status", "iterations", "objective", "rms_ms", "chi2", "rejected", "message")
_SHARED = ("pick_error_ms", "datum_m", "replacement_velocity")  # by the members of one file
Posed = Iterable[tuple[int, tuple[Job, Problem]]]
Solved = Iterator[tuple[int, Inversion | Exception]]


class Batch:
    """One run of a plan into a folder.

    Attributes:
        failures: Why each member failed, by its number.
        warnings: On the batch as a whole.
    """

    def __init__(
        self,
        plan: Plan,
        out: Path,
        chunk_size: int | None = None,
        devices: Sequence[Any] | None = None,
    ) -> None:
        self.plan, self.out, self._inputs = plan, out, plan.inputs
        self.failures: dict[int, str] = {}
        self.warnings: list[str] = []
        self._finished = finished_members(plan, out)
        sync_processes([n in self._finished for n in range(len(plan.members))], devices or ())
        self._named = Runner(solver_for(plan.settings), chunk_size, devices)
        self._default = Runner(None, chunk_size, devices)

    def run(self, report: Callable[[int, int], None]) -> pd.DataFrame | None:
        """Run the members that the folder lacks. The process that writes returns a table of all."""
        total, writes = len(self.plan.members), jax.process_index() == 0
        report(len(self._finished), total)
        for number, inversion in self._inversions():
            if writes:
                self._write(number, inversion)
                report(len(self._finished) + len(self.failures), total)
        if not writes:
            return None
        table = pd.DataFrame(map(self._row, range(total)))
        table = table.astype({"iterations": "Int64", "rejected": "Int64"})
        write_files(self.out, {"batch.csv": csv_bytes(table)})
        return table

    def _inversions(self) -> Iterator[tuple[int, Inversion]]:
        """Step 4 for every member: those whose picks share a delay are repeated at the end."""
        ready = list[tuple[int, Inversion]]()
        posed, earlier, repeats = self._posed(ready), dict[int, Inversion](), 0
        while posed:
            again = {}
            for number, inversion in self._solved(posed):
                yield from _emptied(ready)
                before = earlier.pop(number, None)
                if isinstance(inversion, Exception) and before is not None:
                    yield number, before
                elif isinstance(inversion, Exception):
                    self.failures[number] = str(inversion)
                elif repeat := steps.repeat_for_shared_delay(inversion, repeats):
                    earlier[number], again[number] = inversion, repeat
                else:
                    yield number, inversion
            posed, repeats = sorted(again.items()), repeats + 1
        yield from _emptied(ready)

    def _posed(self, ready: list[tuple[int, Inversion]]) -> Posed:
        """Yield each member's problem. A member that was solved while being posed goes into
        ``ready``."""
        members = self.plan.members
        pending = [number for number in range(len(members)) if number not in self._finished]
        for file, group in groupby(pending, lambda number: members[number].file):
            numbers = list(group)
            try:
                of_file = FileMembers(self.plan, file, exact_steps=self._default.by_threads)
            except InputError as error:
                self.failures |= dict.fromkeys(numbers, str(error))
                continue
            self._compare_with_finished(file, of_file.job.settings)
            for number in numbers:
                if (inversion := of_file.solved(members[number])) is not None:
                    ready.append((number, inversion))
                    continue
                try:
                    yield number, of_file.posed(members[number])
                except InputError as error:
                    self.failures[number] = str(error)

    def _solved(self, posed: Posed) -> Solved:
        """Solve the members, in groups of consecutive members that need the same method."""
        for way, group in groupby(posed, lambda member: self._way_for(*member[1])):
            solve = partial(self._by_runner, way) if isinstance(way, Runner) else way
            yield from solve(group)

    def _way_for(self, job: Job, problem: Problem) -> Runner | Callable[[Posed], Solved]:
        """How to solve a member: the batch runner, unless it needs a method of the main job."""
        if exact.applies(job, problem.start):
            return self._by_threads
        if named_solver(job.settings) is not None:
            return self._named
        return self._in_turn if is_thinned(problem) and self._default.by_threads else self._default

    def _in_turn(self, posed: Posed) -> Solved:
        """Solve members one at a time, since each uses all the cores and may need most of the
        memory."""
        return ((number, attempt(fitting.solve, *member)) for number, member in posed)

    def _by_threads(self, posed: Posed) -> Solved:
        def solve(member: tuple[int, tuple[Job, Problem]]) -> tuple[int, Inversion | Exception]:
            return member[0], attempt(fitting.solve, *member[1])

        with cores.unshared_algebra():
            yield from cores.in_threads(with_precision(solve), posed)

    def _by_runner(self, runner: Runner, posed: Posed) -> Solved:
        waiting = {}

        def problems() -> Iterator[tuple[int, Problem]]:
            for number, (job, problem) in posed:
                waiting[number] = job, problem
                yield number, problem

        for number, result in as_completed(problems(), runner):
            yield number, attempt(fitting.finished, *waiting.pop(number), result)

    def _write(self, number: int, inversion: Inversion) -> None:
        """Write a member's files, checkpoint first. It counts as done once its summary exists
        too."""
        inputs = self._inputs[self.plan.members[number].file]
        checkpoint.write(checkpoint_path(self.out, number), inputs, inversion.result.solution)
        try:
            folder = member_folder(self.out, number)
            steps.publish(steps.derive(inversion), folder, brief=self.plan.varies)
        except InputError as error:
            self.failures[number] = str(error)
        else:
            self._finished.add(number)

    def _compare_with_finished(self, file: int, settings: Settings) -> None:
        """Warn if an earlier release derived other values for this file's finished members."""
        earlier = [n for n in self._finished if self.plan.members[n].file == file]
        if not earlier:
            return
        summary = read_summary(self.out, min(earlier))
        if changed := [name for name in _SHARED if summary.get(name) != settings.value(name)]:
            self.warnings.append(
                f"The finished members of {self.plan.files[file].name} have another "
                f"{' and '.join(changed)} than this release derives for the rest. They are kept. "
                "For members that compare exactly, use a new folder."
            )

    def _row(self, number: int) -> dict[str, Any]:
        member = self.plan.members[number]
        found: dict[str, Any] = {"status": "failed", "message": self.failures.get(number)}
        if number not in self.failures:
            found = read_summary(self.out, number)
            found["message"] = " ".join([*found.get("reading_warnings", ()), *found["warnings"]])
        row = {"member": number} | member._asdict() | {"file": str(self.plan.files[member.file])}
        # As text, since a table's numbers are rounded to four decimals.
        row["weight_factor"] = f"{member.weight_factor:.6g}"
        return row | {name: found.get(name) for name in _COLUMNS}


def _emptied(ready: list[tuple[int, Inversion]]) -> Iterator[tuple[int, Inversion]]:
    while ready:
        yield ready.pop()
