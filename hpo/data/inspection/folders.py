"""The recordings in a folder."""

import re
from pathlib import Path

from hpo.data.checks.design import LONG_STRETCH
from hpo.data.events.spec import EventSettings
from hpo.data.files.beside import is_side_file, labels_beside
from hpo.data.files.paths import MAX_DEPTH, MAX_FILES, Root
from hpo.data.formats import MNE_FOLDERS, SUFFIXES
from hpo.data.inspection.path_patterns import PathPattern
from hpo.data.inspection.summary import open_recording
from hpo.errors import InputError

_NOT_RECORDINGS = ("derivatives", "sourcedata", "code", "results", "stimuli", "__MACOSX")
_NOT_CLASSES = (
    r"(sub(j(ect)?)?|ses(s(ion)?)?|day|run|participant|[spa])[-_ ]?\d+.*|train.*|test.*|eeg"
)
_FEWEST_TRIAL_FILES = 5


def find_recordings(folder: Path, pattern: PathPattern | None = None) -> list[Path]:
    """Files, and folders that hold a folder of trials for each class, in natural order.

    A `pattern` overrules what is assumed about folders.
    """
    if not folder.exists():
        raise InputError(f"There is no {folder}. Give a recording, or a folder of them.")
    root, recordings, visited, n_seen = Root(folder), [], set(), 0
    passed_over = set(_NOT_RECORDINGS) - set(pattern.text.split("/") if pattern else ())
    waiting = [(folder, 0)]
    while waiting:
        path, depth = waiting.pop()
        suffix = path.suffix.lower()
        if suffix in SUFFIXES and (not path.is_dir() or suffix in MNE_FOLDERS):
            if not is_side_file(path) and not re.match("readme|licen[cs]e", path.name, re.I):
                recordings.append(path)
        elif path.is_dir() and path.resolve() not in visited:  # a link may lead in a circle
            visited.add(path.resolve())
            children = [child for child in root.children(path) if child.name not in passed_over]
            n_seen += len(children)
            if n_seen > MAX_FILES or depth > MAX_DEPTH:
                limit = f"{MAX_FILES:,} files" if depth <= MAX_DEPTH else f"{MAX_DEPTH} levels"
                raise InputError(f"{folder} holds over {limit}. Give a folder inside it.")
            may_be_a_recording = pattern is None or pattern.fits(root.name(path))
            if may_be_a_recording and _are_class_folders(children, root):
                recordings.append(path)
            else:
                waiting += [(child, depth + 1) for child in reversed(children)]
    labels = {labels_beside(path) for path in recordings}
    if not recordings:
        raise InputError(
            f"{folder} holds no recording. Files are known by their endings, such as .edf, .fif, "
            ".vhdr, .set, .xdf, .mat, .npz and .csv."
        )
    return [path for path in recordings if path not in labels]


def _are_class_folders(children: list[Path], root: Root) -> bool:
    """Sibling folders of many short files without events, not named like subjects or sessions."""
    folders = [child for child in children if child.is_dir()]
    if len(folders) < 2 or any(re.fullmatch(_NOT_CLASSES, f.name, re.IGNORECASE) for f in folders):
        return False
    files = [[p for p in root.children(f) if p.suffix.lower() in SUFFIXES] for f in folders]
    if min(map(len, files)) < _FEWEST_TRIAL_FILES:
        return False
    try:
        first = open_recording(files[0][0], EventSettings())
    except InputError:
        return False
    is_short = first.signals.shape[-1] < 1.5 * LONG_STRETCH * (first.sfreq or 500)
    return not first.is_cut and len(first.codes) < 2 and is_short
