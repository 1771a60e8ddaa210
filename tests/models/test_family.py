"""A family that the package has never heard of goes through every step of the pipeline."""

import json
import re
import tomllib
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diffrefr as dr
from diffrefr.models.families import FAMILIES, family_named
from diffrefr.models.family import Family
from diffrefr.models.netcdf_layout import NetCDFLayout, variable
from diffrefr.models.sampling import Field, Horizon, SampledModel, Support, stacked
from tests.cli.running import contents, diffrefr
from tests.paths import ROOT

LENGTH, LEVEL = 120.0, 50.0


class WaterTable(dr.Model):
    """Dry ground on wet ground, by delay times, beneath a level line from x = 0."""

    depth: jax.Array  # one row of nodes
    speeds: jax.Array

    def parameters(self):
        spacing = (LENGTH / (self.depth.shape[1] - 1),)
        return {
            "depth": dr.Parameter(self.depth, positive=True, spacing=spacing, order=2),
            "speeds": dr.Parameter(self.speeds, positive=True),
        }

    def traveltimes(self, survey):
        ends = (survey.sources, survey.source_index), (survey.receivers, survey.receiver_index)
        s, r = (st.ground.origin[0] + st.ground.local[index, 0] for st, index in ends)
        dry, wet = 1 / self.speeds
        delays = (self.depth_at(s) + self.depth_at(r)) * jnp.sqrt(dry**2 - wet**2)
        return jnp.minimum(jnp.abs(s - r) * dry, jnp.abs(s - r) * wet + delays)

    def depth_at(self, x):
        return jnp.interp(x, jnp.linspace(0, LENGTH, self.depth.shape[1]), self.depth[0])

    def horizons(self, points):
        depth = self.depth_at(points.origin[0] + points.local[:, 0])
        return LEVEL - jnp.stack([0 * depth, depth]), self.speeds[:, None] + 0 * depth

    def vertical_time(self, points, elevation):
        return (points.z - elevation) / self.speeds[0]


class WaterTableFamily(Family):
    name = "water-table"
    model_class = WaterTable
    settings = frozenset({"node_spacing_m"})
    own_settings: ClassVar = {"first_depth_m": float}
    weights: ClassVar = {"depth": "thickness_smoothness"}

    def start(self, survey, options):
        nodes = round(LENGTH / (options["node_spacing_m"] or 10)) + 1
        depth = jnp.full((1, nodes), options["first_depth_m"] or 5.0)
        return WaterTable(depth, jnp.array([400.0, 1600.0]))

    def chosen(self, start, from_model):
        return {"first_depth_m": start.depth[0, 0]}

    def sample(self, model, survey, weights, jacobian):
        x = np.linspace(0, LENGTH, model.depth.shape[1])
        tops, speeds = map(np.asarray, model.horizons(dr.Points.at(x, 0, 0)))
        direct = np.isclose(model.traveltimes(survey), survey.offsets / speeds[0, 0])
        rows = jnp.pad(weights, (0, jacobian.picks - len(weights)))
        coverage = np.asarray(jacobian.column_sums(rows, 1)["depth"]) * speeds[0]
        volume = stacked(np.vstack([tops, 30 + 0 * x]), speeds, np.ones(tops.shape, bool))
        return SampledModel(
            *(x, 0 * x, tops, speeds, coverage, 1 - direct, volume, x[1]),
            horizons=(Horizon("Water table"),),
            fields={"depth": Field("m", Support.HORIZONS)},
            facts={"deepest_water_m": round(float(model.depth.max()), 1)},
        )

    def to_netcdf(self, model, sampled):
        depth = variable(("horizon", "along"), model.depth, "m", "depth to water")
        speeds = variable(("unit",), model.speeds, "m/s", "velocity")
        return NetCDFLayout({"water_depth": depth, "speeds": speeds}, {}, {})

    def from_netcdf(self, arrays, attributes):
        return WaterTable(jnp.asarray(arrays["water_depth"]), jnp.asarray(arrays["speeds"]))


WATER_TABLE = WaterTableFamily()


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setitem(FAMILIES, "water-table", f"{__name__}:WATER_TABLE")


def test_a_new_family_is_inverted_reported_saved_and_loaded(registered, job, tmp_path, capsys):
    found = dr.interpret(job[0], "water-table", first_depth_m=6)
    found.write(tmp_path / "out")
    files = contents(tmp_path / "out")
    assert files.keys() == contents(job[1]).keys()

    statics, summary = pd.read_csv(tmp_path / "out/statics.csv"), json.loads(files["summary.json"])
    depth = 8 + 1.5 * np.sin(statics.x / 18)
    np.testing.assert_allclose(statics.static_ms, -1e3 * depth * (1 / 500 - 1 / 2000), atol=0.6)
    assert summary["model"] == "water-table"
    assert summary["deepest_water_m"] == pytest.approx(9.5, abs=0.4)
    page = files["report.html"].decode()
    assert page.count('src="data:image/png') == 8 and '"Water table"' in page

    loaded = dr.load_model(tmp_path / "out/model.nc")
    assert isinstance(loaded.earth, WaterTable)
    np.testing.assert_allclose(dr.traveltimes(loaded, found.survey), found.result.times, atol=1e-6)

    config = "--config", tmp_path / "out/config.toml"
    assert tomllib.loads(files["config.toml"].decode())["model"]["first_depth_m"] == 6
    assert diffrefr("invert", job[0], *config, "--out", tmp_path / "again") == 0
    assert contents(tmp_path / "again") == files
    assert diffrefr("resolution", job[0], *config, "--out", tmp_path) == 0
    assert 0.02 < xr.load_dataset(tmp_path / "resolution.nc").depth_std.median() < 0.5
    assert diffrefr("batch", job[0], *config, "--weights", "1,100", "--out", tmp_path / "b") == 0
    assert pd.read_csv(tmp_path / "b/batch.csv").objective.is_monotonic_increasing


@pytest.mark.parametrize(
    ("model", "settings", "cause"),
    [
        ("water-table", {"refractors": 2}, "a water-table model takes no refractors"),
        ("water-table", {"velocity_smoothness": 2}, "takes no velocity_smoothness"),
        ("water-table", {"first_depth_m": "deep"}, "first_depth_m must be float"),
        ("water-table", {"first_depth": 3}, "did you mean first_depth_m"),
        ("layered", {"first_depth_m": 3}, "unknown setting first_depth_m"),
    ],
)
def test_a_family_takes_the_settings_that_it_lists(registered, job, model, settings, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.interpret(job[0], model, **settings)


def test_nothing_outside_the_models_tests_for_a_family():
    families = [family_named(name) for name in FAMILIES]
    names = "|".join(family.name for family in families)
    classes = "|".join(family.model_class.__name__ for family in families)
    test = re.compile(
        rf"""([=!]=|\bin) *[(\[{{]?["']({names})["']|(isinstance|type)\(.*({classes})"""
    )
    assert test.search('model == "grid"') and test.search("isinstance(m, (A, BlockyModel))")
    files = [f for f in (ROOT / "diffrefr").rglob("*") if f.suffix in (".py", ".html", ".js")]
    outside = [file for file in files if ROOT / "diffrefr/models" not in file.parents]
    assert [file.name for file in outside if test.search(file.read_text())] == []
