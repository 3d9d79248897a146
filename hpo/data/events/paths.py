"""Recordings whose class is a word in their path."""

import re
from dataclasses import replace

from hpo.data.errors import ReadingError
from hpo.data.events.cues import cue_onsets
from hpo.data.events.spec import EventSettings
from hpo.data.recording import Recording
from hpo.data.recording.codes import UNLABELLED, Classes, as_code
from hpo.data.recording.events import Events


def with_class_of_path(recording: Recording, code: str, cue: str | None) -> Recording:
    """The whole recording has this code; or each of its trials, or each of its `cue` events."""
    code, cuts = as_code(code), recording.cuts
    if recording.is_cut:
        events = Events.of_trials([code] * len(recording.signals))
    elif cue:
        onsets = cue_onsets(recording, cue)
        events = Events.of(onsets, [code] * len(onsets))
    else:  # the class then holds on both sides of a cut
        events, cuts = Events.of([0], [code], recording.signals.shape[-1]), {}
    return replace(
        recording, events=events, cuts=cuts, names={}, may_have_typos=False, is_labelled=True
    )


def code_of_whole(recording: Recording, settings: EventSettings) -> str:
    """Under `class_from`. A table of people knows nothing of a new recording."""
    if settings.class_from == "path":
        return code_in_path(recording.file, settings.classes or {})
    return settings.code or UNLABELLED


def code_in_path(path: str, classes: Classes) -> str:
    """The class's code that the file's name has as whole words, or else its nearest folder's."""
    class_of = {code: name for name, codes in classes.items() for code in codes}
    for part in reversed(re.sub(r"\.[A-Za-z]\w*$", "", path).split("/")):
        codes = [code for code in class_of if _has_words(part, code)]
        # "non-target" is not also "target".
        codes = [
            c for c in codes if not any(c != other and _has_words(other, c) for other in codes)
        ]
        if len({class_of[code] for code in codes}) > 1:
            raise ReadingError(
                f"its path has the codes of several classes: {', '.join(codes)}.",
                in_study="Rename it, or give longer codes in `data.classes`.",
                with_decoder="Rename it.",
            )
        if codes:
            return codes[0]
    return UNLABELLED


def words_in(text: str) -> list[str]:
    """Runs of letters and whole numbers: ``eyesOpen_8.57Hz`` has eyes, open, 8.57 and hz."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return re.findall(r"\d+(?:[.,p]\d+)?|[^\W\d_]+", spaced.lower())


def _has_words(text: str, code: str) -> bool:
    return f" {' '.join(words_in(code))} " in f" {' '.join(words_in(text))} "
