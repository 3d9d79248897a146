"""Plain arrays, from MATLAB or NumPy: signals, labels and axes are told by names and shapes."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.errors import ReadingError
from hpo.data.files.people import PERSON_COLUMN
from hpo.data.formats import array_shapes
from hpo.data.formats.clock import with_clock
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.parts import choose_part, side_of
from hpo.data.formats.variables import (
    Struct,
    Variables,
    called,
    flatten,
    is_text,
    load_numpy,
    numeric,
)
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording
from hpo.data.recording.codes import UNLABELLED, as_code, as_codes
from hpo.data.recording.events import Codes, Events, Marker, Rank
from hpo.data.recording.markers import looks_like_marker
from hpo.errors import InputError, suggest

_MOST_SYMBOLS = 1000  # a longer variable is no list of a speller's attended symbols
_RATE = r"fs|sfreq|srate|sr|freq|fsample|samp(le|ling)?_?(rate|freq(uency)?)"
_CHANNEL_NAMES = r"clab|ch(an(nel)?)?_?(s|names?|labels?)|electrodes"
LABELS = (
    r"(.*_)?(y|(class|true)?_?labels?|class(es)?|targets?|markers?|trig(gers?)?|stim"
    r"|(target|stim(ulus)?)_?freq(s|uency)?)"
    r"(_?(train|test).*|_.*)?"
)
_ONSETS = r"pos|onsets?|trials?|cues?|latency|(event|cue)_?(samples|onsets)"
_TIMES = r"t|times?|time_?(vec(tor)?|axis|points|stamps|m?s)"
_CLASS_NAMES = r"class(es|_?names?)|label_?names"


def read_numpy(path: Path, options: ReadOptions) -> Recording:
    return from_variables(load_numpy(path), options, "NumPy", first_index=0)


def from_variables(
    struct: Struct, options: ReadOptions, language: str, first_index: int
) -> Recording:
    """`first_index` is the number that this language gives an array's first sample."""
    every = flatten(struct)
    part, other_parts = _find_signals(every, options)
    signals = every.pop(part)
    variables = _of_part(every, part, options)
    rates = [rate.item() for rate in numeric(called(every, _RATE)).values() if rate.size == 1]
    name_lists = [names for names in called(every, _CHANNEL_NAMES).values() if is_text(names)]
    ch_names = name_lists[0].astype(str).ravel().tolist() if name_lists else []
    gaps: tuple[int, ...] = ()
    if signals.ndim == 2:
        signals = _as_one_channels_trials(signals, variables, options)
    elif not options.axes and (joined := array_shapes.joined_blocks(signals, variables)):
        signals, variables, gaps = joined
    recording = Recording(
        signals if signals.dtype.kind == "f" else signals.astype(float),
        f"{language}, variable {part}",
        float(rates[0]) if rates else None,
        tuple(name.strip() for name in ch_names),
        part=part,
        other_parts=other_parts,
        gaps=gaps,
        variables={
            name: tuple(map(as_code, array.flat))
            for name, array in every.items()
            if array.size <= _MOST_SYMBOLS
        },
    )
    if recording.is_cut:
        recording = _as_cut(recording, variables, options)
    else:
        recording = _as_continuous(recording, variables, options, first_index)
    if ch_names and len(ch_names) != recording.n_channels:
        raise ReadingError(
            f"it names {len(ch_names)} channels but `{part}` has {recording.n_channels}.",
            in_study="Correct the names, or set `data.axes`.",
            with_decoder="Correct the names.",
        )
    return replace(recording, names=_class_names(every, recording))


def _find_signals(variables: Variables, options: ReadOptions) -> tuple[str, tuple[str, ...]]:
    """The variable to read, and the others that are large enough to hold signals."""
    arrays = {name: array for name, array in numeric(variables).items() if array.ndim in (2, 3)}
    if options.signals is not None and options.signals not in arrays:
        raise InputError(
            f"it has no variable '{options.signals}'. {suggest(options.signals, arrays)}"
        )
    if not arrays:
        shapes = [f"{name} {array.shape}" for name, array in variables.items()]
        raise InputError(
            f"it holds no array of signals, only: {', '.join(shapes[:12]) or 'nothing readable'}. "
            "Save an array of trials × channels × times, or of samples × channels."
        )
    largest = max(arrays.values(), key=lambda array: array.size)
    large = [
        name
        for name, array in arrays.items()
        if array.ndim == largest.ndim and array.size * 20 >= largest.size
    ]
    part = options.signals or choose_part(large, arrays, options.parts)
    return part, tuple(name for name in large if name != part)


def _of_part(variables: Variables, part: str, options: ReadOptions) -> Variables:
    """Without the variables of the file's other side, unless the options name them."""
    side = side_of(part)
    return {
        name: array
        for name, array in variables.items()
        if side is None or side_of(name) in (None, side) or name in options.event_columns
    }


def _as_one_channels_trials(signals: Array, variables: Variables, options: ReadOptions) -> Array:
    """A 2-D array as it is, unless it is one channel's trials."""
    n_channels, n_times = options.training_shape or (0, 0)
    if n_channels == 1 and n_times in signals.shape:
        return (signals if signals.shape[1] == n_times else signals.T)[:, None]
    if called(variables, f"{_ONSETS}|t|events") or len(options.channels or ()) > 1:
        return signals
    if options.labels in variables:
        candidates = [variables[options.labels]]
    elif options.label_sheet:
        candidates = [np.array(options.label_sheet.labels_for(signals.shape))]
    else:
        candidates = list(called(variables, LABELS).values())
    for labels in candidates:
        if (axis := array_shapes.trial_axis(signals, labels)) is not None:
            return np.moveaxis(signals, axis, 0)[:, None]
    return signals


def _as_cut(recording: Recording, variables: Variables, options: ReadOptions) -> Recording:
    sizes = set(recording.signals.shape)
    if options.label_sheet:
        labels, counts = {}, {len(options.label_sheet.labels_for(sizes))}
    else:
        labels = _label_columns(variables, sizes, options)
        # Labels under another name are known by their values, which repeat.
        unnamed = [array for array in variables.values() if array.size in sizes and _repeats(array)]
        counts = {len(codes) for codes in labels.values()} or {array.size for array in unnamed}
    n_labels = counts.pop() if len(counts) == 1 else 0
    axes = array_shapes.find_axes(recording.signals, n_labels, len(recording.ch_names), options)
    signals = recording.signals.transpose(axes)
    if len(labels) == 1 and n_labels != len(signals):
        raise ReadingError(
            f"it has {len(signals)} trials but {n_labels} labels.",
            in_study="Check `data.axes`.",
            with_decoder="Give one label for each trial.",
        )
    events = _event_table(np.arange(len(signals)), labels, variables, options)
    return _with_time_axis(replace(recording, signals=signals, events=events), variables, options)


def _repeats(array: Array) -> bool:
    return 1 < len(np.unique(array)) <= array.size / 2


def _label_columns(variables: Variables, sizes: set[int], options: ReadOptions) -> dict[str, Codes]:
    """The variables that are called labels. Their number of rows should be one of `sizes`."""
    if options.labels in variables:
        return {options.labels: as_codes(variables[options.labels])}
    channel_names = called(variables, _CHANNEL_NAMES)
    arrays = {
        name: array
        for name, array in called(variables, LABELS).items()
        # A list in which no word repeats names the classes, or the channels.
        if array.size > 1
        and name not in channel_names
        and not (is_text(array) and len(set(array.flat)) == array.size)
    }
    arrays = {name: array for name, array in arrays.items() if set(array.shape) & sizes} or arrays
    if len(arrays) == 1:
        return {name: as_codes(array) for name, array in arrays.items()}
    columns = {}
    for name, array in arrays.items():
        with suppress(InputError):  # which says that it has more than one value for each trial
            columns[name] = as_codes(array)
    if columns and _group_alike(list(columns.values())):
        plainest = min(columns, key=lambda name: (arrays[name].size, is_text(arrays[name])))
        return {plainest: columns[plainest]}
    named = [name for name in options.event_columns if name in columns]
    return {named[0]: columns[named[0]]} if named else columns


def _group_alike(columns: list[Codes]) -> bool:
    """Whether these say the same, as numbers, words and one-hot rows may."""
    if len(set(map(len, columns))) > 1:
        return False
    n_kinds = len(set(zip(*columns, strict=True)))
    return all(len(set(codes)) == n_kinds for codes in columns)


def _event_table(
    onsets: Array, labels: dict[str, Codes], variables: Variables, options: ReadOptions
) -> Events:
    """A column for each variable with a value for each event. Sole `labels` are the main one."""
    columns = {name: codes for name, codes in labels.items() if len(codes) == len(onsets)}
    main = next(iter(columns)) if len(columns) == 1 else None
    for name, array in variables.items():
        is_vector = array.size == max(array.shape, default=0) == len(onsets)
        is_named = name in options.event_columns or PERSON_COLUMN.fullmatch(name)
        if is_vector and (is_named or len(np.unique(array)) < array.size):
            columns[name] = as_codes(array)
    return Events.of(onsets, columns=columns).with_main(main)


def _class_names(variables: Variables, recording: Recording) -> dict[str, str]:
    """A list of words that has one for each code names the codes, in their order."""
    name_lists = [names for names in called(variables, _CLASS_NAMES).values() if is_text(names)]
    if not name_lists:
        return {}
    columns = recording.events.columns.values()
    codes = set(recording.codes if any(recording.codes) else next(iter(columns), ()))
    for marker in recording.markers:
        if marker.rank is Rank.MAIN:
            codes = set(map(as_code, np.unique(marker.values))) - {"0"}
    codes.discard(UNLABELLED)
    for names in name_lists:
        if names.size == len(codes) and all(re.fullmatch(r"-?\d+", code) for code in codes):
            return dict(zip(sorted(codes, key=int), map(as_code, names.ravel()), strict=True))
    return {}


def _with_time_axis(recording: Recording, variables: Variables, options: ReadOptions) -> Recording:
    """Where the cue lies in cut trials, from a vector of times in s or ms, or from `tmin`."""
    sfreq = recording.sfreq or options.expected_sfreq
    for name, times in numeric(called(variables, _TIMES)).items():
        if times.size != recording.signals.shape[-1]:
            continue
        times = times.ravel().astype(float)
        step = (times[-1] - times[0]) / (len(times) - 1)
        if not step > 0 or np.ptp(np.diff(times)) > step:
            continue
        if sfreq is None and step != 1:  # steps of 1 count the samples
            units_per_second = 1 if step < 0.1 else 1000
            sfreq = round(units_per_second / step, 3)
            recording = replace(recording, sfreq=sfreq)
        start = times[0] / step  # in samples, whatever the unit
        if sfreq and (start < 0 or 1.5 < start < 10 * sfreq):
            text = f"its trials start {start / sfreq:.3g} s from the cue, as `{name}` says."
            return replace(recording, tmin=start / sfreq).noting(Note(Kind.ASSUMPTION, text))
        return recording
    for start in numeric(called(variables, r"tmin|xmin")).values():
        if start.size == 1 and abs(start.item()) < 20:
            return replace(recording, tmin=float(start.item()))
    return recording


def _as_continuous(
    recording: Recording, variables: Variables, options: ReadOptions, first_index: int
) -> Recording:
    """Its events are markers as long as the signal, onsets with labels, or an array of events."""
    n_channels = len(recording.ch_names or options.channels or ())
    signals = array_shapes.channels_first(recording.signals, n_channels)
    n_samples, sfreq = signals.shape[1], recording.sfreq or options.expected_sfreq
    long = {name: array.ravel() for name, array in variables.items() if array.size == n_samples}
    named = [name for name in long if name in options.event_columns] or list(called(long, LABELS))
    markers = {
        name: values
        for name, values in long.items()
        if name in named
        or name in called(long, LABELS)
        or (values.dtype.kind in "iuf" and looks_like_marker(values.astype(float)))
    }
    events = None
    if not named:
        others = {name: array for name, array in variables.items() if name not in markers}
        events = _listed_events(others, sfreq, options, first_index)
    if events is not None and events.are_crowded(n_samples, sfreq):
        raise ReadingError(
            "its cues all lie in its first moments, so their times are not in samples.",
            in_study="Save them as samples, or give a table with `onset` in seconds in `events:`.",
            with_decoder="Save them as samples.",
        )
    leading = (named or list(markers)) if events is None else []
    recording = replace(
        recording,
        signals=signals,
        events=Events.of() if events is None else events,
        markers=tuple(
            Marker(name, values, Rank.MAIN if leading == [name] else Rank.OTHER)
            for name, values in markers.items()
        ),
    )
    return with_clock(recording, list(numeric(called(long, _TIMES)).values()), options)


def _listed_events(
    variables: Variables, sfreq: float | None, options: ReadOptions, first_index: int
) -> Events | None:
    onset_lists = numeric(called(variables, _ONSETS)) or {
        name: times
        for name, times in numeric(called(variables, "t")).items()
        if times.ndim == 1 and (np.diff(times.astype(float)) > 10).all()
    }
    if "mrk.time" in variables and sfreq:  # the BBCI toolbox gives its markers' times in ms
        onset_lists["mrk.time"] = np.rint(variables["mrk.time"] * sfreq / 1000)
    sizes = {onsets.size for onsets in onset_lists.values()}
    others = {name: array for name, array in variables.items() if name not in onset_lists}
    named = [n for n in options.event_columns if n in others and set(others[n].shape) & sizes]
    if options.label_sheet:
        labels = {options.label_sheet.file: options.label_sheet.labels_for(sizes)}
    else:
        labels = _label_columns(others, sizes, replace(options, labels=next(iter(named), None)))
    for name, onsets in onset_lists.items():
        if onsets.size in map(len, labels.values()):
            if (onsets % 1).any():
                raise InputError(
                    f"its cue times, `{name}`, are not whole samples. Save them as whole samples."
                )
            samples = onsets.ravel().astype(float) - first_index
            return Events.join([_event_table(samples, labels, others, options)])
    rows = variables.get("events", np.empty(0))
    if rows.ndim == 2 and rows.shape[1] in (2, 3):
        events = Events.of(rows[:, 0].astype(float) - first_index, as_codes(rows[:, -1]))
        return Events.join([events])
    return None
