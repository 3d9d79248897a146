"""Finding a study's files, staying inside the data root, and the cache."""

import subprocess
import sys
import unicodedata
from dataclasses import asdict

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from hpo.data import loading
from hpo.data.dataset import check_files
from hpo.data.files.paths import Root, natural_key
from hpo.data.files.sources import find_sources
from hpo.errors import InputError
from hpo.study import load_study
from hpo.study.document import parse_document
from tests.data.recordings import CODES, SFREQ, as_raw, cut, eeg, load, study, write_fif

A, B = "a_raw.fif", "b_raw.fif"


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text("x")


def split(root, **data):
    found = find_sources(load_study({"data": {"root": str(root), **data}}).data)
    return {s.name: ([f.name for f in s.train], [f.name for f in s.holdout]) for s in found}


@given(st.lists(st.integers(0, 10**6), unique=True))
def test_numbers_sort_by_value(numbers):
    assert sorted(numbers, key=lambda n: natural_key(f"session{n}.edf")) == sorted(numbers)


def test_both_spellings_of_kaya_names_sort_by_date():
    names = [
        "CLASubjectB1510193StLRHand.mat",
        "CLA-SubjectB-151020-3St-LRHand.mat",
        "CLASubjectB1512153StLRHand.mat",
    ]
    assert sorted(names, key=natural_key) == names


def test_pattern_holds_out_the_last_session(tmp_path):
    names = [
        "sub-01/ses-2/a.edf",
        "sub-01/ses-10/a.edf",
        "sub-01/ses-10/b.edf",
        "sub-2/ses-1/a.edf",
    ]
    touch(tmp_path, *names)
    pattern = "sub-{subject}/ses-{session}/*.edf"
    assert split(tmp_path, pattern=pattern) == {"01": (names[:1], names[1:3]), "2": (names[3:], [])}
    assert list(split(tmp_path, pattern=pattern, subjects=[1])) == ["01"]


@pytest.mark.parametrize(
    ("pattern", "name", "subject"),
    [
        ("S{subject}*.edf", "S001R04.edf", "001"),
        ("{subject}*.edf", "anna_day1.edf", "anna"),
        ("{subject}_{session}.edf", "p1_2.edf", "p1"),
    ],
)
def test_a_name_before_a_wildcard_is_taken_whole(tmp_path, pattern, name, subject):
    touch(tmp_path, name)
    assert list(split(tmp_path, subjects=pattern)) == [subject]


def test_brackets_and_accents_in_globs(tmp_path):
    decomposed = unicodedata.normalize("NFD", "é 1.edf")
    touch(tmp_path, "r[1].edf", "r1.edf", "r4.edf", decomposed)
    expected = {
        "r[1]*": ["r[1].edf"],
        "r[14].edf": ["r1.edf", "r4.edf"],
        "é 1.edf": [decomposed],
        "é*": [decomposed],
    }
    assert {glob: [p.name for p in Root(tmp_path).glob(glob)] for glob in expected} == expected


def test_yaml_names_stay_text_and_settings_survive_the_manifest(tmp_path):
    text = (
        "data: {subjects: {01: a.edf, no: {train: {file: b.mat, labels: y}}}, "
        "classes: {on: 01, off: [2, no]}}\npreprocess: {band: [1e-1, 40]}"
    )
    first = load_study(parse_document(text.encode(), "study"), data_root=None)
    assert list(first.data.subjects) == ["01", "no"]
    (tmp_path / "again.yaml").write_text(first.model_dump_json())
    again = load_study(tmp_path / "again.yaml")
    assert (again.data, again.preprocess) == (first.data, first.preprocess)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"trial": [1, 0]}, "start, end"),
        ({"trial": [0, 4000]}, "not milliseconds"),
        ({"classes": {"a": 1, "b": 1}}, "also the code of a"),
        ({"subjects": {"../x": "a"}}, "file name"),
        ({"subjects": {}}, "`subjects` is missing"),
        ({"dataset": "kaya"}, "kaya2018"),
        ({"frequencies": {"lfet": 12}}, "Did you mean 'left'"),
        ({"preprocess": {"band": [1, 60], "resample": 100}}, "Nyquist"),
    ],
)
def test_bad_settings_are_explained(tmp_path, options, expected):
    with pytest.raises(InputError, match=expected):
        load_study(study(tmp_path, A, **options))


@pytest.mark.slow
def test_a_missing_file_is_reported_without_heavy_imports(tmp_path):
    script = (
        "import sys\nfrom hpo.data.dataset import check_files\nfrom hpo.study import load_study\n"
        f"try: check_files(load_study({study(tmp_path, A)!r}).data)\n"
        "except ValueError as error: print(error, {'mne', 'scipy', 'pandas'} & set(sys.modules))"
    )
    answer = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout
    assert f"no file matches '{A}'" in answer
    assert answer.endswith("set()\n")


def linked(name, pattern):
    return lambda inside, secret: ((inside / name).symlink_to(secret), pattern)[1]


def brainvision(inside, secret):
    (inside / "a.vhdr").write_text(f"[Common Infos]\nDataFile={secret}\n")
    return "a.vhdr"


def eeglab(inside, secret):
    savemat(inside / "a.set", {"EEG": {"data": f"../{secret.name}", "nbchan": 1}})
    return "a.set"


def split_fif(inside, secret):
    as_raw(eeg(0, (4, 100_000))).save(inside / "c_raw.fif", split_size="2MB")
    (inside / "c_raw-1.fif").replace(secret)
    (inside / "c_raw-1.fif").symlink_to(secret)
    return "c_raw.fif"


ESCAPES = {
    "parent": lambda inside, secret: "../*.fif",
    "absolute": lambda inside, secret: f"{secret.parent}/s*",
    "after a wildcard": lambda inside, secret: ((inside / "d").mkdir(), "d*/../../*")[1],
    "link": linked("c.edf", "*.edf"),
    "events": linked("a-eve.fif", A),
    "labels": lambda inside, secret: {"file": A, "labels": "../y.txt"},
    "data file": brainvision,
    "fdt": eeglab,
    "split": split_fif,
}


@pytest.mark.parametrize("kind", ESCAPES)
def test_nothing_outside_the_data_root_is_read_or_named(folder, kind):
    secret = folder.parent / "secret_raw.fif"
    write_fif(secret, eeg(4))
    data = load_study(study(folder, ESCAPES[kind](folder, secret), B), data_root=folder).data
    with pytest.raises(InputError, match="outside the data root") as refusal:
        check_files(data)
    assert "secret" not in str(refusal.value)


def test_hdf5_links_to_other_files_are_refused(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w") as file:
        file["X"] = h5py.ExternalLink("other.h5", "/X")
    with pytest.raises(InputError, match="links to data in other files"):
        load(tmp_path, "a.mat")


def test_a_missing_fdt_is_named(tmp_path):
    savemat(tmp_path / "a.set", {"EEG": {"data": "a.fdt", "nbchan": 1}})
    with pytest.raises(InputError, match=r"a\.set.*a\.fdt, which is missing"):
        load(tmp_path, "a.set")


def test_the_cache_follows_content(tmp_path, monkeypatch):
    monkeypatch.setenv("HPO_CACHE", str(tmp_path / "cache"))
    np.savez(tmp_path / "a.npz", X=cut(eeg(0)), fs=SFREQ)
    np.savetxt(tmp_path / "a_labels.txt", CODES)
    first = load(tmp_path, "a.npz")
    with monkeypatch.context() as patch:
        patch.delattr(loading, "SubjectLoader")
        cached = load(tmp_path, "a.npz")
    assert (cached.notes, cached.subjects["S"].pipeline) == (
        first.notes,
        first.subjects["S"].pipeline,
    )
    np.testing.assert_equal(asdict(cached.subjects["S"].train), asdict(first.subjects["S"].train))
    np.savetxt(tmp_path / "a_labels.txt", 3 - CODES)
    changed = load(tmp_path, "a.npz")
    assert changed.digests != first.digests
    np.testing.assert_array_equal(changed.subjects["S"].train.labels, 2 - CODES[:16])


def test_a_damaged_or_unwritable_cache_is_no_error(folder, monkeypatch):
    monkeypatch.setenv("HPO_CACHE", str(folder / "cache"))
    expected = load(folder, A, B).subjects["S"].train.signals
    (entry,) = folder.glob("cache/*/*.npz")
    entry.write_bytes(entry.read_bytes()[:5000])
    np.testing.assert_array_equal(load(folder, A, B).subjects["S"].train.signals, expected)
    monkeypatch.setenv("HPO_CACHE", str(folder / A))
    np.testing.assert_array_equal(load(folder, A, B).subjects["S"].train.signals, expected)
