import numpy as np
import pytest
from matplotlib.figure import Figure

import diffrefr as dr
from tests.earths import level_times, line_model, line_survey, noisy_line, with_times


def test_it_says_when_the_top_velocity_is_undetermined():
    _, survey = noisy_line()
    assert dr.interpret(survey, "layered").top_velocity_from == "direct arrivals"
    found = dr.interpret(survey, "layered", min_offset_m=30)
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
    layers = dr.interpret(survey, "layered", **settings).sampled
    assert (layers.velocity[0] == 500).all()
    assert np.ptp(layers.velocity[1]) == 0 and np.ptp(layers.velocity[2]) > 0
    np.testing.assert_allclose(layers.mean_velocity, [500, 1500, 3000], rtol=0.01)
    np.testing.assert_allclose(layers.mean_thickness, [5, 20], rtol=0.02)


def test_figures_draw_on_the_axes_they_are_given():
    _, survey = noisy_line()
    found = dr.interpret(survey, "layered")
    elsewhere = {
        "area_map",
        "profile",
        "curves",
        "nodes",
        "weight_scan",
        "rays",
        "depth_slice",
        "dip_bars",
        "change",
        "vp_vs",
    }
    for name in set(dr.plot.__all__) - elsewhere:
        ax = Figure().subplots()
        subject = {"survey": survey, "statics": found.statics}.get(name, found.result)
        assert getattr(dr.plot, name)(subject, ax=ax) is ax
        assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()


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
        assert dr.interpret(survey, "layered", refractors=1).top_velocity_from == source


def test_it_says_that_one_shot_is_not_enough():
    survey = line_survey([0], np.arange(2, 120, 2))
    found = dr.interpret(
        with_times(survey, level_times(survey.offsets, [8], [500, 2000])), "layered"
    )
    assert any("One shot point" in warning for warning in found.warnings)


@pytest.mark.parametrize("seed", range(4))
def test_twelve_noisy_picks_get_no_third_layer(seed):
    survey = line_survey([0], 5.0 * np.arange(1, 13))
    times = np.random.default_rng(seed).normal(level_times(survey.offsets, [8], [500, 2000]), 1e-3)
    assert dr.starting_model(with_times(survey, times)).earth.refractors == 1


def test_only_a_shot_that_reciprocity_convicts_is_called_mistimed():
    survey = noisy_line()[1]
    late = with_times(survey, survey.times + 0.006 * (survey.source_index == 5))
    assert "mistimed or misplaced: 6 (+" in dr.interpret(late, "layered").warnings[-1]
    # Shot into one side alone, no pair of shots can check each other.
    ahead = (
        survey.receivers.xy[survey.receiver_index, 0] > survey.sources.xy[survey.source_index, 0]
    )
    warnings = " ".join(dr.interpret(late.select(ahead), "layered").warnings)
    assert "mistimed" not in warnings and "as timing errors: 6 (+" in warnings


def test_a_grid_over_a_pure_gradient_has_no_streaks():
    survey = noisy_line()[1]
    exact = 2 / 60 * np.arcsinh(60 * survey.offsets / 1000)  # 500 m/s, and 60 more with each metre
    survey = with_times(survey, np.random.default_rng(0).normal(exact, 1e-3))
    x, depth = np.meshgrid(np.linspace(20, 100, 41), np.linspace(2, 18, 9))
    found = dr.interpret(survey, "grid").model.velocity_at(dr.Points.at(x, 0, 50 - depth))
    assert np.log(np.reshape(found, x.shape)).std(axis=1).mean() < 0.015
