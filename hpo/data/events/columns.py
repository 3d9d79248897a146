"""Which of the columns, channels or streams that describe a file's events holds the classes."""

import json
import re
from collections import Counter
from dataclasses import replace

from hpo.data.events.conventions import is_never_a_class, is_response_or_feedback
from hpo.data.recording import Hints, Recording, channels
from hpo.data.recording.codes import (
    UNLABELLED,
    Classes,
    as_code,
    list_codes,
    match_classes,
    usual_spellings,
)
from hpo.data.recording.events import NAMES, NUMBERS, Codes, Events
from hpo.errors import InputError

MAX_CLASSES = 100
_MOST_PARTS = 50
# Columns that are used only when `marker` names them, since their 1 and 2 mean something else.
_NOT_CLASSES = (
    r"(trial|block|run|session|subject|epoch|item|rep\w*|urevent|bv\w+)s?(n[or]|num\w*|id|index)?"
    r"|id|n|no|nr|\w*(index|count\w*|time\w*|onset|duration|sample|latency|date)|end|stop|unnamed\d*"
    r"|(is)?(resp|correct|accura|key|button|answer|predict|feedback|rating)\w*|rt|acc|hit|channel"
)
_KINDS = r"(trial|event|marker)?(type|kind|name)|event|phase|stage|code"
_CUE_WORDS = r"cue|stim|onset|start|begin|go\b|task"


def choose_column(recording: Recording, hints: Hints) -> Recording:
    """Put the column that the study means to use: the one it names, or that has its codes."""
    events = recording.events
    name = _named(events, recording, hints)
    if name is None and hints.classes and NUMBERS in events.columns:
        events, name = _by_name_or_number(events, hints.classes, is_first=hints.like is None)
    if name is None and hints.classes and hints.known_labels is None:
        name = _with_classes(events, hints.classes, recording.names)
        if name is not None:
            recording = recording.noting(f"the classes' codes are those in {name}.")
    if name is None and not _is_settled(events, recording, hints):
        name = _likeliest(events, hints)
        if name is not None:
            recording = recording.noting(f"its codes are taken from {name}.")
    if name is not None:
        events = _using(events, name, hints)
    recording = _without_repeats(replace(recording, events=events), hints)
    if not recording.is_cut and events.columns:  # rows that only other columns have
        events = recording.events
        others = zip(*events.columns.values(), strict=True)
        kept = [bool(c) or not any(row) for c, row in zip(events.codes, others, strict=True)]
        recording = replace(recording, events=events[kept])
    return recording if hints.classes else in_one_spelling(recording)


def _by_name_or_number(
    events: Events, classes: Classes, *, is_first: bool
) -> tuple[Events, str | None]:
    """A name may be a class's code or its name. Numbers count only where they fit better."""

    def n_classes(codes: Codes, wanted: Classes) -> int:
        return len(set(match_classes(codes, wanted, {})[0].values()))

    by_name = {name: (name,) for name in classes}
    as_codes, as_names = n_classes(events.codes, classes), n_classes(events.codes, by_name)
    if as_names > as_codes:
        labels, own = match_classes(events.codes, by_name, {})[0], list(classes.values())
        codes = [as_code(own[labels[c]][0]) if c in labels else UNLABELLED for c in events.codes]
        return replace(events, codes=tuple(codes)), None
    if (is_first or not as_codes) and n_classes(events.columns[NUMBERS], classes) > as_codes:
        return events, None if n_classes(events.columns[NAMES], classes) > 1 else NUMBERS
    return events, None


def with_names(classes: Classes, events: Events) -> dict[str, tuple[str, ...]]:
    """Classes that a study gives by the numbers of this first file, by their names in it. A later
    file may number the names otherwise."""
    names = dict(zip(events.columns[NUMBERS], events.columns[NAMES], strict=True))
    return {
        name: tuple(names.get(as_code(code), code) for code in codes)
        + tuple(c for c in codes if as_code(c) in names.keys() - set(names.values()))
        for name, codes in classes.items()
    }


def in_one_spelling(recording: Recording) -> Recording:
    changes = usual_spellings(recording.codes)
    codes = tuple(changes.get(code, code) for code in recording.codes)
    notes = (f"'{code}' is read as '{usual}'." for code, usual in changes.items())
    return replace(recording, events=replace(recording.events, codes=codes)).noting(*notes)


def _key(name: str) -> str:
    return channels.channel_key(name.rpartition(".")[2] or name)


def _named(events: Events, recording: Recording, hints: Hints) -> str | None:
    for name in filter(None, (hints.marker, hints.labels)):
        found = [n for n in events.columns if n == name]
        if found := found or [n for n in events.columns if _key(n) == _key(name)]:
            return found[0]
    asked = hints.marker or hints.labels
    if asked and recording.layout.endswith(("Epochs", ", already cut")) and not hints.decoding:
        columns = (
            ", ".join(name for name in events.columns if name not in (NAMES, NUMBERS)) or "none"
        )
        key = "marker" if hints.marker else "labels"
        raise InputError(
            f"its metadata has no column '{asked}', only {columns:.400}. Correct `data.{key}`."
        )
    if hints.marker and not hints.decoding and not recording.is_cut:
        known = [*events.columns, *recording.ch_names]
        raise InputError(
            f"it has no column, channel or stream '{hints.marker}', only "
            f"{', '.join(dict.fromkeys(known)):.400}. Correct `data.marker`."
        )
    return None


def _candidates(events: Events) -> dict[str, Codes]:
    columns = {name: codes for name, codes in events.columns.items() if name != NUMBERS}
    return {n: c for n, c in columns.items() if not re.fullmatch(_NOT_CLASSES, _key(n))}


def _kind_columns(events: Events) -> list[str]:
    return [name for name in events.columns if re.fullmatch(_KINDS, _key(name))]


def _with_classes(events: Events, classes: Classes, names: dict[str, str]) -> str | None:
    """The column to use, if the default has none of the classes."""
    if match_classes(events.codes, classes, names)[0]:
        return None
    candidates = _candidates(events)
    if any("/" in code for codes in classes.values() for code in codes):
        # As mne-bids names them: the kind of event, then its value.
        for kind in _kind_columns(events):
            for name in _candidates(events).keys() - {kind}:
                pairs = zip(events.columns[kind], events.columns[name], strict=True)
                candidates[f"{kind}/{name}"] = tuple(f"{a}/{b}" * bool(a and b) for a, b in pairs)
        events.columns.update(candidates)
    readings: dict[tuple[tuple[float, int], ...], str] = {}
    for name, codes in candidates.items():
        labels = match_classes(codes, classes, names)[0]
        cues = zip(events.onsets.tolist(), codes, strict=True)
        readings.setdefault(tuple((at, labels[c]) for at, c in cues if c in labels), name)
    n_classes = {name: len({label for _, label in cues}) for cues, name in readings.items()}
    most = max(n_classes.values(), default=0)
    best = [name for name, n in n_classes.items() if n == most > 0]
    # BIDS keeps the trigger's code in `value`.
    best = [name for name in best if name.lower() == "value"] or best
    if len(best) > 1:
        raise _ambiguous(best)
    return best[0] if best else None


def _is_settled(events: Events, recording: Recording, hints: Hints) -> bool:
    """Whether the default column will do."""
    if hints.classes or hints.known_labels is not None:
        return any(events.codes) or (hints.known_labels is None and hints.decoding)
    return _could_be_classes(events.codes)


def _could_be_classes(codes: Codes) -> bool:
    counts = Counter(code for code in codes if code)
    n_recurring = sum(n > 1 and not is_never_a_class(code) for code, n in counts.items())
    return 2 <= n_recurring <= MAX_CLASSES and len(counts) <= 0.6 * counts.total()


def _likeliest(events: Events, hints: Hints) -> str | None:
    candidates = _candidates(events)
    found = [name for name, codes in candidates.items() if _could_be_classes(codes)]
    if not any(events.codes):
        found = found or [name for name, codes in candidates.items() if any(codes)]
    distinct: dict[tuple[int, ...], str] = {}
    for name in found:  # columns that group the rows alike are one reading
        numbers = {UNLABELLED: 0}
        grouping = tuple(numbers.setdefault(code, len(numbers)) for code in candidates[name])
        distinct.setdefault(grouping, name)
    found = list(distinct.values())
    found = [n for n in found if re.search(r"label|class|cond|^value$", _key(n))] or found
    if len(found) > 1 and not hints.exploring and not hints.decoding:
        raise _ambiguous(found)
    return found[0] if found else None


def _ambiguous(names: list[str]) -> InputError:
    return InputError(
        f"several columns, channels or streams could mark the cues: {', '.join(names)}. Name one "
        "with `marker:` under `data:`."
    )


def _using(events: Events, name: str, hints: Hints) -> Events:
    cue = as_code(hints.cue) if hints.cue else None
    codes = events.columns[name]
    if cue not in codes:  # the event that starts a trial may be in the default column alone
        pairs = zip(events.codes, codes, strict=True)
        codes = tuple(old if old == cue and new not in hints.codes else new for old, new in pairs)
    return replace(events, codes=codes, chosen=name)


def _without_repeats(recording: Recording, hints: Hints) -> Recording:
    """Blank the rows that only repeat a cue's code: its response, its feedback, its end."""
    events = recording.events
    if recording.is_cut or hints.known_labels is not None:
        return recording
    labels = match_classes(events.codes, hints.classes or {}, recording.names)[0]
    for column in _kind_columns(events):
        kinds = events.columns[column]
        if kinds == events.codes or column in (events.chosen or "").split("/"):
            continue
        found: dict[str, list[str]] = {}
        for kind, code in zip(kinds, events.codes, strict=True):
            if kind and code and (code in labels or not hints.classes):
                found.setdefault(kind, []).append(code)
        # A response that has a code of its own is a class if the study says so.
        cued = {
            code for kind, own in found.items() if not is_response_or_feedback(kind) for code in own
        }
        extra = [
            kind
            for kind, own in found.items()
            if is_response_or_feedback(kind)
            and cued
            and (cued & set(own) if labels else events.chosen)
        ]
        rest = [kind for kind in found if kind not in extra and len(set(found[kind])) > 1]
        if len(rest) > 1 and all(found[kind] == found[rest[0]] for kind in rest):
            cues = [kind for kind in rest if re.search(_CUE_WORDS, kind, re.IGNORECASE)]
            if len(cues) != 1 and not hints.exploring:
                raise InputError(
                    f"each trial's code is there once for each {column}: {', '.join(rest)}. Say "
                    "which starts the trial in `data.classes`, with codes such as "
                    f"'{rest[0]}/{found[rest[0]][0]}'."
                )
            extra += [kind for kind in rest if kind != (cues or rest)[0]]
        if extra:
            pairs = zip(kinds, events.codes, strict=True)
            codes = tuple(UNLABELLED if kind in extra else code for kind, code in pairs)
            events = replace(events, codes=codes)
            listed = list_codes(kind for kind in kinds if kind in extra)
            recording = recording.noting(f"rows whose {column} is {listed} are no cues.")
    return replace(recording, events=events)


def with_fields(events: Events) -> Events:
    """Columns for the fields of markers such as ``{"label": "left"}`` and ``trial=3;side=left``."""
    fields = {code: fields_of(code) for code in dict.fromkeys(events.codes)}
    names = list(dict.fromkeys(name for own in fields.values() for name in own))
    columns = {
        name: tuple(fields[code].get(name, UNLABELLED) for code in events.codes)
        for name in names[:_MOST_PARTS]
    }
    return replace(events, columns=columns | events.columns)


def fields_of(code: str) -> dict[str, str]:
    if start := re.search(r"""\{\s*["']""", code):
        for text in (code[start.start() :], code[start.start() :].replace("'", '"')):
            try:
                return _flat(json.loads(text))
            except (ValueError, RecursionError):
                continue
    if len(code) > 1000:
        return {}
    pairs = re.findall(r"([^\W\d]\w*) ?[=:] ?([^\s,;|=:]+)", code)
    cells = re.split(r" ?[,;|] ?", code)
    if not pairs and len(cells) == 1 and re.search(r"[^\W\d]{3}", code) and re.search(r"\d", code):
        # A running number beside the class, as in trial_12_left.
        return {
            "its words": " ".join(
                re.findall(r"(?i)\b(?!trial|block|run|cue|stim)[^\W\d]+", code.replace("_", " "))
            )
        }
    numbered = [(f"part {n}", cell) for n, cell in enumerate(cells, 1)] if len(cells) > 1 else []
    return {name: as_code(value) for name, value in pairs or numbered}


def _flat(content: dict[str, object], prefix: str = "") -> dict[str, str]:
    found: dict[str, str] = {}
    for name, value in content.items():
        if isinstance(value, dict):
            found |= _flat(value, f"{prefix}{name}.")
        elif value is not None and not isinstance(value, list):
            found[prefix + name] = as_code(str(value).lower() if isinstance(value, bool) else value)
    return found
