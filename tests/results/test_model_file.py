import numpy as np
import pytest
import xarray as xr

import diffrefr as dr
from tests.earths import rough_area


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
