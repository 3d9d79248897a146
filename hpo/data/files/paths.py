"""Names and globs → paths, none of them outside the data root."""

import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from hpo.errors import InputError
from hpo.study.section import Origin

MAX_FILES = 200_000
MAX_DEPTH = 12

_SIDE_FILE = re.compile(
    r"(\.(fdt|vmrk|json|md|ya?ml|eve|part)|[-_]eve\.fif(\.gz)?"
    r"|(^|[-_.])(events|labels?|channels|electrodes|scans|participants|sessions)\.\w+)$",
    re.IGNORECASE,
)


def natural_key(name: str | Path) -> tuple[str | int, ...]:
    """Sorts ``session2`` before ``session10``, and both spellings of Kaya's names by date."""
    text = re.sub(r"-?Subject([A-Z])-?(\d{6})-?", r"Subject\1\2-", str(name))
    pieces = re.split(r"([0-9]+)", text.casefold())
    return tuple(int(piece) if index % 2 else piece for index, piece in enumerate(pieces))


def is_side_file(path: Path) -> bool:
    """Whether this file only accompanies a recording."""
    if path.suffix.lower() in (".eeg", ".dat") and os.path.lexists(path.with_suffix(".vhdr")):
        return True
    split = re.fullmatch(r"(.*)-\d+\.fif", path.name)
    if split and split[1].endswith(("raw", "eeg", "epo")):
        return os.path.lexists(path.with_name(f"{split[1]}.fif"))
    return bool(_SIDE_FILE.search(path.name))


@dataclass(frozen=True)
class Root:
    """The folder that a study's file names start from. Every path is checked here before use."""

    path: Path
    limit: Path | None = None

    def allows(self, path: Path) -> bool:
        if self.limit is None:
            return True
        try:
            Origin(self.path, self.limit).locate(path.absolute())
        except (InputError, OSError, RuntimeError):
            return False
        return True

    def check(self, path: Path, what: str) -> Path:
        """The path itself, links kept, so that its neighbours are still its side files."""
        if not self.allows(path):
            raise InputError(f"{what} leads outside the data root. Keep to files inside it.")
        return path

    def name(self, path: Path) -> str:
        return Path(os.path.relpath(path, self.path)).as_posix()

    def children(self, folder: Path) -> list[Path]:
        """What a folder holds, in natural order, without hidden files."""
        try:
            found = [path for path in folder.iterdir() if not path.name.startswith(".")]
        except OSError:
            return []
        return sorted(found, key=lambda path: (natural_key(path.name), path.name))

    def glob(self, pattern: str) -> list[Path]:
        """Matches in natural order. Brackets are a set of characters only if no name has them."""
        if "\0" in pattern:
            return []
        given = Path(os.path.expanduser(pattern.replace("\\", "/")))  # noqa: PTH111
        start, parts = self.path, given.parts
        while parts and not re.search(r"[*?\[]", parts[0]):
            start, parts = start / parts[0], parts[1:]
        what = f"'{pattern}'"
        self.check(start, what)
        for brackets in ("[[]", "[") if "[" in pattern else ("[",):
            globs = tuple(_composed(part).replace("[", brackets) for part in parts)
            found: dict[Path, None] = {}
            for path in self._walk(start, globs, what, MAX_DEPTH):
                found[path] = None
                if len(found) > MAX_FILES:
                    raise InputError(f"{what} matches over {MAX_FILES:,} files. Narrow it.")
            if found:
                return sorted(found, key=natural_key)
        return self._respelled(start, what) if not parts else []

    def _respelled(self, path: Path, what: str) -> list[Path]:
        """macOS stores an accent apart from its letter, and editors store them as one."""
        other = self.path / unicodedata.normalize("NFD", self.name(path))
        return [other] if os.path.lexists(self.check(other, what)) else []

    def _walk(self, path: Path, parts: tuple[str, ...], what: str, depth: int) -> Iterator[Path]:
        self.check(path, what)
        if not parts:
            if os.path.lexists(path):
                yield path
        elif parts[0] == "**":
            yield from self._walk(path, parts[1:] or ("*",), what, depth)
            for child in self.children(path) if depth else ():
                if not child.is_symlink() and child.is_dir():
                    yield from self._walk(child, parts, what, depth - 1)
        elif parts[0] == "..":
            yield from self._walk(path / "..", parts[1:], what, depth)
        else:
            for child in self.children(path):
                if fnmatchcase(_composed(child.name), parts[0]):
                    yield from self._walk(child, parts[1:], what, depth)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)
