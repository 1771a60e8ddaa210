"""A small model of a user's own. It compiles fast, and is linear, so answers can be checked."""

import jax
import jax.numpy as jnp
import numpy as np

import diffrefr as dr
from tests.earths import line_survey, with_times

ERROR = 3e-4


class Delays(dr.Model):
    """t = delay(source) + delay(receiver) + offset / 2000, with delays on nodes over 120 m."""

    delay: jax.Array

    def traveltimes(self, survey):
        ends = (survey.sources, survey.source_index), (survey.receivers, survey.receiver_index)
        s, r = (st.ground.origin[0] + st.ground.local[index, 0] for st, index in ends)
        return self._at(s) + self._at(r) + jnp.abs(s - r) / 2000

    def parameters(self):
        spacing = 120 / (len(self.delay) - 1)
        return {"delay": dr.Parameter(self.delay, positive=True, spacing=(spacing,))}

    def base_elevation(self, points, refractor):
        return -500 * self._at(points.origin[0] + points.local[:, 0])

    def vertical_time(self, points, elevation):
        return (points.z - elevation) / 500

    def _at(self, x):
        return jnp.interp(x, jnp.linspace(0, 120, len(self.delay)), self.delay)


def design_of(survey, nodes):
    """The matrix from the delays at the nodes to those of the picks."""
    ends = survey.sources.xy[survey.source_index, 0], survey.receivers.xy[survey.receiver_index, 0]
    spacing = 120 / (nodes - 1)
    return sum(np.maximum(1 - np.abs(x[:, None] / spacing - np.arange(nodes)), 0) for x in ends)


def delay_picks(skip=0.008, seed=0):
    """Noisy picks of which every 17th is late, their design matrix, and their delays."""
    survey = line_survey(np.arange(0, 121, 15), np.arange(0, 121, 6))
    design = design_of(survey, 7)
    delays = design @ (0.01 + 0.002 * np.sin(np.arange(7)))
    delays += np.random.default_rng(seed).normal(0, ERROR, len(survey))
    delays[::17] += skip
    return with_times(survey, delays + survey.offsets / 2000), design, delays


def delay_problem(survey, nodes=7, **options):
    defaults = {"regularizer": dr.Smoothness(weight=4e3), "pick_error": ERROR}
    return dr.Problem(survey, Delays(jnp.full(nodes, 0.009)), **defaults | options)
