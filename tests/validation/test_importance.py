"""What the decoder is said to listen to, on simulated trials with a planted source."""

import numpy as np
import pytest

from hpo.data.trials.thinning import thinned, thinned_blindly
from hpo.report.build import write_report
from tests.support import SFREQ, planted, run_here, write_session, write_study

TIMES = np.arange(200) / SFREQ
SPACE = {"models": ["band_power", "shrinkage_lda"]}


def run_with(folder, source, subjects="A"):
    """Four seconds of noise, and in trials of the second class `source` on C4."""
    for seed, name in enumerate(f"{s}-{side}" for s in subjects for side in ("t1", "t2", "h")):
        trials = planted(60, effect=0, seed=seed, n_times=200)
        trials.signals[trials.labels == 1, 1] += source(np.random.default_rng(seed))
        write_session(folder / f"{name}.mat", trials)
    study = write_study(folder, subjects, search={"space": SPACE, "candidates": 2})
    return run_here(study, folder / "out")


def rhythm(rng):
    return 12 * np.sin(2 * np.pi * (10 * TIMES + rng.random((30, 1)))) * (TIMES >= 2)


def shares_of(run):
    table = run.table("importance").query("search == 'A100'")
    assert table.groupby("by").share.sum().tolist() == pytest.approx([1, 1, 1], abs=1e-3)
    return table.set_index("name").share


@pytest.mark.slow
def test_it_points_at_a_rhythm(tmp_path):
    run = run_with(tmp_path, rhythm, "AB")
    shares = shares_of(run)
    assert shares["C4"] > 0.8 and shares["8-13 Hz"] > 0.6
    assert shares[["0 to 0.5 s", "0.5 to 1 s", "1 to 1.5 s"]].sum() < 0.1
    pattern = run.table("patterns").query("search == 'A100' and model == 'band_power'")
    peak = pattern.loc[pattern.value.abs().idxmax()]
    assert (peak["class"], peak.band, peak.channel) == ("right", "8-13 Hz", "C4") and peak.value > 0
    assert "What the decoders listen to" in write_report(run).read_text(encoding="utf-8")
    for name in (
        "A100-by-channel",
        "A100-by-band",
        "A100-by-time",
        "A100-pattern",
        "all-by-channel",
    ):
        assert (run.figures_path / f"{name}.png").exists()


@pytest.mark.slow
def test_it_points_at_an_evoked_potential_and_gives_its_size(tmp_path):
    run = run_with(tmp_path, lambda _: -8.0 * ((TIMES >= 1) & (TIMES < 1.5)))
    assert (shares_of(run)[["C4", "amplitude", "1 to 1.5 s"]] > 0.8).all()
    pattern = run.table("patterns").query("model == 'shrinkage_lda'")
    peak = pattern.loc[pattern.value.abs().idxmax()]
    # The classes lie a standard deviation to either side of their mean.
    assert (peak.channel, peak.time) == ("C4", "1 to 1.5 s")
    assert peak.value == pytest.approx(-4, rel=0.15)


@pytest.mark.slow
def test_the_holdout_has_no_part_in_it(tmp_path):
    before = run_with(tmp_path, rhythm).table("importance")
    write_session(tmp_path / "A-h.mat", planted(seed=9, n_times=200))
    assert run_here(tmp_path / "study.yaml", tmp_path / "other").table("importance").equals(before)


@pytest.mark.slow
def test_a_large_set_whose_classes_alternate_is_thinned_within_each_class(tmp_path, monkeypatch):
    monkeypatch.setattr("hpo.validation.importance._MOST_VALUES", 120 * 3 * 200 - 1)
    for seed, side in enumerate(("t1", "t2", "h")):
        trials = planted(60, effect=0, seed=seed, n_times=200)
        trials.labels[:] = np.arange(60) % 2
        trials.signals[1::2, 1] -= 8.0 * ((TIMES >= 1) & (TIMES < 1.5))
        write_session(tmp_path / f"A-{side}.mat", trials)
    study = write_study(tmp_path, "A", search={"space": SPACE, "candidates": 2})
    run = run_here(study, tmp_path / "out")
    assert (shares_of(run)[["C4", "amplitude", "1 to 1.5 s"]] > 0.8).all()
    pattern = run.table("patterns").query("model == 'shrinkage_lda'")
    assert pattern.value.abs().max() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("n_classes", [2, 3, 6, 12])
def test_thinning_keeps_every_class_of_a_fixed_cycle(n_classes):
    labels = np.arange(2400) % n_classes
    for kept in (thinned(labels, 200), thinned_blindly(len(labels), 200)):
        assert 200 <= len(kept) <= 200 + n_classes and (np.diff(kept) > 0).all()
        assert np.bincount(labels[kept], minlength=n_classes).min() > 200 / n_classes / 3
    assert 1 in thinned(np.arange(2400) == 1, 200)
