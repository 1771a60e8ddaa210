import pytest

import diffrefr as dr
from tests.records import segy


@pytest.fixture
def opened(tmp_path):
    def opened(samples, fields, **options):
        (tmp_path / "r.sgy").write_bytes(segy(samples, fields, **{"interval": 500} | options))
        return dr.read_records(tmp_path / "r.sgy")

    return opened
