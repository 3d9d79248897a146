"""Signs that a study cuts a recording otherwise than the experiment was meant."""

import numpy as np

from hpo.data.events.cues import Cues
from hpo.data.events.windows import stretch_lengths
from hpo.data.notes import Kind, Note, Severity
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.recording import Array, Recording

LONG_STRETCH = 10.0  # seconds
_QUICK = 0.5  # seconds from one flash to the next
_FEWEST_STIMULI = 6


def doubts(recording: Recording, cues: Cues, pipeline: Pipeline) -> list[Note]:
    return [
        Note(Kind.DESIGN, text, Severity.WARNING) for text in _doubts(recording, cues, pipeline)
    ]


def _doubts(recording: Recording, cues: Cues, pipeline: Pipeline) -> list[str]:
    reading = pipeline.reading
    if recording.is_cut or reading.speller or reading.windows or len(cues) < 2:
        return []
    rate, duration = recording.rate, pipeline.n_times / pipeline.sfreq
    lengths = stretch_lengths(recording.events, cues.rows, rate, recording.signals.shape[-1]) / rate
    usual = float(np.median(lengths))
    is_stated = np.all(recording.events.durations[cues.rows] > rate)
    if usual >= LONG_STRETCH * (1 if is_stated else 2) - 0.5:
        return [
            f"each label holds for about {usual:.0f} s, but gives one trial of {duration:g} s. "
            "`data.window` would cut it into many."
        ]
    is_quick = np.median(np.diff(cues.positions)) < _QUICK * rate
    if is_quick and len(pipeline.classes) >= _FEWEST_STIMULI and are_in_rounds(cues.labels):
        return [
            "its classes come in quick rounds, as a speller's rows and columns do. What such a "
            "decoder tells is target from non-target: describe it in `data.speller`."
        ]
    at_rest = np.array([recording.codes[row] == "0" for row in cues.rows.tolist()])
    is_idle = len(cues) > 20 and (at_rest[1:] != at_rest[:-1]).all() and not reading.onset
    if is_idle and np.median(lengths[~at_rest]) < _QUICK:
        return [
            "each trial of code 0 is only the time between two pulses. If another channel marks "
            "every stimulus, name it in `data.onset` or `data.speller`."
        ]
    return []


def number_rounds(stimuli: Array, breaks: Array | None = None) -> Array:
    """A round ends when a stimulus comes again, or at a break."""
    numbers, seen, number = np.empty(len(stimuli), np.int64), set[int](), 0
    for index, stimulus in enumerate(stimuli.tolist()):
        if stimulus in seen or (seen and breaks is not None and breaks[index]):
            seen, number = set(), number + 1
        seen.add(stimulus)
        numbers[index] = number
    return numbers


def are_in_rounds(stimuli: Array, breaks: Array | None = None) -> bool:
    """Whether the stimuli mostly run through all their values before one comes again."""
    sizes, n_stimuli = np.bincount(number_rounds(stimuli, breaks)), len(set(stimuli.tolist()))
    return len(sizes) > 1 and sizes[sizes == n_stimuli].sum() >= 0.7 * len(stimuli)
