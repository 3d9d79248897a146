"""Only the subjects whose searches are near are in memory."""

import gc
import hashlib
import weakref
from collections import Counter

import numpy as np
import pytest

from hpo.data.files.paths import Root
from hpo.data.files.sources import Source
from hpo.data.formats import companions
from hpo.data.trials import Trials, shelf
from tests.support import planted, run_here, write_study


def test_shelved_trials_are_picked_and_joined_as_arrays_are(tmp_path):
    store, parts = shelf.Shelf([tmp_path / "missing", tmp_path]), [planted(seed=n) for n in (0, 1)]
    shelved = [Trials(**vars(part) | {"signals": store.put(part.signals)}) for part in parts]
    picks = np.array([41, 42, 43, 3, 2, 79])
    found = Trials.join(shelved)[picks]
    assert isinstance(found.signals, shelf.Shelved) and not list(tmp_path.iterdir())
    np.testing.assert_array_equal(found.in_memory().signals, Trials.join(parts)[picks].signals)
    assert shelf.Shelf([tmp_path / "missing"]).put(parts[0].signals) is parts[0].signals


@pytest.mark.slow
def test_a_run_reads_each_subject_a_few_times_and_holds_few_at_once(tmp_path, monkeypatch):
    read, alive, most = shelf.Shelved.__array__, [], []

    def watched(self, *arguments, **options):
        alive.append(weakref.ref(signals := read(self, *arguments, **options)))
        most.append(sum(each() is not None for each in alive))
        return signals

    monkeypatch.setattr(shelf.Shelved, "__array__", watched)
    search = {"space": "csp_lda", "candidates": 4, "folds": 2}
    study = write_study(tmp_path, "ABCDEFGHIJKL", search=search, validation={"baselines": []})
    gc.collect()
    run = run_here(study, tmp_path / "out")
    assert len(run.table("validation")) == 12
    assert max(most) <= 10 and len(alive) <= 12 * 8


def test_a_bids_table_is_hashed_once_and_the_digest_is_that_of_all_files(tmp_path, monkeypatch):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    tables = [tmp_path / "dataset_description.json"]
    tables += [folder / f"sub-1_run-{n}_events.tsv" for n in range(5)]
    runs = [folder / f"sub-1_run-{n}_eeg.edf" for n in range(5)]
    for path in (*tables, *runs):
        path.write_text(path.name)
    hashed, digest, root = Counter(), companions._file_digest, Root(tmp_path)
    monkeypatch.setattr(companions, "_file_digest", lambda p: hashed.update([p]) or digest(p))
    for run, own in zip(runs, tables[1:], strict=True):
        each = b"".join(map(digest, dict.fromkeys([run, own, *tables])))
        assert companions.digest(Source(run, "", ""), root) == hashlib.sha256(each).hexdigest()
    assert max(hashed.values()) <= 2
