import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import diffrefr as dr
from diffrefr.io.settings import Settings
from diffrefr.pipeline.configuration import overridden
from tests.earths import level_times, line_model, line_survey, noisy_line, rough_area, with_times
from tests.paths import STORED


def test_it_says_when_the_top_velocity_is_undetermined():
    _, survey = noisy_line()
    assert dr.interpret(survey).top_velocity_from == "direct arrivals"
    found = dr.interpret(survey, min_offset_m=30)
    assert found.top_velocity_from == "undetermined"
    assert "cannot determine the top velocity" in found.warnings[0]
    assert not found.fit.weight[survey.offsets < 30].any()


def test_each_velocity_can_be_fixed_uniform_or_lateral():
    survey = line_survey(np.arange(0, 301, 20), np.arange(2, 300, 4))
    noise = np.random.default_rng(0).normal(0, 2e-4, len(survey))
    survey = with_times(survey, level_times(survey.offsets, [5, 20], [500, 1500, 3000]) + noise)
    settings = {
        "velocities": [500, 1350, 3300],
        "fix_velocities": [True, False, False],
        "lateral_velocities": [True, False, True],
    }
    layers = dr.interpret(survey, **settings).sampled
    assert (layers.velocity[0] == 500).all()
    assert np.ptp(layers.velocity[1]) == 0 and np.ptp(layers.velocity[2]) > 0
    np.testing.assert_allclose(layers.mean_velocity, [500, 1500, 3000], rtol=0.01)
    np.testing.assert_allclose(layers.mean_thickness, [5, 20], rtol=0.02)


def test_figures_draw_on_the_axes_they_are_given():
    _, survey = noisy_line()
    found = dr.interpret(survey)
    elsewhere = {"curves", "nodes", "weight_scan", "rays", "depth_slice", "dip_bars"}
    for name in set(dr.plot.__all__) - elsewhere:
        ax = Figure().subplots()
        subject = {"survey": survey, "statics": found.statics}.get(name, found.result)
        assert getattr(dr.plot, name)(subject, ax=ax) is ax
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


def test_a_saved_model_gives_the_same_times(tmp_path):
    earth, ends = rough_area(3, (613_465.2, 5_469_358.3), 31.0, tracer="delay-time")
    survey = dr.Survey.from_arrays(*ends)
    model = dr.TimeTerms.around(earth, survey).with_values(
        {"source_terms": np.linspace(0, 0.01, 150)}
    )
    dr.save_model(model, tmp_path / "model.nc")
    loaded = dr.load_model(tmp_path / "model.nc")
    np.testing.assert_allclose(
        dr.traveltimes(loaded, survey), dr.traveltimes(model, survey), atol=1e-6
    )
    data = xr.load_dataset(tmp_path / "model.nc")
    np.testing.assert_allclose(
        [data.x[0, 0], data.y[0, 0]], [613_465.2, 5_469_358.3], rtol=0, atol=1e-4
    )

    data.assign_attrs(format_version=2).to_netcdf(tmp_path / "newer.nc", engine="scipy")
    with pytest.raises(dr.InputError, match="version 2; upgrade"):
        dr.load_model(tmp_path / "newer.nc")
    whole = (tmp_path / "model.nc").read_bytes()
    for size in (0, 3, 50, 900, len(whole) - 99):
        (tmp_path / "cut.nc").write_bytes(whole[:size])
        with pytest.raises(dr.InputError, match="damaged"):
            dr.load_model(tmp_path / "cut.nc")


def test_options_drop_the_stored_settings_that_they_contradict():
    stored = Settings(refractors=1, velocities=[500, 2000], thickness_smoothness=[3.0], datum_m=7.0)
    assert overridden(stored, refractors=2) == Settings(refractors=2, datum_m=7.0)
    assert overridden(stored, velocities=[400, 1900]).thickness_smoothness == [3.0]


def test_settings_pass_from_one_choice_to_another_only_where_they_apply():
    _, survey = noisy_line()
    assert dr.interpret(survey).settings.max_iterations is None  # each solver has its own
    stored = Settings(correlation_lengths_m=50, thickness_smoothness=3.0)
    expected = Settings(regularizer="matern", correlation_lengths_m=50)
    assert overridden(stored, regularizer="matern") == expected


def test_upholes_from_beneath_the_top_layer_do_not_claim_its_velocity():
    x = np.linspace(-50, 1050, 12)
    truth = line_model(x, 0.0, [6], [450, 2200])
    for depth, uphole, source in (
        (4, 4 / 450, "upholes"),
        (15, 6 / 450 + 9 / 2200, "undetermined"),
    ):
        shots, phones = np.arange(10, 1000, 60), np.arange(0, 1001, 20) + 0.5
        survey = line_survey(shots, phones, source_depths=depth, uphole_times=uphole)
        survey = with_times(survey, dr.traveltimes(truth, survey)).select(survey.offsets > 25)
        assert dr.interpret(survey, refractors=1).top_velocity_from == source


def test_it_says_that_one_shot_is_not_enough():
    survey = line_survey([0], np.arange(2, 120, 2))
    found = dr.interpret(with_times(survey, level_times(survey.offsets, [8], [500, 2000])))
    assert any("One shot point" in warning for warning in found.warnings)


@pytest.mark.parametrize("name", ["grid-v1.nc", "blocky-v1.nc", "blocks-v1.toml"])
def test_stored_grids_and_blocks_open(name):
    """Each holds 10 m of 500 m/s on 2000 m/s, along a line that runs north."""
    path = STORED / name
    model = (dr.load_model if name.endswith(".nc") else dr.read_blocks)(path)
    survey = dr.Survey.from_arrays([5e5, 6e6 + 5, 100], [5e5, 6e6 + 95, 100], source_depths=6)
    table = dr.station_statics(model, survey, datum=80, replacement_velocity=2000)
    np.testing.assert_allclose(table.static_ms, [-13, -25], atol=0.01)
