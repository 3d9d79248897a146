"""The files that belong to a recording, found before any reader may open them."""

import hashlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

from hpo.data.files import fif
from hpo.data.files.beside import LABEL_SUFFIXES, events_beside, labels_beside
from hpo.data.files.bids import bids_root
from hpo.data.files.paths import Root, check_file
from hpo.data.files.sources import Source
from hpo.data.readers.bci2000 import is_bci2000
from hpo.errors import InputError
from hpo.text import decode

MAX_FIF_SPLITS = 100
# Formats whose every reference to another file is followed here.
_TRACED = (".edf", ".bdf", ".gdf", ".fif", ".gz", ".vhdr", ".set", ".xdf", ".xdfz", ".cnt", ".nedf")


def companions(source: Source, root: Root) -> list[Path]:
    """Every file that reading this recording opens, itself first."""
    files = []
    for path in _candidates(source, root):
        # A generator, so that no file is opened to look for further ones before it is checked.
        root.check(path, "a file that it refers to")
        if path.is_file():
            files.append(path)
    return list(dict.fromkeys(files))


def digest(source: Source, root: Root) -> str:
    total = hashlib.sha256()
    for path in companions(source, root):
        if source.path.is_dir() and path.is_relative_to(source.path):
            total.update(os.fsencode(path.relative_to(source.path)))
        with path.open("rb") as file:
            total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _candidates(source: Source, root: Root) -> Iterator[Path]:
    path, suffix = source.path, source.path.suffix.lower()
    yield path
    check_file(path)
    labels = source.labels if isinstance(source.labels, Path) else labels_beside(path)
    yield from filter(None, (source.events or events_beside(path), labels))
    if path.is_dir():
        for member in Root(path, root.limit).glob("**/*"):
            yield from _candidates(Source(member, "", ""), root) if not member.is_dir() else ()
    elif suffix in (".vhdr", ".ahdr"):
        yield from _brainvision(path)
    elif suffix == ".set":
        yield from _eeglab(path, root)
    elif path.name.lower().endswith((".fif", ".fif.gz")):
        yield from _fif_splits(path)
    elif suffix not in _TRACED + LABEL_SUFFIXES and not (suffix == ".dat" and is_bci2000(path)):
        if root.limit is not None:
            raise InputError(f"'{suffix}' files are not read under a data root. Convert it to FIF.")
        yield from Root(path.parent).starting_with(f"{path.stem}.")
    if (top := bids_root(path, root)) is not None:
        subject = top / path.name.partition("_")[0]
        yield from Root(top).ending_with((".tsv", ".json"))
        yield subject
        yield from (
            p for p in Root(subject, root.limit).glob("**/*") if p.suffix in (".tsv", ".json")
        )


def _brainvision(path: Path) -> Iterator[Path]:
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


def _eeglab(path: Path, root: Root) -> Iterator[Path]:
    from hpo.data.readers.matlab import read_variables

    own = path.with_suffix(".fdt")
    yield own
    if root.limit is None and own.is_file():
        return
    variables = read_variables(path)
    name = variables.get("EEG", variables).get("data")
    if isinstance(name, str):
        yield path.parent / name
        if not (path.parent / name).is_file() and not own.is_file():
            raise InputError(
                f"its signals are in {Path(name).name}, which is missing. Put that .fdt file "
                "beside it."
            )


def _fif_splits(path: Path) -> Iterator[Path]:
    queue = [path]
    for part in queue:
        yield part
        for name in fif.other_parts(part) if part.is_file() else ():
            for other in (part.parent / name, part.parent / Path(name).name):
                if other not in queue and len(queue) < MAX_FIF_SPLITS:
                    queue.append(other)
                elif other not in queue:
                    raise InputError(f"it is split into over {MAX_FIF_SPLITS} files. Shorten it.")
