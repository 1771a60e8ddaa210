"""Several models as one, each with the picks of its own survey."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from diffrefr.errors import InputError
from diffrefr.models.base import Model, Parameter, amended
from diffrefr.models.jacobian import Jacobian, PerPick, Values
from diffrefr.survey import Points, Stations, Survey

T = TypeVar("T")


class Naming(eqx.Module):
    """A member's parameter is ``member.parameter`` in the whole, unless all members share it."""

    members: tuple[str, ...] = eqx.field(static=True)
    shared: tuple[str, ...] = eqx.field(static=True)

    def in_whole(self, member: str, name: str) -> str:
        return name if name in self.shared else f"{member}.{name}"

    def merged(self, of_members: Sequence[Mapping[str, T]]) -> dict[str, T]:
        """Merge the members' entries into one dict. A shared parameter takes the first member's."""
        whole: dict[str, T] = {}
        for member, own in zip(self.members, of_members, strict=True):
            whole = {self.in_whole(member, name): value for name, value in own.items()} | whole
        return whole

    def own(self, member: str, whole: Mapping[str, T]) -> dict[str, T]:
        return {
            name.removeprefix(f"{member}."): value
            for name, value in whole.items()
            if name in self.shared or name.startswith(f"{member}.")
        }


class JointModel(Model):
    """The model of a joint problem. ``model[name]`` is that of one member.

    Its survey has the stations and the picks of each member in turn, or some of those picks.

    Attributes:
        ends: For each member, the source and the receiver of each pick, among its own stations.
        stations: How many sources and receivers each member has.
        keys, rows: The :func:`_keys` of all picks in rising order, and the number of each pick.
    """

    models: tuple[Model, ...]
    naming: Naming
    ends: tuple[tuple[Int[Array, " picks"], Int[Array, " picks"]], ...]
    keys: Int[Array, " picks"]
    rows: Int[Array, " picks"]
    stations: tuple[tuple[int, int], ...] = eqx.field(static=True)

    def __init__(self, naming: Naming, models: Sequence[Model], surveys: Sequence[Survey]) -> None:
        self.naming, self.models = naming, tuple(models)
        self.ends = tuple((s.source_index, s.receiver_index) for s in surveys)  # type: ignore[misc]
        self.stations = tuple((len(s.sources), len(s.receivers)) for s in surveys)
        if np.prod(np.sum(self.stations, axis=0)) >= 2**31:
            raise InputError("a joint problem takes up to 2 billion pairs of source and receiver")
        keys = _keys(end_to_end(surveys))
        self.keys, self.rows = np.sort(keys), np.argsort(keys).astype(np.int32)  # type: ignore[assignment]

    def __getitem__(self, member: str) -> Model:
        return self.models[self._number(member)]

    def __iter__(self) -> Any:
        return iter(self.naming.members)

    @property
    def worth_optimizing(self) -> bool:
        return any(model.worth_optimizing for model in self.models)

    @property
    def step_damping(self) -> float:
        return max(model.earth.step_damping for model in self.models)

    def has_few_minima(self, many_picks: bool) -> bool:
        return all(model.earth.has_few_minima(many_picks) for model in self.models)

    def parameters(self) -> dict[str, Parameter]:
        def renamed(member: str, p: Parameter) -> Parameter:
            return amended(
                p, multiplies=p.multiplies and self.naming.in_whole(member, p.multiplies)
            )

        return self.naming.merged(
            [{n: renamed(m, p) for n, p in self[m].parameters().items()} for m in self]
        )

    def with_values(self, values: Values) -> Self:
        models = (self[member].with_values(self.naming.own(member, values)) for member in self)
        return amended(self, models=tuple(models))

    def safe_shares(self, values: Values) -> Values | None:
        shares: Values = {}
        for member in self:
            for name, own in (
                self[member].safe_shares(self.naming.own(member, values)) or {}
            ).items():
                name = self.naming.in_whole(member, name)
                shares[name] = jnp.minimum(own, shares.get(name, 1.0))
        return shares or None

    def traveltimes(self, survey: Survey) -> PerPick:
        times = [self[member].traveltimes(self.survey_of(member, survey)) for member in self]
        return self._of_picks(times, survey)[0]

    def linearize(self, survey: Survey) -> tuple[PerPick, Jacobian]:
        found = [self[member].linearize(self.survey_of(member, survey)) for member in self]
        times, rows = self._of_picks([times for times, _ in found], survey)
        return times, _Stacked(self.naming, tuple(jacobian for _, jacobian in found), rows)

    def picks_of(self, member: str) -> slice:
        """The position of a member's picks among the picks of the joint survey."""
        counts = [len(sources) for sources, _ in self.ends[: self._number(member) + 1]]
        return slice(sum(counts[:-1]), sum(counts))

    def survey_of(self, member: str, survey: Survey) -> Survey:
        """A member's stations as the joint survey has them, and all of its picks, without times."""
        number, counts = self._number(member), np.cumsum([(0, 0), *self.stations], axis=0)
        if (len(survey.sources), len(survey.receivers)) != tuple(counts[-1]):
            raise InputError("a joint model needs the survey of its problem; take model[name]")
        sides = zip((survey.sources, survey.receivers), *counts[number : number + 2], strict=True)
        sources, receivers = (stations.select(slice(*limits)) for stations, *limits in sides)
        shot, phone = self.ends[number]
        return Survey(sources, receivers, shot, phone, np.zeros(len(shot)))  # type: ignore[arg-type]

    def _of_picks(self, times: list[Array], survey: Survey) -> tuple[PerPick, Array]:
        """NaN for a pick that no member has. Also the number of each pick among all."""
        keys = jnp.asarray(_keys(survey))
        place = jnp.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        rows, known = jnp.asarray(self.rows)[place], jnp.asarray(self.keys)[place] == keys
        return jnp.where(known, jnp.concatenate(times)[rows], jnp.nan), rows

    def _number(self, member: str) -> int:
        if member not in (members := self.naming.members):
            raise InputError(f"there is no member {member!r}; there are {', '.join(members)}")
        return members.index(member)


def end_to_end(surveys: Sequence[Survey]) -> Survey:
    """One survey with the stations and the picks of each in turn."""

    def stations(parts: list[Stations]) -> Stations:
        x, y = np.concatenate([part.xy for part in parts]).T
        z, depth, uphole = (
            np.concatenate([getattr(part, name) for part in parts], dtype=float)
            for name in ("elevation", "depth", "uphole_time")
        )
        return Stations(sum((part.ids for part in parts), ()), Points.at(x, y, z), depth, uphole)

    def index(side: str) -> np.ndarray:
        before = np.cumsum([0, *(len(getattr(survey, f"{side}s")) for survey in surveys)])
        own = [np.asarray(getattr(survey, f"{side}_index")) for survey in surveys]
        return np.concatenate([a + n for a, n in zip(own, before, strict=False)]).astype(np.int32)

    sides = (stations([getattr(s, side) for s in surveys]) for side in ("sources", "receivers"))
    times = np.concatenate([survey.times for survey in surveys], dtype=float)
    return Survey(next(sides), next(sides), index("source"), index("receiver"), times)


def _keys(survey: Survey) -> Any:
    """A number for the two stations of each pick."""
    return survey.source_index.astype(np.int32) * len(survey.receivers) + survey.receiver_index


class _Stacked(Jacobian):
    """The members' Jacobians one beneath the other, and some ``rows`` of that."""

    naming: Naming
    parts: tuple[Jacobian, ...]
    rows: Int[Array, " picks"]

    @property
    def picks(self) -> int:
        return len(self.rows)

    @property
    def effort(self) -> int | None:
        return max(part.effort or 0 for part in self.parts) or None

    def select(self, picks: Int[Array, " some"]) -> Jacobian:
        return replace(self, rows=self.rows[picks])

    def for_many_products(self) -> Jacobian:
        return replace(self, parts=tuple(part.for_many_products() for part in self.parts))

    def matvec(self, change: Values) -> PerPick:
        return self._by_pick(lambda part, own: part.matvec(own), change)

    def row_sums(self, scale: Values) -> PerPick:
        return self._by_pick(lambda part, own: part.row_sums(own), scale)

    def rmatvec(self, residual: PerPick) -> Values:
        return self._by_value(lambda part, own: part.rmatvec(own), residual)

    def column_sums(self, weights: PerPick, power: int) -> Values:
        return self._by_value(lambda part, own: part.column_sums(own, power), weights)

    def _by_pick(self, apply: Any, values: Values) -> PerPick:
        pairs = zip(self.naming.members, self.parts, strict=True)
        found = [apply(part, self.naming.own(member, values)) for member, part in pairs]
        return jnp.concatenate(found)[self.rows]

    def _by_value(self, apply: Any, of_picks: PerPick) -> Values:
        ends, sums = np.cumsum([part.picks for part in self.parts]), dict[str, Array]()
        spread = jnp.split(jnp.zeros(ends[-1], of_picks.dtype).at[self.rows].add(of_picks), ends)
        for member, part, own in zip(self.naming.members, self.parts, spread, strict=False):
            for name, found in apply(part, own).items():
                name = self.naming.in_whole(member, name)
                sums[name] = sums.get(name, 0.0) + found
        return sums
