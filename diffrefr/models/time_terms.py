"""Per-shot and per-receiver time terms, around any model."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from diffrefr.models import chunks
from diffrefr.models.base import Model, Parameter
from diffrefr.models.jacobian import Jacobian, SparseJacobian, SumJacobian, Values
from diffrefr.models.wrapper import Wrapper
from diffrefr.survey import Points, Survey

_SAME_PLACE = 0.02  # m
TERMS = ("source_terms", "receiver_terms")


class TimeTerms(Wrapper):
    """A model with an added delay, or time term, for each source and each receiver.

    Time terms absorb delays that a smooth model cannot explain, such as a mistimed shot (Hampson
    and Russell, 1984). Add them to a model with `TimeTerms.around`. Functions such as
    `starting_model` do so by default. The result has the methods of `Model`.

    Each term belongs to a position. In another survey, a station within 2 cm of a known one gets
    that station's term, and any other station gets none.

    Attributes
    ----------
    source_terms : jax.Array, shape (n_sources,)
        The delay of each source, in s. Positive is late. It is a parameter of the model.
    receiver_terms : jax.Array, shape (n_receivers,)
        The same for each receiver.
    earth : Model
        The model without the time terms.

    References
    ----------
    Hampson and Russell, 1984. First-break interpretation using generalized linear inversion.
    Journal of the Canadian Society of Exploration Geophysicists 20.

    Examples
    --------
    A shot that is 5 ms late adds that much to times of 20.0 and 88.7 ms:

    >>> import diffrefr as dr
    >>> import numpy as np
    >>> grid = dr.MapGrid.at([0, 0], [100])
    >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
    >>> survey = dr.Survey.from_arrays([0, 0, 50], [[10, 0, 50], [100, 0, 50]])
    >>> late = dr.TimeTerms.around(model, survey).with_values({"source_terms": np.array([0.005])})
    >>> [round(1000 * float(time), 1) for time in dr.traveltimes(late, survey)]
    [25.0, 93.7]
    """

    inner: Model
    sources: Points
    receivers: Points
    source_terms: Float[Array, " sources"]
    receiver_terms: Float[Array, " receivers"]

    @classmethod
    def around(cls, model: Model, survey: Survey) -> Self:
        """Add a time term of zero for each station of a survey to a model.

        Parameters
        ----------
        model : Model
            Any model.
        survey : Survey
            The survey whose sources and receivers get terms.

        Returns
        -------
        TimeTerms
            A model with the further parameters ``source_terms`` and ``receiver_terms``.

        Examples
        --------
        >>> import diffrefr as dr
        >>> grid = dr.MapGrid.at([0, 0], [100])
        >>> model = dr.LayeredModel(grid, [50, 50], [[10, 10]], [500, 2000])
        >>> survey = dr.Survey.from_arrays([0, 0, 50], [[10, 0, 50], [100, 0, 50]])
        >>> list(dr.TimeTerms.around(model, survey).values())
        ['thickness', 'velocity', 'source_terms', 'receiver_terms']
        """
        stations = survey.sources, survey.receivers
        places = [s.points for s in stations]
        return cls(model, *jax.device_put((*places, *[0 * p.z for p in places])))

    @property
    def wrapped(self) -> Model:
        return self.inner

    @property
    def worth_optimizing(self) -> bool:
        return self.inner.worth_optimizing

    def parameters(self) -> dict[str, Parameter]:
        terms = {name: Parameter(getattr(self, name), scale=0.01) for name in TERMS}
        return self.inner.parameters() | terms

    def with_values(self, values: Values) -> Self:
        terms = [values.get(name, getattr(self, name)) for name in TERMS]
        return eqx.tree_at(
            lambda m: (m.inner, m.source_terms, m.receiver_terms),
            self,
            (self.inner.with_values(values), *terms),
        )

    def safe_shares(self, values: Values) -> Values | None:
        return self.inner.safe_shares(values)

    def station_delays(self, survey: Survey) -> tuple[Array, Array]:
        table = _table(self.values())
        source, receiver = self._columns(survey)
        return table[source], table[receiver]

    def traveltimes(self, survey: Survey) -> Float[Array, " picks"]:
        return self.inner.traveltimes(survey) + self._delays(survey)

    def linearize(self, survey: Survey) -> tuple[Float[Array, " picks"], Jacobian]:
        return self.added_to(*self.inner.linearize(survey), survey)

    def added_to(
        self, times: Float[Array, " picks"], jacobian: Jacobian, survey: Survey
    ) -> tuple[Float[Array, " picks"], Jacobian]:
        """Not public. :meth:`linearize`, given that of the inner model."""
        source, receiver = self._columns(survey)
        ends = source[survey.source_index], receiver[survey.receiver_index]
        columns = jnp.stack([chunks.split(end) for end in ends], axis=2)
        like = {name: getattr(self, name) for name in TERMS}
        ones = jnp.ones(columns.shape, times.dtype)
        terms = SparseJacobian(columns, ones, jax.tree_util.Partial(_table), like, len(survey))
        return times + terms.matvec(like), SumJacobian(jacobian, terms)

    def _delays(self, survey: Survey) -> Array:
        source, receiver = self.station_delays(survey)
        return source[survey.source_index] + receiver[survey.receiver_index]

    def _columns(self, survey: Survey) -> tuple[Array, Array]:
        """Where in the table each source and each receiver finds its term."""
        source = _match(survey.sources.points, self.sources)
        receiver = _match(survey.receivers.points, self.receivers)
        return source + 1, jnp.where(receiver < 0, 0, receiver + 1 + len(self.source_terms))


def _table(values: Values) -> Array:
    """A zero for unknown stations, then the terms."""
    return jnp.pad(jnp.concatenate([values[name] for name in TERMS]), (1, 0))


def _match(points: Points, known: Points) -> Int[Array, " points"]:
    """The index of the known point at each point's place, or -1."""
    here = jnp.column_stack([points.local + (points.origin - known.origin), points.z])
    there = jnp.column_stack([known.local, known.z])
    here, there = lax.stop_gradient((here, there))

    def nearest(point: Array) -> Array:
        distance = jnp.abs(there - point).max(axis=1)
        return jnp.where(distance.min() <= _SAME_PLACE, distance.argmin(), -1).astype(jnp.int32)

    def search() -> Array:
        return lax.map(nearest, here)

    if here.shape != there.shape:
        return search()
    # In the survey that the terms were made for, two shots at one place keep separate terms.
    same = jnp.abs(here - there).max() <= _SAME_PLACE
    return lax.cond(same, lambda: jnp.arange(len(here), dtype=jnp.int32), search)
