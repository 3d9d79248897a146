"""`hpo init` on simulated spellers, in the layouts that people use, and on a real one."""

import numpy as np
import pytest
from scipy.io import savemat

from hpo.drafting.draft import draft_study
from hpo.errors import InputError
from hpo.metrics.symbols import attended, selections_of
from hpo.study.speller import Speller
from tests.data import spellers
from tests.data.inspection.test_study_file import init
from tests.data.recordings import SFREQ, eeg, load, notes, write_fif
from tests.data.spellers import LAYOUT, ROUNDS, session

pytestmark = pytest.mark.slow

KEYS = {"columns": [1, 2, 3, 4, 5, 6], "rows": [7, 8, 9, 10, 11, 12], "layout": LAYOUT}


def write_days(folder, write, texts=("HELLO", "BRAIN"), **options):
    days = [session(seed, text, **options) for seed, text in enumerate(texts)]
    for number, one in enumerate(days, 1):
        write(folder / f"day{number}", one)
    return days


def text_of(trials, keys):
    speller = Speller.model_validate(keys)
    return "".join(attended(trials[own], speller) for own in selections_of(trials))


@pytest.mark.parametrize(
    ("write", "has_letters"),
    [
        (spellers.csv_of_states, False),
        (spellers.unnamed_rows, False),
        (spellers.blocks, True),
        (spellers.blocks_with_a_word, True),
        (spellers.bnci, False),
        (spellers.table_of_events, False),
        (spellers.openvibe, False),
        (spellers.one_number, False),
        (spellers.brainvision_numbers, False),
        (spellers.tags, False),
        (spellers.fields, False),
        (spellers.onsets_in_arrays, False),
        (spellers.cut_arrays, False),
        (spellers.csv_with_the_letter, True),
        (spellers.csv_without_a_header, False),
        (spellers.epochs, False),
        (spellers.bci2000, True),
    ],
)
def test_each_flash_is_a_trial_of_its_selection(tmp_path, write, has_letters):
    _, held = write_days(tmp_path, write)
    study, subjects = init(tmp_path)
    trials, speller = subjects["S1"].holdout, study["speller"]
    assert (trials.classes, len(trials.ch_names), trials.sfreq) == (("nontarget", "target"), 4, 128)
    np.testing.assert_array_equal(trials.labels, held.flags)
    np.testing.assert_array_equal(trials.blocks, np.arange(len(trials)) // (12 * ROUNDS))
    assert (speller["repetitions"], "layout" in speller) == (ROUNDS, has_letters)
    assert text_of(trials, {"layout": LAYOUT} | speller) == "BRAIN"


def test_a_state_that_changes_as_a_selection_begins_is_no_flag(tmp_path):
    write_days(tmp_path, spellers.bci2000, ("ABABAB", "BABA"))
    study, subjects = init(tmp_path)
    assert study["marker"] == "StimulusType"
    assert text_of(subjects["S1"].holdout, study["speller"]) == "BABA"


def test_selections_are_counted_where_no_pause_parts_them(tmp_path):
    write_days(tmp_path, spellers.csv_of_states, pause=0)
    study, subjects = init(tmp_path)
    assert text_of(subjects["S1"].train, study["speller"] | KEYS) == "HELLO"


def test_single_symbols_with_the_attended_one_in_a_variable(tmp_path):
    for number, symbol in enumerate("ACEBF"):
        one = session(number, symbol, singles=True)
        content = {"eeg": one.signals, "stimuli": one.held(one.codes), "fs": SFREQ}
        savemat(tmp_path / f"run{number}.mat", content | {"target": "ABCDEF".index(symbol) + 1})
    study, subjects = init(tmp_path)
    assert (study["labels"], study["speller"]["symbols"]) == ("target", [1, 2, 3, 4, 5, 6])
    assert text_of(subjects["S1"].train, study["speller"]) == "1352"


def test_selections_in_which_nobody_attends_are_left_out(tmp_path):
    write_days(tmp_path, spellers.csv_of_states, ("HE LO", " BRAIN"))
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert text_of(draft.dataset.subjects["S1"].train, KEYS) == "HELO"
    assert "left out 1 of 5 selections" in notes(draft.dataset)


def test_flashes_without_a_flag_give_no_study_that_runs(tmp_path):
    def write(path, one):
        write_fif(f"{path}_raw.fif", one.signals, codes=one.codes, seconds=one.onsets / SFREQ)

    write_days(tmp_path, write)
    draft = draft_study(tmp_path, tmp_path / "study.yaml")
    assert "nothing tells which was attended" in draft.problem.text and "FILL IN" in draft.text
    assert "as a speller's rows" in notes(load(tmp_path, "day*", classes=None))


@pytest.mark.parametrize("seconds", [1, 5])
def test_cut_trials_that_take_turns_are_no_speller(tmp_path, seconds):
    labels = np.tile([1, 2, 3, 4], 5)
    for day in (1, 2):
        trials = eeg(day, (20, 4, seconds * SFREQ))
        more = {"is_first": labels == 1} if seconds > 1 else {}
        np.savez(tmp_path / f"day{day}", X=trials, y=labels, fs=SFREQ, **more)
    study, subjects = init(tmp_path)
    assert "speller" not in study and subjects["S1"].train.classes == ("1", "2", "3", "4")


def test_the_class_can_come_from_one_column_and_the_onset_from_another(tmp_path):
    first, _ = write_days(tmp_path, spellers.csv_of_states)
    keys = {"marker": "StimulusType", "classes": {"other": 0, "target": 1}}
    assert "only the time between two pulses" in notes(load(tmp_path, "day*", **keys))
    train = load(tmp_path, "day*", onset="StimulusCode", **keys).subjects["S"].train
    np.testing.assert_array_equal(train.labels, first.flags)


def test_one_recording_is_split_between_selections_and_a_file_may_give_the_word(tmp_path):
    spellers.csv_of_states(tmp_path / "day", session(0, "WORDS_1"))
    (tmp_path / "word.txt").write_text("WORDS_1\n")
    speller = KEYS | {"stimulus": "StimulusCode"}
    subject = load(tmp_path, "day.csv", classes=None, speller=speller, labels="word.txt").subjects[
        "S"
    ]
    assert [text_of(side, KEYS) for side in (subject.train, subject.holdout)] == ["WORDS_", "1"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"pause": 10}, "targets of its selection 1 are not one symbol's"),
        ({"stimulus": "Code"}, "no column, channel or state 'Code'"),
        ({"layout": LAYOUT[1:]}, "should have 6 rows of 6"),
        ({"rows": []}, "needs `rows` and `columns`"),
    ],
)
def test_a_wrong_description_is_refused(tmp_path, change, message):
    write_days(tmp_path, spellers.csv_of_states)
    speller = KEYS | {"stimulus": "StimulusCode"} | change
    with pytest.raises(InputError, match=message):
        load(tmp_path, "day*", classes=None, marker="StimulusType", speller=speller)


def test_a_real_speller(real_data, tmp_path):
    study, subjects = init(real_data / "guger-speller", tmp_path)
    assert study["speller"].items() >= {"stimulus": "ch10", "repetitions": 15}.items()
    assert [text_of(s.holdout, KEYS) for s in subjects.values()] == ["WATER"] * 3
