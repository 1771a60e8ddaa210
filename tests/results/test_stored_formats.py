"""Files that users keep must open in every later release. Never regenerate these samples."""

import tomllib

import numpy as np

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
