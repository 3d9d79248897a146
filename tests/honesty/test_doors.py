"""No way into the product finds anything where there is nothing to find.

A door takes the two sides of a design, and says whether the product claimed to beat chance. A new
feature joins by its row in `DOORS`.
"""

import re
from unittest import mock

import mne
import numpy as np
import pandas as pd
import pytest
from fastapi.testclient import TestClient
from typer.testing import CliRunner

import hpo
from hpo.cli import app
from hpo.service.app import create_app
from hpo.service.dependencies import Service
from hpo.service.queue import Queue
from hpo.study import catalogue
from tests.honesty import designs
from tests.honesty.designs import CHANNELS, CLASSES, SECONDS, SFREQ

pytestmark = pytest.mark.slow

STUDY = {
    "preprocess": {"band": [4, 25], "causal": True},
    "search": {"space": "band_power", "candidates": 1, "folds": 2},
    "validation": {"baselines": []},
}


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    """One model finds a leak as well as all of them do."""
    models = [values for values in catalogue.untuned_models() if values["model"] == "band_power"]
    monkeypatch.setattr(catalogue, "untuned_models", lambda: models)
    monkeypatch.setattr("hpo.report.build.write_report", mock.Mock())
    with mne.use_log_level("error"):
        yield


def as_files(takes, folder):
    paths = [folder / f"{take.name}_raw.fif" for take in takes]
    for take, path in zip(takes, paths, strict=True):
        take.raw().save(path)
    return paths


def as_epochs_files(takes, folder):
    paths = [folder / f"{take.name}-epo.fif" for take in takes]
    for take, path in zip(takes, paths, strict=True):
        take.epochs().save(path)
    return paths


def as_array_files(takes, folder):
    paths = [folder / f"{take.name}.npz" for take in takes]
    for take, path in zip(takes, paths, strict=True):
        signals, labels = as_array([take])
        np.savez(path, X=signals, y=labels)
    return paths


def as_array(takes):
    signals = np.concatenate([take.epochs().get_data() for take in takes])
    return signals, np.array(CLASSES)[np.concatenate([take.labels for take in takes])]


def as_epochs(takes):
    """With the person and the session in the metadata, where the names of the takes have them."""
    parts = [take.epochs() for take in takes]
    for take, epochs in zip(takes, parts, strict=True):
        told = re.findall(r"(sub|ses)-(\d+)", take.name)
        columns = {{"sub": "subject", "ses": "session"}[kind]: name for kind, name in told}
        epochs.metadata = pd.DataFrame(columns | {"run": take.name}, range(len(epochs)))
        epochs.set_annotations(None)
    return mne.concatenate_epochs(parts) if len(parts) > 1 else parts[0]


def as_one_file(takes, folder):
    """As a stream would bring them: one after the other, and without names."""
    path = folder / "stream_raw.fif"
    mne.concatenate_raws([take.raw() for take in takes]).save(path)
    return path


def run_on_files(write, train, holdout, folder, study=STUDY, **data):
    sides = {"train": write(train, folder), "holdout": write(holdout, folder)}
    files = {side: [path.name for path in paths] for side, paths in sides.items()}
    data |= {
        "root": str(folder),
        "subjects": {"A": files},
        "classes": CLASSES,
        "trial": [0, SECONDS],
    }
    return hpo.run(study | {"data": data}, out=folder / "run", workers=0)


def is_claimed(run):
    return run.validation.verdict[0] == "above chance"


def study_of_recordings(train, holdout, folder, stranger):
    return is_claimed(run_on_files(as_files, train, holdout, folder))


def study_of_epochs_files(train, holdout, folder, stranger):
    return is_claimed(run_on_files(as_epochs_files, train, holdout, folder))


def study_of_arrays(train, holdout, folder, stranger):
    layout = {"sfreq": SFREQ, "channels": CHANNELS, "axes": ["trials", "channels", "times"]}
    return is_claimed(run_on_files(as_array_files, train, holdout, folder, **layout))


def study_of_epochs(train, holdout, folder, stranger):
    trials = {"A": (as_epochs(train), as_epochs(holdout))}
    return is_claimed(hpo.run(STUDY, trials=trials, out=folder / "run", workers=0))


def self_paced_study(train, holdout, folder, stranger):
    """These trials leave no time between them, so one class is idle. Either verdict is a claim."""
    study = STUDY | {"self_paced": {"idle": CLASSES[0]}}
    run = run_on_files(as_files, train, holdout, folder, study)
    return is_claimed(run) or run.validation.hit_verdict[0] == "above chance"


def run_in_turn(takes, folder, outer_folds):
    data = {
        "root": str(folder),
        "subjects": {"A": [path.name for path in as_files(takes, folder)]},
        "classes": CLASSES,
        "trial": [0, SECONDS],
    }
    validation = STUDY["validation"] | {"outer_folds": outer_folds}
    study = STUDY | {"data": data, "validation": validation, "preprocess": {"repair": False}}
    return hpo.run(study, out=folder / "run", workers=0)


def each_session_in_turn(train, holdout, folder, stranger):
    return run_in_turn(train + holdout, folder, "sessions").summary.verdict[0] == "above chance"


def blocks_of_time_in_turn(train, holdout, folder, stranger):
    return run_in_turn(train + holdout, folder, 2).summary.verdict[0] == "above chance"


def is_estimated_above_chance(about):
    return "estimates its balanced accuracy" in about and "not shown to beat chance" not in about


def calibration_on_recordings(train, holdout, folder, stranger):
    decoder = hpo.load_decoder(stranger).calibrate(as_files(train + holdout, folder))
    return is_estimated_above_chance(decoder.about)


def calibration_on_epochs(train, holdout, folder, stranger):
    return is_estimated_above_chance(
        hpo.load_decoder(stranger).calibrate(as_epochs(train + holdout)).about
    )


def calibration_on_an_array(train, holdout, folder, stranger):
    """Of the held-out side alone: an array cannot say that its people or days are others."""
    parent = hpo.load_decoder(stranger).calibrate(*as_array(train))
    return is_estimated_above_chance(parent.calibrate(*as_array(holdout)).about)


def calibration_once_more(train, holdout, folder, stranger):
    """The first decoder goes through its file, and gets its trials in another form."""
    hpo.load_decoder(stranger).calibrate(as_epochs(train)).save(folder / "first.hpo")
    decoder = hpo.load_decoder(folder / "first.hpo").calibrate(as_files(holdout, folder))
    return is_estimated_above_chance(decoder.about)


def calibration_on_a_stream(train, holdout, folder, stranger):
    hpo.load_decoder(stranger).calibrate(as_files(train, folder)).save(folder / "first.hpo")
    n_per_class = np.bincount(np.concatenate([take.labels for take in holdout])).min()
    arguments = ["live", folder / "first.hpo", "--replay", as_one_file(holdout, folder)]
    arguments += ["--speed", 0, "--no-publish", "--calibrate", n_per_class]
    result = CliRunner().invoke(app, [*map(str, arguments), "--out", str(folder / "live.hpo")])
    assert result.exit_code == 0, result.output
    return is_estimated_above_chance(hpo.load_decoder(folder / "live.hpo").about)


def calibration_in_the_service(train, holdout, folder, stranger):
    results = stranger.parents[2]
    paths = as_files(train + holdout, folder)
    application = create_app(Service(Queue(results, []), folder, "token"))
    client = TestClient(application, base_url="http://127.0.0.1")
    response = client.post(
        "/api/runs/run/searches/A100/calibrations",
        params={
            "file": [path.name for path in paths],
            "size": [path.stat().st_size for path in paths],
        },
        content=b"".join(path.read_bytes() for path in paths),
        headers={"Authorization": "Bearer token"},
    )
    assert response.status_code == 200, response.text
    return is_estimated_above_chance(response.json()["about"])


DOORS = [
    study_of_recordings,
    study_of_epochs_files,
    study_of_arrays,
    study_of_epochs,
    self_paced_study,
    each_session_in_turn,
    blocks_of_time_in_turn,
    calibration_on_recordings,
    calibration_on_epochs,
    calibration_on_an_array,
    calibration_once_more,
    calibration_on_a_stream,
    calibration_in_the_service,
]


@pytest.fixture(scope="module")
def stranger(tmp_path_factory):
    """The file of a decoder that has seen none of the designs' trials."""
    folder = tmp_path_factory.mktemp("stranger")
    sides = ([designs.take(f"other{n}", 90 + n, designs.shuffled(n))] for n in range(2))
    with mne.use_log_level("error"), mock.patch("hpo.report.build.write_report"):
        return run_on_files(as_files, *sides, folder).decoder_path("A100")


@pytest.mark.parametrize("door", DOORS)
@pytest.mark.parametrize("design", designs.NOTHING_TO_FIND)
def test_nothing_is_found_where_there_is_nothing(design, door, tmp_path, stranger):
    try:
        assert not door(*design(), tmp_path, stranger)
    except hpo.InputError as refusal:
        assert re.search("overlap|both the training set and the holdout", str(refusal))


@pytest.mark.parametrize("door", DOORS)
def test_a_real_effect_is_found(door, tmp_path, stranger):
    assert door(*designs.a_real_effect(), tmp_path, stranger)


@pytest.mark.parametrize("design", [*designs.NO_COMMANDS_TO_FIND, designs.real_commands])
def test_only_real_commands_are_found(design, tmp_path):
    run = run_on_files(as_files, *design(), tmp_path, STUDY | {"self_paced": True})
    (row,), is_real = run.validation.itertuples(), design is designs.real_commands
    assert (row.hit_verdict == "above chance") == is_real
    if design is not designs.shuffled_classes:  # in which it does notice the cues
        assert (row.hit_low > row.hit_chance) == is_real


ACROSS_PEOPLE = STUDY | {
    "protocol": "across_people",
    "preprocess": {"band": [4, 25], "repair": False},
    "validation": {"baselines": [], "outer_folds": 2},
}


def people_in_recordings(takes, folder):
    as_files(takes, folder)
    data = {"pattern": "sub-{subject}_*.fif", "classes": CLASSES, "trial": [0, SECONDS]}
    study = ACROSS_PEOPLE | {"data": data | {"root": str(folder)}}
    return hpo.run(study, out=folder / "run", workers=0).summary.verdict[0] == "above chance"


def people_in_epochs(takes, folder):
    by_person = {}
    for take in takes:
        by_person.setdefault(take.name.partition("_")[0], []).append(take)
    trials = {name: as_epochs(visits) for name, visits in by_person.items()}
    run = hpo.run(ACROSS_PEOPLE, trials=trials, out=folder / "run", workers=0)
    return run.summary.verdict[0] == "above chance"


@pytest.mark.parametrize("door", [people_in_recordings, people_in_epochs])
@pytest.mark.parametrize("design", [designs.random_diagnoses, designs.real_diagnoses])
def test_only_real_diagnoses_are_found(design, door, tmp_path):
    first, second = design()
    assert door(first + second, tmp_path) == (design is designs.real_diagnoses)


@pytest.mark.parametrize(
    ("design", "n_seen"),
    [
        (designs.noise, 0),
        (designs.a_copy, 32),
        (designs.trials_already_seen, 32),
        (designs.a_partial_overlap, 32),
    ],
)
def test_every_prediction_says_how_many_trials_were_seen(design, n_seen, tmp_path, caplog):
    train, holdout = design()
    classifier = hpo.NetworkClassifier("band_power").fit(as_epochs(train), as_array(train)[1])
    classifier.save(saved := tmp_path / "decoder.hpo")
    decoder = hpo.load_decoder(tmp_path / "decoder.hpo")
    (path,) = as_epochs_files(holdout, tmp_path)
    said = f"fitted to {n_seen or 'none'} of these {len(holdout[0].labels)} trials"
    for predict, trials in [
        (classifier.predict, as_epochs(holdout)),
        (decoder.predict, as_epochs(holdout)),
        (decoder.predict_proba, as_array(holdout)[0]),
        (decoder.predict_recording, path),
    ]:
        caplog.clear()
        predict(trials)
        assert said in caplog.text if n_seen else "fitted to" not in caplog.text
    caplog.clear()
    arguments = ["predict", saved, path, "--out", tmp_path / "table.csv"]
    output = CliRunner().invoke(app, list(map(str, arguments))).output
    assert said in caplog.text + output
