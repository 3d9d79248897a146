"""What a file or a folder holds, before there is a study."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hpo.data.files.paths import Root, is_side_file
from hpo.data.files.sources import Source
from hpo.data.readers import MNE_FOLDERS, TEXT_SUFFIXES, read_recording
from hpo.data.readers.companions import companions, labels_beside
from hpo.data.recording import Hints, Recording, channels
from hpo.data.recording.events import count_codes
from hpo.errors import InputError

# Where a recording is there in several formats, the earliest here is used.
SUFFIXES = (
    *(".fif", ".gz", ".edf", ".bdf", ".gdf", ".vhdr", ".set", ".xdf", ".xdfz", ".cnt", ".cdt"),
    *(".nedf", ".lay", ".nxe", ".eeg", *MNE_FOLDERS, ".mat", ".npz", ".npy", *TEXT_SUFFIXES),
)
_NOT_RECORDINGS = ("derivatives", "sourcedata", "code", "results")
_NOT_CLASSES = (
    r"(sub(j(ect)?)?|ses(s(ion)?)?|day|run|participant|[spa])[-_ ]?\d+.*|train.*|test.*|eeg"
)
_FEWEST_TRIAL_FILES = 5


@dataclass(frozen=True)
class Summary:
    layout: str
    ch_names: tuple[str, ...]
    left_out: dict[str, str]
    sfreq: float | None
    shape: tuple[int, ...]
    unit: str | None
    amplitude: float
    counts: dict[str, int]
    names: dict[str, str]
    onsets: dict[str, list[float]]  # in samples
    trial: tuple[float, float] | None
    n_gaps: int
    n_missing: int
    notes: tuple[str, ...]

    @property
    def is_cut(self) -> bool:
        return len(self.shape) == 3

    @property
    def eeg(self) -> list[str]:
        return [name for name in self.ch_names if name not in self.left_out]


def open_recording(path: Path, hints: Hints, labels: Path | None = None) -> Recording:
    root = Root(path.parent)
    source = Source(path, path.name, path.name, hints.signals, labels)
    companions(source, root)
    return read_recording(source, hints, root=root)


def summarise(recording: Recording) -> Summary:
    left_out = channels.left_out(recording)
    rows = [
        recording.signals[..., index, :]
        for index, name in enumerate(recording.ch_names)
        if name not in left_out
    ]
    onsets: dict[str, list[float]] = {}
    for code, onset in zip(recording.codes, recording.onsets, strict=False):
        onsets.setdefault(code, []).append(float(onset))
    return Summary(
        recording.layout,
        recording.ch_names,
        left_out,
        recording.sfreq,
        recording.signals.shape,
        recording.unit,
        float(np.median([row[np.isfinite(row)].std() for row in rows] or [0])),
        count_codes(recording.codes),
        recording.names,
        onsets,
        recording.trial,
        len(recording.gaps),
        sum(int((~np.isfinite(row)).sum()) for row in rows),
        recording.notes,
    )


def find_recordings(folder: Path) -> list[Path]:
    """Files, and folders that hold a folder of trials for each class, in natural order."""
    root, found = Root(folder), []

    def visit(path: Path, depth: int) -> None:
        if path.suffix.lower() in SUFFIXES and (path.is_file() or path.suffix in MNE_FOLDERS):
            if not is_side_file(path) and not re.match("readme|licen[cs]e", path.name, re.I):
                found.append(path)
        elif _has_class_folders(path, root):
            found.append(path)
        elif depth:
            for child in root.children(path):
                if child.name not in _NOT_RECORDINGS:
                    visit(child, depth - 1)

    if not folder.exists():
        raise InputError(f"There is no {folder}. Give a recording, or a folder of them.")
    visit(folder, 8)
    labels = {labels_beside(path) for path in found}
    if not found:
        raise InputError(
            f"{folder} holds no recording. Files are known by their endings, such as .edf, .fif, "
            ".vhdr, .set, .xdf, .mat, .npz and .csv."
        )
    return [path for path in found if path not in labels]


def _has_class_folders(path: Path, root: Root) -> bool:
    """Sibling folders of many short files without events, not named like subjects or sessions."""
    folders = [child for child in root.children(path) if child.is_dir()]
    if len(folders) < 2 or any(re.fullmatch(_NOT_CLASSES, f.name, re.IGNORECASE) for f in folders):
        return False
    files = [[p for p in root.children(f) if p.suffix.lower() in SUFFIXES] for f in folders]
    if min(map(len, files)) < _FEWEST_TRIAL_FILES:
        return False
    try:
        first = open_recording(files[0][0], Hints())
    except InputError:
        return False
    return not first.is_cut and len(first.codes) < 2


def describe(summary: Summary) -> list[tuple[str, str]]:
    """The rows that `hpo inspect` prints."""
    sfreq, n_times = summary.sfreq, summary.shape[-1]
    length = f"{n_times:,} samples" + (f" ({n_times / sfreq:,.1f} s)" if sfreq else "")
    unit = "µV" if summary.unit else "not stated"
    doubt = (
        "" if 0.1 <= summary.amplitude <= 1000 else ", which is no EEG in µV: a study rescales it"
    )
    rows = [
        ("Format", summary.layout),
        ("Rate", f"{sfreq:g} Hz" if sfreq else "not stated: give --sfreq, or `sfreq:` in a study"),
        ("Length", f"{summary.shape[0]} trials of {length}" if summary.is_cut else length),
        (
            "Unit",
            f"{unit}; a typical channel's standard deviation is {summary.amplitude:.3g}{doubt}",
        ),
        ("Channels", f"{len(summary.eeg)}: {', '.join(summary.eeg)}"),
    ]
    rows += [("Left out", f"{name}: {reason}") for name, reason in summary.left_out.items()]
    if summary.n_gaps:
        rows.append(("Gaps", f"{summary.n_gaps} in time"))
    if summary.n_missing:
        rows.append(("NaN", f"{summary.n_missing:,} values"))
    rows += [("Note", note) for note in summary.notes]
    events = [
        f"{code}{f' ({summary.names[code]})' if summary.names.get(code, code) != code else ''}"
        f" × {count}"
        for code, count in summary.counts.items()
    ]
    return rows + [("Labels" if summary.is_cut else "Events", text) for text in events or ["none"]]
