"""The files that lie beside a recording and only accompany it."""

import os
import re
from contextlib import suppress
from pathlib import Path

from hpo.data.files import edf, fif
from hpo.data.files.paths import Root
from hpo.data.formats import SIDE_SUFFIXES
from hpo.errors import InputError
from hpo.study.section import for_system

LABEL_SUFFIXES = (".txt", ".csv", ".tsv", ".mat", ".npy", ".npz")

_EVENT_ENDINGS = (
    *("-eve.fif", "_eve.fif", ".eve", "_events.tsv", "_events.csv", "-events.csv"),
    *("-events.tsv", "_events.txt", "-eve.txt", "_events.CSV", "_events.TSV"),
)
_LARGEST_LIST = 2**22  # bytes; a larger file holds signals, whatever it is called
_NEVER_A_RECORDING = re.compile(
    r"\.(json|md|ya?ml|part)$"
    r"|[-_](eve|annot)\.(fif(\.gz)?|txt|lst)$",
    re.IGNORECASE,
)
_LIST = re.compile(
    r"((?P<before>.*)[-_. ])?(events|labels?|channels|electrodes|scans|participants|sessions)",
    re.IGNORECASE,
)
_HAS_THEM = re.compile(r"(^|[-_. ])(with(out)?|w|and|incl\w*|plus|no|\d+)$", re.IGNORECASE)


def is_side_file(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in (".eeg", ".dat"):  # the signals of a BrainVision or Persyst header
        return any(
            os.path.lexists(path.with_suffix(header)) for header in (".vhdr", ".ahdr", ".lay")
        )
    if suffix in SIDE_SUFFIXES or _NEVER_A_RECORDING.search(path.name):
        return True
    if _is_later_part(path) or edf.has_no_signal(path):
        return True
    named = _LIST.fullmatch(path.stem)
    if not named or suffix not in (*LABEL_SUFFIXES, ".xlsx", ".xls", ".ods", ".html", ".pdf"):
        return False
    before = named["before"] or ""
    # day2_with_events.csv and day2_8_channels.csv are recordings; run_2_events.csv is not.
    has_them = _HAS_THEM.search(before)
    if has_them and (not has_them[2].isdigit() or named[3].lower() in ("channels", "electrodes")):
        return bool(re.search(r"(sub|ses|run|split)-\d+$", before))
    with suppress(OSError):
        return not path.is_file() or path.stat().st_size <= _LARGEST_LIST or "sub-" in before
    return True


def _is_later_part(path: Path) -> bool:
    """MNE reads a split FIF file whole from its first part."""
    if match := re.fullmatch(r"(.*)-\d+(\.fif(?:\.gz)?)", path.name):
        first = match[1] + match[2]
        if match[1].endswith(("raw", "eeg", "epo")):
            return os.path.lexists(path.with_name(first))
        with suppress(OSError, EOFError, InputError):
            return os.path.lexists(path.with_name(first)) and fif.is_later_part(path)
    elif match := re.fullmatch(r"(.*split-)(\d+)(.*\.fif(?:\.gz)?)", path.name):
        first = match[1] + "1".zfill(len(match[2])) + match[3]
        return int(match[2]) > 1 and os.path.lexists(path.with_name(first))
    return False


def _shared_stem(path: Path) -> str:
    """The part of a recording's name that its side files have too."""
    return re.sub(r"(_split-\d+)?[-_](raw|eeg)$", "", Path(path.name.removesuffix(".gz")).stem)


def advice_on_missing_events(path: Path) -> str:
    """For a recording that shows no cues, since a side file is easily left behind in a copy. It
    is empty if that file is there, and otherwise ends in a space."""
    if path.is_dir() or events_beside(path) or labels_beside(path):
        return ""
    ending = "-eve.fif" if ".fif" in path.suffixes else "_events.tsv"
    return (
        f"If its events are in a file of their own, such as '{_shared_stem(path)}{ending}', that "
        "file is missing: put it beside the recording. "
    )


def events_beside(path: Path) -> Path | None:
    stem = _shared_stem(path)
    named = [base + ending for base in (stem, path.stem) for ending in _EVENT_ENDINGS]
    return _first(path, named) or _annotations_beside(path, stem)


def _annotations_beside(path: Path, stem: str) -> Path | None:
    """An EDF+ or BDF+ without signals that is named after this one, or is Neuracle's `evt.bdf`."""
    if path.suffix.lower() not in (".edf", ".bdf") or not path.parent.is_dir():
        return None
    folder = Root(path.parent)
    others = [other for mark in "-_. " for other in folder.starting_with(stem + mark)]
    if path.name == "data.bdf":
        others.append(path.with_name("evt.bdf"))
    # A link is not followed elsewhere before the data root has been checked.
    others = [o for o in others if o != path and o.resolve().parent == path.resolve().parent]
    return next(filter(edf.has_no_signal, others), None)


def labels_beside(path: Path) -> Path | None:
    stems = [f"{path.stem}_labels", f"{path.stem}-labels", f"{path.stem}_y"]
    if path.suffix == ".npy":
        for signals, labels in (("[Xx]", "y"), ("X", "Y"), ("data|signals|eeg", "labels")):
            stems.append(re.sub(rf"(?<![^\W_])({signals})(?![^\W\d_])", labels, path.stem))
    suffixes = (*LABEL_SUFFIXES, ".CSV", ".TXT")
    return _first(path, [stem + end for stem in stems for end in suffixes if stem != path.stem])


def _first(path: Path, names: list[str]) -> Path | None:
    return next((path.parent / n for n in names if os.path.lexists(path.parent / n)), None)


def find_beside(recording: Path, template: str, root: Root) -> Path | None:
    """A file of labels or events, looked for beside the recording and then under the root."""
    name = for_system(template).replace("{stem}", recording.stem)
    for folder in (recording.parent, root.path):
        if root.check(folder / name, f"'{template}'").is_file():
            return folder / name
    return None
