"""Views of a model alone, of its file, and of a result folder."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import jax
import numpy as np
import xarray as xr

from diffrefr.errors import InputError
from diffrefr.io.settings import Settings
from diffrefr.models.base import Model
from diffrefr.models.families import family_of
from diffrefr.models.family import Family
from diffrefr.models.gathers import Gathers, linearized
from diffrefr.models.sampling import SampledModel, Stored
from diffrefr.models.time_terms import TimeTerms
from diffrefr.results import tables
from diffrefr.results.columns import Columns
from diffrefr.results.folder import DEPTHS, RESULT_FILES, model_file
from diffrefr.results.model_file import load_model
from diffrefr.results.views.base import Deviations, Layout, Picks, View
from diffrefr.results.views.modelled import Modelled, deviations_in
from diffrefr.survey import Floats, Points, Stations

_ON_THE_GROUND = 0.5  # of the node spacing: the model's surface is smoother than the stations'


def opened(path: Path) -> View:
    """A result folder, or a model's file."""
    file = model_file(path)
    model = load_model(file)
    stored = {str(n): a.values for n, a in xr.load_dataset(file, engine="scipy").items()}
    found = FolderView(model, stored, path) if path.is_dir() else ModelView(model, stored)
    found.files = (file, *(file.with_name(name) for name in (*RESULT_FILES, DEPTHS)))
    return found


class ModelView(Modelled):
    """A view of a model alone. ``stored`` has the arrays of the model's file, if there is one."""

    def __init__(self, model: Model, stored: Stored | None = None) -> None:
        super().__init__(model)
        self._stored = stored or {}
        restores = type(family_of(model)).restored is not Family.restored
        self.knows_coverage = self._stores_coverage = restores and "coverage" in self._stored

    @cached_property
    def sampled(self) -> SampledModel:
        return self._restored()

    def _restored(self) -> SampledModel:
        return family_of(self.model).restored(self.model.earth, self._stored)

    @property
    def picks(self) -> Picks:
        raise InputError("this needs the picks, and a model has none; give its result folder")

    @cached_property
    def layout(self) -> Layout | None:
        """Time terms say where their stations are."""
        places = self._places_of_terms
        return None if places is None else Layout(*map(self._stations_at, places))

    @property
    def _places_of_terms(self) -> tuple[Points, Points] | None:
        if not isinstance(self.model, TimeTerms):
            return None
        return jax.tree.map(
            lambda a: np.asarray(a, float), (self.model.sources, self.model.receivers)
        )

    def _stations_at(self, points: Points) -> Stations:
        depth = Columns(self.sampled, points.xy).tops[0] - points.z
        depth = np.where(np.abs(depth) > _ON_THE_GROUND * self.sampled.node_spacing, depth, 0.0)
        return Stations(("",) * len(depth), replace(points, z=points.z + depth), depth, 0 * depth)


class FolderView(ModelView):
    """Each file is read when it is first needed."""

    def __init__(self, model: Model, stored: Stored, folder: Path) -> None:
        super().__init__(model, stored)
        self._folder, self.knows_coverage = folder, True

    @cached_property
    def sampled(self) -> SampledModel:
        return self._restored() if self._stores_coverage else self._traced()

    @cached_property
    def density(self) -> Floats | None:
        if self.sampled.volume.rays is None and self.model.earth.waves_from(self.picks.survey):
            return self._traced().volume.rays
        return self.sampled.volume.rays

    @cached_property
    def layout(self) -> Layout:
        """Where statics.csv has no depths, the places of the time terms may show some."""
        stations, places = tables.read_stations(self._folder), self._places_of_terms
        if places is None or any(s.depth.any() for s in stations):
            return Layout(*stations)
        return Layout(*map(_with_depths, stations, places))

    @cached_property
    def picks(self) -> Picks:
        return Picks.of(*tables.read_fit(self._folder, *self.layout))

    @cached_property
    def deviations(self) -> Deviations | None:
        """The deviations in depths.csv, unless that file was left by an earlier run."""
        if not (self._folder / DEPTHS).exists() or not tables.has_error_bars(self._folder):
            return None
        return deviations_in(tables.read_depths(self._folder))

    @property
    def rock_velocity(self) -> float | None:
        return self._settings.rock_velocity

    @property
    def read_in(self) -> str | None:
        return self._settings.reading.length_unit

    @cached_property
    def _settings(self) -> Settings:
        return Settings.read(self._folder / "config.toml")

    def _traced(self) -> SampledModel:
        earth, survey = self.model.earth, self.picks.survey
        jacobian: Any
        if earth.gather_shape is None:
            jacobian = linearized(earth.coarse, survey)[1]
        else:
            jacobian = Gathers(survey, earth).linearize(earth.coarse)[1]
        return family_of(earth).sample(earth, survey, self.picks.kept.astype(float), jacobian)


def _with_depths(stations: Stations, places: Points) -> Stations:
    if len(stations) != len(places.z):
        return stations
    return replace(stations, depth=np.round(stations.elevation - places.z, 2))  # they are float32
