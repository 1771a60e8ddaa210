"""Files that users keep must open in every later release. Never regenerate these samples."""

import tomllib

import numpy as np
import pytest

import diffrefr as dr
from diffrefr.io.settings import Settings
from tests.earths import level_times, line_survey
from tests.paths import STORED


def test_model_version_1():
    """10 m of 500 m/s over 2000 m/s, in which the shot at x = 0 is 4 ms late."""
    survey = line_survey([0], [10, 50, 100])
    exact = level_times(survey.offsets, [10], [500, 2000]) + 0.004
    np.testing.assert_allclose(
        dr.traveltimes(dr.load_model(STORED / "model-v1.nc"), survey), exact, atol=1e-7
    )


def test_config_version_1():
    settings = Settings.read(STORED / "config-v1.toml")
    assert (settings.velocities, settings.pick_error_ms) == ([500, 2000], 0.3)
    stored, rewritten = map(
        tomllib.loads, ((STORED / "config-v1.toml").read_text(), settings.to_toml(STORED))
    )
    del stored["version"]
    assert all(table.items() <= rewritten[section].items() for section, table in stored.items())


@pytest.mark.parametrize("name", ["grid-v1.nc", "blocky-v1.nc", "blocks-v1.toml"])
def test_stored_grids_and_blocks_open(name):
    """Each holds 10 m of 500 m/s on 2000 m/s, along a line that runs north."""
    path = STORED / name
    model = (dr.load_model if name.endswith(".nc") else dr.read_blocks)(path)
    survey = dr.Survey.from_arrays([5e5, 6e6 + 5, 100], [5e5, 6e6 + 95, 100], source_depths=6)
    table = dr.station_statics(model, survey, datum=80, replacement_velocity=2000)
    np.testing.assert_allclose(table.static_ms, [-13, -25], atol=0.01)
