"""Which of a folder's files can be in a study, with the labels that lie elsewhere."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from hpo.data.files.beside import LABEL_SUFFIXES
from hpo.data.files.paths import Root
from hpo.data.inspection.folders import SUFFIXES, find_recordings
from hpo.data.inspection.summary import Summary, open_recording, summarise
from hpo.data.readers.label_files import read_labels
from hpo.data.recording import Hints, Recording
from hpo.data.recording.conventions import keeps_house
from hpo.errors import InputError
from hpo.study.section import for_system

_MOST_LABEL_FILES = 20  # that are tried beside one recording
_TABLE = r"events?|markers?|triggers?|annotations?|cues?|stim(uli)?|labels?|onsets?|log"
_SIGNAL = r"eeg|raw|data|signals?|samples|recording"


@dataclass(frozen=True, eq=False)
class Entry:
    """A recording, and how a study must name it."""

    path: Path
    file: str
    summary: Summary
    signals: str | None = None
    labels: str | None = None  # a file, from the root
    events: str | None = None  # likewise

    def open(self, root: Root, sfreq: float | None) -> Recording:
        labels, events = (
            root.path / for_system(n) if n else None for n in (self.labels, self.events)
        )
        return open_recording(self.path, Hints(sfreq, signals=self.signals), labels, events)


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
        if _is_list(entry.summary):
            inventory.skipped[name] = "it has too few rows to be a recording."
        elif stem in stems and stems[stem].summary.shape[-1] == entry.summary.shape[-1]:
            inventory.skipped[name] = f"it is {stems[stem].file} in another format."
        else:
            found[path] = entry
            stems |= {stem: entry} if entry.summary.counts else {}
    lists: dict[str, list[Path]] = {}  # what did not read as a recording may hold its labels
    for path in paths:
        if path not in found and path.suffix.lower() in LABEL_SUFFIXES:
            lists.setdefault(path.stem, []).append(path)
    neighbours = Counter(path.parent for path in found)
    tables = cache(partial(_tables_in, root))
    for entry in (found[path] for path in paths if path in found):
        entry = _with_labels(entry, lists.get(entry.path.stem, []), inventory)
        if len(entry.summary.counts) < 2:
            is_alone = neighbours[entry.path.parent] == 1
            entry = _with_table(entry, tables(entry.path.parent), inventory, is_alone=is_alone)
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


def _is_list(summary: Summary) -> bool:
    """A table of events or of participants reads as a recording with an event in most rows."""
    n_rows = summary.shape[-1]
    return (
        not summary.is_cut
        and summary.layout.startswith("text")
        and n_rows < max(100, 3 * len(summary.events))
    )


def _relabelled(
    entry: Entry, file: Path, inventory: Inventory, *, as_events: bool = False
) -> Entry | None:
    name = inventory.root.name(file)
    entry = replace(entry, events=name) if as_events else replace(entry, labels=name)
    with suppress(InputError):
        entry = replace(entry, summary=summarise(entry.open(inventory.root, inventory.sfreq)))
        inventory.skipped.pop(name, None)
        return entry
    return None


def _identity(path: Path) -> tuple[str, ...]:
    """What a name says besides the kind of file: ``s1_data`` and ``markers_s1`` are one run's."""
    found = re.findall(r"[^\W\d_]+|\d+", path.stem.lower())
    return tuple(word for word in found if not re.fullmatch(f"{_TABLE}|{_SIGNAL}", word))


def _tables_in(root: Root, folder: Path) -> dict[tuple[str, ...], list[Path]]:
    found: dict[tuple[str, ...], list[Path]] = {}
    for path in root.children(folder):
        if path.suffix.lower() in LABEL_SUFFIXES and re.search(_TABLE, path.stem.lower()):
            found.setdefault(_identity(path), []).append(path)
    return found


def _with_table(
    entry: Entry, tables: dict[tuple[str, ...], list[Path]], inventory: Inventory, *, is_alone: bool
) -> Entry:
    """A table of events or labels named like the recording, or in a folder with it alone."""
    files = tables.get(_identity(entry.path), [])
    if is_alone and not files:
        files = [file for own in tables.values() for file in own]
    found = []
    for file in (file for file in files[:_MOST_LABEL_FILES] if file != entry.path):
        for as_events in (True, False)[entry.summary.is_cut :]:
            own = _relabelled(entry, file, inventory, as_events=as_events)
            if own and len(own.summary.counts) > 1:
                found.append(own)
                break
    return found[0] if len(found) == 1 else entry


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
        recording = open_recording(entry.path, Hints(inventory.sfreq, signals=signals))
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
