"""Long stretches with one label → windows of a fixed length."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpo.data.events.conventions import ends_trial, is_response_or_feedback
from hpo.data.events.cues import Cues
from hpo.data.notes import Kind, Note
from hpo.data.recording import Array, Recording
from hpo.data.recording.events import Events

_FEWEST_TICKS = 3  # in one stretch


class Windows(NamedTuple):
    """In seconds."""

    length: float
    step: float
    span: tuple[float, float] | None = None  # the part of each stretch to use, from its start


def in_windows(
    cues: Cues, recording: Recording, windows: Windows, ticks: Collection[str] | None = None
) -> Cues:
    """Each cue begins a stretch, which is its windows' block. `ticks` are those of `find_ticks`."""
    rate, (begin, end) = recording.rate, windows.span or (0, np.inf)
    seen = find_ticks(cues, recording)
    ticks = seen if ticks is None else ticks
    lengths, notes = _lengths(cues, recording, ticks)
    are_stated = (recording.events.durations[cues.rows] > rate).all()
    for code in (code for code in seen if code not in ticks and not are_stated):
        text = (
            f"its stretches end at '{code}', which did not go on within those of the first "
            "training recording. Give the classes' events a duration to use more of them."
        )
        notes.append(Note(Kind.LEFT_OUT, text))
    room = np.minimum(lengths / rate, end) - begin - windows.length + 0.5 / rate
    counts = np.maximum(0, np.floor(room / windows.step) + 1).astype(int)
    stretches = np.repeat(np.arange(len(counts)), counts)
    places = np.arange(len(stretches)) - (np.cumsum(counts) - counts)[stretches]
    positions = cues.positions[stretches] + np.rint((begin + places * windows.step) * rate)
    short = [(label, "it is shorter than a window") for label in cues.labels[counts == 0].tolist()]
    return replace(
        cues[stretches],
        positions=positions,
        blocks=stretches,
        lost=cues.lost + short,
        notes=cues.notes + notes,
    )


def stretch_lengths(events: Events, rows: Array, sfreq: float, n_samples: int) -> Array:
    """In samples, how long the label of each of these events would hold if it began a stretch."""
    recording = Recording(np.empty((0, n_samples)), "", sfreq, events=events)
    cues = replace(Cues.at(events.onsets[rows]), rows=np.asarray(rows))
    return _lengths(cues, recording, find_ticks(cues, recording))[0]


def find_ticks(cues: Cues, recording: Recording) -> tuple[str, ...]:
    """The codes that go on from the start of a stretch, as a beep in every second does.

    How often a code comes does not tell, since a break is marked more often than the classes.
    """
    others, starts = _possible_ends(recording), cues.positions
    codes, ticks = np.array(others.codes, object), []
    class_codes = {recording.codes[row] for row in cues.rows.tolist()}
    for code, count in zip(*np.unique(codes, return_counts=True), strict=True):
        if count <= len(starts) or code in class_codes or ends_trial(code):
            continue
        onsets = np.unique(others.onsets[codes == code])
        by_stretch = np.split(onsets, np.searchsorted(onsets, starts))[1:]
        n_ticking = sum(
            _go_on_from_start(times - start, recording.rate)
            for start, times in zip(starts, by_stretch, strict=True)
        )
        # It may tick in the stretches of one class only.
        n_with_code = sum(len(times) > 0 for times in by_stretch)
        if is_response_or_feedback(code) or (n_ticking and 2 * n_ticking >= n_with_code):
            ticks.append(code)
    return tuple(ticks)


def _go_on_from_start(delays: Array, sfreq: float) -> bool:
    """Whether events at these samples into a stretch keep one pace from its first second on."""
    early, later = delays[delays <= sfreq], delays[delays > sfreq]
    if len(delays) < _FEWEST_TICKS or len(later) < 2:
        return False
    return bool(later[0] - np.max(early, initial=0) <= 1.25 * np.median(np.diff(later)))


def _possible_ends(recording: Recording) -> Events:
    """The events in use, and those beside them that still tell what the person was doing."""
    in_use, every = recording.events, recording.all_events
    chosen = every.columns.get(in_use.chosen or "", every.codes)
    # Where the cues are also main events, the other main events are rows of the same table.
    is_one_table = not recording.streams and all(
        main for main, code in zip(every.codes, chosen, strict=True) if code
    )
    onsets, codes = in_use.onsets.tolist(), list(in_use.codes)
    rows = zip(every.onsets.tolist(), chosen, every.codes, *every.columns.values(), strict=True)
    for onset, code, main, *columns in rows:
        cells = [cell for cell in (main, *columns) if cell]
        ending = next(filter(ends_trial, cells), "")
        if not ending and any(map(is_response_or_feedback, cells)):
            continue
        if code := code or (main if is_one_table else "") or ending:
            onsets.append(onset)
            codes.append(code)
    ends = Events.of(onsets, codes)
    return ends[np.isfinite(ends.onsets)]


def _lengths(cues: Cues, recording: Recording, ticks: Collection[str]) -> tuple[Array, list[Note]]:
    """In samples: an event's duration or, for a mere pulse, the time until the next event."""
    rate, n_samples, starts = recording.rate, recording.signals.shape[-1], cues.positions
    # Under `data.cue`, a stretch starts at another event than the one that labels it.
    labelled_at = recording.onsets[cues.rows]
    durations = np.nan_to_num(recording.events.durations[cues.rows])
    is_stated = durations > rate
    others = _possible_ends(recording)
    ends = np.sort(others.onsets[[code not in ticks for code in others.codes]])
    ends = np.r_[ends[ends < n_samples], n_samples]
    # What comes within a second, such as a beep, belongs to the stretch's start.
    settled = np.maximum(starts, labelled_at) + rate
    next_event = ends[np.searchsorted(ends, settled, side="right").clip(max=len(ends) - 1)]
    next_start = np.r_[starts[1:], n_samples][: len(starts)]
    stated = np.where(is_stated, labelled_at + durations, next_event)
    stops = _stops_after_cuts(starts, stated, next_start, is_stated, recording.cuts)
    notes = []
    if n_cut := int(np.sum(stops < np.minimum(stated, next_start))):
        text = f"{n_cut} of its stretches are shortened, since a boundary lies within them."
        notes.append(Note(Kind.LEFT_OUT, text))
    if n_overlapping := int(np.sum(stops[:-1] > next_start[:-1] + 1)):
        text = f"{n_overlapping} of its stretches overlap the next one, and end where it starts."
        notes.append(Note(Kind.LEFT_OUT, text))
    return np.minimum(stops, next_start) - starts, notes


def _stops_after_cuts(
    starts: Array, stops: Array, next_start: Array, is_stated: Array, cuts: dict[int, float]
) -> Array:
    """Where each stretch ends, given that samples were cut out of some.

    A stated duration is of the time before the cut. Where a pulse starts the stretch, the event
    that ended it may have gone with the cut, so it lasts no longer than the whole stretches do.
    """
    places = np.array(sorted(cuts))
    is_whole = np.searchsorted(places, starts, side="right") >= np.searchsorted(places, stops)
    longest = np.max((stops - starts)[is_whole & ~is_stated], initial=0) or np.inf
    follow_at_once = np.abs(stops - next_start)[:-1][is_whole[:-1]] <= 1
    has_no_breaks = len(follow_at_once) > 0 and follow_at_once.all() and is_stated.all()
    stops = stops.copy()
    for index in np.flatnonzero(~is_whole):
        start, stop = starts[index], stops[index]
        limit = stop if is_stated[index] else start + longest
        for place in places[(places > start) & (places < stop)].tolist():
            if place >= limit:
                break
            if np.isfinite(cuts[place]):
                limit = max(place, limit - cuts[place])
            elif not (has_no_breaks and stop >= next_start[index]):
                limit = place  # nothing says what the person did after it
        stops[index] = min(stop, limit)
    return stops


def as_continuous(recording: Recording) -> Recording:
    """Trials that are already cut, end to end, each with its label as a stretch."""
    n_trials, n_channels, n_times = recording.signals.shape
    cue = round(-recording.tmin * recording.rate) if recording.tmin < 0 else 0
    starts = np.arange(n_trials) * n_times
    durations = np.full(n_trials, n_times - cue)
    return replace(
        recording,
        signals=recording.signals.transpose(1, 0, 2).reshape(n_channels, -1),
        events=replace(recording.events, onsets=starts + float(cue), durations=durations),
        all_events=Events.of(),
        gaps=tuple(starts[1:].tolist()),
        cuts=dict.fromkeys(starts[1:].tolist(), np.nan),
        damage=tuple(
            damage._replace(start=damage.start * n_times, stop=damage.stop * n_times)
            for damage in recording.damage
        ),
        tmin=0.0,
        trial_files=(),
    )
