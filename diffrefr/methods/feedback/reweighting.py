"""Smoothed residual statics as weights on a model and on its picks (Law and Trad, 2018)."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array
from scipy.spatial import KDTree

from diffrefr.models.base import Model, floats
from diffrefr.models.compilation import quick_jit
from diffrefr.models.families import family_of
from diffrefr.robust import mad_std
from diffrefr.statics.datum import Base, base_of, chosen_base
from diffrefr.survey import Field, Floats, Points

_ROUNDS = 6
_GAINS = 0.3, 3.0  # the least and the most by which a column's weathering time may be multiplied
_CHUNK = 500  # points


class Weighted(NamedTuple):
    """A model with weights applied, and those weights by parameter."""

    model: Model
    weights: dict[str, Floats]


def smoothed(xy: Floats, values: Floats, length: float) -> Field:
    """The mean under a Gaussian that is as wide as a running mean over ``length``."""
    width, tree = length / np.sqrt(12), KDTree(xy)

    def field(x: Floats, y: Floats) -> Floats:
        points, means = np.column_stack([np.ravel(x), np.ravel(y)]), []
        for some in np.array_split(points, len(points) // _CHUNK + 1):
            squares = ((some[:, None] - xy) ** 2).sum(axis=2) - tree.query(some)[0][:, None] ** 2
            weight = np.exp(-squares / (2 * width**2))
            means.append(weight @ values / weight.sum(axis=1))
        return np.concatenate(means).reshape(np.shape(x))

    return field


def weighted_model(
    model: Model, change: Field, datum: dict[str, Any], thickness_share: float
) -> Weighted:
    """The model whose statics are larger by ``change``, s.

    With T the static's part from above the base, thickness takes 1 + share · change / T (Law,
    2021, eq. 4-34), and slowness the rest. That is exact for one column. A few rounds then make up
    for nodes that differ between the two, and for a base that moves or stays.
    """
    family, earth = family_of(model), model.earth
    assert family.reweighted is not None
    velocity, choice = (
        datum["replacement_velocity"],
        chosen_base(
            datum.get("base_elevation"), datum.get("refractor"), datum.get("base_velocity")
        ),
    )
    x, y = earth.grid.nodes(earth.surface.shape)  # type: ignore[attr-defined]
    tops = Points.at(x, y, np.asarray(earth.surface))  # type: ignore[attr-defined]
    nearest = KDTree(tops.xy)

    def on_nodes(values: Floats) -> Field:
        return lambda x, y: values[nearest.query(np.stack([x, y], axis=-1))[1]]

    def weathering(of: Model) -> tuple[Floats, Floats]:
        base, time = (np.asarray(a, np.float64) for a in _down_to_base(of, tops, choice))
        return base, (tops.z - base) / velocity - time

    base, start = weathering(earth)
    wanted, gain, new = start + change(*tops.xy.T), np.ones(len(start)), earth
    reached = start
    for _ in range(_ROUNDS):
        # Where the weathering is almost absent, no factor can give the change, so it is clipped.
        gain = np.clip(gain + (wanted - reached) / np.minimum(start, -1e-3), *_GAINS)
        stretch = 1 + thickness_share * (gain - 1)
        changed = family.reweighted(
            earth, on_nodes(stretch), on_nodes(gain / stretch), 1 / velocity, on_nodes(base)
        )
        values = {name: floats(value) for name, value in changed.items()}
        new = earth.with_values(values)
        reached = weathering(new)[1]
    old = earth.values()
    weights = {
        n: np.asarray(v / np.maximum(old[n], 1e-9), np.float64).clip(*_GAINS)
        for n, v in values.items()
    }
    return Weighted(model.with_values(values), weights)


def data_weights(
    residual: Floats, suspect: np.ndarray, used: np.ndarray, deviations: float
) -> Floats:
    """0 for a pick at a suspect station that is far from the weighted model (Law, eq. 4-35).

    The deviation comes from the median residual: the skips themselves would inflate a plain one.
    """
    left = residual - np.median(residual[used])
    return 1.0 - (suspect & (np.abs(left) > deviations * mad_std(left[used])))


@quick_jit(0)
def _down_to_base(model: Model, points: Points, choice: Base) -> tuple[Array, Array]:
    base = base_of(model, points, choice)
    return base, model.vertical_time(points, base)
