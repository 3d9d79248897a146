"""The user of a saved decoder has no study, so no message to them names a study's key."""

import ast
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hpo
from hpo.data.notes import Kind, Note, Severity, condense
from hpo.study.data import DataSettings
from tests.data.recordings import CHANNELS, CODES, SFREQ, as_frame, cut, eeg, study, write_fif
from tests.decoder.streaming import fitted

DATA = Path(hpo.__file__).parent / "data"
KEY = re.compile(rf"`(data|preprocess)[.:]|`({'|'.join(DataSettings.model_fields)}):")
# What a saved decoder runs when it is given a file or an array.
ON_A_DECODERS_WAY = (
    *("formats/*.py", "events/*.py", "recording/*.py", "electrodes/*.py", "trials/*.py"),
    *("preprocessing/c*.py", "files/paths.py", "files/beside.py", "opening.py", "table.py"),
)


def messages(node):
    """Every string, but for docstrings and the advice that is marked as `in_study`."""
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return
    if isinstance(node, ast.keyword) and node.arg == "in_study":
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from messages(child)


def test_a_studys_key_is_named_only_in_advice_that_is_marked_so():
    paths = [path for pattern in ON_A_DECODERS_WAY for path in DATA.glob(pattern)]
    unmarked = [
        f"{path.name}:{message.lineno}"
        for path in paths
        for message in messages(ast.parse(path.read_text(encoding="utf-8")))
        if KEY.search(message.value)
    ]
    assert len(paths) > 40 and not unmarked


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("advice")
    write_fif(folder / "a_raw.fif", eeg(0))
    return fitted(study(folder, "a_raw.fif", preprocess={"band": [1, 40]}), ["tangent_space"])[0]


def other_channels(folder):
    write_fif(folder / "b_raw.fif", eeg(1), names=["O1", "O2", "P3", "P4"])


def low_rate(folder):
    write_fif(folder / "b_raw.fif", eeg(1), sfreq=64)


def short_trials(folder):
    np.savez(folder / "b.npz", X=cut(eeg(1))[..., :50], y=CODES, fs=SFREQ, ch_names=CHANNELS)


def two_columns(folder):
    frame = as_frame(eeg(1))
    frame.assign(Trigger=np.roll(frame.Marker0, 40)).to_csv(folder / "b.csv", index=False)


def stuck_clock(folder):
    pd.DataFrame(as_frame(eeg(1)).assign(timestamps=5)).to_csv(folder / "b.csv", index=False)


@pytest.mark.parametrize(
    "write", [other_channels, low_rate, short_trials, two_columns, stuck_clock]
)
def test_a_refusal_advises_the_key_in_a_study_and_not_with_a_decoder(decoder, tmp_path, write):
    write(tmp_path)
    (path,) = tmp_path.iterdir()
    for use in (decoder.predict_recording, decoder.calibrate):
        with pytest.raises(hpo.InputError, match=path.name) as refusal:
            use(path)
        assert not KEY.search(str(refusal.value))
    write_fif(tmp_path / "a_raw.fif", eeg(0))
    with pytest.raises(hpo.InputError, match=KEY):
        hpo.load_trials(study(tmp_path, "a_raw.fif", path.name, {"band": [1, 40]}))


def test_notes_are_condensed_by_their_text_and_keep_their_kind():
    note = Note(Kind.DESIGN, "look: here.", Severity.WARNING, in_study="Set `data.window`.")
    (condensed,) = condense(note.about(name) for name in ("a: 1", "b", "c"))
    assert condensed == "a: 1 and 2 more: look: here. Set `data.window`."
    assert (condensed.kind, condensed.severity) == (Kind.DESIGN, Severity.WARNING)
    assert condensed.for_decoder() == "a: 1 and 2 more: look: here."
