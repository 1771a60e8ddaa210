"""Every command and code block of the manual runs, in the order of its page."""

import tomllib

import pytest

import diffrefr as dr
from tests.docs.blocks import blocks, run_command, run_page
from tests.paths import ROOT

PAGES = [
    str(page.relative_to(ROOT))
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
    if "_build" not in page.parts and any(block.kind != "installs" for block in blocks(page))
]

OUTCOMES = {
    "docs/guides/records.md": "result.converged and dr.read_records('corrected.sgy').traces",
    "docs/guides/rays.md": "arrivals.counts.tolist() == [1, 3]",
    "docs/guides/stereotomography.md": "1900 < found.velocity(500, -300) < 2900",
    "docs/guides/unet.md": "len(breaks.survey) > 0.9 * records.traces",
    "docs/guides/research.md": "table.shape == (9, 3) and (table < 45).all(axis=None)",
}


@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs_and_its_inversions_converge(page, empty_folder, optimized):
    names = run_page(ROOT / page)
    results = {name: value for name, value in names.items() if isinstance(value, dr.Result)}
    assert [name for name, result in results.items() if not result.converged] == []
    if page in OUTCOMES:
        assert eval(OUTCOMES[page], names)


def test_a_new_regularizer_is_set_against_the_others_in_fifteen_lines():
    (study,) = (b for b in blocks(ROOT / "docs/guides/research.md") if "invert_batch" in b.text)
    assert sum(map(bool, study.text.splitlines())) <= 15


def test_the_licence_and_the_citation_agree_with_the_package(capsys):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    citation = (ROOT / "CITATION.cff").read_text().splitlines()
    assert {f"version: {project['version']}", f"license: {project['license']}"} <= set(citation)
    assert (ROOT / "LICENSE").read_text().startswith(f"{project['license']} License")
    run_command("diffrefr --version")
    assert capsys.readouterr().out == f"diffrefr {project['version']}\n"


@pytest.mark.parametrize(
    ("block", "error"),
    [
        ("```python\n1 / 0\n```", ZeroDivisionError),
        ("```sh\ndiffrefr info absent.csv\n```", RuntimeError),
        ("```console\n$ diffrefr --unknown\n```", RuntimeError),
        ("```toml\n[model]\n```", ValueError),
        ("```\ndiffrefr demo\n```", ValueError),
    ],
)
def test_a_wrong_block_fails_its_page(block, error, empty_folder):
    (page := empty_folder / "page.md").write_text(f"# A page\n\n{block}\n")
    with pytest.raises(error):
        run_page(page)
