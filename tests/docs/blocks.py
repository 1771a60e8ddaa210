"""Find the code blocks of a Markdown page, and run them in order as a reader would.

This needs the standard library and diffrefr alone, so that it also tries an installed package:
`python tests/docs/blocks.py PAGE...` runs pages in the current folder.

| Block | Is |
|---|---|
| ```python | Run. The blocks of a page share their names |
| ```sh | Run, a line at a time |
| ```console | The same for the lines that begin with "$ ". The rest must be in their output |
| ```toml, ```csv, ```bash | Written to the file named in a first line such as "# config.toml" |
| ```text | Output or a layout, not code |
| <!-- setup ... --> | Python that makes the files which a page takes for the reader's own |
| <!-- installs --> | Marks the next block as one that `experiments/installation.py` runs |

Output is compared without its numbers, whose last digits depend on the machine. In it, "..." stands
for any text.
"""

import glob
import io
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from typing import NamedTuple

_BLOCK = re.compile(
    r"<!-- setup\n(?P<setup>.*?)-->"
    r"|(?P<installs><!-- installs -->\s*)?^```(?P<kind>[^\n]*)\n(?P<text>.*?)^```$",
    re.DOTALL | re.MULTILINE,
)
_NUMBERS = re.compile(r"[-+]?\d+(?:[.,] ?\d+)*")  # or a list of them
_FILES = ("toml", "csv", "bash")


class Block(NamedTuple):
    kind: str
    text: str
    line: int


def blocks(page: Path) -> list[Block]:
    """All but Sphinx's directives and plain text."""
    text, found = page.read_text(encoding="utf-8"), []
    for match in _BLOCK.finditer(text):
        kind = "python" if match["setup"] else "installs" if match["installs"] else match["kind"]
        if kind != "text" and not kind.startswith("{"):
            line = text.count("\n", 0, match.start()) + 1
            found.append(Block(kind, match["setup"] or match["text"], line))
    return found


def commands(block: Block) -> list[str]:
    lines = block.text.replace("\\\n", " ").splitlines()
    if block.kind == "console":
        lines = [line[2:] for line in lines if line.startswith("$ ")]
    return [line for line in lines if shlex.split(line, comments=True)]


def run_page(page: Path) -> dict:
    """Run a page in the current folder, and return the names that its Python defined."""
    names = {"__name__": "__main__"}
    for block in blocks(page):
        if block.kind == "python":
            exec(compile("\n" * block.line + block.text, str(page), "exec"), names)
        elif block.kind == "sh":
            for command in commands(block):
                run_command(command)
        elif block.kind == "console":
            _run_and_compare(block)
        elif block.kind in _FILES:
            _write(block)
        elif block.kind != "installs":
            raise ValueError(f"{page} line {block.line}: no way to run a block of '{block.kind}'")
    return names


def run_command(command: str) -> None:
    """A plain diffrefr command runs in this process, to share its compiled programs."""
    from diffrefr.cli import main

    program, *words = shlex.split(command, comments=True)
    if program != "diffrefr" or re.search(r"[|&;<>$]", command.split(" #")[0]):
        subprocess.run(command, shell=True, check=True)
        return
    words = [name for word in words for name in ("*" in word and sorted(glob.glob(word))) or [word]]  # noqa: PTH207
    try:
        main(words)
    except SystemExit as stop:
        if stop.code:
            raise RuntimeError(f"`{command}` ended with {stop.code}") from None


def _run_and_compare(block: Block) -> None:
    with redirect_stdout(io.StringIO()) as output:
        for command in commands(block):
            run_command(command)
    print(printed := output.getvalue(), end="")
    for line in block.text.splitlines():
        pattern = ".*".join(map(re.escape, _wording(line).split("...")))
        if not line.startswith("$ ") and not re.search(f"^{pattern}$", _wording(printed), re.M):
            raise ValueError(f"the block at line {block.line} shows what was not printed: {line}")


def _wording(text: str) -> str:
    return "\n".join(" ".join(_NUMBERS.sub("0", line).split()) for line in text.splitlines())


def _write(block: Block) -> None:
    if block.kind == "toml":
        tomllib.loads(block.text)
    if not (name := re.search(r"^# ([\w.-]+\.\w+)$", block.text, re.MULTILINE)):
        raise ValueError(f"line {block.line}: name the block's file in a comment, and use it")
    Path(name[1]).write_text(block.text, encoding="utf-8")


if __name__ == "__main__":
    for argument in sys.argv[1:]:
        run_page(Path(argument))
