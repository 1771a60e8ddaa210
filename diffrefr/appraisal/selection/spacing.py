"""Recommending a node spacing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from diffrefr.appraisal import recovery
from diffrefr.appraisal.posterior import Posterior, linearized_at
from diffrefr.appraisal.selection.validation import held_out_losses
from diffrefr.errors import InputError, needs_values
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.inversion.invert import invert
from diffrefr.inversion.problem import Problem
from diffrefr.inversion.result import Result
from diffrefr.inversion.solvers import Solver

_AS_GOOD = 0.002  # relative differences in χ² below this are within a solver's tolerance


@dataclass(frozen=True, eq=False)
class SpacingScan:
    """The result of :func:`scan_node_spacing`, which describes its attributes."""

    recommended: float
    table: pd.DataFrame


@needs_values
def scan_node_spacing(
    build: Callable[[float], Problem], spacings: Sequence[float], solver: Solver | None = None
) -> SpacingScan:
    """Recommend a node spacing by cross-validation.

    The picks are inverted at each spacing, and again with each of five folds left out, or one fold
    above 50,000 picks. The recommendation is the coarsest spacing that predicts the left-out picks
    to within two standard errors of the best one. With a regularizer, a finer grid does no harm,
    but it takes longer and resolves no more.

    Parameters
    ----------
    build : callable
        Takes a spacing in m and returns a :class:`Problem`, always on the same picks. It will
        usually pass the spacing to :func:`starting_model` or :func:`starting_grid` as
        ``node_spacing``.
    spacings : sequence of float
        At least two different spacings to try, in m.
    solver : Solver, optional
        The solver for each inversion. Default: :class:`GaussNewton`.

    Returns
    -------
    scan
        An object with these attributes:

        ``recommended``
            The recommended spacing, in m.
        ``table``
            A pandas DataFrame with a row for each ``spacing_m``. It has the number of ``unknowns``,
            the ``rms_ms`` of the kept picks, the robust chi-squared of the left-out picks as
            ``unseen_chi2``, and the standard error of its excess over the best as ``unseen_error``.
            ``checkerboard`` is the correlation recovered in a checkerboard test with squares one
            node wide.

    Examples
    --------
    A very simple model keeps this example quick to compile. The delays have a wavelength of about
    100 m, which nodes 100 m apart cannot represent.

    >>> import diffrefr as dr
    >>> import jax
    >>> import jax.numpy as jnp
    >>> import numpy as np
    >>> class Delays(dr.Model):  # a delay at each node of a 200 m line
    ...     delay: jax.Array
    ...     def traveltimes(self, survey):
    ...         ground = survey.receivers.ground
    ...         x = ground.origin[0] + ground.local[survey.receiver_index, 0]
    ...         return jnp.interp(x, jnp.linspace(0, 200, len(self.delay)), self.delay)
    ...     def parameters(self):
    ...         spacing = 200 / (len(self.delay) - 1)
    ...         return {"delay": dr.Parameter(self.delay, positive=True, spacing=(spacing,))}
    >>> x = np.arange(1.0, 201)
    >>> times = np.random.default_rng(0).normal(0.02 + 0.005 * np.sin(x / 15), 0.001)
    >>> survey = dr.Survey.from_arrays([0, 0, 0], np.c_[x, 0 * x, 0 * x], times)
    >>> def build(spacing):
    ...     start = Delays(jnp.full(round(200 / spacing) + 1, 0.02))
    ...     term = dr.Smoothness(weight=100.0)
    ...     return dr.Problem(survey, start, regularizer=term, pick_error=0.001)
    >>> dr.scan_node_spacing(build, [10, 100]).recommended
    10.0
    """
    tried = checked_spacings(spacings)
    results = [invert(build(spacing), solver) for spacing in tried.tolist()]
    problems = [result.problem for result in results]
    if len({len(problem.survey) for problem in problems}) > 1:
        raise InputError("every spacing must be tried on the same picks")
    rows = [_row(result) for result in results]
    costs = held_out_losses(problems, min(problems, key=lambda p: float(p.pick_error)), solver)  # type: ignore[arg-type]
    chi2 = costs.mean(axis=1)
    error = np.std(costs - costs[chi2.argmin()], axis=1) / np.sqrt(costs.shape[1])
    good = chi2 - chi2.min() <= np.maximum(2 * error, _AS_GOOD * chi2.min())
    table = pd.DataFrame(rows).assign(unseen_chi2=chi2, unseen_error=error)
    table.insert(0, "spacing_m", tried)
    return SpacingScan(float(tried[good].max()), table)


def checked_spacings(spacings: Sequence[float]) -> np.ndarray:
    tried = np.unique(np.asarray(spacings, float))
    if len(tried) < 2 or not (np.isfinite(tried) & (tried > 0)).all():
        raise InputError("a scan needs at least two different spacings, all positive")
    return tried


def _row(result: Result) -> dict[str, float]:
    here, fit = linearized_at(result), fit_of(result)
    free = [
        name
        for name, parameter in result.model.parameters().items()
        if parameter.spacing and np.any(result.problem.space.weights[name])
    ]
    correlation = np.nan
    if free:
        change = 0.1 * recovery.checkerboard(here, free[0], 1e-9, None)
        correlation = recovery.recover(Posterior(here, 0), free[0], change, True).correlation
    misfit = 1e3 * rms(fit.residual[fit.kept])
    return {"unknowns": result.problem.size, "rms_ms": misfit, "checkerboard": correlation}
