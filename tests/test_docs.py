import re
from pathlib import Path

import pytest

import diffrefr as dr
from diffrefr.pipeline.demo.records import pocket_line
from tests.paths import ROOT

PAGES = (
    "README.md",
    "docs/api.md",
    "docs/extending.md",
    "docs/appraisal.md",
    "docs/batches.md",
    "docs/models.md",
    "docs/checks.md",
    "docs/research.md",
    "docs/joint.md",
)


@pytest.mark.parametrize("page", PAGES)
def test_the_python_in_the_docs_runs(job, page, tmp_path, monkeypatch):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)
    monkeypatch.chdir(tmp_path)
    Path("picks.csv").write_bytes(job[0].read_bytes())
    # Choosing among meshes takes minutes to compile, and has tests of its own.
    monkeypatch.setattr("diffrefr.pipeline.exact_limits._MAX_WORK", 0)
    monkeypatch.setattr("diffrefr.pipeline.choice.large._MAX_GRID_WORK", 0)
    names = {}
    exec("\n".join(blocks), names)
    results = [value for value in names.values() if type(value).__name__ == "Result"]
    assert results and all(result.converged for result in results)


@pytest.mark.parametrize(
    ("page", "outcome"),
    [
        ("records", "result.converged and dr.read_records('corrected.sgy').traces"),
        ("rays", "arrivals.counts.tolist() == [1, 3]"),
        ("stereotomography", "1900 < found.velocity(500, -300) < 2900"),
        ("unet", "len(breaks.survey) > 0.9 * records.traces"),
    ],
)
def test_the_python_on_records_and_rays_runs(page, outcome, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dr.synthetic_records(*pocket_line(90, 36, 4), "line.sgy", datum=100, replacement_velocity=2200)
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.S)[1], names)
    assert eval(outcome, names)


@pytest.mark.long
def test_a_new_regularizer_is_set_against_the_others_in_fifteen_lines(monkeypatch, optimized):
    code = re.findall(r"```py\n(.*?)```", (ROOT / "docs/research.md").read_text(), re.S)[-1]
    grid, names = dr.starting_grid, {}
    # Coarse meshes, for the truth and for the models.
    monkeypatch.setattr("diffrefr.examples.lines._CELLS", 4)
    monkeypatch.setattr(dr, "starting_grid", lambda s: grid(s, node_spacing=s.offsets.max() / 9))
    exec(code, names)
    table = names["table"]
    assert sum(map(bool, code.splitlines())) <= 15
    assert table.shape == (len(dr.examples.KINDS), 3) and (table < 45).all(axis=None)


def test_every_public_name_is_in_the_reference():
    words = set(re.findall(r"\w+", (ROOT / "docs/api.md").read_text()))
    assert {*dr.__all__, *dr.plot.__all__} <= words
