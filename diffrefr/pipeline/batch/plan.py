"""The members of ``diffrefr batch``, and what must be the same for a run to resume another's."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from diffrefr.errors import InputError
from diffrefr.inversion.names import USUAL_SOLVER
from diffrefr.io.settings import Settings
from diffrefr.io.sps import geometry_files
from diffrefr.pipeline.batch.inputs import Inputs
from diffrefr.pipeline.model_setup import family_for
from diffrefr.pipeline.problem_setup import check_choices

# A version 1 batch.json holds every setting. These are its defaults, other than None.
_VERSION_1_DEFAULTS = {
    "min_offset_m": "0.0",
    "max_offset_m": "inf",
    "model": "'layered'",
    "fix_velocities": "False",
    "lateral_velocities": "True",
    "time_terms": "True",
    "tracer": "'snell'",
    "solver": "'gauss-newton'",
    "coarse_to_fine": "1",
    "log_data": "False",
    "sensitivity_weights": "False",
    "loss": "'cauchy'",
    "regularizer": "'smoothness'",
    "weight_rule": "'evidence'",
}


class Member(NamedTuple):
    file: int
    weight_factor: float
    noise_draw: int  # 0 is the picks as they are
    start: int  # 0 is the usual start


@dataclass(frozen=True)
class Plan:
    files: Sequence[Path]
    settings: Settings
    weight_factors: Sequence[float] = (1.0,)
    noise_draws: int = 0
    starts: int = 1
    seed: int = 0

    def __post_init__(self) -> None:
        if not all(0 <= factor < np.inf for factor in self.weight_factors):
            raise InputError("factors on the weights must be finite, and zero or more")
        if self.noise_draws < 0 or self.starts < 1 or self.seed < 0:
            raise InputError("--noise-draws and --seed must be 0 or more, and --starts 1 or more")
        if self.starts > 1 and np.all(self.settings.fix_velocities):
            raise InputError("--starts varies the starting velocities, but all of them are fixed")
        if self.starts > 1 and self.settings.start is not None:
            raise InputError(
                "--starts varies the starting velocities, but a model to start from has its own"
            )
        family_for(self.settings)
        check_choices(self.settings)

    @cached_property
    def members(self) -> list[Member]:
        draws = range(1, self.noise_draws + 1) or [0]
        every = product(range(len(self.files)), self.weight_factors, draws, range(self.starts))
        return [Member(*member) for member in every]

    @property
    def varies(self) -> bool:
        """Whether a file has members other than its plain inversion."""
        return (tuple(self.weight_factors), self.noise_draws, self.starts) != ((1,), 0, 1)

    @cached_property
    def inputs(self) -> list[Inputs]:
        """The inputs of each file's members. Files are identified by content, so they may be
        moved."""
        settings, defaults = replace(self.settings, chosen=None, chosen_for=None), Settings()
        if settings.solver == USUAL_SOLVER:  # which a version 1 batch cannot tell from none
            settings = replace(settings, solver=None)
        names = *Settings.names(), *settings.own
        texts = {name: repr(settings.value(name)) for name in names}
        for name in ("start", "topography"):
            if (file := getattr(settings, name)) is not None:
                texts[name] = _digest(Path(file))
        if geometry := geometry_files(settings.reading.geometry):
            texts["geometry"] = " ".join(map(_digest, geometry))
        unset = frozenset(name for name in names if settings.value(name) == defaults.value(name))
        texts |= _members(
            len(self.files), self.weight_factors, self.noise_draws, self.starts, self.seed
        )
        return [Inputs(texts | {"picks": _digest(file)}, unset) for file in self.files]


def version_1_inputs(record: Mapping[str, Any], file: int) -> dict[str, str]:
    """What a version 1 ``batch.json`` says of the members of one file, as :attr:`Inputs.given`."""
    settings = {
        name: text
        for name, text in record.items()
        if isinstance(text, str) and text != _VERSION_1_DEFAULTS.get(name, "None")
    }
    picks, options = (
        record["picks"],
        (record[n] for n in ("weights", "noise-draws", "starts", "seed")),
    )
    return settings | _members(len(picks), *options) | {"picks": "".join(picks[file : file + 1])}


def _members(
    files: int, factors: Sequence[float], draws: int, starts: int, seed: int
) -> dict[str, str]:
    return {
        "number of pick files": str(files),
        "weights": hashlib.sha256(np.asarray(factors, "<f8").tobytes()).hexdigest()[:16],
        "noise-draws": str(draws),
        "starts": str(starts),
        "seed": str(seed),
    }


def _digest(file: Path) -> str:
    try:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
