"""Splitting a survey into parts of a fixed size, so that all lines share one compiled program."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from diffrefr import cores
from diffrefr.models.base import Model
from diffrefr.models.compilation import quick_jit, with_precision
from diffrefr.models.jacobian import Jacobian, PerPick, padded_rows
from diffrefr.models.padding import SNUG, Room, padded_survey
from diffrefr.survey import Floats, Indices, Survey


class Gathers:
    """The parts of a survey, in the size that a model asks for. Most lines make one or two.

    Attributes:
        picks: Of each part, by their numbers in the survey. They are its first ones.
    """

    def __init__(self, survey: Survey, model: Model) -> None:
        survey, self._count = jax.tree.map(np.asarray, survey), len(survey)
        room = SNUG
        self.picks: list[Indices] = [np.arange(len(survey))]
        if (shape := model.gather_shape) is not None:
            room = Room(*shape)
            self.picks = list(_cut(survey, room))
        self._parts = [jax.device_put(padded_survey(_of(survey, p), room)) for p in self.picks]

    def traveltimes(self, model: Model) -> Floats:
        return self._joined(self._on_each(_times, model))

    def linearize(self, model: Model) -> tuple[Floats, "InParts"]:
        times, jacobians = zip(*self._on_each(linearized, model), strict=True)
        return self._joined(times), InParts(list(jacobians), self.picks)

    def _on_each(self, program: Callable[[Model, Survey], Any], model: Model) -> list[Any]:
        def run(part: Survey) -> Any:
            return jax.block_until_ready(program(model, part))

        return cores.side_by_side(with_precision(run), self._parts)

    def _joined(self, times: Any) -> Floats:
        found = np.empty(self._count)
        for picks, own in zip(self.picks, times, strict=True):
            found[picks] = np.asarray(own)[: len(picks)]
        return found


class InParts(NamedTuple):
    """A survey's Jacobian. The first rows of each part belong to its ``picks``."""

    jacobians: Iterable[Jacobian]
    picks: list[Indices]


def summed(
    program: Callable[[Jacobian, PerPick], tuple[Any, Array]],
    jacobian: Jacobian | InParts,
    weights: Floats,
) -> tuple[Any, Floats]:
    """Run a function of a Jacobian and the weights of its picks, on every part if it has parts. It
    returns sums over those picks, and an array that has them on its last axis."""
    parts = (
        InParts([jacobian], [np.arange(len(weights))])
        if isinstance(jacobian, Jacobian)
        else jacobian
    )
    sums, by_pick = None, None
    for part, picks in zip(*parts, strict=True):
        own, each = jax.tree.map(np.asarray, program(part, padded_rows(weights[picks], part)))
        if by_pick is None:
            sums = jax.tree.map(lambda a: np.zeros(a.shape), own)
            by_pick = np.empty((*each.shape[:-1], len(weights)), each.dtype)
        sums, by_pick[..., picks] = jax.tree.map(np.add, sums, own), each[..., : len(picks)]
    return sums, np.asarray(by_pick)


_times = quick_jit(2)(lambda model, survey: model.traveltimes(survey))
linearized = quick_jit(2)(lambda model, survey: model.linearize(survey))


def _cut(survey: Survey, room: Room) -> Iterator[Indices]:
    source = _in_even_groups(survey.source_index, room.sources)
    for group in range(source.max() + 1):
        picks = np.flatnonzero(source == group)
        receiver = _in_even_groups(survey.receiver_index[picks], room.receivers)
        for block in range(receiver.max() + 1):
            own = picks[receiver == block]  # more than fit, if some are repeated
            yield from np.split(own, range(room.picks, len(own), room.picks))


def _in_even_groups(stations: Indices, most: int) -> Indices:
    """Assign each entry's station to one of the fewest groups of at most ``most`` stations."""
    known, rank = np.unique(stations, return_inverse=True)
    return rank * math.ceil(len(known) / most) // len(known)


def _of(survey: Survey, picks: Indices) -> Survey:
    """The survey of the given picks, with only their stations."""
    part = survey.select(picks)
    sources, receivers = (replace(s, ids=("",) * len(s)) for s in (part.sources, part.receivers))
    return replace(part, sources=sources, receivers=receivers).compacted()
