"""One survey's picks over several devices, by ``jax.shard_map``.

Each device traces its share of the picks, and keeps their Jacobian rows, which are nearly all
of the memory. The model, and vectors with one entry a pick, are whole on every device.
"""

from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from diffrefr.errors import InputError
from diffrefr.models.base import Model
from diffrefr.models.compilation import is_staged
from diffrefr.models.jacobian import (
    Jacobian,
    PerPick,
    ProbedJacobian,
    SumJacobian,
    Values,
    probed_column_sums,
)
from diffrefr.survey import Survey

AXIS = "devices"


def mesh_of(devices: Sequence[Any]) -> Mesh:
    if len(devices) == 0 or not all(isinstance(device, jax.Device) for device in devices):
        raise InputError("devices must be a list such as jax.devices()")
    return Mesh(np.array(devices), (AXIS,))


def replicated(tree: Any, mesh: Mesh | None) -> Any:
    """Whole on every device, as the results of a step are. A program would otherwise be compiled
    again for each mixture of arguments that are and that are not."""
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

    def local(picks: Any, whole: tuple[Model, Survey]) -> tuple[Jacobian, PerPick]:
        times, jacobian = whole[0].linearize(whole[1].select(picks))
        return jacobian, _gathered(times, len(survey))

    parts, times = on_each(mesh, local, _dealt(jnp.arange(len(survey)), mesh), (model, survey))
    return times, _sharded(parts, mesh, len(survey))


def _sharded(parts: Jacobian, mesh: Mesh, picks: int) -> Jacobian:
    if isinstance(parts, SumJacobian):
        return SumJacobian(_sharded(parts.first, mesh, picks), _sharded(parts.second, mesh, picks))
    return ShardedJacobian(parts, mesh, picks)


class ShardedJacobian(Jacobian):
    parts: Jacobian  # stacked, one a device
    mesh: Mesh = eqx.field(static=True)
    count: int = eqx.field(static=True)

    @property
    def picks(self) -> int:
        return self.count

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
        def local(part: Jacobian, values: Values) -> tuple[None, PerPick]:
            return None, _gathered(apply(part, values), self.picks)

        return on_each(self.mesh, local, self.parts, values)[1]

    def _summed(self, apply: Callable[[Jacobian, PerPick], Values], values: PerPick) -> Values:
        def local(part: Jacobian, values: PerPick) -> tuple[None, Values]:
            own = _dealt(values, self.mesh)[lax.axis_index(AXIS)]
            return None, lax.psum(apply(part, own), AXIS)

        return on_each(self.mesh, local, self.parts, values)[1]


def _dealt(values: Any, mesh: Mesh) -> Any:
    """One row a device, padded with zeros."""
    return jnp.pad(values, (0, -len(values) % mesh.size)).reshape(mesh.size, -1)


def _gathered(values: Any, picks: int) -> PerPick:
    return lax.all_gather(values, AXIS, tiled=True)[:picks]
