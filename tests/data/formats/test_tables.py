"""Tables of events and labels, as people type them."""

import numpy as np
import pytest

from hpo.errors import InputError
from tests.data.recordings import CODES, ONSETS, SFREQ, assert_trials, eeg, load, notes, write_fif

WORDS = np.array(["", "left", "right"])[CODES].tolist()


def rows(form):
    """A line for each trial. The form sees its number, onset, word and code."""
    return [
        form.format(n=n + 1, s=at / SFREQ, ms=at * 1000 // SFREQ, at=at, word=word, code=code)
        for n, (at, word, code) in enumerate(zip(ONSETS, WORDS, CODES, strict=True))
    ]


def but(lines, index, line):
    return [*lines[:index], line, *lines[index + 1 :]]


def read(folder, key, lines, **data):
    write_fif(folder / "a_raw.fif", eeg(0), codes=["go"] * 20)
    (folder / "t.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return load(folder, "a_raw.fif", **{key: "t.csv", "classes": ["left", "right"]} | data)


PLAIN = ["onset,trial_type", *rows("{s},{word}")]
EVENTS = {
    "Left": but(PLAIN, 1, "2,Left"),
    "padded": but(PLAIN, 1, "2, LEFT\u00a0"),
    "markup": but(PLAIN, 1, "2,<b>left</b>&nbsp;"),
    "words in the header": ["Onset (ms);Trial Type", *rows("{ms};{word}")],
    "unit after an underscore": ["time_ms,Condition", *rows("{ms},{word}")],
    "samples": ["Sample,Event", *rows("{at},{word}")],
    "thousands": ["onset [ms];label", *rows("{ms:,};{word}")],
    "units row": ["onset,trial_type", "ms,", *rows("{ms},{word}")],
    "dashes for units": ["onset,trial_type", "-,", *rows("{s},{word}")],
    "title": ["Session 1, Anna", "", *PLAIN],
    "two-row header": ["Timing,,Task", "onset,duration,trial_type", *rows("{s},1,{word}")],
    "n/a first": ["onset\trt\ttrial_type", *but(rows("{s}\t0.4\t{word}"), 0, "2\tn/a\tleft")],
    "line break": ["onset,trial_type,note", *rows('{s},{word},"blinked\n3,left"')],
    "minutes": ["onset,trial_type", *rows("00:{s:06.3f},{word}")],
    "out of order": [PLAIN[0], *PLAIN[:0:-1]],
    "class in another column": ["onset,trial_type,side", *rows("{s},cue,{word}")],
    "responses repeat the class": [
        "onset,trial_type,value",
        *rows("{s},stimulus,{word}"),
        *rows("{s:.0f}.5,response,{word}"),
    ],
}


@pytest.mark.parametrize("name", EVENTS)
def test_events_are_read_as_meant(tmp_path, name):
    assert_trials(read(tmp_path, "events", EVENTS[name]))


LABELS = {
    "bare": WORDS,
    "one row": [",".join(WORDS)],
    "Left": but(WORDS, 0, "Left"),
    "title": ["Labels of day 1", "", "Trial,Label", *rows("{n},{word}")],
    "title without a header": ["Day one", *WORDS],
    "units row": ["trial,label,rt", "#,,ms", *rows("{n},{word},300")],
    "dashes for units": ["trial,label", "-,", *rows("{n},{word}")],
    "two-row header": ["Trial,Answer", "No.,Class", *rows("{n},{word}")],
    "sorted by class": ["trial,label", *sorted(rows("{n},{word}"), key=len)],
    "header in words": ["Trial No;True Class", *rows("{n};{word}")],
    "line break": ["label,note", *rows('{word},"a\nright"')],
}


@pytest.mark.parametrize("name", LABELS)
def test_labels_are_read_as_meant(tmp_path, name):
    assert_trials(read(tmp_path, "labels", LABELS[name]))


@pytest.mark.parametrize(
    ("key", "lines", "note"),
    [
        ("events", but(PLAIN, 1, "n/a,left"), "1 trial: the event has no onset"),
        ("events", but(PLAIN, 1, "2,"), "1 row whose trial_type is empty"),
        ("events", but(PLAIN, 1, "2,links"), "'links' (1): not among the classes"),
        ("labels", but(WORDS, 0, "n/a"), "1 row with an empty label"),
    ],
)
def test_a_row_that_gives_no_trial_is_reported(tmp_path, key, lines, note):
    dataset = read(tmp_path, key, lines)
    assert_trials(dataset, [0])
    assert note in notes(dataset)


@pytest.mark.parametrize(
    ("key", "lines", "expected"),
    [
        ("events", but(PLAIN, 3, ",right"), "line 4, column onset: the empty cell"),
        ("events", but(PLAIN, 3, "about 6,right"), "line 4.*'about 6' is no number"),
        ("events", but(PLAIN, 3, "6,rihgt"), "'rihgt'.*nearly 'right'"),
        ("events", ["onset,trial_type", *rows("{ms},{word}")], r"outside.*onset \(ms\)"),
        ("events", ["onset (ms),trial_type", *rows("{s},{word}")], "first moments"),
        ("events", but(PLAIN, 3, '6,"right'), "line 4 opens a quotation mark"),
        ("events", PLAIN[:1], "nothing is marked in t.csv"),
        ("events", [line.replace("left", "links") for line in PLAIN], r"'left'.*'links' \(10\)"),
        ("labels", WORDS[1:], "19 labels"),
    ],
)
def test_a_slip_is_refused_with_its_cause(tmp_path, key, lines, expected):
    with pytest.raises(InputError, match=expected):
        read(tmp_path, key, lines)


def test_two_columns_with_the_classes_need_marker(tmp_path):
    lines = [
        f"{line},{other}" for line, other in zip(rows("{s},{word}"), sorted(WORDS), strict=True)
    ]
    with pytest.raises(InputError, match=r"side, hand.*marker"):
        read(tmp_path, "events", ["onset,side,hand", *lines])
    assert_trials(read(tmp_path, "events", ["onset,side,hand", *lines], marker="side"))
