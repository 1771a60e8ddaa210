"""The quick mode of each study. It checks its own figures, and exits with 1 on a miss."""

import importlib

import pytest

STUDIES = (
    "tracer_accuracy spike_tests checkerboard sirt_convergence weathering_anomaly solver_shootout "
    "regularizer_study weight_choice error_bars eikonal_accuracy "
    "classical_methods ray_methods"
)


@pytest.mark.parametrize("name", STUDIES.split())
def test_the_study_meets_its_targets(name, tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        importlib.import_module(f"experiments.{name}").main(["--quick", "--figures", str(tmp_path)])
    printed = capsys.readouterr().out
    assert stop.value.code == 0 and "ok  " in printed, printed
