"""The quick mode of each study, which checks its own figures, and the imports of them all."""

import ast
import importlib

import pytest

from tests.paths import ROOT

SCRIPTS = sorted(str(file.relative_to(ROOT)) for file in ROOT.glob("experiments/**/*.py"))

STUDIES = (
    "tracer_accuracy spike_tests checkerboard sirt_convergence weathering_anomaly solver_shootout "
    "regularizer_study weight_choice error_bars eikonal_accuracy "
    "classical_methods ray_methods"
)


@pytest.mark.parametrize("name", STUDIES.split())
@pytest.mark.long
def test_the_study_meets_its_targets(name, tmp_path, capsys, request):
    if name in ("sirt_convergence", "regularizer_study"):
        request.getfixturevalue("optimized")
    with pytest.raises(SystemExit) as stop:
        importlib.import_module(f"experiments.{name}").main(["--quick", "--figures", str(tmp_path)])
    printed = capsys.readouterr().out
    assert stop.value.code == 0 and "ok  " in printed, printed


def names_used(tree):
    """What a script takes from the package, as pairs of module and name."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("diffrefr"):
            yield from ((node.module, alias.name) for alias in node.names)
        elif isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "dr":
            yield "diffrefr", node.attr


def test_every_script_finds_what_it_takes_from_the_package():
    # Scripts are parsed and not imported, as the benchmarks need their peers.
    used = {pair for name in SCRIPTS for pair in names_used(ast.parse((ROOT / name).read_bytes()))}
    assert ("diffrefr", "invert") in used
    for module, name in sorted(used):
        exec(f"from {module} import {name}", {})
