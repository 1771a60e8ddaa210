import os
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Where a reader works, with this environment's commands on the path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield tmp_path
    plt.close("all")
