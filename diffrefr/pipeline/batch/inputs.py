"""The inputs of a member of a batch under fixed names, so that any later release can resume it.

The names are part of the stored format. They are those of public arguments and classes, which do
not change, and never those of private ones.
"""

import dataclasses
import hashlib
import inspect
import re
from collections.abc import Iterable, Iterator, Mapping
from types import FunctionType
from typing import Any, NamedTuple

import equinox as eqx
import numpy as np

from diffrefr.inversion.defaults import DEFAULT_TERMS
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.regularizers.own import PlainFunction
from diffrefr.inversion.solvers import Solver

_MAX_DEPTH = 5  # of functions within functions
_INTERNAL_TERM_FIELDS = ("layer_shape", "sources", "interval")  # filled in from the problem
_TERM = re.compile(r"regularizer\[(?P<kind>\w+)(?P<parameter>\(.*?\))?( \d+)?\](?P<field>.*)")
_VERSION_1_NAMES = {
    "solver": "solver",
    "problem.loss": "loss",
    "problem.data_weights": "data_weights",
    "problem.pick_error": "pick_error",
    "problem.min_pick_error": "min_pick_error",
    "problem.initial": "initial",
    "problem.log_data": "log_data",
    "problem.space.linear": "linear",
    "problem.space.levels": "coarse_to_fine",
    "problem.space.weights[": "model_weights[",
    "problem.space.bounds[": "bounds[",
}


class Inputs(NamedTuple):
    """A short text for each input of a member.

    Attributes:
        defaults: The names of inputs that have their default value. They are not stored, so a
            release can add a setting.
    """

    texts: dict[str, str]
    defaults: frozenset[str]

    @property
    def given(self) -> dict[str, str]:
        """The inputs that are stored, which are the ones without their default value."""
        return {name: text for name, text in self.texts.items() if name not in self.defaults}

    def differences(self, stored: Mapping[str, str]) -> list[str]:
        """The names of the inputs that differ. The fields of an input that differs are left out."""
        names = [
            name
            for name in dict.fromkeys([*self.given, *stored])
            if stored.get(name) != self.texts.get(name)
        ]
        fields = tuple(name + mark for name in names for mark in ".[<")
        return [name for name in names if not name.startswith(fields)]


def inputs_of(problem: Problem, solver: Solver) -> Inputs:
    """The inputs of a member of ``invert_batch``."""
    survey, space = problem.survey, problem.space
    stations = [
        array
        for kind in (survey.sources, survey.receivers)
        for array in (
            kind.ground.origin,
            kind.ground.local,
            kind.ground.z,
            kind.depth,
            kind.uphole_time,
        )
    ]
    picks = *stations, survey.source_index, survey.receiver_index, survey.times, survey.errors
    parts = {
        "solver": solver,
        "loss": problem.loss,
        "data_weights": problem.data_weights,
        "pick_error": problem.pick_error,
        "min_pick_error": problem.min_pick_error,
        "initial": problem.initial,
        "log_data": problem.log_data,
        "linear": space.linear,
        "coarse_to_fine": space.levels,
        **{f"model_weights[{name}]": weights for name, weights in space.weights.items()},
        **{f"bounds[{name}]": pair for name, pair in space.bounds.items()},
        **{f"regularizer[{n}]": t for n, t in zip(problem.weights, problem.terms, strict=True)},
    }
    entries = [
        entry
        for name, part in parts.items()
        for entry in _described(name, part)
        if not _is_internal(entry.name)
    ]
    texts = {
        "set of picks": _fingerprint(_texts(array)[0] for array in picks),
        "start": _fingerprint(_texts(problem.start)),
    }
    return Inputs(
        texts | {entry.name: entry.text for entry in entries},
        frozenset(entry.name for entry in entries if entry.is_default)
        | {name for name, part in parts.items() if part is None},
    )


def from_version_1(stored: Mapping[str, str]) -> dict[str, str]:
    """The inputs of a version 1 file, which are named by their path through private classes."""

    def below(prefix: str) -> dict[str, str]:
        return {n.removeprefix(prefix): text for n, text in stored.items() if n.startswith(prefix)}

    arrays = (text for text in below("problem.survey.").values() if text.startswith("("))
    texts = {
        "set of picks": _fingerprint(arrays),
        "start": _fingerprint(below("problem.space.start").values()),
    }
    names, seen = dict(_VERSION_1_NAMES), list[str]()
    while (old := f"problem.terms[{len(seen)}]") in stored:
        on = stored.get(f"{old}.parameter")
        seen.append(term := stored[old] + (f"({on[1:-1]})" if on else ""))
        count = seen.count(term)
        names[old] = f"regularizer[{term}]" if count == 1 else f"regularizer[{term} {count}]"
    for old, new in names.items():
        texts |= {new + rest: text for rest, text in below(old).items()}
    return {name: text for name, text in texts.items() if not _is_internal(name)}


def could_be_derived(name: str, problem: Problem, start_differs: bool) -> bool:
    """Whether another release could change this input with no change to the user's program."""
    estimated = bool(problem.has_estimates)
    if name in ("start", "initial", "min_pick_error"):
        return True
    if name == "pick_error":
        return estimated
    if term := _TERM.fullmatch(name):
        by_default = term["kind"] in (kind.__name__ for kind in DEFAULT_TERMS)
        if term["field"] == ".weight" and term["parameter"] and term["kind"] != "Anchor":
            return estimated or start_differs
        # The fields of a term on a parameter take their shapes, and some values, from the start.
        return by_default or (bool(term["parameter"] and term["field"]) and start_differs)
    return start_differs and name.startswith(("model_weights[", "bounds["))


def _is_internal(name: str) -> bool:
    term = _TERM.fullmatch(name)
    return term is not None and term["field"][1:].startswith(_INTERNAL_TERM_FIELDS)


class _Entry(NamedTuple):
    name: str
    text: str
    is_default: bool = False


def _fingerprint(texts: Iterable[str]) -> str:
    """One digest of many values. It ignores the names of classes, and fields that hold None."""
    values = [t for t in texts if t in ("True", "False") or not re.fullmatch(r"_?[A-Z]\w*", t)]
    return hashlib.sha256("\n".join(values).encode()).hexdigest()[:16]


def _texts(part: Any) -> list[str]:
    return [entry.text for entry in _described("", part)]


def _described(path: str, part: Any) -> Iterator[_Entry]:
    """An entry for every setting and array. A function is known by its name and its values."""
    part = part.function if isinstance(part, PlainFunction) else part
    if eqx.is_array(part):
        array = np.ascontiguousarray(part)
        yield _Entry(path, f"{array.shape} {hashlib.sha256(array.tobytes()).hexdigest()[:16]}")
    elif isinstance(part, Mapping | tuple | list):
        items = sorted(part.items()) if isinstance(part, Mapping) else list(enumerate(part))
        yield _Entry(path, repr([key for key, _ in items]))
        for key, item in items:
            yield from _described(f"{path}[{key}]", item)
    elif dataclasses.is_dataclass(part):
        yield _Entry(path, type(part).__name__)
        for field in dataclasses.fields(part):
            value = getattr(part, field.name)
            unset = field.default is not dataclasses.MISSING
            unset = unset and _texts(value) == _texts(field.default)
            for entry in _described(f"{path}.{field.name}", value):
                yield entry._replace(is_default=entry.is_default or unset)
    elif isinstance(part, int | float) and not isinstance(part, bool):
        yield _Entry(path, repr(float(part)))
    elif part is None or isinstance(part, bool | str):
        yield _Entry(path, repr(part))
    else:
        yield _Entry(path, getattr(part, "__qualname__", type(part).__name__))
        # An optax optimizer is all closures, and only what they hold tells one from another.
        if isinstance(part, FunctionType) and path.count("<") < _MAX_DEPTH:
            for name, value in inspect.getclosurevars(part).nonlocals.items():
                yield from _described(f"{path}<{name}>", value)
            numbers = [c for c in part.__code__.co_consts if isinstance(c, float)]
            yield from _described(f"{path}<constants>", (part.__defaults__, numbers))
