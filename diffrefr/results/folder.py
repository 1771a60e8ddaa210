"""A folder of results that keeps whatever can be made, and says what is missing and why."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from diffrefr.errors import IncompleteResult, InputError, PartlyMade, attempt, reason
from diffrefr.io.output import check_writable, free_name, write_files

REPORT, SUMMARY, DEPTHS = "report.html", "summary.json", "depths.csv"
# What every member of a batch has, and what `invert` adds to that.
BRIEF_FILES = (
    "statics.csv",
    "residuals.csv",
    "rejected.csv",
    "findings.csv",
    "model.nc",
    "config.toml",
    SUMMARY,
)
RESULT_FILES = (*BRIEF_FILES, "velocity.vtk", "velocity.csv", REPORT)

Content = bytes | Callable[[], bytes]


def model_file(path: Path) -> Path:
    """The ``model.nc`` of a result folder, or the path itself if it names a file."""
    if not path.exists():
        raise InputError(f"there is no folder {path}")
    if path.is_dir() and not (path / "model.nc").is_file():
        raise InputError(f"{path} has no model.nc; give a folder that interpret or invert wrote")
    return path / "model.nc" if path.is_dir() else path


def check_output(file: Path, inputs: Iterable[Path]) -> None:
    """Refuse a file that cannot be written, or that would be taken for one of the ``inputs``."""
    inputs = list(inputs)
    check_writable(file.parent, [file.name], inputs)
    if file.resolve() in map(Path.resolve, inputs):
        raise InputError(f"{file.name} is the name of a result's own file; choose another --out")


def joint_files(kind: str, members: list[str]) -> list[str]:
    """The file names of a time-lapse or a Vp/Vs result."""
    return [f"{kind}.csv", f"{kind}.png", *(f"model-{name}.nc" for name in members), SUMMARY]


class ResultFolder:
    """Takes the files of one result, in as many batches as the job has steps.

    An earlier result stays whole until the first batch is in place. Its other files are then
    renamed, as in ``statics.before-1.csv``, so that none passes for a part of the new result. Each
    of those is deleted once its successor has been written.

    Args:
        names: Of every file that the result should have.
        inputs: Files that must not be replaced.
    """

    def __init__(self, path: Path, names: Iterable[str], inputs: Iterable[Path] = ()) -> None:
        self.path, self.names = path, tuple(names)
        check_writable(path, self.names, inputs)
        self._written: set[str] = set()
        self._failures: dict[str, Exception] = {}
        self._earlier: dict[str, Path] = {}

    def add(self, files: Mapping[str, Content]) -> None:
        """Make each file, and write those that could be made."""
        made = {}
        for name, content in files.items():
            found = content if isinstance(content, bytes) else attempt(content)
            if isinstance(found, Exception):
                self._failures[name] = found
            if isinstance(found, bytes | PartlyMade):
                made[name] = found if isinstance(found, bytes) else found.content
        if not made:
            return
        write_files(self.path, made)
        if not self._written:
            self._set_aside(name for name in self.names if name not in made)
        self._written |= made.keys()
        for name in made.keys() & self._earlier.keys():
            self._earlier.pop(name).unlink()

    @property
    def missing(self) -> dict[str, str]:
        """For each file that is absent or incomplete so far, the reason."""
        absent = {
            name: "the run was interrupted" for name in self.names if name not in self._written
        }
        return absent | {name: reason(error) for name, error in self._failures.items()}

    def check_complete(self) -> None:
        """Raise :class:`IncompleteResult` unless every file is whole."""
        groups: dict[str, list[str]] = {}
        for name, why in self.missing.items():
            state = "incomplete" if name in self._written else "missing"
            groups.setdefault(f"{state}: {why}", []).append(name)
        if not groups:
            return
        lacks = [
            f"{', '.join(names)} {'is' if len(names) == 1 else 'are'} {why}."
            for why, names in groups.items()
        ]
        kept = [f"The earlier {name} is kept as {to.name}." for name, to in self._earlier.items()]
        first = next(iter(self._failures.values()), None)
        raise IncompleteResult(
            " ".join([f"{self.path} is written in part.", *lacks, *kept])
        ) from first

    def _set_aside(self, names: Iterable[str]) -> None:
        for name in names:
            if (file := self.path / name).exists():
                self._earlier[name] = file.rename(file.with_name(free_name(file, "before")))


def write_folder(path: Path, *batches: Mapping[str, Content]) -> None:
    """Write each batch of files in turn, and then raise an error if any file is not whole."""
    folder = ResultFolder(path, [name for batch in batches for name in batch])
    for batch in batches:
        folder.add(batch)
    folder.check_complete()
