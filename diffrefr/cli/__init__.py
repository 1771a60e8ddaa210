"""The command line. Heavy libraries are imported by the command that needs them."""

import io
import sys
from collections.abc import Sequence
from typing import NoReturn

from diffrefr.cli.interrupts import quiet_interrupts

_ON_RECORDS = ("pick", "train-picker", "edit", "apply-statics", "stack")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. An error that the user can fix prints one line instead of a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    if arguments is not None:
        _run(list(arguments))
    with quiet_interrupts():  # before the libraries load, which takes seconds
        from diffrefr.cli.runtime import claim_process

        claim_process()
        _run(sys.argv[1:])


def _run(words: list[str]) -> NoReturn:
    import typer

    from diffrefr.cli.commands import app
    from diffrefr.errors import InputError

    try:
        raise SystemExit(app(words or ["--help"], prog_name="diffrefr", standalone_mode=False) or 0)
    except typer.TyperException as error:
        _fail(f"{error.format_message()} See diffrefr --help.", status=2)
    except InputError as error:
        _fail(str(error))
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        if words and words[0] in _ON_RECORDS:
            _fail("out of memory; use fewer or shorter records")
        _fail("out of memory; set a larger node_spacing_m, or use fewer picks")


def _fail(message: str, status: int = 1) -> NoReturn:
    print("Error:", " ".join(message.split()), file=sys.stderr)
    raise SystemExit(status)
