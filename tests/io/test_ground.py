"""Where the ground is, when stations are in holes or in water."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import diffrefr as dr
from tests.io.writers import point_record

X = np.arange(0.0, 72, 3)
SHOTS = np.arange(1.5, 70, 6)


def hill(x):
    return 240 + 2.5 * np.sin(x / 19)


def bed(x):
    return 31 - 3 * np.sin(x / 23)


def line(x, z):
    return np.column_stack(np.broadcast_arrays(x, 0.0, z)).astype(float)


def table(shots, phones, velocity=900.0, **columns):
    """Straight rays, and a head wave that overtakes them."""
    s, g = np.indices((len(shots), len(phones))).reshape(2, -1)
    distance = np.linalg.norm(shots[s] - phones[g], axis=1)
    frame = {"time_ms": 1e3 * np.minimum(distance / velocity, distance / 3300 + 0.012)}
    for kind, places in (("source", shots[s]), ("receiver", phones[g])):
        frame |= {f"{kind}_{q}": a for q, a in zip(("x", "y", "elevation"), places.T, strict=True)}
    frame |= {n: np.asarray(v)[s if n[0] == "s" else g] for n, v in columns.items()}
    return pd.DataFrame(frame)


@pytest.fixture(scope="module")
def load(read):
    return lambda frame, **options: read(frame.to_csv(index=False), **options)


def assert_placed(survey, shots, phones, ground, within=0.1):
    for stations, true in ((survey.sources, shots), (survey.receivers, phones)):
        np.testing.assert_allclose(stations.points.z, true[:, 2], atol=1e-3)
        np.testing.assert_allclose(stations.elevation, ground(true[:, 0]), atol=within)


@given(
    at=st.floats(5, 60),
    top=st.floats(1, 4),
    step=st.floats(0.5, 3),
    lean=st.sampled_from([0, 0.05, -0.15]),
    of_shots=st.booleans(),
)
def test_a_hole_is_found_among_a_spread(load, at, top, step, lean, of_shots):
    depths = top + step * np.arange(9)
    hole = line(at + lean * (depths - top), hill(at) - depths)
    shots, phones = line(SHOTS, hill(SHOTS)), line(X, hill(X))
    shots, phones = (
        (np.vstack([shots, hole]), phones) if of_shots else (shots, np.vstack([phones, hole]))
    )
    survey = load(table(shots, phones))
    assert_placed(survey, shots, phones, hill)
    assert any(" 9 (" in note and "buried" in note for note in survey.notes)
    assert not survey.warnings and survey.dimensions == 2


@pytest.mark.parametrize(
    ("top", "options", "ground"), [(77, {}, 77), (-1, {}, 0), (77, {"surface": 79}, 79)]
)
def test_holes_alone_get_level_ground(load, top, options, ground):
    shots, phones = line(0, top - np.arange(12.0)), line(14, top - 1 - np.arange(12.0))
    survey = load(table(shots, phones), **options)
    assert_placed(survey, shots, phones, lambda x: ground + 0 * x)
    assert not survey.warnings


def test_picks_straight_down_a_hole_are_kept(load):
    phones = line(5, 20 - np.arange(11.0))
    survey = load(table(line([5], 20), phones))
    assert survey.dropped == {"zero offset": 1} and survey.dimensions == 2
    np.testing.assert_allclose(survey.distances, np.arange(1, 11))


@given(depth=st.floats(1.2, 9), beyond=st.booleans())
def test_shots_listed_at_their_charges_are_buried(load, depth, beyond):
    x = np.append(SHOTS, [76] * beyond)
    shots, phones = line(x, hill(x) - depth), line(X, hill(X))
    assert_placed(load(table(shots, phones)), shots, phones, hill)


def test_so_are_they_on_an_area(load):
    x, y = (a.ravel() for a in np.meshgrid(X, [0, 30, 60]))
    phones = np.column_stack([x, y, hill(x)])
    x, y = (a.ravel() for a in np.meshgrid(SHOTS, [1, 15, 31, 45, 59]))
    shots = np.column_stack([x, y, hill(x) - 6])
    assert_placed(load(table(shots, phones)), shots, phones, hill)


@given(seed=st.integers(0, 999), face=st.sampled_from([0.4, 1.0, 3.0]), on_face=st.integers(0, 3))
def test_rough_ground_and_cliffs_stay_ground(load, seed, face, on_face):
    x = np.r_[X[:12], 33 + face * np.arange(1, on_face + 1) / (on_face + 1), 33 + face + X[:12]]
    z = np.interp(x, [33, 33 + face], [61, 50]) + np.random.default_rng(seed).normal(0, 0.3, len(x))
    survey = load(table(line(SHOTS, np.interp(SHOTS, x, z)), line(x, z)))
    assert not survey.sources.depth.any() and not survey.receivers.depth.any()


@given(velocity=st.sampled_from([1430.0, 1485.0, 1540.0]), shore=st.booleans())
def test_shots_on_water_show_its_level_and_velocity(load, velocity, shore):
    def ground(x):
        return bed(x) + shore * np.maximum(15 - x, 0) / 2

    shots, phones = line(SHOTS, np.maximum(ground(SHOTS), 34)), line(X, ground(X))
    survey = load(table(shots, phones, velocity))
    assert_placed(survey, shots, phones, ground)
    assert survey.water == (34, velocity)


@pytest.mark.parametrize(
    ("shots", "phones", "velocity", "cause", "options", "ground"),
    [
        (hill(SHOTS), hill(X) - 3, 900, "--surface sources", {"surface": "sources"}, hill),
        (bed(SHOTS), 34, 1480, "--water-level", {"water_level": 34}, bed),
        (bed(SHOTS), 34, 1480, "--surface receivers", {"surface": "receivers"}, lambda x: 34),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_option_that_settles_it(
    load, shots, phones, velocity, cause, options, ground
):
    shots, phones = line(SHOTS, shots), line(X, phones)
    with pytest.raises(dr.InputError, match=cause):
        load(table(shots, phones, velocity))
    assert_placed(
        load(table(shots, phones, velocity), **options), shots, phones, ground, 0.25
    )  # the spread is longer
    assert not load(table(shots, phones, velocity), surface="stations").receivers.depth.any()


def test_missing_elevations_of_shots_are_not_taken_for_holes(load):
    frame = table(line(SHOTS, 25), line(X, 25)).assign(source_elevation=0)
    with pytest.raises(dr.InputError, match="too early for holes"):
        load(frame)


def test_floating_stations_need_a_bed(load, save):
    shots, phones = line(SHOTS, 34), line(X, 34)
    with pytest.raises(dr.InputError, match="do not show the bed"):
        load(table(shots, phones, 1480), water_level=34)
    x = np.arange(-2.0, 75)
    profile = save("bed.txt", "".join(f"{a} {b}\n" for a, b in zip(x, bed(x), strict=True)))
    survey = load(table(shots, phones, 1480), water_level=34, topography=profile)
    assert_placed(survey, shots, phones, bed)
    assert len(survey.topography) == len(x)


def test_depths_beneath_the_water_level_are_in_the_water(load):
    shots, phones = line(SHOTS, 33), line(X, bed(X))
    frame = table(shots, phones, 1480, source_depth=1 + 0 * SHOTS, receiver_depth=34 - bed(X))
    survey = load(frame.assign(source_elevation=34, receiver_elevation=34), water_level=34)
    assert_placed(survey, shots, phones, bed)


@pytest.mark.parametrize("name", ["again.csv", "again.sgt"])
def test_holes_and_water_come_back_from_a_file(load, folder, name):
    shots = line(SHOTS, 34)
    phones = np.vstack([line(X, bed(X)), line(40, bed(40) - np.arange(1, 6))])
    dr.write_picks(load(table(shots, phones, 1480)), folder / name)
    again = dr.read_picks(folder / name)
    assert_placed(again, shots, phones, bed)
    assert again.water.level == 34


@pytest.mark.parametrize("revision", ["0", "2.1"])
@pytest.mark.parametrize("at_bed", [False, True])
def test_sps_gives_point_depths_and_water_depths(read, save, revision, at_bed):
    def record(kind, point, x, z, depth, water):
        text = point_record(revision, kind, point, x, 0.0, z, depth)
        return f"{text[:42]}{water:4.1f}{text[46:]}\n"

    water = (34 - bed(X)).round(1)
    levels, depths = (34 - water, 0 * water) if at_bed else (34 + 0 * water, water)
    rows = enumerate(zip(X, levels, depths, water, strict=True), 1)
    files = [
        save("wet.sps", record("S", 1, 4.0, 34.0, 1.0, 3.5) + record("S", 2, -9.0, 36.0, 2.0, 0)),
        save("wet.rps", "".join(record("R", n, *row) for n, row in rows)),
    ]
    picks = [f"{s},{n},{5 + x / 2}\n" for s in (1, 2) for n, x in enumerate(X, 1)]
    survey = read("source_point,receiver_point,time_ms\n" + "".join(picks), geometry=files)
    assert survey.water.level == 34
    np.testing.assert_allclose(
        [survey.sources.elevation, survey.sources.depth], [[30.5, 36], [-2.5, 2]]
    )
    np.testing.assert_allclose(
        [survey.receivers.elevation, survey.receivers.depth], [34 - water, 0 * X], atol=1e-9
    )


def test_a_column_of_depths_is_not_read_upside_down(read, load):
    depth = 40 - bed(X)
    sensors = "".join(f"{x} {d}\n" for x, d in zip(X, depth, strict=True))
    picks = "".join(f"1 {n + 1} {X[n] / 1700}\n" for n in range(1, len(X)))
    survey = read(f"{len(X)}\n#x depth\n{sensors}{len(X) - 1}\n#s g t\n{picks}")
    np.testing.assert_allclose(survey.receivers.elevation, -depth[1:])

    frame = table(line(X[:1], 0), line(X[1:], 0), source_depth=depth[:1], receiver_depth=depth[1:])
    frame = frame.drop(columns=["source_elevation", "receiver_elevation"])
    with pytest.raises(dr.InputError, match="--vertical down"):
        load(frame)
    np.testing.assert_allclose(load(frame, vertical="down").receivers.elevation, -depth[1:])
    np.testing.assert_allclose(load(frame, surface=0).receivers.depth, depth[1:])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"surface": "top"}, "the surface must be stations"),
        ({"surface": "nan"}, "the surface must be stations"),
        ({"surface": "topography"}, "needs the file"),
        ({"surface": 230}, "above the surface that was given"),
        ({"water_level": 3.0}, "not the water table"),
        ({"water_level": float("inf")}, "finite level"),
        ({"water_velocity": 1480}, "no --water-level"),
        ({"water_level": 250, "water_velocity": 1.48}, "velocity of 20 to"),
    ],
)
def test_bad_options_are_refused(load, options, cause):
    with pytest.raises(dr.InputError, match=cause):
        load(table(line(SHOTS, hill(SHOTS)), line(X, hill(X))), **options)
