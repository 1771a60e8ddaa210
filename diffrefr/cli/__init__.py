"""The command line. Heavy libraries are imported by the command that needs them."""

import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import typer

from diffrefr.cli.commands import app
from diffrefr.cli.runtime import claim_process
from diffrefr.errors import InputError


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command. Whatever the user can mend ends in one line, not a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show
    if arguments is None:
        claim_process()
    words = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    try:
        raise SystemExit(app(words, prog_name="diffrefr", standalone_mode=False) or 0)
    except typer.TyperException as error:
        _fail(f"{error.format_message()} See diffrefr --help.", status=2)
    except InputError as error:
        _fail(str(error))
    except (MemoryError, RuntimeError) as error:
        if not isinstance(error, MemoryError) and "RESOURCE_EXHAUSTED" not in str(error):
            raise
        _fail("out of memory; set a larger node_spacing_m, or use fewer picks")


def _fail(message: str, status: int = 1) -> NoReturn:
    print("Error:", " ".join(message.split()), file=sys.stderr)
    raise SystemExit(status)
