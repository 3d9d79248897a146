"""Labels from a file beside the recording, and the events that they belong to."""

from collections import Counter
from dataclasses import replace
from itertools import islice, product

from hpo.data.errors import ReadingError, naming
from hpo.data.events.conventions import GDF_CLASSES, GDF_UNKNOWN_CUE
from hpo.data.events.spec import EventSettings
from hpo.data.notes import Kind, Note
from hpo.data.recording import Recording
from hpo.data.recording.codes import (
    as_code,
    count_codes,
    folded,
    list_codes,
    match_classes,
    spellings,
)
from hpo.data.recording.events import NAMES, NUMBERS, Codes, Events, LabelSheet, no_label_column
from hpo.errors import InputError

_MOST_PAIRINGS = 1000


def labels_in(sheet: LabelSheet, settings: EventSettings) -> Codes:
    """The sheet's column that has the classes, or that is called so, without its titles."""
    with naming(f"its labels, {sheet.file}"):
        classes = settings.classes or {}
        fitting = [n for n, codes in sheet.columns.items() if match_classes(codes, classes, {})[0]]
        names = [name for name in fitting if name in sheet.named][:1] or fitting
        if len(names) != 1:
            names = list(sheet.named[:1] or sheet.columns)
        if len(names) != 1:
            raise no_label_column(sheet.columns)
        labels = sheet.columns[names[0]]
        if not any(labels):
            raise InputError("its column of labels is empty. Fill it in.")
    wanted = set(map(folded, settings.codes))
    for index, title in enumerate(labels[: sheet.n_titles]):
        if folded(title) in wanted:  # a class that has only one trial
            return labels[index:]
    return labels[sheet.n_titles :] or labels


def with_labels(recording: Recording, labels: Codes, settings: EventSettings) -> Recording:
    """Give the cues their labels, in order, as competitions publish them."""
    recording = replace(recording, may_have_typos=True, is_labelled=True)
    if recording.is_cut:
        if len(labels) != len(recording.signals):
            raise InputError(
                f"it has {len(recording.signals)} trials, but there are {len(labels)} labels. "
                "Give one label for each trial."
            )
        columns = recording.events.columns
        others = {name: codes for name, codes in columns.items() if name not in (NAMES, NUMBERS)}
        return replace(recording, events=Events.of_trials(labels, others))
    codes = _labelled_codes(recording, labels, settings)
    cues = recording.events[[code in codes for code in recording.codes]]
    of_code = match_classes(cues.codes, settings.classes or {}, recording.names)[0]
    of_label = match_classes(labels, settings.classes or {}, {})[0]
    n_overruled = sum(
        code in of_code and label in of_label and of_code[code] != of_label[label]
        for code, label in zip(cues.codes, labels, strict=True)
    )
    if n_overruled:
        text = f"its labels overrule {n_overruled} of its own events' classes."
        recording = recording.noting(Note(Kind.ASSUMPTION, text))
    return replace(recording, events=replace(cues, codes=labels, main=()))


def _labelled_codes(recording: Recording, labels: Codes, settings: EventSettings) -> set[str]:
    """The codes of the events that the labels belong to: the first reading that has as many."""
    counts, names = Counter(recording.codes), recording.names
    cues = {c for c in counts if settings.cue and as_code(settings.cue) in spellings(c, names)}
    alone = [code for code, count in count_codes(recording.codes).items() if count == len(labels)]
    readings = [
        _paired_codes(recording.codes, labels),
        set(match_classes(recording.codes, settings.classes or {}, names)[0]),
        {*GDF_CLASSES, GDF_UNKNOWN_CUE},
        set(counts),
        set(alone) if len(alone) == 1 else set(),
    ]
    for codes in [cues] if cues else readings:
        if sum(counts[code] for code in codes) == len(labels):
            return codes
    cure = "Give one label for each trial (an empty line is none; write n/a)"
    raise ReadingError(
        f"there are {len(labels)} labels, and its events are {list_codes(recording.codes)}.",
        in_study=f"{cure}, and set `data.cue` to the code of the events that they belong to.",
        with_decoder=f"{cure}.",
    )


def _paired_codes(codes: Codes, labels: Codes) -> set[str]:
    """Codes that come in just the order of the labels, one code for each label."""
    have, need = count_codes(codes), Counter(labels)
    options = [[code for code, n in have.items() if n == count] for count in need.values()]
    for chosen in islice(product(*options), _MOST_PAIRINGS) if len(need) > 1 else ():
        pairs = dict(zip(chosen, need, strict=True))
        if tuple(pairs[code] for code in codes if code in pairs) == labels:
            return set(chosen)
    return set()
