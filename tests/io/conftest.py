import pytest

import diffrefr as dr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("picks")


@pytest.fixture(scope="module")
def save(folder):
    def save(name, content):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return save


@pytest.fixture(scope="module")
def read(save):
    return lambda content, **options: dr.read_picks(save("picks.dat", content), **options)
