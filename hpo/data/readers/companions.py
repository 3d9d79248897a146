"""The files that belong to a recording, found before any reader may open them."""

import gzip
import hashlib
import os
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from hpo.data.files.paths import Root
from hpo.data.files.sources import LABEL_SUFFIXES, Source
from hpo.errors import InputError
from hpo.text import decode

MAX_FILE_BYTES = 8 * 2**30
MAX_FIF_SPLITS = 100
_FIF_NEXT_FILE = 118
# Formats whose every reference to another file is followed here.
_TRACED = (".edf", ".bdf", ".gdf", ".fif", ".gz", ".vhdr", ".set", ".xdf", ".xdfz", ".cnt", ".nedf")


def check_file(path: Path) -> None:
    """Refuse what cannot be a recording, whatever its name says."""
    if path.is_dir():
        return
    if path.is_symlink() and not path.exists():
        raise InputError("it is a link to a file that is not there. Fetch it (`datalad get`).")
    if not path.is_file():
        raise InputError("there is no such file. Check the name.")
    size = path.stat().st_size
    if not 0 < size <= MAX_FILE_BYTES:
        raise InputError(
            f"it is over the limit of {MAX_FILE_BYTES >> 30} GiB for one file. Split it."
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


def events_beside(path: Path) -> Path | None:
    stem = re.sub(r"[-_](raw|eeg)$", "", Path(path.name.removesuffix(".gz")).stem)
    endings = ("-eve.fif", "_eve.fif", ".eve", "_events.tsv", "_events.csv", "-events.csv")
    names = [base + ending for base in (stem, path.stem) for ending in endings]
    return _first(path, names)


def labels_beside(path: Path) -> Path | None:
    stems = [f"{path.stem}_labels", f"{path.stem}-labels", f"{path.stem}_y"]
    if path.suffix == ".npy":
        for signals, labels in (("[Xx]", "y"), ("X", "Y"), ("data|signals|eeg", "labels")):
            stems.append(re.sub(rf"(?<![^\W_])({signals})(?![^\W\d_])", labels, path.stem))
    return _first(
        path, [stem + suffix for stem in stems for suffix in LABEL_SUFFIXES if stem != path.stem]
    )


def _first(path: Path, names: list[str]) -> Path | None:
    return next((path.parent / n for n in names if os.path.lexists(path.parent / n)), None)


def bids_root(path: Path, root: Root) -> Path | None:
    if re.fullmatch(r"sub-[^_]+_.*eeg\.\w+", path.name) and path.parent.name == "eeg":
        for folder in path.absolute().parents[2:4]:
            if root.allows(folder) and os.path.lexists(folder / "dataset_description.json"):
                return folder
    return None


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
    elif suffix not in _TRACED + LABEL_SUFFIXES:
        if root.limit is not None:
            raise InputError(f"'{suffix}' files are not read under a data root. Convert it to FIF.")
        yield from (p for p in root.children(path.parent) if p.name.startswith(f"{path.stem}."))
    if (top := bids_root(path, root)) is not None:
        subject = top / path.name.partition("_")[0]
        yield from (p for p in root.children(top) if p.suffix in (".tsv", ".json"))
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
            raise InputError(f"its {key} is no plain file name. Correct that line of the header.")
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
        for name in _fif_references(part) if part.is_file() else ():
            for other in (part.parent / name, part.parent / Path(name).name):
                if other not in queue and len(queue) < MAX_FIF_SPLITS:
                    queue.append(other)
                elif other not in queue:
                    raise InputError(f"it is split into over {MAX_FIF_SPLITS} files. Shorten it.")


def _fif_references(path: Path) -> list[str]:
    """The names of a split FIF's other parts, from a walk over its tags."""
    names, position, depth = [], 0, 0
    with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
        while len(header := file.read(16)) == 16:
            kind, _, size, following = struct.unpack(">iiii", header)
            if size < 0 or 0 < following <= position or (position == 0 and kind != 100):
                raise InputError("it is no FIF file, or a damaged one. Copy it again.")
            depth += (kind == 104) - (kind == 105)  # a block's start and end
            if kind == _FIF_NEXT_FILE:
                names.append(file.read(min(size, 4096)).decode("latin-1"))
            if following < 0:
                break
            position = file.seek(following or position + 16 + size)
    if depth:
        raise InputError("the file is cut off. Copy or download it again.")
    return names
