"""What a study leaves open is settled on its training recording, and holds for all others."""

import numpy as np
import pandas as pd
import pytest
import yaml

import hpo
from hpo.decoder.decoder import pipeline_of
from tests.data.recordings import (
    CODES,
    ONSETS,
    SFREQ,
    all_trials,
    as_frame,
    eeg,
    load,
    marker,
    study,
    write_fif,
)
from tests.decoder.streaming import fitted

NAMES = np.array(["", "left", "right"])


def write(folder, name, seed, **columns):
    write_fif(folder / f"{name}_raw.fif", eeg(seed), codes=["go"] * 20)
    table = pd.DataFrame({"onset": ONSETS / SFREQ, "trial_type": "cue", **columns})
    table.to_csv(folder / f"{name}_events.tsv", sep="\t", index=False)
    return folder / f"{name}_raw.fif"


def test_the_column_of_the_training_recording_is_kept(tmp_path):
    write(tmp_path, "a", 0, side=CODES, level=CODES + 5)
    later = write(tmp_path, "b", 1, level=3 - CODES, side=CODES, trial_type=np.roll(CODES, 1))
    decoder, _, holdout = fitted(study(tmp_path, "a_raw.fif", "b_raw.fif"), ["tangent_space"])
    assert holdout.labels.tolist() == (CODES - 1).tolist()
    decoder.save(tmp_path / "saved.hpo")
    saved = hpo.load_decoder(tmp_path / "saved.hpo")
    assert saved.predict_recording(later).true.tolist() == NAMES[CODES].tolist()

    # A column that was passed over does not stand in for one without labels.
    unlabelled = write(tmp_path, "c", 2, side="n/a", level=CODES)
    assert saved.predict_recording(unlabelled).true.isna().all()

    # A file of another kind has its own place for the codes.
    as_frame(eeg(3)).to_csv(tmp_path / "d.csv", index=False)
    assert saved.predict_recording(tmp_path / "d.csv").true.tolist() == NAMES[CODES].tolist()


def test_an_older_decoder_settles_it_at_first_use(tmp_path, caplog):
    first = write(tmp_path, "a", 0, side=CODES, level=CODES + 5)
    later = write(tmp_path, "b", 1, level=3 - CODES, side=CODES)
    decoder, ensemble, _ = fitted(study(tmp_path, "a_raw.fif"), ["tangent_space"])
    pipeline = pipeline_of(decoder).model_dump(mode="json", exclude={"reading": {"choices"}})
    with pytest.raises(hpo.InputError, match="level, side"):
        hpo.Decoder(ensemble, pipeline).predict_recording(later)
    decoder = hpo.Decoder(ensemble, pipeline)
    decoder.predict_recording(first)
    assert caplog.text.count("are those in side") == 1
    assert decoder.predict_recording(later).true.tolist() == NAMES[CODES].tolist()


def test_a_marker_that_was_idle_in_training_is_no_rival(tmp_path):
    as_frame(eeg(0)).assign(Marker1=0).to_csv(tmp_path / "a.csv", index=False)
    responses = marker(3 - CODES, ONSETS + 60)
    as_frame(eeg(1)).assign(Marker1=responses).to_csv(tmp_path / "b.csv", index=False)
    holdout = hpo.load_trials(study(tmp_path, "a.csv", "b.csv"))["S"][1]
    assert holdout.events[:, 2].tolist() == CODES.tolist()


def test_a_marker_that_was_passed_over_is_not_taken_when_it_is_alone(tmp_path):
    responses = marker(CODES + 4, ONSETS + 60)
    as_frame(eeg(0)).assign(Marker1=responses).to_csv(tmp_path / "a.csv", index=False)
    as_frame(eeg(1)).rename(columns={"Marker0": "Marker1"}).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(hpo.InputError, match="not where the first training recording had them"):
        hpo.load_trials(study(tmp_path, "a.csv", "b.csv"))


def test_a_column_that_names_the_person_is_no_marker(tmp_path):
    as_frame(eeg(0)).assign(subject="anna").to_csv(tmp_path / "a.csv", index=False)
    trials = all_trials(load(tmp_path, "a.csv"))
    assert trials.people.tolist() == ["anna"] * len(CODES)


@pytest.mark.parametrize("key", ["marker", "labels"])
def test_a_study_must_have_the_column_that_it_names(tmp_path, key):
    write(tmp_path, "a", 0, side=CODES)
    with pytest.raises(hpo.InputError, match=f"'sied', only trial_type, side.*`data.{key}`"):
        load(tmp_path, "a_raw.fif", **{key: "sied"})


def test_the_cue_stays_before_its_label_where_a_later_file_lacks_one(tmp_path):
    for seed, (name, cues) in enumerate({"a": ONSETS, "b": np.delete(ONSETS, 4)}.items()):
        seconds = np.r_[cues / SFREQ, ONSETS / SFREQ + 1.2]
        codes = [*["go"] * len(cues), *CODES]
        write_fif(tmp_path / f"{name}_raw.fif", eeg(seed), codes=codes, seconds=seconds)
    holdout = hpo.load_trials(study(tmp_path, "a_raw.fif", "b_raw.fif", cue="go"))["S"][1]
    assert holdout.metadata.onset.tolist() == (np.delete(ONSETS, 4) / SFREQ).tolist()
    assert holdout.events[:, 2].tolist() == np.delete(CODES, 4).tolist()


@pytest.mark.parametrize("words", [("1E5", "10E4"), ("rest", "1E5"), ("100000", "1e5")])
@pytest.mark.parametrize("place", ["labels", "annotations", "column"])
def test_a_word_that_looks_like_a_number_stays_a_word(tmp_path, words, place):
    labels, file = [words[code - 1] for code in CODES], "a_raw.fif"
    write_fif(tmp_path / file, eeg(0), codes=labels if place == "annotations" else ["go"] * 20)
    if place == "labels":
        (tmp_path / "a_raw_labels.txt").write_text("\n".join(labels))
    if place == "column":
        column, file = np.array(["0", *words])[marker()], "a.csv"
        as_frame(eeg(0)).assign(Marker0=column).to_csv(tmp_path / file, index=False)
    text = yaml.safe_dump(study(tmp_path, file, classes="WORDS"))
    (tmp_path / "study.yaml").write_text(text.replace("WORDS", f"[{', '.join(words)}]"))
    train, holdout = hpo.load_trials(tmp_path / "study.yaml")["S"]
    assert [*train.metadata.label, *holdout.metadata.label] == labels
