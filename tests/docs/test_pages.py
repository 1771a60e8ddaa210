"""Every command and code block of the manual runs, in the order of its page."""

import pytest

import diffrefr as dr
from tests.docs.blocks import blocks, run_page
from tests.paths import ROOT

PAGES = [
    str(page.relative_to(ROOT))
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])
    if "_build" not in page.parts and any(block.kind != "installs" for block in blocks(page))
]


@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs_and_its_inversions_converge(page, empty_folder, optimized):
    names = run_page(ROOT / page)
    results = {name: value for name, value in names.items() if isinstance(value, dr.Result)}
    assert [name for name, result in results.items() if not result.converged] == []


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
