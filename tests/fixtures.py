"""Fixtures that tests of several packages share."""

import numpy as np
import pandas as pd
import pytest

import diffrefr as dr
from tests.cli.running import NAME, diffrefr
from tests.earths import noisy_line
from tests.records import segy


@pytest.fixture(scope="session")
def job(tmp_path_factory):
    """A line with one cycle skip and an awkward shot name, and its result."""
    folder, (_, survey) = tmp_path_factory.mktemp("job"), noisy_line()
    table = pd.DataFrame(
        {
            "source_id": np.where(survey.source_index == 0, NAME, survey.source_index.astype(str)),
            "sx": survey.sources.xy[survey.source_index, 0],
            "sz": 50,
            "rx": survey.receivers.xy[survey.receiver_index, 0],
            "rz": 50,
            "time_ms": 1e3 * survey.times + 20 * (np.arange(len(survey)) == 15),
        }
    )
    table.to_csv(folder / "<b>.csv", index=False)
    assert diffrefr("invert", folder / "<b>.csv", "--out", folder / "out") == 0
    return folder / "<b>.csv", folder / "out", table


@pytest.fixture
def opened(tmp_path):
    def opened(samples, fields, **options):
        (tmp_path / "r.sgy").write_bytes(segy(samples, fields, **{"interval": 500} | options))
        return dr.read_records(tmp_path / "r.sgy")

    return opened
