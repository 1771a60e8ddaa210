"""Every command and code block of the manual runs, in the order of its page."""

import re
import shlex
import tomllib

import pytest
from typer.main import get_group

import diffrefr as dr
from diffrefr.cli.commands import app
from tests.docs.blocks import blocks, commands, run_command, run_page
from tests.paths import ROOT

MANUAL = sorted({*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")} - {*ROOT.glob("docs/_build/**/*")})
PAGES = [str(p.relative_to(ROOT)) for p in MANUAL if any(b.kind != "installs" for b in blocks(p))]
COMMANDS = get_group(app).commands

OUTCOMES = {
    "docs/guides/records.md": "result.converged and dr.read_records('corrected.sgy').traces",
    "docs/guides/rays.md": "arrivals.counts.tolist() == [1, 3]",
    "docs/guides/stereotomography.md": "1900 < found.velocity(500, -300) < 2900",
    "docs/guides/unet.md": "len(breaks.survey) > 0.9 * records.traces",
    "docs/guides/research.md": "table.shape == (9, 3) and (table < 45).all(axis=None)",
}


@pytest.mark.docs
@pytest.mark.parametrize("page", PAGES)
def test_a_page_runs_and_its_inversions_converge(page, empty_folder, optimized, monkeypatch):
    monkeypatch.setattr(dr.PickEditor, "show", lambda editor: editor.figure.canvas.draw())
    names = run_page(ROOT / page)
    results = {name: value for name, value in names.items() if isinstance(value, dr.Result)}
    assert [name for name, result in results.items() if not result.converged] == []
    if page in OUTCOMES:
        assert eval(OUTCOMES[page], names)


@pytest.mark.parametrize("name", COMMANDS)
def test_the_help_of_a_command_has_examples_that_a_page_runs(name):
    shells = [b for page in MANUAL for b in blocks(page) if b.kind in ("sh", "console")]
    run = [shlex.split(command, comments=True) for b in shells for command in commands(b)]
    examples = re.findall(r"^ +(diffrefr .*)", COMMANDS[name].help, re.MULTILINE)
    assert examples
    assert [example for example in examples if shlex.split(example) not in run] == []


def test_the_commands_and_options_in_running_text_exist():
    options = {
        name: {"--help", *(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))}
        for name, command in COMMANDS.items()
    }
    options["COMMAND"] = set().union(*options.values(), {"--version"})
    options["COMMAND"] |= {"--quick", "--gpus-per-task"}  # of the experiments, and of Slurm
    unknown = []
    for page in MANUAL:
        for span in re.findall(r"`((?:diffrefr |--)[^`]*)`", page.read_text("utf-8")):
            name = next(iter(re.findall(r"^diffrefr (\w[\w-]*)", span)), "COMMAND")
            if name not in options or not {*re.findall(r"--\w[\w-]*", span)} <= options[name]:
                unknown.append((page.name, span))
    assert unknown == []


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
        ("```console\n$ diffrefr --version\nversion 1.0\n```", ValueError),
        ("```toml\n[model]\n```", ValueError),
        ("```\ndiffrefr demo\n```", ValueError),
    ],
)
def test_a_wrong_block_fails_its_page(block, error, empty_folder):
    (page := empty_folder / "page.md").write_text(f"# A page\n\n{block}\n")
    with pytest.raises(error):
        run_page(page)
