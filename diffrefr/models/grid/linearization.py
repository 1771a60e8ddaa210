"""The choice among the Jacobians of the eikonal solver."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from diffrefr.models.grid import adjoint, recording
from diffrefr.models.grid.eikonal import Medium
from diffrefr.models.grid.jacobian import EikonalJacobian, tabulate
from diffrefr.models.grid.mesh import Mesh
from diffrefr.models.grid.picks import Layout
from diffrefr.models.jacobian import PerPick, Values
from diffrefr.survey import Survey

STEP_DAMPING = 30.0  # rays leave their paths once a velocity has changed by a fifth or so


def linearize(
    kind: type[Medium],
    mesh: Mesh,
    ground_of: Callable[[Values], Any],
    values: Values,
    typical: Values,
    *,
    survey: Survey,
    reciprocal: bool,
    layout: Layout,
    rounds: int,
) -> tuple[PerPick, EikonalJacobian] | None:
    """The picks' times through the ground that some values make, and their Jacobian by those.

    None if that would not fit in memory.
    """
    ends = survey.source_index if reciprocal else survey.receiver_index
    count = len(survey.sources if reciprocal else survey.receivers)
    if adjoint.suits(mesh.shape, layout.shots.depth.size, count):
        ground = tabulate(kind, mesh, ground_of, values, layout, rounds)
        return adjoint.solve_adjoint(ground, layout, jnp.asarray(ends, jnp.int32), count, typical)
    if recording.fits_in_memory(kind, mesh, layout):
        ground = tabulate(kind, mesh, ground_of, values, layout, rounds)
        return recording.record(ground, layout, typical)
    return None
