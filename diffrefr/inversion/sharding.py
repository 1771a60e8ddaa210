"""Dividing one survey's picks among several devices, by ``jax.shard_map``.

Each device traces its share of the picks, or computes its share of the wavefields. It keeps their
Jacobian rows, which take nearly all of the memory. The model, and vectors with one entry for each
pick, are replicated on every device.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from diffrefr.errors import InputError
from diffrefr.models.base import Model, Side
from diffrefr.models.compilation import is_staged
from diffrefr.models.jacobian import (
    Jacobian,
    PerPick,
    ProbedJacobian,
    Values,
    probed_column_sums,
)
from diffrefr.models.padding import is_built_in
from diffrefr.models.time_terms import TimeTerms
from diffrefr.survey import Stations, Survey

T = TypeVar("T")
AXIS = "devices"
_LEAST_PICKS, _LEAST_WAVEFIELDS = 25_000, 24  # for a device of a CPU
_INDEX = {"sources": "source_index", "receivers": "receiver_index"}


def mesh_of(devices: Sequence[Any]) -> Mesh:
    if len(devices) == 0 or not all(isinstance(device, jax.Device) for device in devices):
        raise InputError("devices must be a list such as jax.devices()")
    return Mesh(np.array(devices), (AXIS,))


def mesh_for(model: Model, survey: Survey) -> Mesh | None:
    """Return a mesh of as many CPU devices as the survey can use. Each uses about one core."""
    if jax.default_backend() != "cpu" or jax.process_count() > 1 or not is_built_in(model):
        return None
    shares = len(survey) // _LEAST_PICKS
    if side := model.earth.waves_from(survey):
        shares = len(getattr(survey, side)) // _LEAST_WAVEFIELDS * model.worth_optimizing
    devices = jax.devices()[:shares]
    return mesh_of(devices) if len(devices) > 1 else None


def replicated(tree: Any, mesh: Mesh | None) -> Any:
    """Replicate arrays on every device, as the results of a step are. Otherwise a program would be
    recompiled for each mixture of replicated and unreplicated arguments."""
    if mesh is None or is_staged(tree):
        return tree
    whole = NamedSharding(mesh, PartitionSpec())

    def placed(array: Any) -> Any:
        if getattr(array, "sharding", None) == whole:
            return array
        # device_put would compare the values of all processes, and NaN equals nothing.
        return jax.make_array_from_process_local_data(whole, np.asarray(array))

    return jax.tree.map(placed, tree)


def on_each(mesh: Mesh, function: Callable[..., Any], split: Any, whole: Any) -> tuple[Any, Any]:
    """Call ``function(row, whole)`` on each device, with its row of every array in ``split``.

    The function returns a pair. The first comes back stacked, and stays on the devices. The
    second must be the same on all of them.
    """
    arrays, rest = eqx.partition((split, whole), eqx.is_array)

    def local(rows: Any, shared: Any) -> tuple[Any, Any]:
        own, common = function(*eqx.combine((jax.tree.map(lambda a: a[0], rows), shared), rest))
        return jax.tree.map(lambda a: jnp.asarray(a)[None], own), common

    specs = PartitionSpec(AXIS), PartitionSpec()
    return jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=specs, check_vma=False)(
        *arrays
    )


def linearize(model: Model, survey: Survey, mesh: Mesh | None) -> tuple[PerPick, Jacobian]:
    """``model.linearize(survey)``, over a mesh if there is one."""
    if mesh is None:
        return model.linearize(survey)
    if type(model) is TimeTerms:
        return model.added_to(*linearize(model.inner, survey, mesh), survey)
    side, count = model.waves_from(survey), len(survey)
    shares = Shares(mesh, count, side and _ends(survey, side) // _each(survey, side, mesh))

    def local(_: None, whole: tuple[Model, Survey, Shares]) -> tuple[Jacobian, PerPick]:
        model, survey, shares = whole
        part = survey.select(shares.own_picks())
        times, jacobian = model.linearize(_own_stations(part, side, mesh) if side else part)
        return jacobian, shares.joined(times)

    parts, times = on_each(mesh, local, None, (model, survey, shares))
    return times, ShardedJacobian(parts, shares)


class Shares(eqx.Module):
    """Which picks each device has. Its methods are called on the devices.

    Attributes:
        owner: The device of each pick. Each device then has a row for every pick, and ignores those
            of the others. With None, each has an equal run of the picks.
    """

    mesh: Mesh = eqx.field(static=True)
    count: int = eqx.field(static=True)
    owner: Int[Array, " picks"] | None

    def own_picks(self) -> Any:
        """The pick of each row."""
        if self.owner is None:
            return self.own(jnp.arange(self.count))
        is_own = self.owner == lax.axis_index(AXIS)
        return jnp.where(is_own, jnp.arange(self.count), is_own.argmax())

    def own(self, values: PerPick) -> Array:
        """The value of each row's pick, or 0 if the row is ignored."""
        device, devices = lax.axis_index(AXIS), self.mesh.size
        if self.owner is None:
            return jnp.pad(values, (0, -self.count % devices)).reshape(devices, -1)[device]
        return jnp.where(self.owner == device, values, 0)

    def joined(self, rows: Array) -> PerPick:
        if self.owner is None:
            return lax.all_gather(rows, AXIS, tiled=True)[: self.count]
        return lax.psum(self.own(rows), AXIS)


class ShardedJacobian(Jacobian):
    parts: Jacobian  # stacked, one a device
    shares: Shares

    @property
    def picks(self) -> int:
        return self.shares.count

    @property
    def effort(self) -> int | None:
        return self.parts.effort

    def matvec(self, change: Values) -> PerPick:
        return self._by_pick(lambda part, values: part.matvec(values), change)

    def rmatvec(self, residual: PerPick) -> Values:
        return self._summed(lambda part, values: part.rmatvec(values), residual)

    def row_sums(self, scale: Values) -> PerPick:
        return self._by_pick(lambda part, values: part.row_sums(values), scale)

    def column_sums(self, weights: PerPick, power: int) -> Values:
        if isinstance(self.parts, ProbedJacobian):  # with the signs that one device would use
            return probed_column_sums(self, weights, power)
        return self._summed(lambda part, values: part.column_sums(values, power), weights)

    def _by_pick(self, apply: Callable[[Jacobian, Values], PerPick], values: Values) -> PerPick:
        return self._on_each(lambda part, shares, v: shares.joined(apply(part, v)), values)

    def _summed(self, apply: Callable[[Jacobian, PerPick], Values], values: PerPick) -> Values:
        return self._on_each(
            lambda part, shares, v: lax.psum(apply(part, shares.own(v)), AXIS), values
        )

    def _on_each(self, function: Callable[[Jacobian, Shares, Any], T], values: Any) -> T:
        def local(part: Jacobian, whole: tuple[Shares, Any]) -> tuple[None, T]:
            return None, function(part, *whole)

        return on_each(self.shares.mesh, local, self.parts, (self.shares, values))[1]


def _each(survey: Survey, side: Side, mesh: Mesh) -> int:
    """Return the number of sources or receivers on each device."""
    return -(-len(getattr(survey, side)) // mesh.size)


def _ends(survey: Survey, side: Side) -> Array:
    return jnp.asarray(getattr(survey, _INDEX[side]))


def _own_stations(survey: Survey, side: Side, mesh: Mesh) -> Survey:
    stations, count = getattr(survey, side), _each(survey, side, mesh)
    rows = jnp.minimum(lax.axis_index(AXIS) * count + jnp.arange(count), len(stations) - 1)
    ground = replace(stations.ground, local=stations.ground.local[rows], z=stations.ground.z[rows])
    own = Stations((), ground, stations.depth[rows], stations.uphole_time[rows])
    fields: dict[str, Any] = {side: own, _INDEX[side]: _ends(survey, side) % count}
    return replace(survey, **fields)
