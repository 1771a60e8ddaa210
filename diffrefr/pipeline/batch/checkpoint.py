"""The checkpoint of a finished member of a batch. Its layout is in docs/reference/files.md."""

import hashlib
import io
import json
import zipfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.result import History, Solution, Status
from diffrefr.io.output import write_files
from diffrefr.pipeline.batch.inputs import Inputs, from_version_1

FORMAT_VERSION = 2
_ARRAYS = ("unknowns", "times", "objective", "iterations", "pick_error")


class Checkpoint(NamedTuple):
    """A finished member.

    Attributes:
        inputs: The texts of :attr:`Inputs.given`, as they were when it ran.
        same_code: Whether the code that is running wrote it. Equal arguments then give equal
            starting models and weights, so any difference in those is the user's.
    """

    inputs: dict[str, str]
    same_code: bool
    solution: Solution


def path_of(folder: Path, number: int) -> Path:
    return folder / f"member-{number:06d}.npz"


def write(path: Path, inputs: Inputs, solution: Solution) -> None:
    groups = {
        "values": solution.values,
        "weights": solution.weights,
        "history": solution.history._asdict(),
    }
    arrays: dict[str, Any] = {name: getattr(solution, name) for name in _ARRAYS}
    arrays |= {f"{group}.{n}": a for group, named in groups.items() for n, a in named.items()}
    arrays |= {} if solution.ledger is None else {"ledger": solution.ledger}
    buffer = io.BytesIO()
    np.savez(
        buffer,
        format_version=FORMAT_VERSION,
        code=_code_digest(),
        status=str(list(Status)[solution.code]),
        inputs=json.dumps(inputs.given).encode(),
        **arrays,
    )
    write_files(path.parent, {path.name: buffer.getvalue()})


def read(path: Path) -> Checkpoint | None:
    """The checkpoint of any format version so far, or None if there is no such file."""
    if not path.exists():
        return None
    try:
        with np.load(io.BytesIO(path.read_bytes())) as archive:
            stored = dict(archive)
        if (version := stored["format_version"].item()) not in (1, FORMAT_VERSION):
            raise InputError(f"{path} has format version {version}; upgrade diffrefr to read it")
        inputs = dict(json.loads(stored["inputs"].item()))
        if version == 1:
            return Checkpoint(from_version_1(inputs), False, _solution(stored))
        return Checkpoint(inputs, stored["code"].item() == _code_digest(), _solution(stored))
    except InputError:
        raise
    except (OSError, EOFError, KeyError, TypeError, ValueError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged; delete it to run that member again") from None


def _solution(stored: dict[str, Any]) -> Solution:
    def group(prefix: str) -> dict[str, Any]:
        return {n.removeprefix(prefix): a for n, a in stored.items() if n.startswith(prefix)}

    return Solution(
        **{name: stored[name] for name in _ARRAYS},
        values=group("values."),
        weights=group("weights."),
        history=History(**group("history.")),
        ledger=stored.get("ledger"),
        code=np.asarray(Status(stored["status"].item()).code),
    )


@cache
def _code_digest() -> str:
    """A digest of the package's source, and of the versions of its numerical libraries."""
    package = next(folder for folder in Path(__file__).parents if folder.name == "diffrefr")
    digest = hashlib.sha256(f"{jax.__version__} {np.__version__}".encode())
    for file in sorted(package.rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.hexdigest()[:16]
