"""What belongs together: split files, BIDS tasks, and sessions in the order of their dates."""

import datetime

import edfio
import numpy as np
import pandas as pd
import pytest

from hpo.data.files.sources import find_sources
from hpo.errors import InputError
from hpo.study import load_study
from tests.data.recordings import CODES, ONSETS, SFREQ, as_raw, eeg, load, write_edf, write_fif


def sides(root, **data):
    (subject,) = find_sources(load_study({"data": {"root": str(root), **data}}).data)
    return [[source.name for source in side] for side in (subject.train, subject.holdout)]


@pytest.mark.parametrize(
    "names",
    [
        ["pre.edf", "mid.edf", "post.edf"],
        ["ses-baseline.edf", "ses-post.edf", "ses-followup.edf"],
        ["28-11-2023.edf", "13-12-2023.edf", "02-01-2024.edf"],
        ["b_20231128.edf", "a_20240102.edf"],
        ["30Jan2024.edf", "2Feb2024.edf", "1Apr2024.edf"],
        ["day1_post.edf", "day2_pre.edf", "day10_pre.edf"],
        ["day1.edf", "day2_with_events.edf", "day3_labels.edf"],
    ],
)
def test_the_latest_recording_is_held_out(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text("unread")
    assert sides(tmp_path, subjects={"S": "*.edf"}) == [names[:-1], names[-1:]]


def test_a_date_in_the_header_orders_the_sessions(tmp_path):
    for name, day in (("drug", 9), ("placebo", 2)):
        date = edfio.Recording(startdate=datetime.date(2024, 3, day))
        write_edf(tmp_path / f"{name}.edf", eeg(day), recording=date)
    assert sides(tmp_path, pattern="{session}.edf") == [["placebo.edf"], ["drug.edf"]]


@pytest.mark.parametrize(("name", "naming"), [("a_raw.fif", "neuromag"), ("a_eeg.fif", "bids")])
def test_the_parts_of_a_split_file_are_one_recording(tmp_path, name, naming):
    long = as_raw(np.c_[eeg(0), eeg(2, (4, 40_000))])
    assert len(long.save(tmp_path / name, split_size="1.5MB", split_naming=naming)) > 1
    write_fif(tmp_path / "b_raw.fif", eeg(1))
    subject = load(tmp_path, "*.fif").subjects["S"]
    assert (len(subject.train), len(subject.holdout)) == (20, 20)


def write_bids(root, tasks):
    (root / "dataset_description.json").write_text("{}")
    for seed, (session, task) in enumerate((s, t) for s in "ab" for t in tasks):
        folder = root / f"sub-1/ses-{session}/eeg"
        folder.mkdir(parents=True, exist_ok=True)
        stem = f"sub-1_ses-{session}_task-{task}"
        write_edf(folder / f"{stem}_eeg.edf", eeg(seed))
        events = pd.DataFrame({"onset": ONSETS / SFREQ, "value": CODES + tasks[task]})
        events.to_csv(folder / f"{stem}_events.tsv", sep="\t", index=False)


def test_tasks_with_the_same_codes_are_not_pooled_unawares(tmp_path):
    write_bids(tmp_path, {"feet": 0, "hands": 0})
    with pytest.raises(InputError, match=r"feet, hands.*`task: feet`"):
        sides(tmp_path, classes=[1, 2])
    assert [len(side) for side in sides(tmp_path, task="hands")] == [1, 1]
    assert [len(side) for side in sides(tmp_path, task=["hands", "feet"])] == [2, 2]


def test_the_classes_choose_the_task_and_scans_order_its_sessions(tmp_path):
    write_bids(tmp_path, {"oddball": 10, "hands": 0})
    (tmp_path / "sub-1/sub-1_sessions.tsv").write_text(
        "session_id\tacq_time\nses-a\t2024-05-01T10:00:00\nses-b\t2024-04-01T10:00:00\n"
    )
    assert sides(tmp_path, classes=[1, 2])[1] == ["sub-1/ses-a/eeg/sub-1_ses-a_task-hands_eeg.edf"]
