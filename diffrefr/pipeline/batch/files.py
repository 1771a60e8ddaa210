"""``diffrefr batch``: the main job over files, weights, noise draws and starts.

A member's folder is its state: it is finished once its summary is there, which is written last.
"""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from diffrefr.errors import InputError
from diffrefr.inversion.batch import Runner
from diffrefr.inversion.problem import Problem
from diffrefr.io.output import csv_bytes, json_bytes, write_files
from diffrefr.io.picks import read_survey
from diffrefr.io.settings import SWEPT_WEIGHTS, Settings
from diffrefr.io.sps import geometry_files
from diffrefr.models.base import Model
from diffrefr.models.starting import VELOCITY_RANGE
from diffrefr.pipeline import run as main_job
from diffrefr.pipeline.batch.problems import as_completed, sync_processes
from diffrefr.pipeline.problem_setup import (
    check_choices,
    prepared_problem,
    solver_for,
)
from diffrefr.results import folder as tables
from diffrefr.rounding import round_figures
from diffrefr.survey import Survey

FORMAT_VERSION = 1  # of batch.json and the members' folders
_START_SCATTER = 0.15  # of the logarithm of each starting velocity
_COLUMNS = ("status", "iterations", "objective", "rms_ms", "chi2", "rejected", "message")


class Member(NamedTuple):
    file: int
    weight_factor: float
    noise_draw: int  # 0 is the picks as they are
    start: int  # 0 is the usual start


@dataclass(frozen=True)
class Plan:
    files: Sequence[Path]
    settings: Settings
    weight_factors: Sequence[float] = (1.0,)
    noise_draws: int = 0
    starts: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        if not all(0 <= factor < np.inf for factor in self.weight_factors):
            raise InputError("factors on the weights must be finite, and zero or more")
        if self.noise_draws < 0 or self.starts < 1 or self.seed < 0:
            raise InputError("--noise-draws and --seed must be 0 or more, and --starts 1 or more")
        if self.starts > 1 and np.all(self.settings.fix_velocities):
            raise InputError("starts differ in their velocities, and all of those are fixed")
        if self.starts > 1 and self.settings.start is not None:
            raise InputError(
                "starts differ in their velocities, and a model to start from has its own"
            )
        check_choices(self.settings)

    @property
    def members(self) -> list[Member]:
        draws = range(1, self.noise_draws + 1) or [0]
        every = product(range(len(self.files)), self.weight_factors, draws, range(self.starts))
        return [Member(*member) for member in every]

    @property
    def varies(self) -> bool:
        return (tuple(self.weight_factors), self.noise_draws, self.starts) != ((1,), 0, 1)

    def record(self) -> dict[str, Any]:
        """What must be the same for a run to take up another's work."""
        settings = {name: repr(value) for name, value in asdict(self.settings).items()}
        if self.settings.start is not None:
            settings["start"] = _digest(Path(self.settings.start))
        if self.settings.topography is not None:
            settings["topography"] = _digest(Path(self.settings.topography))
        if geometry := geometry_files(self.settings.reading.geometry):
            settings["geometry"] = " ".join(map(_digest, geometry))
        return settings | {
            "format_version": FORMAT_VERSION,
            "picks": [_digest(file) for file in self.files],
            "weights": list(self.weight_factors),
            "noise-draws": self.noise_draws,
            "starts": self.starts,
            "seed": self.seed,
        }


def run(
    plan: Plan,
    out: Path,
    report: Callable[[int, int], None],
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
) -> pd.DataFrame | None:
    """Run the members that ``out`` lacks. The process that writes returns the table of them all."""
    record, members, writes = plan.record(), plan.members, jax.process_index() == 0
    done = [(_folder(out, n) / "summary.json").exists() for n in range(len(members))]
    if any(out.glob("members/*/summary.json")):
        begun = {member.file for member, finished in zip(members, done, strict=True) if finished}
        _check_same_plan(record, out / "batch.json", begun)
    sync_processes(done, devices or ())
    failures: dict[int, str] = {}
    waiting: dict[int, tuple[Survey, Settings]] = {}
    base = lru_cache(maxsize=1)(lambda file: _base(plan, file))

    def problems() -> Iterator[tuple[int, Problem]]:
        for number in np.flatnonzero(np.logical_not(done)).tolist():
            try:
                survey, settings, problem = _posed(
                    plan, members[number], *base(members[number].file)
                )
            except InputError as error:
                failures[number] = str(error)
                continue
            waiting[number] = survey, settings
            yield number, problem

    runner = Runner(solver_for(plan.settings), chunk_size, devices)
    if writes:
        write_files(out, {"batch.json": json_bytes(record)})
    finished = sum(done)
    report(finished, len(members))
    for number, result in as_completed(problems(), runner):
        survey, settings = waiting.pop(number)
        if not writes:
            continue
        try:
            files = tables.result_files(main_job.summarize(survey, settings, result))
        except InputError as error:
            failures[number] = str(error)
            continue
        write_files(_folder(out, number), files)
        finished += 1
        report(finished + len(failures), len(members))
    if not writes:
        return None
    table = pd.DataFrame([_row(plan, n, m, out, failures.get(n)) for n, m in enumerate(members)])
    table = table.astype({"iterations": "Int64", "rejected": "Int64"})
    write_files(out, {"batch.csv": csv_bytes(table)})
    return table


def _base(
    plan: Plan, file: int
) -> tuple[Survey, Settings, Problem] | tuple[InputError, None, None]:
    """One file's problem. Members that vary it share its pick error, weights and datum."""
    settings = plan.settings
    try:
        survey = read_survey(plan.files[file], settings.reading)
        if plan.varies:
            outcome = main_job.run(survey, settings)
            return survey, outcome.settings, outcome.result.problem
        problem = prepared_problem(survey, settings)
    except InputError as error:  # returned, so that it is cached too
        return error, None, None
    return survey, settings, problem


def _posed(
    plan: Plan, member: Member, survey: Any, settings: Any, base: Any
) -> tuple[Survey, Settings, Problem]:
    if isinstance(survey, InputError):
        raise survey
    if not plan.varies:
        return survey, settings, base
    weights = {n: w for n in SWEPT_WEIGHTS if (w := getattr(settings, n)) is not None}
    scaled = {n: round_figures(np.multiply(w, member.weight_factor), 5) for n, w in weights.items()}
    settings = replace(settings, **{name: weight.tolist() for name, weight in scaled.items()})
    if member.start:
        rng = np.random.default_rng([plan.seed, member.file, 0, member.start])
        settings = replace(settings, velocities=_other_velocities(settings, base.start, rng))
    problem = prepared_problem(survey, settings)
    if member.noise_draw:
        rng = np.random.default_rng([plan.seed, member.file, 1, member.noise_draw])
        error = np.asarray(problem.pick_error) * np.asarray(problem.relative_errors)
        survey = replace(
            survey, times=np.maximum(rng.normal(survey.times, error), survey.times / 100)
        )
        problem = problem.replace(times=survey.times)
    return survey, settings, problem


def _other_velocities(settings: Settings, start: Model, rng: np.random.Generator) -> list[float]:
    """Drawn until they increase downward. The starting depths follow from them.

    Those of a grid's rows change by a factor that is drawn for the top and for the bottom."""
    usual = np.array(settings.velocities)
    if start.parameters()["velocity"].spacing:
        top, bottom = np.sort(rng.lognormal(0, _START_SCATTER, 2))
        factors = np.geomspace(top, bottom, len(usual))
        return round_figures(np.clip(usual * factors, *VELOCITY_RANGE), 4).tolist()
    for _ in range(1000):
        drawn = round_figures(usual * rng.lognormal(0, _START_SCATTER, len(usual)), 4)
        drawn = np.where(settings.fix_velocities, usual, drawn)
        if (np.diff(drawn) > 0).all():
            break
    return drawn.tolist()


def _row(plan: Plan, number: int, member: Member, out: Path, failure: str | None) -> dict[str, Any]:
    found: dict[str, Any] = {"status": "failed", "message": failure}
    if failure is None:
        found = _read_json(_folder(out, number) / "summary.json", "its folder to run it again")
        found["message"] = " ".join([*found.get("reading_warnings", ()), *found["warnings"]])
    row = {"member": number} | member._asdict() | {"file": str(plan.files[member.file])}
    # As text, since a table's numbers are rounded to four decimals.
    row["weight_factor"] = f"{member.weight_factor:.6g}"
    return row | {name: found.get(name) for name in _COLUMNS}


def _folder(out: Path, number: int) -> Path:
    return out / "members" / f"{number:04d}"


def _digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None


def _check_same_plan(record: dict[str, Any], path: Path, begun: set[int]) -> None:
    """A file with no finished member may have been mended since."""
    if not path.exists():
        raise InputError(f"{path.parent} holds members, but no batch.json; choose another --out")
    stored = _read_json(path, "the folder to begin again")
    if (version := stored.get("format_version")) != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}; upgrade diffrefr to read it")
    before = stored.get("picks", [])
    if len(before) == len(record["picks"]) and all(before[n] == record["picks"][n] for n in begun):
        stored["picks"] = record["picks"]
    for name, value in record.items():
        if stored.get(name, value) != value:
            raise InputError(
                f"{path.parent} holds a batch that differs in {name}; choose another --out"
            )


def _read_json(path: Path, remedy: str) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        raise InputError(f"{path} is damaged; delete {remedy}") from None
