"""The examples, on the real recordings: a simple method lands near its known accuracy."""

from pathlib import Path

import numpy as np
import pytest

from hpo.data.dataset import load_dataset
from hpo.data.events.spec import EventSettings
from hpo.data.formats.event_files import read_event_list
from hpo.data.inspection.summary import open_recording, summarise
from hpo.data.recording import Recording
from hpo.data.trials import Trials
from hpo.data.trials.decoding import read_trials
from hpo.errors import InputError
from hpo.study import load_study
from tests.data.classifiers import binned_lda, cca, csp_lda
from tests.data.recordings import load

pytestmark = pytest.mark.usefixtures("real_data")

EXAMPLES = Path(__file__).parents[2] / "examples"
RECORD = "subject03/record-[2012.07.11-15.33.08]"


def example(name):
    study = load_study(EXAMPLES / f"{name}.yaml")
    return study.data, load_dataset(study.data, study.preprocess).subjects


@pytest.mark.slow
def test_bci_iv_2b():
    data, subjects = example("bci-iv-2b")
    assert [csp_lda(s) for s in subjects.values()] == pytest.approx(
        [0.72, 0.95, 0.61, 0.9], abs=0.07
    )
    again = read_trials(data.root / "B0104E.mat", subjects["S01"].pipeline)
    np.testing.assert_array_equal(again.signals, subjects["S01"].holdout.signals[:120])


@pytest.mark.slow
def test_bci_ii_iv():
    data, subjects = example("bci-ii-iv")
    assert binned_lda(subjects["aa"], 5) >= 0.68
    again = read_trials(data.root / "sp1s_aa.mat", subjects["aa"].pipeline)
    np.testing.assert_array_equal(again.signals, subjects["aa"].holdout.signals)


@pytest.mark.slow
def test_eegmmidb():
    assert csp_lda(example("eegmmidb")[1]["S001"]) > 0.85


@pytest.mark.parametrize(("name", "least"), [("muse-ssvep", 0.93), ("ssvep-exoskeleton", 0.75)])
@pytest.mark.slow
def test_ssvep(name, least):
    data, subjects = example(name)
    trials = Trials.join([part for s in subjects.values() for part in (s.train, s.holdout)])
    assert cca(trials, data.frequencies) > least


@pytest.mark.slow
def test_gdf_trials_start_at_the_cue_after_the_label(real_data):
    hertz = {"33025": 13, "33026": 21, "33027": 17}
    options = {
        "classes": list(hertz),
        "cue": 32779,
        "trial": [1, 5],
        "preprocess": {"band": [5, 45]},
    }
    subject = load(real_data / "ssvep-exoskeleton", "subject03/*.gdf", **options).subjects["S"]
    assert cca(subject.holdout, hertz) > 0.8


@pytest.mark.parametrize("copy", [RECORD.replace("03/", "07/") + "_raw.fif", RECORD + ".gdf"])
def test_the_copied_recording_is_refused(real_data, copy):
    classes = {"a": [2, 33025], "b": [3, 33026]}
    with pytest.raises(InputError, match="same recording"):
        load(real_data / "ssvep-exoskeleton", RECORD + "_raw.fif", copy, classes=classes)


@pytest.mark.parametrize(
    ("name", "sfreq", "n_channels", "counts"),
    [
        ("eeglab_data.set", 128, 30, {"1": 40, "2": 40}),
        ("test.bdf", 256, 16, {"254": 40}),
        ("testbva.vhdr", 200, 29, {"Stimulus/S 4": 12}),
        ("switch_example.xdf", 256, 16, {"Trial Started": 10}),
        ("test.xdf", 1000, 8, {}),
    ],
)
def test_other_formats(real_data, name, sfreq, n_channels, counts):
    summary = summarise(open_recording(real_data / "formats" / name, EventSettings()))
    assert (summary.sfreq, len(summary.eeg), summary.n_gaps) == (sfreq, n_channels, 0)
    assert counts.items() <= summary.counts.items()


def test_kaya_cues(real_data):
    path = real_data / "kaya-cues" / "sub-2_ses-0_task-imagery_run-0_events.tsv"
    events = read_event_list(path, Recording(np.zeros((1, 800_000)), "none", 200))[0].events
    assert (events.onsets[0], events.codes[0], events.durations[0]) == (
        98337,
        "left_hand",
        200,
    )
