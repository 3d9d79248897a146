"""The files that belong to a recording, found before any reader may open them."""

import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

from hpo.data.files import fif
from hpo.data.files.beside import events_beside, labels_beside
from hpo.data.files.bids import bids_root
from hpo.data.files.paths import Root, check_file
from hpo.data.files.sources import Source
from hpo.data.formats import format_of, function
from hpo.errors import InputError
from hpo.text import decode

MAX_FIF_SPLITS = 100
_TABLES = (".tsv", ".json")


def companions(source: Source, root: Root) -> list[Path]:
    """Every file that reading this recording opens, itself first."""
    return [*_checked(_candidates(source, root), root), *_bids_tables(source.path, root)]


def _checked(candidates: Iterable[Path], root: Root) -> list[Path]:
    files = []
    for path in candidates:
        # A generator, so that no file is opened to look for further ones before it is checked.
        root.check(path, "a file that it refers to")
        if path.is_file():
            files.append(path)
    return list(dict.fromkeys(files))


def digest(source: Source, root: Root) -> str:
    total = hashlib.sha256()
    files, tables = _checked(_candidates(source, root), root), _bids_tables(source.path, root)
    for path in files:
        if source.path.is_dir() and path.is_relative_to(source.path):
            total.update(os.fsencode(path.relative_to(source.path)))
        total.update(_file_digest(path))
    if tables:
        if (key := ("digests", id(tables))) not in root.known:
            root.known[key] = memoryview(b"".join(map(_file_digest, tables)))
        # Those that are the recording's own have been counted.
        edges = [-1, *sorted(tables[path] for path in files if path in tables), len(tables)]
        for before, after in pairwise(edges):
            total.update(
                root.known[key][(before + 1) * total.digest_size : after * total.digest_size]
            )
    return total.hexdigest()


def _file_digest(path: Path) -> bytes:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _bids_tables(path: Path, root: Root) -> dict[Path, int]:
    """Those that a subject's recordings may inherit, numbered. They are listed once for all."""
    if (top := bids_root(path, root)) is None:
        return {}
    if (subject := top / path.name.partition("_")[0]) not in root.known:
        inside = Root(root.check(subject, "its subject's folder"), root.limit).glob("**/*")
        candidates = [*Root(top).ending_with(_TABLES), *(p for p in inside if p.suffix in _TABLES)]
        root.known[subject] = {table: n for n, table in enumerate(_checked(candidates, root))}
    tables: dict[Path, int] = root.known[subject]
    return tables


def _candidates(source: Source, root: Root) -> Iterator[Path]:
    path = source.path
    yield path
    check_file(path)
    labels = source.labels if isinstance(source.labels, Path) else labels_beside(path)
    yield from filter(None, (source.events or events_beside(path), labels))
    if path.is_dir():
        for member in Root(path, root.limit).glob("**/*"):
            if not member.is_dir():
                yield from _candidates(Source(member, "", ""), root)
    else:
        yield from function(format_of(path).companions)(path, root)


def no_companions(path: Path, root: Root) -> Iterator[Path]:
    return iter(())


def with_same_stem(path: Path, root: Root) -> Iterator[Path]:
    if root.limit is not None:
        raise InputError(
            f"'{path.suffix.lower()}' files are not read under a data root. Convert it to FIF."
        )
    yield from Root(path.parent).starting_with(f"{path.stem}.")


def of_brainvision(path: Path, root: Root) -> Iterator[Path]:
    with path.open("rb") as file:
        header = decode(file.read(10_000_000))
    entries = re.findall(
        r"^\s*(DataFile|MarkerFile)\s*[=:](.*(?:\n[ \t]+\S.*)*)", header, re.M | re.I
    )
    yield from (path.with_suffix(suffix) for suffix in (".vmrk", ".eeg"))
    for key, value in entries:
        name = value.strip()
        if re.search(r"[%\n]", name):
            raise InputError(
                f"its {key} is not a plain file name. Correct that line of the header."
            )
        yield path.parent / name
        if name and not (path.parent / name).is_file():
            raise InputError(
                f"its {key}, {Path(name).name}, is missing. Put it beside the header; if the "
                "files were renamed, correct that line of the header."
            )


def of_eeglab(path: Path, root: Root) -> Iterator[Path]:
    from hpo.data.formats.variables import load_matlab

    usual = path.with_suffix(".fdt")
    yield usual
    if root.limit is None and usual.is_file():
        return
    variables = load_matlab(path)
    name = variables.get("EEG", variables).get("data")
    if isinstance(name, str):
        yield path.parent / name
        if not (path.parent / name).is_file() and not usual.is_file():
            raise InputError(
                f"its signals are in {Path(name).name}, which is missing. Put that .fdt file "
                "beside it."
            )


def of_fif(path: Path, root: Root) -> Iterator[Path]:
    """The parts of a split file."""
    queue = [path]
    for part in queue:
        yield part
        for name in fif.other_parts(part) if part.is_file() else ():
            for other in (part.parent / name, part.parent / Path(name).name):
                if other not in queue and len(queue) < MAX_FIF_SPLITS:
                    queue.append(other)
                elif other not in queue:
                    raise InputError(f"it is split into over {MAX_FIF_SPLITS} files. Shorten it.")
