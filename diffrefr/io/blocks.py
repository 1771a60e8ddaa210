"""Blocks as a user describes them in TOML. The layout is in docs/reference/files.md."""

import math
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from diffrefr.errors import InputError
from diffrefr.io.text import read_text

FORMAT_VERSION = 1
_EXAMPLE = "[[0, 100], [50, 100], [50, 90], [0, 92]]"


class Blocks(NamedTuple):
    """``line`` is the origin and the angle, if the file gives them."""

    names: list[str]
    velocities: list[float]
    polygons: list[list[list[float]]]
    line: tuple[list[float], float] | None


def read(path: Path) -> Blocks:
    _, text, guessed, _ = read_text(path)
    if guessed:
        raise InputError(
            f"{path.name} is not UTF-8, so its block names could be misread; save it as UTF-8"
        )
    try:
        document = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path.name} is not valid TOML: {error}") from None
    try:
        return _blocks(document)
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None


def _blocks(document: dict[str, Any]) -> Blocks:
    if (version := document.get("version", FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"it has format version {version!r}; upgrade diffrefr to read it")
    _check_keys(document, ("version", "origin", "angle_degrees", "block"), "the file")
    tables = document.get("block")
    if not isinstance(tables, list) or not tables or not all(isinstance(t, dict) for t in tables):
        raise InputError("it needs a [[block]] for each block, with a velocity and corners")
    names = [str(table.get("name", number)) for number, table in enumerate(tables, 1)]
    for name, table in zip(names, tables, strict=True):
        _check_keys(table, ("name", "velocity", "corners"), f"block '{name}'")
        if names.count(name) > 1:
            raise InputError(f"two blocks are named '{name}'")
        if not _is_number(table.get("velocity")):
            raise InputError(f"block '{name}' needs a velocity, as a number in m/s")
        corners = table.get("corners")
        if not isinstance(corners, list) or not all(map(_is_pair, corners)):
            raise InputError(f"block '{name}' needs corners of x and elevation, as {_EXAMPLE}")

    line = None
    if "origin" in document or "angle_degrees" in document:
        line = document.get("origin", [0, 0]), document.get("angle_degrees", 0)
        if not _is_pair(line[0]) or not _is_number(line[1]):
            raise InputError("origin must be [x, y], and angle_degrees a number")
    return Blocks(names, [t["velocity"] for t in tables], [t["corners"] for t in tables], line)


def _check_keys(table: dict[str, Any], known: tuple[str, ...], what: str) -> None:
    if unknown := [key for key in table if key not in known]:
        raise InputError(f"{what} has an unknown key '{unknown[0]}'; it takes {', '.join(known)}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e9 and math.isfinite(value)


def _is_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(map(_is_number, value))
