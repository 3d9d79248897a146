"""Which of a folder's files can be in a study, with the labels that lie elsewhere."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from hpo.data.files.beside import LABEL_SUFFIXES
from hpo.data.files.paths import Root
from hpo.data.inspection.folders import SUFFIXES, find_recordings
from hpo.data.inspection.summary import Summary, open_recording, summarise
from hpo.data.readers.label_files import read_labels
from hpo.data.recording import Hints, Recording
from hpo.data.recording.conventions import keeps_house
from hpo.errors import InputError

_MOST_LABEL_FILES = 20  # that are tried beside a file of test trials


@dataclass(frozen=True, eq=False)
class Entry:
    """A recording, and how a study must name it."""

    path: Path
    file: str
    summary: Summary
    signals: str | None = None
    labels: str | None = None  # a file, from the root

    def open(self, root: Root, sfreq: float | None) -> Recording:
        return _open(self.path, root, sfreq, self.signals, self.labels)


@dataclass
class Inventory:
    root: Root
    sfreq: float | None
    entries: list[Entry] = field(default_factory=list)
    tests: dict[str, Entry] = field(default_factory=dict)  # a file's own test trials
    skipped: dict[str, str] = field(default_factory=dict)  # file → why

    def leave_out(self, reasons: dict[str, str]) -> None:
        self.skipped |= reasons
        self.entries = [entry for entry in self.entries if entry.file not in reasons]


def _open(
    path: Path, root: Root, sfreq: float | None, signals: str | None, labels: str | None
) -> Recording:
    file = next(iter(root.glob(labels)), None) if labels else None
    return open_recording(path, Hints(sfreq, signals=signals), file)


def take_inventory(folder: Path, sfreq: float | None) -> Inventory:
    root = Root(folder if folder.is_dir() else folder.parent)
    inventory, paths = Inventory(root, sfreq), find_recordings(folder)
    found: dict[Path, Entry] = {}
    stems: dict[str, Entry] = {}
    for path in sorted(paths, key=lambda p: (*SUFFIXES, p.suffix.lower()).index(p.suffix.lower())):
        name = root.name(path)
        try:
            entry = Entry(path, name, summarise(open_recording(path, Hints(sfreq))))
        except InputError as error:
            inventory.skipped[name] = str(error)
            continue
        stem = re.sub(r"([-_]raw)?\.\w+$", "", name)
        if stem in stems and stems[stem].summary.shape[-1] == entry.summary.shape[-1]:
            inventory.skipped[name] = f"it is {stems[stem].file} in another format."
        else:
            found[path] = entry
            stems |= {stem: entry} if entry.summary.counts else {}
    lists: dict[str, list[Path]] = {}  # what did not read as a recording may hold its labels
    for path in paths:
        if path not in found and path.suffix.lower() in LABEL_SUFFIXES:
            lists.setdefault(path.stem, []).append(path)
    for entry in (found[path] for path in paths if path in found):
        entry = _with_labels(entry, lists.get(entry.path.stem, []), inventory)
        if entry.summary.counts:
            inventory.entries.append(entry)
            _find_test_trials(entry, inventory)
        else:
            inventory.skipped[entry.file] = "it has no events or labels."
    if not inventory.entries:
        reasons = "".join(f"\n  {n}: {why}" for n, why in list(inventory.skipped.items())[:4])
        raise InputError(
            f"No recording in {folder} has labelled trials.{reasons}\nIf the labels are elsewhere, "
            "name them in a study with `labels:`, `events:` or `marker:`."
        )
    return inventory


def _relabelled(entry: Entry, file: Path, inventory: Inventory) -> Entry | None:
    entry = replace(entry, labels=inventory.root.name(file))
    with suppress(InputError):
        entry = replace(entry, summary=summarise(entry.open(inventory.root, inventory.sfreq)))
        inventory.skipped.pop(str(entry.labels), None)
        return entry
    return None


def _with_labels(entry: Entry, files: list[Path], inventory: Inventory) -> Entry:
    """Competitions publish the labels later, in a file of the same name in another folder."""
    has_classes = sum(not keeps_house(code) for code in entry.summary.counts) > 1
    for file in files:
        if has_classes and any(code.isdigit() and int(code) > 768 for code in entry.summary.counts):
            inventory.skipped.pop(inventory.root.name(file), None)  # GDF's own codes say the same
        elif found := _relabelled(entry, file, inventory):
            return found
    return entry


def _find_test_trials(entry: Entry, inventory: Inventory) -> None:
    """A file with `x_train` may hold `x_test` too, whose labels are in it or beside it."""
    variable = entry.summary.layout.partition(", variable ")[2]
    if "train" not in variable.lower():
        return
    signals = variable.replace("train", "test").replace("Train", "Test").replace("TRAIN", "TEST")
    try:
        recording = _open(entry.path, inventory.root, inventory.sfreq, signals, None)
    except InputError:
        return
    test = Entry(entry.path, entry.file, summarise(recording), signals)
    if test.summary.counts:
        inventory.tests[entry.file] = test
        return
    beside = [p for p in inventory.root.children(entry.path.parent) if p.suffix in LABEL_SUFFIXES]
    beside = [p for p in beside if re.search("label|true|y_?test", p.stem, re.IGNORECASE)]
    fitting = []
    for file in [p for p in beside if entry.path.stem in p.stem] or beside[:_MOST_LABEL_FILES]:
        with suppress(InputError):
            labels = read_labels(file, Hints())
            if len(labels) == len(recording.signals) and set(labels) <= set(entry.summary.counts):
                fitting.append(file)
    found = _relabelled(test, fitting[0], inventory) if len(fitting) == 1 else None
    inventory.tests[entry.file] = found or test
