"""A folder of compiled programs with a bound on its size.

Nothing here raises an error: without a usable folder a run is slower, but no less right. A file is
written whole or not at all, so processes can share the folder.
"""

import os
import tempfile
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

MAX_BYTES = 500 * 10**6
_HEADER = b"diffrefr program 1\n"
_SUFFIX = ".program"


@dataclass(frozen=True)
class Store:
    folder: Path
    max_bytes: int = MAX_BYTES

    def read(self, key: str) -> bytes | None:
        """Read an entry. None if it is absent or damaged, or if another user could have written
        it."""
        path, header = self._path(key), _HEADER + key.encode()
        try:
            with path.open("rb") as file:
                if not _is_trusted(os.fstat(file.fileno())) or file.read(len(header)) != header:
                    return None
                content = zlib.decompress(file.read())  # which verifies a checksum
        except (OSError, zlib.error):
            return None
        with suppress(OSError):
            path.touch()
        return content

    def write(self, key: str, content: bytes) -> None:
        """Store an entry, and delete the least recently used entries to make room."""
        with suppress(OSError):
            self.folder.mkdir(parents=True, exist_ok=True)
            handle, name = tempfile.mkstemp(_SUFFIX, "unfinished-", self.folder)
            try:
                with os.fdopen(handle, "wb") as file:
                    file.write(_HEADER + key.encode() + zlib.compress(content, 1))
                Path(name).replace(self._path(key))
            finally:
                Path(name).unlink(missing_ok=True)
            self._prune()

    def _path(self, key: str) -> Path:
        return self.folder / f"{key}-{_user()}{_SUFFIX}"

    def _prune(self) -> None:
        entries = []
        for path in self.folder.glob(f"*{_SUFFIX}"):
            with suppress(OSError):  # another process may have removed it
                status = path.stat()
                entries.append((status.st_mtime_ns, status.st_size, path))
        total = 0
        for _, size, path in sorted(entries, reverse=True):
            total += size
            if total > self.max_bytes:
                with suppress(OSError):
                    path.unlink()


def _user() -> int:
    return os.getuid() if hasattr(os, "getuid") else 0


def _is_trusted(status: os.stat_result) -> bool:
    """Whether no other user could have written a file. A stored program runs with our rights."""
    return os.name == "nt" or (status.st_uid == _user() and not status.st_mode & 0o022)
