"""Events and labels in a file beside the recording."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.readers import parsing
from hpo.data.readers.arrays import LABELS, flatten, read_numpy
from hpo.data.readers.companions import check_file
from hpo.data.readers.matlab import read_variables
from hpo.data.readers.table import read_lines, read_table
from hpo.data.recording import UNLABELLED, Array, Recording
from hpo.data.recording.events import as_code, as_codes, typical_trial
from hpo.errors import InputError

_CODE_COLUMNS = ("trial_type", "value", "label", "class", "code", "marker", "event", "type")


def with_events(recording: Recording, path: Path) -> Recording:
    """The recording with this file's events in place of its own."""
    check_file(path)
    if path.suffix.lower() in (".tsv", ".csv", ".txt"):
        return _with_table(recording, path)
    import mne

    with parsing("MNE events"), mne.use_log_level("CRITICAL"):
        events = mne.read_events(path)
    onsets = events[:, 0].astype(float) - recording.first_sample
    return replace(recording, onsets=onsets, codes=as_codes(events[:, 2]), trial=None)


def _with_table(recording: Recording, path: Path) -> Recording:
    if len(read_lines(path)[0]) == 1:  # only a header, as for a run without cues
        return replace(recording, onsets=np.empty(0), codes=())
    table = read_table(path)
    columns = {name.lower(): name for name in table.frame}
    options = [tuple(map(as_code, table.words(columns[c]))) for c in _CODE_COLUMNS if c in columns]
    if not options or not {"onset", "sample"} & set(columns):
        raise InputError(
            f"it has the columns {', '.join(table.frame)}. It needs `onset` (seconds) or `sample`, "
            "and `trial_type` or `value`."
        )
    codes = next((option for option in options if any(option)), options[0])
    if "onset" in columns:
        if recording.gaps and recording.layout.startswith(("text", "XDF")):
            raise InputError(
                "its times are in seconds, but the recording has gaps, so they would land on the "
                "wrong samples. Give a column `sample` in place of `onset`."
            )
        onsets = np.rint(table.numbers(columns["onset"]) * recording.rate)
    else:
        onsets = table.numbers(columns["sample"])
    kept = np.isfinite(onsets) & (np.array(codes) != UNLABELLED)
    lengths = table.numbers(columns["duration"])[kept] if "duration" in columns else np.empty(0)
    return replace(
        recording,
        onsets=onsets[kept],
        codes=tuple(np.array(codes)[kept].tolist()),
        trial=typical_trial(lengths),
    )


def read_labels(path: Path) -> tuple[str, ...]:
    """One label for each trial, in order."""
    check_file(path)
    suffix = path.suffix.lower()
    if suffix not in (".mat", ".npy", ".npz"):
        return _from_text(path)
    arrays = flatten(read_variables(path) if suffix == ".mat" else read_numpy(path))
    found: list[Array] = [v for k, v in arrays.items() if re.fullmatch(LABELS, k, re.IGNORECASE)]
    found = found or [array for array in arrays.values() if array.size > 1]
    if len(found) != 1:
        raise InputError(f"it holds {', '.join(arrays) or 'nothing'}. Keep only the labels in it.")
    return as_codes(found[0])


def _from_text(path: Path) -> tuple[str, ...]:
    lines = [line.strip() for line in read_lines(path)[0].values()]
    separator = r"[;\t]" if re.search(r"[;\t]", lines[-1]) else ","
    rows = [[cell.strip(" \"'") for cell in re.split(separator, line)] for line in lines]
    if len(rows) == 1:
        return as_codes(re.split(r"[\s,;]+", lines[0].strip(",;")))
    titles = [i for i, cell in enumerate(rows[0]) if re.fullmatch(LABELS, cell, re.IGNORECASE)]
    titles = [i for i in titles if all(rows[0][i] not in row for row in rows[1:])]
    if len(titles) == 1 and all(len(row) > titles[0] for row in rows):
        return as_codes([row[titles[0]] for row in rows[1:]])
    if any(any(row[1:]) for row in rows):
        raise InputError("it has several columns. Call the one with the labels `label`.")
    return as_codes([row[0] for row in rows])
