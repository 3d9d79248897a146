"""Names and globs → paths, none of them outside the data root."""

import os
import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import lru_cache
from pathlib import Path
from typing import Any

from hpo.errors import InputError
from hpo.study.section import Origin, for_system, from_system
from hpo.writing import path_from

MAX_FILES = 200_000
MAX_DEPTH = 12
MAX_FILE_BYTES = 8 * 2**30
MAX_TEXT_BYTES = 2**30
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


def natural_key(name: str | Path) -> tuple[str | int, ...]:
    """Sorts ``session2`` before ``session10``, and both spellings of Kaya's names by date."""
    text = re.sub(r"-?Subject([A-Z])-?(\d{6})-?", r"Subject\1\2-", str(name))
    pieces = re.split(r"([0-9]+)", text.casefold())
    return tuple(int(piece) if index % 2 else piece for index, piece in enumerate(pieces))


def check_file(path: Path) -> None:
    """Refuse what cannot be a recording, whatever its name says."""
    if path.is_dir():
        return
    if path.is_symlink() and not path.exists():
        raise InputError("it is a link to a file that is not there. Fetch it (`datalad get`).")
    if not path.is_file():
        raise InputError("there is no such file. Check the name.")
    size = path.stat().st_size
    limit = MAX_TEXT_BYTES if path.suffix.lower() in TEXT_SUFFIXES else MAX_FILE_BYTES
    if not 0 < size <= limit:
        raise InputError(
            f"it is over the limit of {limit >> 30} GiB for such a file. Split it."
            if size
            else "the file is empty. Copy or download it again."
        )
    with path.open("rb") as file:
        start = file.read(200).lstrip().lower()
    if start.startswith((b"version https://git-lfs", b"/annex/objects/")):
        raise InputError(
            "it is a Git LFS or git-annex pointer, not the data. Run `git lfs pull` or "
            "`datalad get`."
        )
    if start.startswith((b"<!doctype html", b"<html")):
        raise InputError("it is a web page, not a recording. Download it again.")


@dataclass(frozen=True)
class Root:
    """The folder that a study's file names start from. Every path is checked here before use."""

    path: Path
    limit: Path | None = None
    known: dict[Any, Any] = field(default_factory=dict, compare=False)  # what recordings share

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
        return from_system(path_from(self.path, path).as_posix())

    def children(self, folder: Path) -> list[Path]:
        """What a folder holds, in natural order, without hidden files."""
        try:
            visible = [path for path in folder.iterdir() if not path.name.startswith(".")]
        except OSError:
            return []
        return sorted(visible, key=lambda path: (natural_key(path.name), path.name))

    def starting_with(self, prefix: str) -> list[Path]:
        """The files in this folder whose names start so, in natural order."""
        names = _names_in(self.path, self.path.stat().st_mtime_ns)
        matches = names[bisect_left(names, prefix) : bisect_left(names, prefix + "\U0010ffff")]
        return self._in_order(matches)

    def ending_with(self, suffixes: tuple[str, ...]) -> list[Path]:
        """The files in this folder whose names end so, in natural order, without hidden ones."""
        names = _names_in(self.path, self.path.stat().st_mtime_ns)
        return self._in_order([n for n in names if n.endswith(suffixes) and n[0] != "."])

    def _in_order(self, names: list[str]) -> list[Path]:
        return [self.path / name for name in sorted(names, key=lambda n: (natural_key(n), n))]

    def glob(self, pattern: str) -> list[Path]:
        """Matches in natural order. Brackets are a set of characters only if no name has them."""
        if "\0" in pattern:
            return []
        given = Path(os.path.expanduser(for_system(pattern).replace("\\", "/")))  # noqa: PTH111
        whole = self.path / given
        if "[" in pattern and self.allows(whole) and os.path.lexists(whole):
            return [whole]
        start, parts = self.path, given.parts
        while parts and not re.search(r"[*?\[]", parts[0]):
            start, parts = start / parts[0], parts[1:]
        what = f"'{pattern}'"
        self.check(start, what)
        for brackets in ("[[]", "[") if "[" in pattern else ("[",):
            globs = tuple(_composed(part).replace("[", brackets) for part in parts)
            matches: dict[Path, None] = {}
            for path in self._walk(start, globs, what, MAX_DEPTH):
                matches[path] = None
                if len(matches) > MAX_FILES:
                    raise InputError(f"{what} matches over {MAX_FILES:,} files. Narrow it.")
            if matches:
                return sorted(matches, key=natural_key)
        return self._respelled(start, what) if not parts else []

    def _respelled(self, path: Path, what: str) -> list[Path]:
        """macOS stores an accent apart from its letter, and editors store them as one."""
        spellings = (unicodedata.normalize(form, self.name(path)) for form in ("NFD", "NFC"))
        others = (self.check(self.path / for_system(name), what) for name in spellings)
        return [other for other in others if os.path.lexists(other)][:1]

    def _walk(self, path: Path, parts: tuple[str, ...], what: str, depth: int) -> Iterator[Path]:
        self.check(path, what)
        if not parts:
            if os.path.lexists(path):
                yield path
        elif parts[0] == "**":
            yield from self._walk(path, parts[1:] or ("*",), what, depth)
            for child in self.children(path):
                if not child.is_symlink() and child.is_dir():
                    if not depth:
                        raise InputError(
                            f"{what} meets folders nested over {MAX_DEPTH} deep. Start it lower."
                        )
                    yield from self._walk(child, parts, what, depth - 1)
        elif parts[0] == "..":
            yield from self._walk(path / "..", parts[1:], what, depth)
        else:
            for child in self.children(path):
                if fnmatchcase(_composed(child.name), parts[0]):
                    yield from self._walk(child, parts[1:], what, depth)


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", from_system(text))


@lru_cache(maxsize=8)
def _names_in(folder: Path, modified: int) -> list[str]:
    """Kept, so that looking beside each of a folder's files does not list it each time."""
    return sorted(path.name for path in folder.iterdir())
