"""Browsing the data root, and handing its recordings to readers that know of no limit."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpo.data.files.beside import LABEL_SUFFIXES, is_side_file
from hpo.data.files.paths import MAX_DEPTH, MAX_FILES, Root
from hpo.data.files.sources import Source
from hpo.data.formats import MNE_FOLDERS, SUFFIXES
from hpo.data.formats.companions import companions
from hpo.errors import InputError, suggest_path
from hpo.service.schemas import Listing
from hpo.study.section import Origin

MAX_LISTED = 2000


def locate(data_root: Path, name: str) -> Path:
    """What a request names, with its links resolved."""
    path = Origin(data_root, data_root).locate(name)
    if not os.path.exists(path):  # noqa: PTH110  (which takes a name that is too long)
        hint = suggest_path(name, data_root, Root(data_root, data_root).allows)
        raise InputError(f"The data root holds no '{name}'. {hint or 'Give a path inside it.'}")
    return path


def list_folder(data_root: Path, name: str) -> Listing:
    root, folder = Root(data_root, data_root), _folder(data_root, name)
    inside = [path for path in root.children(folder) if path.name.isprintable()]
    inside = [path for path in inside if root.allows(path)]
    folders = [root.name(path) for path in inside if _is_folder(path)]
    recordings = [root.name(path) for path in inside if _is_recording(path)]
    return Listing(
        path="" if folder == data_root else root.name(folder),
        folders=folders[:MAX_LISTED],
        recordings=recordings[:MAX_LISTED],
        n_more=max(0, len(folders) - MAX_LISTED) + max(0, len(recordings) - MAX_LISTED),
    )


def readable_files(data_root: Path, name: str) -> tuple[list[Path], dict[Path, str]]:
    """The recordings below a folder with their side files, and why each other one is left out."""
    root, waiting = Root(data_root, data_root), [(_folder(data_root, name), 0)]
    files: list[Path] = []
    visited: set[Path] = set()
    left_out = {}
    while waiting:
        path, depth = waiting.pop()
        if depth > MAX_DEPTH or len(files) + len(visited) > MAX_FILES:
            raise InputError("This folder is too large or too deep. Choose one inside it.")
        try:
            root.check(path, "it")
            if _is_recording(path):
                files += companions(Source(path, path.name, ""), root)
            elif path.suffix.lower() in LABEL_SUFFIXES and path.is_file():
                files.append(path)  # a draft tries such lists on each recording
            elif path.is_dir() and path.resolve() not in visited:  # a link may lead in a circle
                visited.add(path.resolve())
                waiting += [(child, depth + 1) for child in reversed(root.children(path))]
        except (InputError, OSError) as error:
            left_out[path] = str(error)
    return files, left_out


@contextmanager
def mirror(data_root: Path, files: Iterable[Path]) -> Iterator[Path]:
    """A stand-in for the data root with links to these files alone, each in its own place.

    Whatever a reader looks for beside or above a recording there, it finds only what was checked.
    """
    with tempfile.TemporaryDirectory(prefix="hpo-") as scratch:
        top = Path(scratch).resolve() / (data_root.name or "data")
        top.mkdir()
        for file in files:
            place = Path(os.path.normpath(file))
            if place.is_relative_to(data_root):
                link = top / place.relative_to(data_root)
                link.parent.mkdir(parents=True, exist_ok=True)
                if not link.is_symlink():
                    link.symlink_to(file.resolve())
        try:
            yield top
        except InputError as error:
            raise InputError(str(error).replace(str(top), str(data_root))) from None


def _folder(data_root: Path, name: str) -> Path:
    if not (folder := locate(data_root, name)).is_dir():
        raise InputError(f"'{name}' is not a folder. Give the folder that holds it.")
    return folder


def _is_folder(path: Path) -> bool:
    return os.path.isdir(path) and path.suffix.lower() not in MNE_FOLDERS  # noqa: PTH112


def _is_recording(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES and not _is_folder(path) and not is_side_file(path)
