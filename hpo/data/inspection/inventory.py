"""Which of a folder's files can be in a study, with the labels that lie elsewhere."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from hpo.data.events.conventions import is_never_a_class
from hpo.data.files.beside import LABEL_SUFFIXES
from hpo.data.files.paths import Root, natural_key
from hpo.data.formats.label_files import read_labels
from hpo.data.inspection import spellers
from hpo.data.inspection.folders import SUFFIXES, find_recordings
from hpo.data.inspection.path_classes import find_path_classes
from hpo.data.inspection.summary import Entry, Summary, open_recording, summarise
from hpo.data.recording import Hints, Recording
from hpo.data.recording.codes import Classes
from hpo.errors import InputError
from hpo.study.section import for_system

_MOST_LABEL_FILES = 20  # that are tried beside one recording
_TABLE = r"events?|markers?|triggers?|annotations?|cues?|stim(uli)?|labels?|onsets?|log"
_SIGNAL = r"eeg|raw|data|signals?|samples|recording"


@dataclass
class Inventory:
    root: Root
    hints: Hints  # what a study must say for all of them
    entries: list[Entry] = field(default_factory=list)
    tests: dict[str, Entry] = field(default_factory=dict)  # a file's own test trials
    skipped: dict[str, str] = field(default_factory=dict)  # file → why
    doubts: list[str] = field(default_factory=list)

    def open(self, entry: Entry) -> Recording:
        labels, events = (
            self.root.path / for_system(n) if n else None for n in (entry.labels, entry.events)
        )
        hints = replace(self.hints, signals=entry.signals)
        return open_recording(entry.path, hints, labels, events, entry.file)

    def leave_out(self, reasons: dict[str, str]) -> None:
        self.skipped |= reasons
        self.entries = [entry for entry in self.entries if entry.file not in reasons]


def take_inventory(folder: Path, sfreq: float | None) -> Inventory:
    root = Root(folder if folder.is_dir() else folder.parent)
    inventory, paths = Inventory(root, Hints(sfreq)), find_recordings(folder)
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
        inventory.entries.append(entry)
    _read_anew(inventory, _as_speller(inventory) or _as_held(inventory) or _by_path(inventory))
    bare = [entry.file for entry in inventory.entries if not entry.summary.counts]
    inventory.leave_out(dict.fromkeys(bare, "it has no events or labels."))
    for entry in inventory.entries:
        _find_test_trials(entry, inventory)
    if not inventory.entries:
        reasons = "".join(f"\n  {n}: {why}" for n, why in list(inventory.skipped.items())[:4])
        raise InputError(
            f"No recording in {folder} has labelled trials, and the paths do not tell the classes."
            f"{reasons}\nIf the labels are elsewhere, name them in a study with `labels:`, "
            "`events:` or `marker:`; if they are in the paths, with `class_from: path`."
        )
    return inventory


def _as_speller(inventory: Inventory) -> Hints | None:
    found = [entry.summary.speller for entry in inventory.entries if entry.summary.speller]
    n_others = sum(not e.summary.speller and len(e.summary.counts) > 1 for e in inventory.entries)
    if not any(each.is_labelled for each in found) or len(found) < n_others:
        return None
    hints, doubts = spellers.describe(found)
    inventory.doubts += doubts
    return hints


def _as_held(inventory: Inventory) -> Hints | None:
    """One column with a label for each sample, of which 0 is one, where no other has classes."""
    summaries = [entry.summary for entry in inventory.entries]
    names = Counter(name for summary in summaries for name in summary.held)
    if len(usual := [name for name, n in names.items() if 2 * n > len(summaries)]) != 1:
        return None
    codes = {code for summary in summaries for code in summary.held.get(usual[0], ())}
    if (
        len({c for summary in summaries for c in summary.counts if not is_never_a_class(c)} - codes)
        > 1
    ):
        return None
    inventory.doubts.append(f"{usual[0]} holds 0 as it does its other codes, so 0 is a class too.")
    return Hints(marker=usual[0], classes={c: (c,) for c in sorted(codes, key=natural_key)})


def _by_path(inventory: Inventory) -> Hints | None:
    """Where the events make no two classes, the paths may. One code may still mark the trials."""
    totals = sum((Counter(entry.summary.counts) for entry in inventory.entries), Counter[str]())
    n_files = len(inventory.entries)
    # What each file has once marks its start or end.
    codes = [c for c, n in totals.items() if 1 < n != n_files and not is_never_a_class(c)]
    codes += [c for c, n in totals.items() if n == n_files and _is_long(c, inventory.entries[0])]
    if len(codes) > 1 or not n_files:
        return None
    if not (found := find_path_classes([entry.file for entry in inventory.entries])):
        return None
    classes: Classes = {
        code: (code,) for code in sorted(set(found.codes.values()), key=natural_key)
    }
    if not found.is_sure:
        listed = ", ".join(classes)
        inventory.doubts.append(f"The words {listed:.80} in the paths are taken for the classes.")
    cue = max(totals, key=totals.__getitem__, default=None)
    is_cued = cue and totals[cue] >= 4 * n_files and not inventory.entries[0].summary.is_cut
    return Hints(class_from="path", classes=classes, cue=cue if is_cued else None)


def _is_long(code: str, entry: Entry) -> bool:
    """Whether this event lasts, but not for the whole recording."""
    events = entry.summary.events
    lengths = events.durations[[own == code for own in events.codes]] / entry.summary.shape[-1]
    return not is_never_a_class(code) and bool(((lengths > 0.1) & (lengths < 0.9)).any())


def _read_anew(inventory: Inventory, hints: Hints | None) -> None:
    if hints is None:
        return
    inventory.hints = replace(hints, sfreq=inventory.hints.sfreq)
    entries, inventory.entries = inventory.entries, []
    for entry in entries:
        try:
            inventory.entries.append(replace(entry, summary=summarise(inventory.open(entry))))
        except InputError as error:
            inventory.skipped[entry.file] = str(error)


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
        entry = replace(entry, summary=summarise(inventory.open(entry)))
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
    has_classes = sum(not is_never_a_class(code) for code in entry.summary.counts) > 1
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
        recording = inventory.open(Entry(entry.path, entry.file, entry.summary, signals))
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
