"""What a study leaves open about its events, settled on a training recording.

All guesses about events are made here, once, and each is told in a note.
"""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.events import windows
from hpo.data.events.apply import (
    apply,
    by_class_names,
    codes_by_kind,
    in_column,
    n_classes_in,
    without_repeats,
)
from hpo.data.events.columns import class_columns, column_key, cues_in, find_column, named_column
from hpo.data.events.conventions import is_never_a_class
from hpo.data.events.cues import SAME_MOMENT, cue_order, find_cues
from hpo.data.events.spec import MAIN_EVENTS, Choices, EventSettings, EventSpec
from hpo.data.events.triggers import unnamed_markers, with_unnamed_markers
from hpo.data.files.paths import natural_key
from hpo.data.notes import Kind, Note
from hpo.data.recording import Recording
from hpo.data.recording.codes import UNLABELLED, Classes, as_code, count_codes, list_codes
from hpo.data.recording.events import NAMES, NUMBERS, Codes

MAX_CLASSES = 100
_CUE_WORDS = r"cue|stim|onset|start|begin|go\b|task"


@dataclass
class Resolution:
    """`ambiguity` says that another reading is as likely as the one in `spec`.

    Trials must not be made then, though a first look at a file may go on.
    """

    spec: EventSpec
    notes: list[Note] = field(default_factory=list)
    ambiguity: ReadingError | None = None

    def choose(self, note: str | None = None, **choices: object) -> None:
        self.spec = replace(self.spec, choices=replace(self.spec.choices, **choices))  # type: ignore[arg-type]
        if note:
            self.notes.append(Note(Kind.ASSUMPTION, note))

    def doubt(self, ambiguity: ReadingError) -> None:
        self.ambiguity = self.ambiguity or ambiguity

    def certain_spec(self) -> EventSpec:
        if self.ambiguity:
            raise self.ambiguity
        return self.spec


def resolve(
    recording: Recording, settings: EventSettings, choices: Choices | None = None
) -> Resolution:
    """The recording has been through `with_all_columns`.

    `choices` are earlier ones that it does not suit. What they passed over is not considered again.
    """
    is_first = choices is None
    resolution = Resolution(EventSpec(settings, choices or Choices()))
    _choose_marker_channels(recording, resolution)
    described = with_unnamed_markers(recording, resolution.spec.choices.marker_channels, settings)
    if settings.has_class_column:
        if named_column(described.events, settings) is None:
            _choose_column(described, resolution, is_first=is_first)
        _choose_among_repeats(described, resolution)
    if is_first and settings.classes and (settings.cue or settings.is_windowed):
        _choose_timing(recording, resolution)
    return resolution


def with_guessed_classes(
    resolution: Resolution, recording: Recording, classes: Classes
) -> Resolution:
    """Settle the rest, now that the classes are known which the study did not name."""
    settings = replace(resolution.spec.settings, classes=classes)
    resolution = replace(resolution, spec=replace(resolution.spec, settings=settings))
    described = with_unnamed_markers(recording, resolution.spec.choices.marker_channels, settings)
    is_open = settings.has_class_column and named_column(described.events, settings) is None
    if is_open and not recording.label_sheet:
        if resolution.spec.choices.column is None:
            _choose_by_classes(described, {}, resolution, classes)
        resolution.choose(passed_over=_other_columns(described, resolution.spec))
    if settings.cue or settings.is_windowed:
        _choose_timing(recording, resolution)
    return resolution


def spec_for(recording: Recording, spec: EventSpec) -> Resolution:
    """The training recordings' spec, or a new one if this recording is of another kind.

    A decoder that was trained on one format may be given another, whose columns have other names.
    """
    return (
        Resolution(spec)
        if _suits(recording, spec)
        else resolve(recording, spec.settings, spec.choices)
    )


def _suits(recording: Recording, spec: EventSpec) -> bool:
    settings = spec.settings
    recording = with_unnamed_markers(recording, spec.choices.marker_channels, settings)
    if not settings.has_class_column:
        return any(recording.codes)
    recording = in_column(recording, spec)
    if recording.label_sheet or not settings.classes:
        return (recording.is_cut and bool(recording.label_sheet)) or any(recording.codes)
    if not cues_in(recording.codes, recording, settings.classes):
        return False
    is_settled = recording.events.chosen or spec.choices.column in recording.events.columns
    if not is_settled and (
        _has_only_passed_over(recording, spec.choices)
        or _rival_streams(recording, settings.classes)
    ):
        return False
    return not _alike_kinds(without_repeats(recording, spec), settings)


def guess_classes(codes: Iterable[str], names: dict[str, str], numbers: dict[str, str]) -> Classes:
    """Every code as a class, for a study that names none. Those with `numbers` go by them."""
    codes = list(codes)
    distinct = sorted(count_codes(codes), key=lambda code: natural_key(numbers.get(code) or code))
    if not 2 <= len(distinct) <= MAX_CLASSES:
        raise ReadingError(
            f"its event codes are: {list_codes(codes)}.",
            in_study="Name two or more in `data.classes`, or point at them with `data.labels`, "
            "`data.events` or `data.marker`.",
        )
    named = {names.get(code, code): (code,) for code in distinct}
    return named if len(named) == len(distinct) else {code: (code,) for code in distinct}


def _choose_marker_channels(recording: Recording, resolution: Resolution) -> None:
    """Where nothing else has the cues, a channel may, whatever it is called."""
    settings, events = resolution.spec.settings, recording.events
    if recording.is_cut or recording.event_list or find_column(events, settings.class_column):
        return
    if settings.has_class_column and settings.classes and not recording.label_sheet:
        columns = events.codes, *events.columns.values()
        has_cues = any(cues_in(codes, recording, settings.classes) for codes in columns)
        has_cues = has_cues or NUMBERS in events.columns
    else:
        others = events.columns.keys() - set(settings.columns)
        has_cues = any(events.codes) or any(any(events.columns[name]) for name in others)
    if not has_cues:
        for name in (names := unnamed_markers(recording)):
            resolution.choose(f"channel {name} holds a few whole numbers, and is read as a marker.")
        resolution.choose(marker_channels=names or resolution.spec.choices.marker_channels)


def _choose_column(recording: Recording, resolution: Resolution, *, is_first: bool) -> None:
    settings = resolution.spec.settings
    candidates = _candidates(recording, resolution.spec.choices)
    if recording.label_sheet and (recording.is_cut or any(recording.codes)):
        return  # the labels go with the main events
    if settings.classes and not recording.label_sheet:
        recording = by_class_names(recording, settings.classes)
        if _are_numbered(recording, settings.classes, is_first=is_first):
            _choose_numbers(recording, resolution, is_first=is_first)
        else:
            _choose_by_classes(recording, candidates, resolution, settings.classes)
    elif recording.label_sheet or not _could_be_classes(recording.codes):
        _choose_likeliest(recording, candidates, resolution)
    if is_first and settings.classes:
        resolution.choose(passed_over=_other_columns(recording, resolution.spec))


def _candidates(recording: Recording, earlier: Choices) -> dict[str, Codes]:
    events = recording.events
    names = class_columns(events)
    varied = [name for name, codes in events.columns.items() if _could_be_classes(codes)]
    if recording.is_cut and not any(events.codes) and len(varied) == 1:
        names = list(dict.fromkeys([*names, *varied]))  # nothing else could label these trials
    return {name: events.columns[name] for name in names if name not in earlier.passed_over}


def _are_numbered(recording: Recording, classes: Classes, *, is_first: bool) -> bool:
    """Whether the study means MNE's numbers. Another file may number the same names otherwise."""
    columns = recording.events.columns
    if NUMBERS not in columns:
        return False
    n_by_name = n_classes_in(recording.codes, classes)
    if (n_by_name and not is_first) or n_classes_in(columns[NAMES], classes) > 1:
        return False
    return n_classes_in(columns[NUMBERS], classes) > n_by_name


def _choose_numbers(recording: Recording, resolution: Resolution, *, is_first: bool) -> None:
    """From now on, the classes go by the names that these numbers have in this file."""
    if not is_first:
        resolution.choose(column=NUMBERS)
        return
    settings, columns = resolution.spec.settings, recording.events.columns
    names = dict(zip(columns[NUMBERS], columns[NAMES], strict=True))
    only_numbers = names.keys() - set(names.values())
    classes = {
        name: (
            *(names.get(as_code(code), code) for code in codes),
            *(code for code in codes if as_code(code) in only_numbers),
        )
        for name, codes in (settings.classes or {}).items()
    }
    resolution.spec = replace(resolution.spec, settings=replace(settings, classes=classes))
    resolution.choose(column=NAMES)


def _choose_by_classes(
    recording: Recording, candidates: dict[str, Codes], resolution: Resolution, classes: Classes
) -> None:
    """The main events if they have the classes' codes, or else the one column that has most."""
    events, earlier = recording.events, resolution.spec.choices
    main_cues = cues_in(events.codes, recording, classes)
    had_other_main_events = MAIN_EVENTS in earlier.passed_over and earlier.column in events.columns
    are_passed_over = had_other_main_events or _has_only_passed_over(recording, earlier)
    if main_cues and not are_passed_over:
        if rivals := _rival_streams(recording, classes):
            resolution.doubt(
                _ambiguous(f"the streams {' and '.join(rivals)} both have the classes' codes.")
            )
        # A later file may have these codes in another of its main columns too.
        has_all = len({label for _, label in main_cues}) == len(classes)
        sources = [
            n for n in events.main if cues_in(events.columns[n], recording, classes) == main_cues
        ]
        resolution.choose(column=sources[0] if sources and has_all else None)
        return
    readings: dict[tuple[tuple[float, int], ...], str] = {}
    for name, codes in candidates.items():  # columns with the same cues are one reading
        readings.setdefault(cues_in(codes, recording, classes), name)
    n_classes = {name: len({label for _, label in cues}) for cues, name in readings.items()}
    most = max(n_classes.values(), default=0)
    best = [name for name, n in n_classes.items() if n == most > 0]
    # BIDS keeps the trigger's code in `value`.
    best = [name for name in best if name.lower() == "value"] or best
    if len(best) > 1:
        resolution.doubt(_several_columns(best, recording))
    if best:
        resolution.choose(f"the classes' codes are those in {best[0]}.", column=best[0])
    elif main_cues:
        raise ReadingError(
            "the classes' codes are not where the first training recording had them"
            f"{f', in {earlier.column}' if earlier.column else ''}.",
            in_study="Name the cues' column with `data.marker`, or leave this file out.",
        )


def _has_only_passed_over(recording: Recording, earlier: Choices) -> bool:
    """Whether its main events all come from columns that another one was preferred to."""
    events = recording.events
    if not earlier.column or not events.main or not set(events.main) <= set(earlier.passed_over):
        return False
    rows = zip(events.codes, *(events.columns[name] for name in events.main), strict=True)
    return all(any(in_columns) for code, *in_columns in rows if code)


def _other_columns(recording: Recording, spec: EventSpec) -> tuple[str, ...]:
    """The columns that have events, and not the same classes in the same order as the cues."""
    classes = spec.settings.classes or {}

    def labels(codes: Codes) -> list[int]:
        return [label for _, label in cues_in(codes, recording, classes)]

    cues, events = labels(in_column(recording, spec).codes), recording.events
    if not cues:
        return ()
    columns = {name: codes for name, codes in events.columns.items() if name != NAMES}
    if spec.choices.column:
        columns[MAIN_EVENTS] = events.codes
    else:  # the cues may be spread over several of the main columns
        columns = {n: c for n, c in columns.items() if n not in events.main or not labels(c)}
    return tuple(name for name, codes in columns.items() if any(codes) and labels(codes) != cues)


def _rival_streams(recording: Recording, classes: Classes) -> tuple[str, str] | None:
    """Two streams that send a class's code side by side, as stimuli and responses do."""
    columns = recording.events.columns
    cues = {n: cues_in(columns[n], recording, classes) for n in recording.streams if n in columns}
    for pair in combinations(cues, 2):
        shared = set.intersection(*({label for _, label in cues[name]} for name in pair))
        if not shared:
            continue
        one, other = (np.sort([at for at, label in cues[n] if label in shared]) for n in pair)
        tolerance = SAME_MOMENT * recording.rate + 1
        is_echo = len(one) == len(other) and np.abs(one - other).max() < tolerance
        if one[0] < other[-1] and other[0] < one[-1] and not is_echo:
            return pair
    return None


def _could_be_classes(codes: Codes) -> bool:
    counts = Counter(code for code in codes if code)
    if len(counts) > 0.6 * counts.total():
        return False
    n_recurring = sum(n > 1 and not is_never_a_class(code) for code, n in counts.items())
    return 2 <= n_recurring <= MAX_CLASSES


def _choose_likeliest(
    recording: Recording, candidates: dict[str, Codes], resolution: Resolution
) -> None:
    """Without the classes' codes to go by, the column whose codes recur as classes do."""
    names = [name for name, codes in candidates.items() if _could_be_classes(codes)]
    if not names and not any(recording.codes):
        names = [name for name, codes in candidates.items() if any(codes)]
    readings: dict[tuple[int, ...], str] = {}
    for name in names:  # columns that group the rows alike are one reading
        numbers = {UNLABELLED: 0}
        grouping = tuple(numbers.setdefault(code, len(numbers)) for code in candidates[name])
        readings.setdefault(grouping, name)
    names = list(readings.values())
    names = [n for n in names if re.search(r"label|class|cond|^value$", column_key(n))] or names
    if len(names) > 1:
        resolution.doubt(_several_columns(names, recording))
    if names:
        resolution.choose(f"its codes are taken from {names[0]}.", column=names[0])


def _alike_kinds(recording: Recording, settings: EventSettings) -> dict[str, dict[str, list[str]]]:
    """The columns in which several kinds of row all have the same codes in the same order."""
    alike = {}
    for column, by_kind in codes_by_kind(recording, settings).items():
        varied = {kind: codes for kind, codes in by_kind.items() if len(set(codes)) > 1}
        if len(varied) > 1 and len(set(map(tuple, varied.values()))) == 1:
            alike[column] = varied
    return alike


def _choose_among_repeats(recording: Recording, resolution: Resolution) -> None:
    """Where each trial's code is there once for each of its phases, one phase starts the trial."""
    spec = resolution.spec
    recording = without_repeats(in_column(recording, spec), spec)
    for column, by_kind in list(_alike_kinds(recording, spec.settings).items())[:1]:
        starts = [kind for kind in by_kind if re.search(_CUE_WORDS, kind, re.IGNORECASE)]
        start = next(iter(starts or by_kind))
        if len(starts) != 1:
            resolution.doubt(
                ReadingError(
                    f"each trial's code is there once for each {column}: {', '.join(by_kind)}.",
                    in_study="Say which starts the trial in `data.classes`, with codes such as "
                    f"'{start}/{by_kind[start][0]}'.",
                )
            )
        repeats = [(column, kind) for kind in by_kind if kind != start]
        resolution.choose(repeats=(*spec.choices.repeats, *repeats))


def _choose_timing(recording: Recording, resolution: Resolution) -> None:
    """On which side of a class's event its `cue` lies, and which events end a stretch."""
    if resolution.ambiguity:
        return
    settings = resolution.spec.settings
    classes, labelled = settings.classes or {}, apply(recording, resolution.spec)
    cue_comes_first = cue_order(labelled, classes, settings.cue)
    resolution.choose(cue_comes_first=cue_comes_first)
    if cue_comes_first:
        resolution.choose(
            f"its trials start at the '{settings.cue}' before each class's event, not after."
        )
    if settings.is_windowed:
        cues = find_cues(labelled, classes, settings.cue, cue_comes_first)
        if ticks := windows.find_ticks(cues, labelled):
            listed = ", ".join(f"'{code}'" for code in ticks)
            text = (
                f"{listed:.200} comes again and again within the stretches, so it does not end one."
            )
            resolution.choose(text, ticks=ticks)


def _several_columns(names: list[str], recording: Recording) -> ReadingError:
    if recording.is_cut:
        return ReadingError(
            f"several variables or columns could be the labels: {', '.join(names)}.",
            in_study="Name one with `labels:` or `marker:` under `data:`.",
        )
    return _ambiguous(
        f"several columns, channels or streams could mark the cues: {', '.join(names)}."
    )


def _ambiguous(cause: str) -> ReadingError:
    return ReadingError(
        cause, in_study="Name the one that marks the cues with `marker:` under `data:`."
    )
