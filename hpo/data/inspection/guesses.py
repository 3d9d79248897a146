"""Subjects, classes and the trial, guessed from names and events for `hpo init`."""

import re
from collections import Counter
from pathlib import PurePosixPath

import numpy as np

from hpo.data.files.paths import natural_key
from hpo.data.inspection.summary import Summary
from hpo.data.recording.channels import channel_key

_SUBJECT = (
    r"Subject([A-Z])(?=-?\d{6})",
    r"(?i)(?<![a-z])sub-([a-z0-9]+)",
    r"(?i)(?<![a-z])((?:subject|subj|sub|participant|vp|s|p)[-_ ]?\d+)",
    r"(?:^|/)([A-Z]\d\d)(?:\d\d)?[TE]\.",
)
_HELD_OUT = r"\dE\.\w+$|(?i:(?<![a-z])(test|eval\w*|holdout)(?![a-z]))"
# Events that mark no class: rest between cues, responses, and GDF's and OpenViBE's bookkeeping.
_NO_CLASS = (
    r"T0|rt|(?i:ping|(bad|response/|comment/|marker received|trial (start|end)).*)"
    r"|768|78[1356]|800|27[67]|10(23|7\d|8\d)|327\d\d"
)
_GDF_CLASSES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_OPENVIBE_START = "32779"
_FEWEST_TRIALS = 4
_LONGEST_GUESS = 4.0  # seconds


def group_subjects(names: list[str]) -> dict[str, list[str]]:
    """By a subject's name in each path; else by first folder; else all as one subject."""
    for expression in _SUBJECT:
        matches = [re.search(expression, name) for name in names]
        if all(matches):
            keys = [match[1] for match in matches if match]
            break
    else:
        keys = [PurePosixPath(name).parts[0] if "/" in name else "" for name in names]
        sessions = r"(?i)(ses|day|run|train|test|eval|holdout).*|"
        if any(re.fullmatch(sessions, key) for key in keys):
            keys = ["S1"] * len(names)
    subjects: dict[str, list[str]] = {}
    for key, name in zip(keys, names, strict=True):
        subjects.setdefault(key, []).append(name)
    return subjects


def split_sessions(names: list[str]) -> tuple[list[str], list[str]]:
    """Hold out what is named as a test; else the last session folder; else the last file."""
    sessions = [
        re.search(r"(?i)(?<![a-z])(ses(sion)?|day)[-_ ]?[a-z]*\d+|ses-[a-z]+", n) for n in names
    ]
    keys = [match and match[0] for match in sessions]
    options = (
        [name for name in names if re.search(_HELD_OUT, name)],
        [name for name, key in zip(names, keys, strict=True) if key == keys[-1]],
        names[-1:],
    )
    holdout = next((option for option in options if 0 < len(option) < len(names)), [])
    return [name for name in names if name not in holdout], holdout


def guess_classes(summaries: list[Summary]) -> tuple[dict[str, str], str | None]:
    """The classes (name → code), and the cue that starts their trials if it is another event."""
    totals: Counter[str] = Counter()
    for summary in summaries:
        totals.update(summary.counts)
    names = {code: name for summary in summaries for code, name in summary.names.items()}
    codes = sorted(totals, key=natural_key)
    if not summaries[0].is_cut:
        common = [c for c in codes if sum(c in s.counts for s in summaries) * 2 >= len(summaries)]
        common = common if len(common) > 1 else codes
        codes = [
            c for c in common if totals[c] >= _FEWEST_TRIALS and not re.fullmatch(_NO_CLASS, c)
        ]
    if "Kaya" in summaries[0].layout and set(codes) == {"1", "2", "3"}:
        codes = ["1", "2"]
    names = _GDF_CLASSES | names
    classes = {names.get(code, code): code for code in codes}
    labels_first = _OPENVIBE_START in totals and all(re.fullmatch(r"330\d\d", c) for c in codes)
    return classes, _OPENVIBE_START if labels_first else None


def guess_trial(summary: Summary, codes: list[str]) -> tuple[float, float]:
    """What the file suggests; else the time to the next cue, up to a few seconds."""
    if summary.trial is not None:
        return summary.trial[0], float(np.floor(summary.trial[1] * 10) / 10)
    onsets = np.unique([onset for code in codes for onset in summary.onsets.get(code, ())])
    if len(onsets) < 2 or summary.sfreq is None:
        return 0, 1
    room = np.percentile(np.diff(onsets), 10) / summary.sfreq
    return 0, float(min(_LONGEST_GUESS, np.floor(room * 2) / 2 or round(room, 2)))


def looks_visual(summary: Summary) -> bool:
    """Whether the electrodes, or the layout, are those of an SSVEP study."""
    keys = [channel_key(name) for name in summary.eeg]
    at_the_back = sum(bool(re.fullmatch(r"p?o(z|\d+)", key)) for key in keys)
    return "Tsinghua" in summary.layout or at_the_back * 2 > len(keys) or "rightaux" in keys
