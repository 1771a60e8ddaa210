import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree

import diffrefr as dr
from diffrefr.methods.stereo.picks import SlopePicks
from diffrefr.methods.stereo.start import migrated
from diffrefr.traces.synthetic import onset_wavelet, ricker
from experiments.wedge import LAW
from tests.records import segy, spread


def exact_picks(count=150, incline=0.0):
    """Of planes that dip 10° in 2000 m/s, by the image of the source, on ground that may slope."""
    rng, normal = np.random.default_rng(0), np.array([np.sin(np.pi / 18), np.cos(np.pi / 18)])
    depth, middle = rng.choice([300, 550, 800], count), rng.uniform(0, 1000, count)
    s, r = middle + np.outer([-1, 1], rng.uniform(-0.7, 0.7, count) * depth)

    def time(s, r):
        source, receiver = (np.column_stack([x, incline * x]) for x in (s, r))
        image = source - 2 * (source @ normal + depth)[:, None] * normal
        return np.linalg.norm(receiver - image, axis=1) / 2000

    columns = {"source_x": s, "source_z": incline * s, "receiver_x": r, "receiver_z": incline * r}
    columns |= {"time_ms": 1e3 * time(s, r), "error_ms": 1.0}
    for end, (a, b) in (("source", (0.5, 0)), ("receiver", (0, 0.5))):
        columns[f"{end}_slope_ms_km"] = 1e6 * (time(s + a, r + b) - time(s - a, r - b))
        columns |= {f"{end}_slope_error_ms_km": 2.0, f"{end}_incline": incline}
    return pd.DataFrame(columns), normal, depth


def constant(speed, bottom=-1400):
    return dr.SplineVelocity.of(lambda x, z: speed, (-700, 1700), (bottom, 200), (400, 200))


def test_the_velocity_and_the_planes_come_back_and_bad_picks_are_counted():
    picks, normal, depth = exact_picks(incline=0.05)
    picks.loc[0, "source_slope_ms_km"], picks.loc[1, "time_ms"] = 900, 4000
    picks.loc[2, "receiver_slope_ms_km"] += 90
    found = dr.stereotomography(picks, constant(1800))
    causes = "a slope too steep for the velocity", "rays that leave the model", "a misfit"
    assert found.rejected == dict.fromkeys(causes, 1) and found.result.converged
    table = found.scatterers
    assert table.index.tolist() == list(range(3, len(picks))) and np.isfinite(table).all(axis=None)
    np.testing.assert_allclose(
        found.velocity(table.x.to_numpy(), table.z.to_numpy() / 2), 2000, rtol=0.01
    )
    np.testing.assert_allclose(-table[["x", "z"]] @ normal, depth[3:], rtol=0.005)
    np.testing.assert_allclose(table.dip_deg, 10, atol=0.5)
    bar = np.diff(dr.plot.dip_bars(found).collections[-1].get_segments()[0], axis=0)[0]
    assert abs(bar @ normal) < 0.01 * np.linalg.norm(bar)


def test_another_solver_and_regularizer_work_from_the_default_start():
    picks, normal, depth = exact_picks()
    solver, term = (
        dr.LSQR(patience=3, inner_iterations=100),
        dr.TotalVariation("velocity", weight=1.0),
    )
    table = dr.stereotomography(picks, solver=solver, regularizer=term).scatterers
    assert len(table) == len(picks)
    np.testing.assert_allclose(-table[["x", "z"]] @ normal, depth, rtol=0.01)


def test_the_jacobian_is_that_of_autodiff():
    with jax.enable_x64(True):
        picks, rng = SlopePicks.of(exact_picks(30, 0.05)[0], 3.0), np.random.default_rng(0)
        start = dr.SplineVelocity.of(
            lambda x, z: 1900 - 0.2 * z + 50 * np.sin(x / 300), (-3000, 4000), (-1400, 200), 250
        )
        model, survey = migrated(picks, start)[0], picks.survey.select(rng.permutation(210)[:150])
        flat, unravel = ravel_pytree(model.values())
        change, rows = unravel(rng.normal(size=flat.shape)), rng.normal(size=150)

        def products(times, jacobian):
            return times, jacobian.matvec(change), ravel_pytree(jacobian.rmatvec(rows))[0]

        ours = jax.jit(lambda: products(*model.linearize(survey)))()
        plain = jax.jit(lambda: products(*dr.Model.linearize(model, survey)))()
    assert model.reach < len(start.coefficients)
    for found, true in zip(ours, plain, strict=True):
        np.testing.assert_allclose(found, true, atol=1e-10, rtol=1e-8)


def test_picked_times_and_slopes_are_those_of_fermats_rays(tmp_path):
    LAW.write_records(tmp_path / "w.sgy", length=900)
    records = dr.read_records(tmp_path / "w.sgy")
    picks = dr.pick_slopes(records, muted=True, traces=60)
    s, r = picks.source_x.to_numpy(), picks.receiver_x.to_numpy()

    def times(s, r):
        return 1e3 * np.array([LAW.reflection_times(s, r, base) for base in range(4)])

    nearest = np.abs(times(s, r) - picks.time_ms.to_numpy()).argmin(axis=0), np.arange(len(s))
    assert len(picks) > 200 and np.abs(times(s, r)[nearest] - picks.time_ms).max() < 5
    for end, (a, b) in (("source", (0.5, 0)), ("receiver", (0, 0.5))):
        true = 1e3 * (times(s + a, r + b) - times(s - a, r - b))[nearest]
        left = (picks[f"{end}_slope_ms_km"] - true) / picks[f"{end}_slope_error_ms_km"]
        assert 0.2 < left.std() < 1.5
    with pytest.raises(dr.InputError, match="40 neighbours"):
        dr.pick_slopes(records, neighbours=40)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda t: t[:19], "needs 20 picks"),
        (lambda t: t.drop(columns="error_ms"), "no column error_ms"),
        (lambda t: t.assign(time_ms="late"), "no number for time_ms"),
        (lambda t: t.assign(error_ms=0), "must be positive"),
        (lambda t: t.assign(time_ms=10 * t.time_ms), "rays that leave the model"),
        (lambda t: t.assign(source_x=t.source_x + 9000), "station outside"),
    ],
)
def test_picks_that_cannot_be_used_are_refused(change, cause):
    with pytest.raises(dr.InputError, match=cause):
        dr.stereotomography(change(exact_picks()[0]), constant(2000))


def test_first_arrivals_are_not_picked_and_eastings_become_distances(tmp_path):
    x, time = 5e6 + 20.0 * np.arange(24), 0.002 * np.arange(250)
    offset = np.abs(x[:, None] - x).reshape(-1, 1)
    traces = 3 * onset_wavelet(time - 0.03 - offset / 2200, 30) + ricker(
        time - np.hypot(0.3, offset / 2400), 30
    )
    traces += np.random.default_rng(0).normal(0, 0.02, traces.shape)
    (tmp_path / "r").write_bytes(segy(traces, spread(x, x)))
    picks = dr.pick_slopes(dr.read_records(tmp_path / "r"), traces=50)
    true = 1e3 * np.hypot(0.3, (picks.source_x - picks.receiver_x) / 2400)
    assert len(picks) > 40 and np.abs(picks.time_ms - true).max() < 4 and picks.source_x.max() < 460
