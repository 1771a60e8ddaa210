"""``diffrefr stereo``, on planes in a constant velocity, whose reflections have a closed form."""

import json

import numpy as np
import pandas as pd
import pytest
import segyio

import diffrefr as dr
from diffrefr.io.records.writing import geometry_fields, write_segy
from diffrefr.io.station_table import station_table
from diffrefr.methods.stereo import checks, job
from diffrefr.methods.stereo.names import FILES
from diffrefr.methods.stereo.slopes import Picking
from diffrefr.methods.stereo.table import read_slope_picks, table_bytes
from diffrefr.traces.synthetic import ricker
from tests.cli.running import NAME, contents, diffrefr
from tests.methods.stereo.test_stereo import exact_picks

SPEED, DATUM = 2000.0, 700.0
PLANES = np.array([500.0, 250.0])  # their elevations. Both are level
ORIGIN, AXIS = np.array([512_000.0, 5_640_000.0]), np.array([0.6, -0.8])


def ground(along):
    return 800 + 0.08 * along


def reflection_times(source, receiver):
    """A column for each plane, by the image of the source."""
    down = (ground(source) + ground(receiver))[:, None] - 2 * PLANES
    return np.hypot((source - receiver)[:, None], down) / SPEED


def write_line(folder, across=0.0, corrected=False):
    """A sloping line in UTM coordinates with a random delay at each station, and its statics."""
    along, rng = 20.0 * np.arange(36), np.random.default_rng(0)
    xy = ORIGIN + np.outer(along, AXIS) + np.outer(across * (-1) ** np.arange(36), [0.8, 0.6])
    stations, (shot, phone) = np.column_stack([xy, ground(along)]), np.indices((36, 36))
    shot, phone = shot.ravel(), phone.ravel()
    survey, delays = dr.Survey.from_arrays(stations[shot], stations[phone]), rng.random(36) / 50
    statics = -delays - (ground(along) - DATUM) / SPEED
    late = delays + corrected * statics
    arrivals = reflection_times(along[shot], along[phone]) + (late[shot] + late[phone])[:, None]
    traces = ricker(0.004 * np.arange(210) - arrivals[..., None], 25).sum(axis=1)
    traces += rng.normal(0, 0.02, traces.shape)
    fields = {9: shot + 1, 13: phone + 1} | geometry_fields(survey, np.arange(len(shot)))
    write_segy(folder / "line.sgy", [(traces, fields)], traces.shape, 0.004, "Planes")
    station_table(survey, total_ms=1e3 * np.tile(statics, 2)).to_csv(folder / "statics.csv")
    facts = {"datum_m": DATUM, "replacement_velocity": SPEED}
    (folder / "summary.json").write_text(json.dumps(facts))
    return folder / "line.sgy"


def refusal(capsys, folder, *arguments):
    assert diffrefr("stereo", *arguments, "--out", folder / "out") == 1
    assert not (folder / "out").exists()
    (line,) = capsys.readouterr().err.splitlines()
    return line


@pytest.mark.parametrize("corrected", [False, True])
def test_statics_refer_the_picks_to_the_ground_without_its_delays(tmp_path, corrected):
    records = dr.read_records(write_line(tmp_path, corrected=corrected))
    given = (None, DATUM, SPEED) if corrected else (tmp_path / "statics.csv", None, None)
    statics = job.Statics(given[0], "total_ms", 0.5, *given[1:])
    picks = job.pick(records, statics, Picking(muted=True, traces=20)).table
    true = 1e3 * reflection_times(picks.source_x.to_numpy(), picks.receiver_x.to_numpy())
    assert len(picks) == 40 and np.abs(true - picks[["time_ms"]].to_numpy()).min(axis=1).max() < 2
    np.testing.assert_allclose(picks.receiver_z, ground(picks.receiver_x), atol=0.05)


@pytest.mark.long
def test_a_sloping_line_in_utm_gives_its_velocity_and_planes_in_every_file(tmp_path, capsys):
    line, out = write_line(tmp_path), tmp_path / "out"
    out.mkdir()
    (out / "stereo_picks.csv").write_text("edited by hand")
    words = "--statics", tmp_path / "statics.csv", "--muted", "--traces", 100
    assert diffrefr("stereo", line, "--out", out, *words) == 0
    assert set(contents(out)) == {*FILES, "stereo_picks.before-1.csv"}
    assert contents(out)["stereo_picks.before-1.csv"] == b"edited by hand"
    summary = json.loads((out / "stereo.json").read_text())
    assert summary["format_version"] == 1 and summary["converged"] and not summary["warnings"]

    bars, grid = (pd.read_csv(out / f"stereo_{name}.csv") for name in ("reflectors", "velocity"))
    assert len(bars) > 190 and bars.dip_deg.abs().max() < 1.5
    assert np.abs(bars[["elevation_m"]].to_numpy() - PLANES).min(axis=1).max() < 6
    for table in (bars, grid):
        on_line = ORIGIN + np.outer(table.distance_m, AXIS)
        np.testing.assert_allclose(table[["x_m", "y_m"]], on_line, rtol=0, atol=0.05)
    seen = grid[grid.covered == 1]
    np.testing.assert_allclose(seen.velocity_m_s, SPEED, rtol=0.02)
    assert abs(seen.elevation_m.min() - PLANES[1]) < 10 and seen.distance_m.between(30, 670).all()
    assert (seen.elevation_m <= ground(seen.distance_m) + 1).all()
    # Each pick has two rays, and each crosses a level above both planes once.
    level = grid[grid.elevation_m == 600].rays.sum()
    assert 2 * len(bars) <= level <= 3 * len(bars)
    with segyio.open(out / "stereo_velocity.sgy", ignore_geometry=True) as file:
        elevations, head = file.header[0][41] / 100 - file.samples, file.header[20]
        column = grid[np.isclose(grid.x_m, head[181] / 100, rtol=0, atol=0.01)]
        stored = np.interp(-column.elevation_m, -elevations, file.trace[20])
    assert len(column) > 50
    np.testing.assert_allclose(stored, column.velocity_m_s, atol=0.01)

    capsys.readouterr()
    before = contents(out)
    assert diffrefr("stereo", out / "stereo_picks.csv", "--out", out) == 1
    assert "would replace an input" in capsys.readouterr().err and contents(out) == before


@pytest.mark.long
def test_an_edited_table_is_inverted_and_a_poor_result_is_warned_of(tmp_path, capsys):
    picks = exact_picks(60)[0].assign(valid=1)
    picks.loc[0, "valid"], picks.loc[1, "source_slope_ms_km"] = 0, 900
    picks.loc[2, "receiver_slope_ms_km"] += 200
    picks.loc[40:, ["source_x", "receiver_x"]] += 4000
    for end in ("source", "receiver"):  # on the map, the line is 5% longer
        picks[f"{end}_distance_m"], picks[f"{end}_x"] = np.outer([1, 1.05], picks[f"{end}_x"])
    picks.to_csv(path := tmp_path / f"{NAME}.csv", index=False)
    words = "--max-iterations", 2, "--start-velocity", 1900, "--max-time-ms", 1000
    assert diffrefr("stereo", path, "--out", tmp_path / "out", *words) == 0
    table = pd.read_csv(tmp_path / "out/stereo_picks.csv")
    assert table.rejected_for[0] == "valid is 0" and "too steep" in table.rejected_for[1]
    assert table.rejected_for[2] == "a misfit" and table.misfit[2] > 4
    assert table.misfit[:2].isna().all()
    late = table.rejected_for == "a time beyond --max-time-ms"
    assert late.any() and late[1:].equals(picks.time_ms[1:] > 1000)
    bars = pd.read_csv(tmp_path / "out/stereo_reflectors.csv")
    assert (bars.pick - 1).tolist() == table.index[table.rejected_for.isna()].tolist()
    page, printed = (tmp_path / "out/stereo.html").read_text(), capsys.readouterr().out
    for warning in ("did not converge", "picks were kept", "Rays cover only", "No reflection was"):
        assert warning in page and warning in printed
    assert "differ from those on the map by up to 5%" in page
    assert NAME not in page and "&lt;img src=x&gt;" in page and page.count("<img alt") == 7


def test_picks_are_saved_when_their_inversion_fails(tmp_path, capsys):
    words = "--muted", "--traces", 5, "--datum", DATUM, "--replacement-velocity", SPEED
    line = write_line(tmp_path, corrected=True)
    assert diffrefr("stereo", line, "--out", tmp_path / "out", *words) == 1
    assert "needs 20 picks, and there are 10" in capsys.readouterr().err
    assert list(contents(tmp_path / "out")) == ["stereo_picks.csv"]
    assert len(read_slope_picks(tmp_path / "out/stereo_picks.csv")[0]) == 10


def test_a_table_in_other_units_on_the_map_is_read_and_written_in_the_usual_ones(tmp_path):
    true = exact_picks(30, 0.05)[0]
    columns = {"Time (s)": true.time_ms / 1e3, "error_us": 1e3 * true.error_ms, "remark": "a"}
    for end in ("source", "receiver"):
        x, y = (ORIGIN + np.outer(true[f"{end}_x"], AXIS)).T / 0.3048
        columns |= {f"{end}_easting_ft": x, f"{end}_northing_ft": y}
        columns[f"{end}_elevation_ft"] = true[f"{end}_z"] / 0.3048
        columns[f"{end} slope (s/m)"] = true[f"{end}_slope_ms_km"] / 1e6
        columns[f"{end}_slope_error_ms_ft"] = true[f"{end}_slope_error_ms_km"] * 0.3048e-3
        columns[f"{end}_incline"] = 0.05
    pd.DataFrame(columns).to_csv(tmp_path / "a.csv", sep=";", decimal=",", index=False)
    picks, notes = read_slope_picks(tmp_path / "a.csv")
    true[["source_x", "receiver_x"]] -= true[["source_x", "receiver_x"]].min(axis=None)
    np.testing.assert_allclose(picks[true.columns], true, atol=1e-5)
    assert "Distances count from" in notes[0] and "not used: remark" in notes[1]
    (tmp_path / "b.csv").write_bytes(table_bytes(picks))
    again, notes = read_slope_picks(tmp_path / "b.csv")
    pd.testing.assert_frame_equal(again, picks, rtol=0, atol=1e-4)
    assert not notes


def test_residual_moveout_is_the_error_of_the_stacking_velocity():
    offset = np.linspace(-300, 300, 50)
    true, model = (1e6 * offset / v**2 / np.hypot(0.8, offset / v) for v in (2060, 2000))
    picks = pd.DataFrame({"source_slope_error_ms_km": 9.0 + 0 * offset})
    picks["receiver_slope_error_ms_km"] = 20.0
    for end, sign in (("source", -1), ("receiver", 1)):
        picks[f"{end}_slope_ms_km"] = 30 + sign * true
        picks[f"{end}_slope_residual_ms_km"] = sign * (true - model)
    assert checks.residual_moveout(picks)[0] == pytest.approx(0.03, rel=0.1)


def slopes_negated(table):
    return table.assign(**{name: -table[name] for name in table if name.endswith("slope_ms_km")})


@pytest.mark.parametrize(
    ("change", "words", "cause"),
    [
        (lambda t: t[:19], (), "needs 20 picks"),
        (lambda t: t.rename(columns={"time_ms": "time"}), (), "'time' has no unit"),
        (lambda t: t.rename(columns={"source_slope_ms_km": "source_slope"}), (), "no column sou"),
        (lambda t: t.rename(columns={"source_x": "source_x_ft"}), (), "not in metres"),
        (lambda t: t.assign(time_s=1), (), "both 'time_ms' and 'time_s'"),
        (lambda t: t.assign(error_ms=t.index != 3).astype(float), (), "line 5: error_ms must be"),
        (lambda t: t.assign(time_ms="late"), (), "line 2: time_ms is 'late'"),
        (lambda t: t.assign(source_x=["#N/A", *t.source_x[1:]]), (), "line 2: source_x is '#N"),
        (lambda t: t.assign(format_version=2), (), "a newer diffrefr"),
        (lambda t: t.assign(source_y=t.index * 30, receiver_y=0), (), "cover an area"),
        (slopes_negated, (), "times fall with offset"),
        (lambda t: t, ("--traces", 9), "--traces is for shot records"),
        (lambda t: t, ("--solver", "sirt"), "--solver must be one of"),
        (lambda t: t, ("--weight", "nan"), "--weight must be positive"),
        (lambda t: t, ("--cell-height", 2), "raise --cell-width"),
        (lambda t: t, ("--start-gradient", 600), "too steep"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(tmp_path, capsys, change, words, cause):
    change(exact_picks(30)[0]).to_csv(tmp_path / "picks.csv", index=False)
    assert cause in refusal(capsys, tmp_path, tmp_path / "picks.csv", *words)


def test_records_of_an_area_and_statics_without_their_datum_are_refused(tmp_path, capsys):
    line = write_line(tmp_path)
    (tmp_path / "summary.json").unlink()
    words = line, "--statics", tmp_path / "statics.csv"
    assert "give the --datum and --replacement-velocity" in refusal(capsys, tmp_path, *words)
    assert "covers an area" in refusal(capsys, tmp_path, write_line(tmp_path, across=200))
