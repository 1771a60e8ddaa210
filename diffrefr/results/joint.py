"""The result of a joint inversion, with every survey's model sampled at the same places."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from diffrefr.appraisal.sampling import sampled_model
from diffrefr.inversion.fit import fit_of, rms
from diffrefr.inversion.joint import member_results
from diffrefr.inversion.result import Result
from diffrefr.io.output import check_writable, csv_bytes, json_bytes
from diffrefr.models.sampling import Volume
from diffrefr.results.folder import SUMMARY, Content, joint_files, write_folder
from diffrefr.results.model_file import model_bytes
from diffrefr.rounding import round_figures
from diffrefr.survey import Floats, Points

FORMAT_VERSION = 1
_LEVELS = 60
_LEAST_VP_VS = 2**0.5  # beneath which Poisson's ratio is negative


@dataclass(frozen=True, eq=False)
class JointResult:
    """The result of `time_lapse` or `vp_vs`: a model for each survey, and their comparison.

    Draw it with `plot.change` or `plot.vp_vs`, or save it with `write`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row for each place that the rays of every survey reach, with its ``x``, ``y``, elevation
        ``z`` and ``depth_m``. From `time_lapse`, the other columns are ``velocity_1``,
        ``velocity_2``... in m/s and ``change_2_percent``..., the change from the first survey. From
        `vp_vs`, they are ``vp`` and ``vs`` in m/s, ``vp_vs`` and ``poisson_ratio``.
    warnings : list of str
        Reasons to distrust the result.
    summary : dict
        The entries of ``summary.json``: the ``status``, the fit of each of the ``members``, the
        ``coupling_weights``, and ``percentiles_5_50_95`` of the table's columns, among others.
    members : dict of str to Result
        The result for each survey, named ``"1"``, ``"2"`` and so on, or ``"p"`` and ``"s"``.
    result : Result
        The result of the joint problem. ``result.problem`` can be given to any solver or batch.

    Examples
    --------
    >>> import diffrefr as dr
    >>> from dataclasses import replace
    >>> p = dr.examples.line(0).survey
    >>> found = dr.vp_vs(p, replace(p, times=2 * p.times), refractors=1)
    >>> list(found.members)
    ['p', 's']
    >>> print(round(found.table.poisson_ratio.median(), 2))
    0.33
    >>> found.write("shear")
    """

    result: Result
    # The other fields are not public.
    kind: str  # "change" or "vp_vs", which names the table and the figure
    inputs: dict[str, Path]  # the pick file of each member that was read from one
    drawer: Callable[["JointResult"], bytes]  # draws the figure, as PNG

    @cached_property
    def members(self) -> dict[str, Result]:
        """A result for each survey: "1", "2" and so on, or "p" and "s"."""
        return member_results(self.result)

    @cached_property
    def volumes(self) -> dict[str, Volume]:
        """Not public. Each model at the same places, which are covered where all rays reach."""
        own = [sampled_model(result).volume for result in self.members.values()]
        first = sampled_model(next(iter(self.members.values())))
        deepest = min(np.max((v.z[..., :1] - v.z) * v.covered) for v in own)
        z = first.tops[0][..., None] - deepest * (np.arange(_LEVELS) + 0.5) / _LEVELS
        points = Points.at(first.x[..., None], first.y[..., None], z)
        covered = np.all([_covered_at(volume, z) for volume in own], axis=0)
        return {
            name: Volume(
                z, np.asarray(r.model.velocity_at(points), float).reshape(z.shape), covered
            )
            for name, r in self.members.items()
        }

    @cached_property
    def fields(self) -> dict[str, Floats]:
        """Not public. The columns of the table, at every place of the volumes."""
        speeds = {name: volume.velocity for name, volume in self.volumes.items()}
        first, *later = speeds
        if self.kind == "change":
            changes = {f"change_{n}_percent": 100 * (speeds[n] / speeds[first] - 1) for n in later}
            return {f"velocity_{name}": speed for name, speed in speeds.items()} | changes
        ratio = speeds["p"] / speeds["s"]
        square = np.where(ratio > 1, ratio**2, np.nan)
        poisson = (square - 2) / (2 * square - 2)
        return {"vp": speeds["p"], "vs": speeds["s"], "vp_vs": ratio, "poisson_ratio": poisson}

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each place that the rays of every survey reach."""
        first, volume = next(iter(self.members.values())), next(iter(self.volumes.values()))
        sampled = sampled_model(first)
        x, y, z = np.broadcast_arrays(sampled.x[..., None], sampled.y[..., None], volume.z)
        columns = {"x": x, "y": y, "z": z, "depth_m": sampled.tops[0][..., None] - z} | self.fields
        return pd.DataFrame({name: values[volume.covered] for name, values in columns.items()})

    @cached_property
    def warnings(self) -> list[str]:
        found = [] if self.result.converged else [self.result.status.message]
        if self.table.empty:
            found.append(
                "No ground is reached by the rays of every survey, so the table is empty. Check "
                "that the surveys overlap and use the same coordinates."
            )
        elif self.kind == "vp_vs" and (share := np.mean(self.table.vp_vs < _LEAST_VP_VS)) > 0.05:
            found.append(
                f"Vp/Vs is under 1.41 in {share:.0%} of the ground. That means a negative "
                "Poisson's ratio, which is very unlikely in soil or rock. "
                "Check that the P picks are given first, and that no S pick is on a P wave."
            )
        return found

    @property
    def summary(self) -> dict[str, Any]:
        """The entries of ``summary.json``."""
        problem = self.result.problem
        coupling = zip(problem.weights.items(), problem.terms, strict=True)
        ranges = self.table[list(self.fields)].quantile([0.05, 0.5, 0.95])
        return {
            "format_version": FORMAT_VERSION,
            "status": str(self.result.status),
            "iterations": self.result.iterations,
            "members": {name: self._of_member(name) for name in self.members},
            "coupling_weights": {
                name: float(round_figures(np.asarray(weight), 3))
                for (name, weight), term in coupling
                if term.member is None
            },
            "percentiles_5_50_95": {
                name: round_figures(ranges[name].dropna().to_numpy(), 3).tolist() for name in ranges
            },
            "warnings": self.warnings,
        }

    def write(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, a figure, the models and the summary into a folder.

        The files are ``change.csv`` and ``change.png``, or ``vp_vs.csv`` and ``vp_vs.png``; a model
        for each member, such as ``model-1.nc`` or ``model-p.nc``; and ``summary.json``. The example
        of `JointResult` writes such a folder.

        Parameters
        ----------
        folder : str or path-like
            The folder, which is created if need be.

        Raises
        ------
        InputError
            If the folder cannot be written to, or a file could not be made.
        """
        table, figure, *models, _ = names = joint_files(self.kind, list(self.members))
        check_writable(Path(folder), names, self.inputs.values())
        files: dict[str, Content] = {table: lambda: csv_bytes(self.table.round(3))}
        for name, result in zip(models, self.members.values(), strict=True):
            files[name] = partial(model_bytes, result.model)
        last = {SUMMARY: lambda: json_bytes(self.summary)}
        write_folder(Path(folder), files, {figure: partial(self.drawer, self)}, last)

    def _of_member(self, name: str) -> dict[str, Any]:
        fit = fit_of(self.members[name])
        return {
            "file": self.inputs[name].name if name in self.inputs else None,
            "picks": len(fit.used),
            "rejected": int(fit.rejected.sum()),
            "pick_error_ms": round(1e3 * float(np.median(fit.error)), 3),
            "rms_ms": round(1e3 * rms(fit.residual[fit.kept]), 3),
        }


def _covered_at(volume: Volume, z: Floats) -> np.ndarray:
    """Interpolate a volume's ray coverage to other elevations ``z`` in the same columns."""
    columns = (a.reshape(-1, a.shape[-1]) for a in (-z, -volume.z, volume.covered))
    found = [np.interp(new, old, flags, right=0) for new, old, flags in zip(*columns, strict=True)]
    return np.reshape(found, z.shape) >= 0.5
