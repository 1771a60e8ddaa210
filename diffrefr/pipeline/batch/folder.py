"""The folder of ``diffrefr batch``: where each member's files are, and which members are done."""

import json
from pathlib import Path
from typing import Any

from diffrefr.errors import InputError
from diffrefr.pipeline.batch import checkpoint
from diffrefr.pipeline.batch.plan import Plan, version_1_inputs
from diffrefr.results.folder import SUMMARY


def member_folder(out: Path, number: int) -> Path:
    return out / "members" / f"{number:04d}"


def checkpoint_path(out: Path, number: int) -> Path:
    return checkpoint.path_of(out / "checkpoints", number)


def read_summary(out: Path, number: int) -> dict[str, Any]:
    return _read_json(member_folder(out, number) / SUMMARY, "its folder to run it again")


def finished_members(plan: Plan, out: Path) -> set[int]:
    """The members whose results are complete. A folder that holds another batch is refused.

    Only finished members are compared with the plan, so a pick file that failed can be corrected.
    """
    names = (path.parent.name for path in out.glob(f"members/*/{SUMMARY}"))
    numbers = sorted(int(name) for name in names if name.isdecimal())
    finished = [number for number in numbers if "missing" not in read_summary(out, number)]
    for number in finished:
        file = plan.members[min(number, len(plan.members) - 1)].file
        if differences := plan.inputs[file].differences(_stored_inputs(out, number, file)):
            raise InputError(
                f"{out} holds a batch that differs in {differences[0]}; choose another --out"
            )
    return set(finished)


def _stored_inputs(out: Path, number: int, file: int) -> dict[str, str]:
    """A member's inputs, from its checkpoint or from the ``batch.json`` of a version 1 folder."""
    if stored := checkpoint.read(checkpoint_path(out, number)):
        return stored.inputs
    if not (path := out / "batch.json").exists():
        raise InputError(
            f"{out} holds member {number}, but not its checkpoint; choose another --out"
        )
    record = _read_json(path, "the folder to begin again")
    if (version := record.get("format_version")) != 1:
        raise InputError(f"{path} has format version {version}; upgrade diffrefr to read it")
    try:
        return version_1_inputs(record, file)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{path} is damaged; delete the folder to begin again") from None


def _read_json(path: Path, remedy: str) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        raise InputError(f"{path} is damaged; delete {remedy}") from None
