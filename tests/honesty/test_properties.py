"""Two properties of every study, on simulated studies that combine the product's features.

1. Validation says what the saved decoder does.
2. Changing trials that a fit may not see changes nothing.

A later feature joins by adding a row to `FEATURES`. The studies are drawn so that every two
features that can be combined meet in at least one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import combinations

import mne
import numpy as np
import pandas as pd
import pytest

import hpo
from hpo import pipeline
from hpo.cluster.request import Request
from hpo.data.preprocessing.cleaning import with_spans
from hpo.decoder.fitting import cross_validate
from hpo.models.interface import TrainingSet
from hpo.runs.folder import RunFolder
from hpo.study import catalogue, load_study
from tests.data.recordings import SFREQ, as_raw, eeg
from tests.data.spellers import LAYOUT
from tests.data.spellers import session as speller_session
from tests.support import Notes

pytestmark = pytest.mark.slow

NAMES = ["F3", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4"]
MIXING = np.exp(-np.abs(np.arange(8)[:, None] - np.arange(0, 8, 2) - 0.5) / 2)
SEARCH, FRACTION = "A25", 25
EARLY = 0.4  # seconds into a trial. Each study that can be is also scored at this time.
UNUSED_FROM = 0.35  # of the training recording. The margin lets the filters' ringing die away.


@dataclass(frozen=True)
class Session:
    signals: np.ndarray
    events: pd.DataFrame  # `onset`, `duration` and `trial_type`, and any more columns


def cued(seed, n_trials=80, seconds=1):
    """One class has a rhythm in its first source, and a channel that is far louder."""
    rng = np.random.default_rng(seed)
    labels = rng.permuted(np.tile([0, 1], (n_trials // 2, 1)), axis=1).ravel()
    onsets = 1 + (seconds + 0.5) * np.arange(n_trials)
    signals = _on_the_cap(eeg(seed, (4, int((onsets[-1] + seconds + 1) * SFREQ))), seed)
    rhythm = np.sin(2 * np.pi * 20 * np.arange(seconds * SFREQ) / SFREQ)
    for start in (onsets[labels == 1] * SFREQ).astype(int):
        signals[:, start : start + len(rhythm)] += np.outer(MIXING[:, 0] * 5, rhythm)
        signals[6, start : start + len(rhythm)] += 60 * rhythm
    kinds = np.array(["left", "right"])[labels]
    return Session(
        signals, pd.DataFrame({"onset": onsets, "duration": seconds, "trial_type": kinds})
    )


def flashed(seed):
    """Only the first session is long, since a quarter of it has to give two folds."""
    spelled = speller_session(seed, "HONESTLY" if seed == 0 else "NO", pause=1)
    kinds = np.array(["NonTarget", "Target"])[spelled.flags]
    events = {"onset": spelled.onsets / SFREQ, "duration": 0, "trial_type": kinds}
    return Session(
        _on_the_cap(spelled.signals, seed), pd.DataFrame(events | {"stimulus": spelled.codes})
    )


def _on_the_cap(sources, seed):
    return MIXING @ sources + eeg(seed + 100, (8, sources.shape[1])) / 5


@dataclass
class Design:
    """What the features change: the study's keys, and how its recordings are made."""

    record: Callable[[int], Session] = cued
    caps: dict = field(default_factory=lambda: {"A": NAMES})
    has_bad_channels: bool = False
    as_epochs: bool = False
    data: dict = field(default_factory=lambda: {"classes": ["left", "right"], "trial": [0, 1]})
    preprocess: dict = field(default_factory=lambda: {"band": [4, 40], "resample": None})
    decision_times: tuple = (EARLY,)
    keys: dict = field(default_factory=dict)


def transfer(design):
    """The other person's cap lacks a channel."""
    design.caps["B"] = [*NAMES[1:], "Oz"]
    design.keys["transfer"] = True


def repair(design):
    design.has_bad_channels = True


def adaptation(design):
    design.keys["adapt"] = "align"


def windows(design):
    design.record = lambda seed: cued(seed, n_trials=32, seconds=3)
    design.data = {"classes": ["left", "right"], "window": 1, "step": 0.5}


def speller(design):
    layout = {"columns": [*range(1, 7)], "rows": [*range(7, 13)], "layout": LAYOUT}
    design.record = flashed
    design.data = {"trial": [0, 0.6], "speller": layout | {"stimulus": "stimulus"}}
    design.data |= {"events": "{stem}.tsv", "marker": "trial_type"}
    design.data["classes"] = {"other": "NonTarget", "target": "Target"}


def causal(design):
    design.preprocess["causal"] = True


def epochs(design):
    """The user has already filtered them to the study's band."""
    design.as_epochs = True


def rejection(design):
    design.preprocess["reject"] = 400


def reference_and_baseline(design):
    design.preprocess |= {"reference": "average", "baseline": [-0.125, 0]}


def self_paced(design):
    design.record = lambda seed: cued(seed, n_trials=48)
    design.preprocess["causal"] = True
    design.keys["self_paced"] = {"idle": "left"}
    design.decision_times = ()


# Each feature, and those that it cannot be combined with.
FEATURES = {
    transfer: (),
    repair: (),
    adaptation: (),
    windows: (),
    speller: (windows,),
    causal: (),
    epochs: (windows, speller),
    rejection: (),
    reference_and_baseline: (),
    self_paced: (adaptation, windows, speller, epochs, reference_and_baseline),
}


def draw_combinations(seed=0):
    """Random sets of features, until each pair has met and each feature was also left out."""

    def can_combine(features):
        return not any(other in features for feature in features for other in FEATURES[feature])

    def cases(features):
        return {*combinations(features, 2), *((f, None) for f in FEATURES if f not in features)}

    rng, drawn = np.random.default_rng(seed), []
    unmet = set(filter(can_combine, combinations(FEATURES, 2))) | cases([])
    while unmet:
        offers = [[feature for feature in FEATURES if rng.random() < 0.45] for _ in range(6)]
        best = max(filter(can_combine, offers), key=lambda f: len(cases(f) & unmet), default=[])
        if cases(best) & unmet:
            drawn.append(best)
            unmet -= cases(best)
    return drawn


def spoil(session, side):
    """Faults that are rebuilt, and at the holdout's end so many that its trials are withheld."""
    signals, n_samples = session.signals.copy(), session.signals.shape[1]
    noise = np.random.default_rng(0).normal(0, 100, n_samples)
    if side == "train":
        signals[3, n_samples // 20 : n_samples // 10] += noise[n_samples // 20 : n_samples // 10]
    else:
        signals[2] += noise
        signals[4:6, -n_samples // 10 :] = 0
    return replace(session, signals=signals)


def changed(session, start):
    """From this share of it on, it is other people's signal in another unit, with a noisy channel
    and without any sign of the class."""
    signals, first = session.signals.copy(), int(start * session.signals.shape[1])
    signals[:, first:] = eeg(999, signals[:, first:].shape) * np.c_[[1, 20, 1, 1, 1, 1, 1, 1]]
    signals[:, first:] *= 1e-3
    return replace(session, signals=signals)


class Lab:
    """One drawn study, whose recordings can be changed before it is run."""

    def __init__(self, features, folder):
        self.design, self.folder = Design(), folder
        for feature in features:
            feature(self.design)
        self.sessions = {}
        for number, subject in enumerate(self.design.caps):
            for day, side in enumerate(("train", "holdout")):
                session = self.design.record(10 * number + day)
                is_spoilt = self.design.has_bad_channels and subject == "A"
                self.sessions[subject, side] = spoil(session, side) if is_spoilt else session

    def write(self, name, **changes):
        """The study, any Epochs, and A's holdout. `changes` replace A's sessions, by their side."""
        design, root = self.design, self.folder / name
        root.mkdir()
        sessions = self.sessions | {("A", side): session for side, session in changes.items()}
        made = {key: self._store(session, root, *key) for key, session in sessions.items()}
        pairs = {
            subject: (made[subject, "train"], made[subject, "holdout"]) for subject in design.caps
        }
        study = design.keys | {
            "data": dict(design.data),
            "preprocess": design.preprocess,
            "search": {
                "space": {"models": ["tangent_space", "shrinkage_lda"]},
                "candidates": 2,
                "folds": 2,
                "fractions": [FRACTION],
            },
            "validation": {"baselines": [], "decision_times": design.decision_times},
        }
        if design.as_epochs:
            return study, pairs, pairs["A"][1]
        files = {s: {"train": one.name, "holdout": other.name} for s, (one, other) in pairs.items()}
        study["data"] |= {"root": root, "subjects": files}
        return study, None, pairs["A"][1]

    def _store(self, session, root, subject, side):
        events, raw = (
            session.events,
            as_raw(session.signals, self.design.caps[subject], codes=[], seconds=[]),
        )
        if "stimulus" in events:
            events.to_csv(root / f"{subject}-{side}_raw.tsv", sep="\t", index=False)
        else:
            raw.set_annotations(mne.Annotations(events.onset, events.duration, events.trial_type))
        if self.design.as_epochs:
            raw.filter(*self.design.preprocess["band"], method="iir")
            return mne.Epochs(raw, tmin=-0.25, tmax=1, baseline=None, preload=True)
        raw.save(path := root / f"{subject}-{side}_raw.fif")
        return path

    def run(self, name, **changes):
        study, trials, holdout = self.write(name, **changes)
        out = self.folder / name / "run"
        loaded = pipeline.load(load_study(study, given=trials), [], trials)
        pipeline.execute(loaded, out, Request(workers=0), Notes(), ("search", "validate"))
        return hpo.load_run(out), holdout


def probabilities(run, holdout, adapted=False):
    name = f"{SEARCH}-adapted" if adapted else SEARCH
    decoder = hpo.load_decoder(run.path / "models" / f"{name}.hpo")
    if isinstance(holdout, mne.BaseEpochs):
        return decoder.predict_proba(holdout)
    table = decoder.predict_recording(holdout, step=1 if "idle" in decoder.classes else None)
    return table[[f"p_{name}" for name in decoder.classes]].to_numpy()


def rows(table):
    return table[table.search == SEARCH].reset_index(drop=True)


@pytest.fixture(
    scope="module",
    params=draw_combinations(),
    ids=lambda features: "+".join(feature.__name__ for feature in features) or "plain",
)
def drawn(request, tmp_path_factory):
    lab = Lab(request.param, tmp_path_factory.mktemp("drawn"))
    return lab, *lab.run("first")


def test_validation_says_what_the_saved_decoder_does(drawn):
    lab, run, holdout = drawn
    if "self_paced" in lab.design.keys:
        sent = hpo.load_decoder(run.decoder_path(SEARCH)).predict_recording(holdout)
        assert len(sent) and sent.equals(rows(run.commands).drop(columns="search"))
        return
    validated, (result,) = rows(run.predictions), rows(run.validation).itertuples()
    classes = hpo.load_decoder(run.decoder_path(SEARCH)).classes
    for prefix in ["", "adapted_"] if "adapt" in lab.design.keys else [""]:
        saved = probabilities(run, holdout, adapted=bool(prefix))
        reported = validated[[f"{prefix}p_{name}" for name in classes]].to_numpy(float)
        np.testing.assert_allclose(reported, saved, atol=1e-4)
        is_withheld = np.isnan(saved[:, 0])
        is_right = (np.array(classes)[saved.argmax(axis=1)] == validated.true) & ~is_withheld
        assert getattr(result, f"{prefix}accuracy") == pytest.approx(is_right.mean())
        assert validated[f"{prefix}predicted"].isna().tolist() == is_withheld.tolist()
        assert result.n_withheld == is_withheld.sum()
        assert is_withheld.any() == lab.design.has_bad_channels


def test_trials_that_a_fit_may_not_see_change_nothing(drawn):
    """Those are the holdout, and the training trials beyond the fraction."""
    lab, run, holdout = drawn
    other, _ = lab.run(
        "changed",
        train=changed(lab.sessions["A", "train"], UNUSED_FROM),
        holdout=changed(lab.sessions["A", "holdout"], 0),
    )
    np.testing.assert_allclose(
        rows(other.candidates).cv_loss, rows(run.candidates).cv_loss, atol=1e-3
    )
    np.testing.assert_allclose(
        probabilities(other, holdout), probabilities(run, holdout), atol=1e-3
    )
    for seconds in lab.design.decision_times:
        before, after = (
            RunFolder(r.path).searches[SEARCH].decision_times[seconds] for r in (run, other)
        )
        assert after.cv_itr == before.cv_itr
        assert (before.cv_itr is None) == ("speller" in lab.design.data)
        assert len(before.predicted) == len(rows(run.predictions))
    if "self_paced" in lab.design.keys:
        before, after = (rows(version.validation).threshold for version in (run, other))
        np.testing.assert_allclose(after, before, atol=1e-2)


def test_a_folds_other_test_trials_change_nothing(drawn):
    study, given, _ = drawn[0].write("folds")
    plan = pipeline.load(load_study(study, given=given), [], given).splits[0].plan
    trials, test = plan.trials.in_memory(), plan.folds[0].test
    watched, hidden = test[:2], test[2:]
    spans, labels = trials.spans.copy(), trials.labels.copy()
    spans[hidden], labels[hidden] = eeg(999, spans[hidden].shape), 1 - labels[hidden]
    spans[hidden, 1] *= 20
    before, after = (
        next(cross_validate(catalogue.untuned("tangent_space"), TrainingSet(version), plan.folds))
        for version in (trials, replace(with_spans(trials, spans), labels=labels))
    )
    np.testing.assert_allclose(
        after.votes.probabilities[: len(watched)],
        before.votes.probabilities[: len(watched)],
        atol=1e-5,
    )
