"""The examples in the docstrings of the public names, on a small simulated study."""

import doctest
import inspect
from unittest import mock

import mne
import numpy as np
import pytest
import yaml

import hpo
from hpo.cluster.request import Request

pytestmark = pytest.mark.slow

SFREQ, N_TRIALS = 128, 20
STUDY = {
    "data": {
        "subjects": {"S01": {"train": "day[12]_raw.fif", "holdout": "day3_raw.fif"}},
        "classes": ["left", "right"],
        "trial": [0, 2],
    },
    "preprocess": {"band": [4, 40], "causal": True},
    "search": {"space": "tangent_space", "candidates": 2, "folds": 4},
    "validation": {"baselines": ["csp_lda"]},
}


def write_recording(path, seed):
    """Noise, with a 10 Hz rhythm during each trial on the side that its class names."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(N_TRIALS) % 2)
    onsets = 2 + 3 * np.arange(N_TRIALS)
    times = np.arange((onsets[-1] + 4) * SFREQ) / SFREQ
    signals = rng.standard_normal((3, len(times)))
    for onset, label in zip(onsets, labels, strict=True):
        during = (times >= onset) & (times < onset + 2)
        signals[2 * label, during] += 2 * np.sin(2 * np.pi * 10 * times[during])
    info = mne.create_info(["C3", "Cz", "C4"], SFREQ, "eeg")
    raw = mne.io.RawArray(1e-5 * signals, info, verbose="error")
    raw.set_annotations(mne.Annotations(onsets, 2, np.array(["left", "right"])[labels]))
    raw.save(path, verbose="error")


@pytest.fixture(scope="module", autouse=True)
def finished_run(tmp_path_factory):
    """The working directory that the examples expect. This process is the one worker."""
    with (
        pytest.MonkeyPatch.context() as patch,
        mock.patch.object(Request, "is_in_process", True),
    ):
        patch.chdir(folder := tmp_path_factory.mktemp("examples"))
        for day in (1, 2, 3):
            write_recording(f"day{day}_raw.fif", day)
        (folder / "study.yaml").write_text(yaml.safe_dump(STUDY))
        hpo.run("study.yaml")
        yield


@pytest.mark.parametrize("name", hpo.__all__)
def test_a_public_name_has_examples_that_run(name):
    public = getattr(hpo, name)
    assert "Examples\n--------\n>>> " in inspect.getdoc(public)
    runner, failures = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS), []
    for test in doctest.DocTestFinder().find(public, name, globs={"hpo": hpo, "np": np}):
        assert not any(doctest.SKIP in example.options for example in test.examples)
        runner.run(test, out=failures.append)
    assert not failures, "".join(failures)
