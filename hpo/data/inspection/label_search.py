"""The labels and events that lie in other files than their recordings."""

import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hpo.data.events.conventions import GDF_TRIAL, is_never_a_class
from hpo.data.events.labels import labels_in
from hpo.data.events.spec import EventSettings
from hpo.data.files.beside import LABEL_SUFFIXES
from hpo.data.files.paths import Root
from hpo.data.formats.label_files import read_label_sheet
from hpo.data.formats.options import TEST, TRAIN
from hpo.data.formats.parts import on_side, side_of
from hpo.data.inspection.summary import Entry, open_entry, summarise
from hpo.errors import InputError

_MOST_TRIED = 20  # files beside one recording
_WORDS_FOR_TABLES = r"events?|markers?|triggers?|annotations?|cues?|stim(uli)?|labels?|onsets?|log"
_WORDS_FOR_SIGNALS = r"eeg|raw|data|signals?|samples|recording"

RunName = tuple[str, ...]


class LabelSearch:
    """Tries files on each recording, and remembers in `used` which of them held its labels."""

    def __init__(
        self,
        root: Root,
        settings: EventSettings,
        sfreq: float | None,
        recordings: list[Path],
        lists: list[Path],
    ) -> None:
        """`lists` are the files that did not read as recordings, and so may hold labels."""
        self.used: set[str] = set()
        self._root, self._settings, self._sfreq = root, settings, sfreq
        self._n_recordings = Counter(path.parent for path in recordings)
        self._lists_by_stem: dict[str, list[Path]] = {}
        for path in lists:
            self._lists_by_stem.setdefault(path.stem, []).append(path)
        self._tables_by_folder: dict[Path, dict[RunName, list[Path]]] = {}

    def labelled(self, entry: Entry) -> Entry:
        entry = self._with_published_labels(entry)
        return self._with_table(entry) if len(entry.summary.counts) < 2 else entry

    def test_trials(self, entry: Entry, settings: EventSettings) -> Entry | None:
        """A file with `x_train` may hold `x_test` too, whose labels are in it or beside it."""
        part = entry.summary.part or ""
        if side_of(part) != TRAIN:
            return None
        signals = on_side(part, TEST)
        test = Entry(entry.path, entry.file, entry.summary, signals)
        try:
            test = replace(
                test, summary=summarise(open_entry(test, self._root, settings, self._sfreq))
            )
        except InputError:
            return None
        if test.summary.counts:
            return test
        beside = [
            path
            for path in self._root.children(entry.path.parent)
            if path.suffix in LABEL_SUFFIXES and re.search("(?i)label|true|y_?test", path.stem)
        ]
        fitting = []
        for file in [path for path in beside if entry.path.stem in path.stem] or beside[
            :_MOST_TRIED
        ]:
            with suppress(InputError):
                labels = labels_in(read_label_sheet(file), EventSettings())
                if len(labels) == test.summary.shape[0] and set(labels) <= set(
                    entry.summary.counts
                ):
                    fitting.append(file)
        if len(fitting) != 1:
            return test
        return self._tried(replace(test, labels=self._root.name(fitting[0]))) or test

    def _with_published_labels(self, entry: Entry) -> Entry:
        """Competitions publish the labels later, in a file of the same name in another folder."""
        codes = entry.summary.counts
        has_classes = sum(not is_never_a_class(code) for code in codes) > 1
        has_gdf_cues = any(code.isdigit() and int(code) > int(GDF_TRIAL) for code in codes)
        for file in self._lists_by_stem.get(entry.path.stem, []):
            if has_classes and has_gdf_cues:  # which say the same as the file
                self.used.add(self._root.name(file))
            elif labelled := self._tried(replace(entry, labels=self._root.name(file))):
                return labelled
        return entry

    def _with_table(self, entry: Entry) -> Entry:
        """A table of events or labels named like the recording, or in a folder with it alone."""
        tables = self._tables_in(entry.path.parent)
        files = tables.get(_run_name(entry.path), [])
        if not files and self._n_recordings[entry.path.parent] == 1:
            files = [file for of_one_run in tables.values() for file in of_one_run]
        fitting = []
        for name in (self._root.name(file) for file in files[:_MOST_TRIED] if file != entry.path):
            attempts = [replace(entry, labels=name)]
            if not entry.summary.is_cut:
                attempts.insert(0, replace(entry, events=name))
            for attempt in map(self._tried, attempts):
                if attempt and len(attempt.summary.counts) > 1:
                    fitting.append(attempt)
                    break
        return fitting[0] if len(fitting) == 1 else entry

    def _tables_in(self, folder: Path) -> dict[RunName, list[Path]]:
        if folder not in self._tables_by_folder:
            tables = self._tables_by_folder[folder] = {}
            for path in self._root.children(folder):
                is_named_so = re.search(_WORDS_FOR_TABLES, path.stem.lower())
                if is_named_so and path.suffix.lower() in LABEL_SUFFIXES:
                    tables.setdefault(_run_name(path), []).append(path)
        return self._tables_by_folder[folder]

    def _tried(self, entry: Entry) -> Entry | None:
        """The entry as it reads with its labels and events, or None if they do not fit it."""
        try:
            summary = summarise(open_entry(entry, self._root, self._settings, self._sfreq))
        except InputError:
            return None
        self.used.update(name for name in (entry.labels, entry.events) if name)
        return replace(entry, summary=summary)


def _run_name(path: Path) -> RunName:
    """What a name says besides the kind of file: ``s1_data`` and ``markers_s1`` are one run's."""
    words = re.findall(r"[^\W\d_]+|\d+", path.stem.lower())
    kinds = f"{_WORDS_FOR_TABLES}|{_WORDS_FOR_SIGNALS}"
    return tuple(word for word in words if not re.fullmatch(kinds, word))
