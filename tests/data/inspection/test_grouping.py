"""Whose each file is, in the layouts that labs and public data sets use."""

from itertools import product

import pytest

from hpo.data.inspection.path_patterns import PathPattern
from hpo.data.inspection.subjects import group_by_pattern, group_subjects, other_groupings

PEOPLE = ["anna", "ben", "cleo"]


def paths(form, *parts):
    return [form.format(*values) for values in product(*parts)]


@pytest.mark.parametrize(
    "form",
    [
        "{0}/day{1}.edf",
        "raw/{0}/2024-03-0{1}/eeg.edf",
        "session{1}/{0}.edf",
        "lab/2023/{0}/v{1}.edf",
        "exp1_{0}_block{1}.edf",
        "2024-03-0{1}_{0}.edf",
        "{1}/{0}.edf",
        "{0}/motor-imagery-[2024.03.0{1}-10.00.00].gdf",
        "sub-{0}/ses-{1}/eeg/sub-{0}_ses-{1}_task-mi_eeg.xdf",
    ],
)
def test_people_are_found_wherever_their_names_stand(form):
    found = group_subjects(paths(form, PEOPLE, "12")).files
    assert found == {name: paths(form, [name], "12") for name in PEOPLE}


@pytest.mark.parametrize(
    ("names", "subjects"),
    [
        (paths("001-2014/A0{}{}.mat", "12", "TE"), ["A01", "A02"]),
        (paths("session{1}/s{0}/sess0{1}_subj0{0}_EEG.mat", "12", "12"), ["subj01", "subj02"]),
        (paths("10{}_{}.edf", "12", "123"), ["101", "102"]),
        (paths("{}_01_day{}.edf", ["control", "patient"], "12"), ["control", "patient"]),
        (paths("anna_{}_day{}.edf", ["li", "roy"], "12"), ["li", "roy"]),
        (paths("run{}.edf", "123"), ["S1"]),
        (paths("session_{}/eeg.edf", ["one", "two"]), ["S1"]),
        (paths("mindMonitor_2024-03-0{}--10-00-00.csv", "123"), ["S1"]),
    ],
)
def test_subjects_are_told_from_sessions_and_conditions(names, subjects):
    assert list(group_subjects(names).files) == subjects


@pytest.mark.parametrize("form", ["{}/0{}/run{}.edf", "{}_0{}_day{}.edf"])
def test_groups_that_reuse_numbers_are_not_merged(form):
    assert len(group_subjects(paths(form, ["controls", "patients"], "12", "12")).files) == 4


@pytest.mark.parametrize("people", [["anna", "ben"], ["sub-01", "sub-02"]])
def test_a_loose_file_does_not_merge_the_subjects(people):
    found = group_subjects([*paths("{}/day{}.edf", people, "12"), "pilot.edf"])
    assert (len(found.files), found.strays) == (2, ("pilot.edf",))


@pytest.mark.parametrize(
    ("form", "people", "occasions"),
    [
        ("{1}/{0}/rec.edf", PEOPLE, ["coffee", "tea"]),
        ("{1}/{0}.edf", ["S01", "S02", "S03"], ["easy", "hard"]),
        ("exp_{1}_{0}_block1.edf", PEOPLE, ["seated", "walking"]),
        ("{1}/my study/eeg-{0} [raw].edf", PEOPLE, ["drug", "placebo"]),
        ("{1}/{0}2.edf", PEOPLE, ["drug", "placebo"]),
        ("{1}/{0}/rec.edf", ["101", "102", "103"], ["lab/dry", "lab/wet"]),
        ("{1}/{0}/rec.edf", ["P1", "P2"], ["dry", "wet"]),
        ("{0}{1}R01.mat", ["AAS"], ["010", "011"]),
        ("{0}{1}/rec.mat", ["AAS"], ["010", "011"]),
        ("{0}/{1}/rec.mat", ["me"], ["happy", "older/sad"]),
        ("{0}/{1}.edf", ["Berlin/sub1", "Berlin/sub2", "Paris/sub1"], ["day1", "day2"]),
        ("{0}/{1}.edf", ["young/01", "young/02", "elderly/01"], ["day1", "day2"]),
    ],
)
def test_a_wrong_guess_offers_the_pattern_that_is_right(form, people, occasions):
    subjects = [
        [*paths(form, [name], occasions), *paths(form.replace("R01", "R02"), [name], occasions)]
        for name in people
    ]
    files = list(dict.fromkeys(file for theirs in subjects for file in theirs))
    right = {frozenset(theirs) for theirs in subjects}
    guess = group_subjects(files)
    assert set(map(frozenset, guess.files.values())) != right and not guess.is_sure
    offered = [
        group_by_pattern(files, PathPattern(other.argument)) for other in other_groupings(guess)
    ]
    assert right in [set(map(frozenset, grouping.files.values())) for grouping in offered]


@pytest.mark.parametrize(
    ("names", "folder", "subjects", "is_doubted"),
    [
        ("Berlin/P01 Berlin/P02 Paris/P03 Paris/P04", "", "P01 P02 P03 P04", True),
        (
            "Berlin/p1 Berlin/p2 Paris/p1 Paris/p2",
            "",
            "Berlin-p1 Berlin-p2 Paris-p1 Paris-p2",
            True,
        ),
        ("Berlin/sub1 Berlin/sub2 Paris/sub1 Paris/sub2", "", "sub1 sub2", True),
        ("S1 S2 S3", "subject07", "subject07", False),
        ("exp1/eeg exp2/eeg", "", "S1", False),
        ("S1 S2 S3", "", "S1 S2 S3", True),
    ],
)
def test_sites_and_sessions_are_no_subjects_or_are_doubted(names, folder, subjects, is_doubted):
    found = group_subjects([f"{name}.edf" for name in names.split()], folder=folder)
    assert (" ".join(found.files), not found.is_sure) == (subjects, is_doubted)
