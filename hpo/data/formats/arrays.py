"""Plain arrays, from MATLAB or NumPy: signals, labels and axes are found from the shapes."""

import re
import zipfile
from collections.abc import Callable
from dataclasses import replace
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.events.triggers import looks_like_marker, marker_events
from hpo.data.formats import blocks, parsing
from hpo.data.recording import Array, Hints, Recording, check_size
from hpo.data.recording.codes import UNLABELLED, as_code, as_codes
from hpo.data.recording.events import Codes, Events
from hpo.errors import InputError, suggest

AXES = ("trials", "channels", "times")
MAX_NESTING = 8
_MOST_CHANNELS = 260
_MOST_SYMBOLS = 1000  # a longer variable is no list of a speller's attended symbols
_RATE = r"fs|sfreq|srate|sr|freq|fsample|samp(le|ling)?_?(rate|freq(uency)?)"
_NAMES = r"clab|ch(an(nel)?)?_?(s|names?|labels?)|electrodes"
LABELS = (
    r"(.*_)?(y|(class|true)?_?labels?|class(es)?|targets?|markers?|trig(gers?)?|stim"
    r"|(target|stim(ulus)?)_?freq(s|uency)?)"
    r"(_?(train|test).*|_.*)?"
)
_ONSETS = r"pos|onsets?|trials?|cues?|latency|(event|cue)_?(samples|onsets)"
_TIMES = r"t|times?|time_?(vec(tor)?|axis|points|stamps|m?s)"
_CLASS_NAMES = r"class(es|_?names?)|label_?names"

Variables = dict[str, Array]


def read_numpy(path: Path) -> dict[str, Any]:
    with parsing("NumPy arrays"):
        try:
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    check_size(sum(member.file_size for member in archive.infolist()) // 8)
                with np.load(path, allow_pickle=False) as arrays:
                    return dict(arrays)
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            if not re.search("pickle|Python objects", str(error)):
                raise
            raise InputError(
                "it holds pickled objects, which can run code, or is not a NumPy file. Save plain "
                "arrays of numbers or strings."
            ) from None
        check_size(mapped.size)
        return {"array": np.array(mapped)}


def flatten(variables: dict[str, Any], prefix: str = "") -> Variables:
    """Each array of numbers or words under its dotted name, such as ``mrk.pos``."""
    if prefix.count(".") > MAX_NESTING:
        raise InputError(f"its structs nest over {MAX_NESTING} deep. Save the arrays themselves.")
    found: Variables = {}
    for name, value in variables.items():
        if isinstance(value, dict):
            found |= flatten(value, f"{prefix}{name}.")
            continue
        try:
            array = np.asarray(value)
        except ValueError:  # a cell of arrays that differ in shape
            continue
        if array.size and array.dtype.kind in "biufUS":
            found[prefix + name] = array
    return found


def from_variables(given: dict[str, Any], hints: Hints, layout: str) -> Recording:
    variables = flatten(given)
    name = _find_signals(variables, hints)
    signals = variables.pop(name)
    rates = [v for v in _named(variables, _RATE).values() if v.size == 1 and v.dtype.kind in "iuf"]
    names = [v for v in _named(variables, _NAMES).values() if v.dtype.kind in "US"]
    ch_names = tuple(n.strip() for n in names[0].astype(str).ravel().tolist()) if names else ()
    sfreq = float(rates[0].item()) if rates else None
    gaps: tuple[int, ...] = ()
    if signals.ndim == 2:
        signals = _as_trials(signals, variables, name, hints)
    elif not hints.axes and (joined := blocks.joined_blocks(signals, _of_side(variables, name))):
        signals, variables, gaps = joined
    if signals.ndim == 2:
        signals = _channels_first(signals, len(ch_names) or len(hints.channels or ()))
        events = _events(variables, name, signals, sfreq or hints.sfreq, hints, layout == "MATLAB")
    else:
        labels = _find_labels(variables, name, set(signals.shape), hints, by_shape=True)
        codes = hints.known_labels or (() if labels is None else as_codes(labels))
        signals = signals.transpose(find_axes(signals, len(codes), len(ch_names), hints))
        if codes and len(codes) != len(signals):
            raise InputError(
                f"it has {len(signals)} trials but {len(codes)} labels. Check `data.axes`."
            )
        columns = _columns(_of_side(variables, name), len(signals), hints)
        events = Events.of_trials(codes or [UNLABELLED] * len(signals), columns)
    if ch_names and len(ch_names) != signals.shape[-2]:
        raise InputError(
            f"it names {len(ch_names)} channels but `{name}` has {signals.shape[-2]}. "
            "Correct the names, or set `data.axes`."
        )
    signals = signals if signals.dtype.kind == "f" else signals.astype(float)
    recording = Recording(
        signals,
        f"{layout}, variable {name}",
        sfreq,
        ch_names,
        events,
        _class_names(variables, events),
        gaps=gaps,
        variables={
            k: tuple(map(as_code, v.flat)) for k, v in variables.items() if v.size <= _MOST_SYMBOLS
        },
    )
    if recording.is_cut:
        return _with_time_axis(recording, variables, hints)
    stamps = [v.ravel() for v in _named(variables, _TIMES).values() if v.dtype.kind in "iuf"]
    return blocks.with_clock(recording, [v for v in stamps if v.size == signals.shape[1]], hints)


def _columns(variables: Variables, n_rows: int, hints: Hints) -> dict[str, Codes]:
    """Each vector with a value for each trial or event, where a study could name one."""
    if not hints.columns and not hints.exploring:
        return {}
    vectors = {k: v for k, v in variables.items() if v.size == max(v.shape, default=0) == n_rows}
    return {name: as_codes(vector) for name, vector in vectors.items()}


def _as_trials(signals: Array, variables: Variables, name: str, hints: Hints) -> Array:
    """A 2-D array as it is, unless it is one channel's trials."""
    own = _of_side(variables, name)
    if hints.like is not None and hints.like[0] == 1 and hints.like[1] in signals.shape:
        return (signals if signals.shape[1] == hints.like[1] else signals.T)[:, None]
    if _named(own, f"{_ONSETS}|t|events") or (hints.channels and len(hints.channels) > 1):
        return signals
    found = [np.array(hints.known_labels)] if hints.known_labels else _named(own, LABELS).values()
    for labels in [own[hints.labels]] if hints.labels in own else found:
        if (axis := blocks.trial_axis(signals, labels)) is not None:
            return np.moveaxis(signals, axis, 0)[:, None]
    return signals


def _class_names(variables: Variables, events: Events) -> dict[str, str]:
    """A list of words that has one for each code names the codes, in their order."""
    codes = {code for code in events.codes if code}
    for names in _named(variables, _CLASS_NAMES).values():
        are_numbers = all(re.fullmatch(r"-?\d+", code) for code in codes)
        if names.dtype.kind in "US" and names.size == len(codes) and are_numbers:
            return dict(zip(sorted(codes, key=int), map(as_code, names.ravel()), strict=True))
    return {}


def _with_time_axis(recording: Recording, variables: Variables, hints: Hints) -> Recording:
    """Where the cue lies in cut trials, from a vector of times in s or ms, or from `tmin`."""
    sfreq = recording.sfreq or hints.sfreq
    for name, times in _named(variables, _TIMES).items():
        if times.size != recording.signals.shape[-1] or times.dtype.kind not in "iuf":
            continue
        times = times.ravel().astype(float)
        step = (times[-1] - times[0]) / (len(times) - 1)
        if not step > 0 or np.ptp(np.diff(times)) > step:
            continue
        rate = sfreq or (None if step == 1 else round((1 if step < 0.1 else 1000) / step, 3))
        start = times[0] / step  # in samples, whatever the unit
        if rate and (start < 0 or 1.5 < start < 10 * rate):
            note = f"its trials start {start / rate:.3g} s from the cue, as `{name}` says."
            recording = replace(recording, tmin=start / rate).noting(note)
        return replace(recording, sfreq=recording.sfreq if sfreq else rate)
    for start in _named(variables, r"tmin|xmin").values():
        if start.size == 1 and start.dtype.kind in "iuf" and abs(start.item()) < 20:
            return replace(recording, tmin=float(start.item()))
    return recording


def _named(variables: Variables, words: str) -> Variables:
    return {k: v for k, v in variables.items() if re.fullmatch(words, k.rpartition(".")[2], re.I)}


def _listing(variables: Variables) -> str:
    return ", ".join(f"{name} {array.shape}" for name, array in list(variables.items())[:12])


def _choose(variables: Variables, name: str) -> Array:
    if name not in variables:
        raise InputError(f"it has no variable '{name}'. {suggest(name, variables)}")
    return variables[name]


def _find_signals(variables: Variables, hints: Hints) -> str:
    numeric = {k: v for k, v in variables.items() if v.dtype.kind in "iuf" and v.ndim in (2, 3)}
    if hints.signals is not None:
        _choose(numeric, hints.signals)
        return hints.signals
    if not numeric:
        raise InputError(
            f"it holds no array of signals, only: {_listing(variables) or 'nothing readable'}. "
            "Save an array of trials × channels × times, or of samples × channels."
        )
    top = max(numeric.values(), key=lambda array: array.size)
    found = [k for k, v in numeric.items() if v.ndim == top.ndim and v.size * 20 >= top.size]
    if len(found) > 1:
        side = "test" if hints.decoding else "train"
        found = [name for name in found if side in name.lower()] or found
    if len(found) > 1:
        raise InputError(
            f"several variables could be the signals: {_listing({k: numeric[k] for k in found})}. "
            "Name one with `signals:` under `data:`."
        )
    return found[0]


def _find_labels(
    variables: Variables, name: str, sizes: set[int], hints: Hints, *, by_shape: bool = False
) -> Array | None:
    """The variable with a label for each trial or sample, whose number is one of `sizes`."""
    if hints.labels is not None and (hints.labels in variables or not hints.decoding):
        return _choose(variables, hints.labels)
    if hints.known_labels is not None and by_shape:
        return None
    own = _of_side(variables, name)
    candidates = {key: array for key, array in own.items() if not _named({key: array}, _NAMES)}
    # A list in which no word repeats names the classes, or the channels.
    named = {
        key: array
        for key, array in _named(candidates, LABELS).items()
        if array.size > 1 and not (array.dtype.kind in "US" and len(set(array.flat)) == array.size)
    }
    named = {k: v for k, v in named.items() if set(v.shape) & sizes} or named
    if by_shape and not named:
        named = {
            key: array
            for key, array in candidates.items()
            if array.size in sizes and 1 < len(np.unique(array)) <= array.size / 2
        }
    if len(named) > 1 and _say_the_same(list(named.values())):
        return min(named.values(), key=lambda array: (array.size, array.dtype.kind in "US"))
    if hints.marker in named:
        return named[hints.marker]
    if len(named) > 1 and not hints.exploring:
        raise InputError(
            f"several variables could be the labels: {_listing(named)}. Name one with `labels:` "
            "under `data:`."
        )
    return next(iter(named.values()), None)


def _of_side(variables: Variables, name: str) -> Variables:
    """Without the test set's variables if `name` is the training set's, and the other way round."""
    other = "train" if "test" in name.lower() else "test" if "train" in name.lower() else None
    return {key: array for key, array in variables.items() if not other or other not in key.lower()}


def _say_the_same(labels: list[Array]) -> bool:
    """Whether these group the trials alike, as numbers, words and one-hot rows may."""
    try:
        columns = [as_codes(array) for array in labels]
        rows = set(zip(*columns, strict=True))
    except (InputError, ValueError):
        return False
    return all(len(set(column)) == len(rows) for column in columns)


def _channels_first(signals: Array, n_channels: int) -> Array:
    if signals.shape.count(n_channels) == 1:
        return signals if len(signals) == n_channels else signals.T
    return signals if len(signals) <= signals.shape[1] else signals.T


def _events(
    variables: Variables,
    name: str,
    signals: Array,
    sfreq: float | None,
    hints: Hints,
    from_one: bool,
) -> Events:
    """From a marker as long as the signal, from onsets with labels, or from an array of events."""
    named = {
        key: array for key, array in variables.items() if key in (*hints.columns, hints.labels)
    }
    variables = _of_side(variables, name) | named
    markers = {
        key: array.ravel()
        for key, array in variables.items()
        if array.size == signals.shape[1] and (key in named or _is_marker(key, array.ravel()))
    }
    asked = [key for key in markers if key in named]
    listed = _listed_events(variables, name, markers, sfreq, hints, from_one) if not asked else None
    if listed is not None and not _named(markers, LABELS):
        if listed.are_crowded(signals.shape[1], sfreq):
            raise InputError(
                "its cues all lie in its first moments, so their times are not in samples. Save "
                "them as samples, or give a table with `onset` in seconds in `events:`."
            )
        return listed
    chosen = asked or list(_named(markers, LABELS)) or list(markers)
    return Events.join(
        [
            marker_events(markers[key], hints.codes, key).as_column(key, in_use=chosen == [key])
            for key in asked or markers
        ]
    )


def _is_marker(name: str, values: Array) -> bool:
    is_named = bool(_named({name: values}, LABELS))
    return is_named or (values.dtype.kind in "iuf" and looks_like_marker(values.astype(float)))


def _listed_events(
    variables: Variables,
    name: str,
    markers: Variables,
    sfreq: float | None,
    hints: Hints,
    from_one: bool,
) -> Events | None:
    rest = {key: array for key, array in variables.items() if key not in markers}
    found = {k: v for k, v in _named(rest, _ONSETS).items() if v.dtype.kind in "iuf"}
    rising = {k: v for k, v in _named(rest, "t").items() if v.dtype.kind in "iuf" and v.ndim == 1}
    found = found or {k: v for k, v in rising.items() if (np.diff(v.astype(float)) > 10).all()}
    # The BBCI toolbox gives its markers' times in ms.
    found |= {key: rest[key] for key in ("mrk.time",) if key in rest and sfreq}
    if hints.marker in rest:
        hints = replace(hints, labels=hints.marker)
    labels = _find_labels(rest, name, {array.size for array in found.values()}, hints)
    codes = hints.known_labels or (() if labels is None else as_codes(labels))
    for key, onsets in found.items():
        if onsets.size == len(codes):
            if key == "mrk.time":
                onsets = np.rint(onsets * (sfreq or 0) / 1000)
            elif (onsets % 1).any():
                raise InputError(
                    f"its cue times, `{key}`, are not whole samples. Save them as whole samples."
                )
            others = {k: v for k, v in rest.items() if k not in found}
            columns = _columns(others, len(codes), hints)
            events = Events.of(onsets.astype(float) - from_one, codes, columns=columns)
            return Events.join([events.as_column(hints.labels) if hints.labels else events])
    rows = rest.get("events", np.empty(0))
    if rows.ndim == 2 and rows.shape[1] in (2, 3):
        return Events.join([Events.of(rows[:, 0].astype(float) - from_one, as_codes(rows[:, -1]))])
    return None


def find_axes(signals: Array, n_labels: int, n_names: int, hints: Hints) -> tuple[int, ...]:
    """Which axes are the trials, the channels and the times. Raises rather than guess."""
    if hints.axes is not None:
        return tuple(hints.axes.index(axis) for axis in AXES)
    shape = signals.shape
    if shape[1] == 1 < shape[2] and n_labels in (0, shape[0]):
        return 0, 1, 2
    if n_labels and n_labels not in shape:
        raise InputError(
            f"there are {n_labels} labels, but the signals have the shape {shape}. "
            "Give one label for each trial."
        )
    clues: list[Callable[[int, int, int], bool]] = [
        lambda trials, _, __: shape[trials] == n_labels,
        lambda _, channels, __: shape[channels] == n_names,
        lambda _, channels, times: (shape[channels], shape[times]) == hints.like,
        lambda _, channels, __: shape[channels] == len(hints.channels or ()),
        lambda _, channels, __: shape[channels] <= _MOST_CHANNELS,
        # Neighbouring samples are alike; neighbouring trials are not.
        lambda trials, _, times: _roughness(signals, times) < 0.7 * _roughness(signals, trials),
        lambda _, channels, times: (
            shape[times] >= 2 * shape[channels]
            and _roughness(signals, times) < 1.2 * _roughness(signals, channels)
        ),
        lambda trials, channels, times: (
            not n_labels and shape[channels] < shape[trials] < shape[times]
        ),
        lambda *order: hints.like is not None and order == (0, 1, 2),
    ]
    orders = list(permutations(range(3)))
    for clue in clues:
        orders = [order for order in orders if clue(*order)] or orders
        if len(orders) == 1:
            return orders[0]
    example = ", ".join(AXES[orders[0].index(axis)] for axis in range(3))
    raise InputError(
        f"the shape {shape} does not show which axis is which. Say it under `data:`, as in "
        f"`axes: [{example}]`."
    )


def _roughness(signals: Array, axis: int) -> float:
    steps = np.abs(np.diff(signals[:64, :64, :64].astype(float), axis=axis))
    return float(np.median(np.nan_to_num(steps))) if steps.size else np.inf
