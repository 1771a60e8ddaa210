"""A finished member of a batch, as a NumPy archive. The layout is in docs/files.md."""

import dataclasses
import hashlib
import inspect
import io
import json
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import FunctionType
from typing import Any

import equinox as eqx
import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import History, Solution, Status
from diffrefr.inversion.solvers import Solver
from diffrefr.io.output import write_files

FORMAT_VERSION = 1
_MAX_DEPTH = 5  # of functions within functions
_ARRAYS = ("unknowns", "times", "objective", "iterations", "pick_error")


def write(folder: Path, number: int, problem: Problem, solver: Solver, solution: Solution) -> None:
    groups = {
        "values": solution.values,
        "weights": solution.weights,
        "history": solution.history._asdict(),
    }
    arrays: dict[str, Any] = {name: getattr(solution, name) for name in _ARRAYS}
    arrays |= {f"{group}.{n}": a for group, named in groups.items() for n, a in named.items()}
    buffer = io.BytesIO()
    np.savez(
        buffer,
        format_version=FORMAT_VERSION,
        status=str(list(Status)[solution.code]),
        inputs=json.dumps(_inputs(problem, solver)).encode(),
        **arrays,
    )
    write_files(folder, {_name(number): buffer.getvalue()})


def read(folder: Path, number: int, problem: Problem, solver: Solver) -> Solution | None:
    """The stored solution, if there is one. It must be of this problem and solver."""
    path = folder / _name(number)
    if not path.exists():
        return None
    try:
        with np.load(io.BytesIO(path.read_bytes())) as archive:
            stored = dict(archive)
        if (version := stored["format_version"]) != FORMAT_VERSION:
            raise InputError(f"{path} has format version {version}; upgrade diffrefr to read it")
        before, solution = json.loads(stored["inputs"].item()), _solution(stored)
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged; delete it to run that member again") from None
    # A setting that only one of two releases has is no difference.
    for name, value in _inputs(problem, solver).items():
        if before.get(name, value) != value:
            raise InputError(f"{path} was run with another {name}; give this batch its own folder")
    return solution


def _name(number: int) -> str:
    return f"member-{number:06d}.npz"


def _solution(stored: dict[str, Any]) -> Solution:
    def group(prefix: str) -> dict[str, Any]:
        return {n.removeprefix(prefix): a for n, a in stored.items() if n.startswith(prefix)}

    return Solution(
        **{name: stored[name] for name in _ARRAYS},
        values=group("values."),
        weights=group("weights."),
        history=History(**group("history.")),
        code=np.asarray(Status(stored["status"].item()).code),
    )


def _inputs(problem: Problem, solver: Solver) -> dict[str, str]:
    bare = problem.anonymous().having(initial=problem.initial)
    return dict([*_described("problem", bare), *_described("solver", solver)])


def _described(path: str, part: Any) -> Iterator[tuple[str, str]]:
    """A short text for every setting and array. A function is known by its name and its values."""
    if eqx.is_array(part):
        array = np.ascontiguousarray(part)
        yield path, f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}"
    elif isinstance(part, Mapping | tuple | list):
        items = sorted(part.items()) if isinstance(part, Mapping) else list(enumerate(part))
        yield path, repr([key for key, _ in items])
        for key, item in items:
            yield from _described(f"{path}[{key}]", item)
    elif dataclasses.is_dataclass(part):
        yield path, type(part).__name__
        for field in dataclasses.fields(part):
            yield from _described(f"{path}.{field.name}", getattr(part, field.name))
    elif isinstance(part, int | float) and not isinstance(part, bool):
        yield path, repr(float(part))
    elif part is None or isinstance(part, bool | str):
        yield path, repr(part)
    else:
        yield path, getattr(part, "__qualname__", type(part).__name__)
        # An optax optimizer is all closures, and only what they hold tells one from another.
        if isinstance(part, FunctionType) and path.count("<") < _MAX_DEPTH:
            for name, value in inspect.getclosurevars(part).nonlocals.items():
                yield from _described(f"{path}<{name}>", value)
            numbers = [c for c in part.__code__.co_consts if isinstance(c, float)]
            yield from _described(f"{path}<constants>", (part.__defaults__, numbers))
