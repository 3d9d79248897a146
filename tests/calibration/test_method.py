"""Population decoders and calibration, on simulated trials."""

from dataclasses import replace

import numpy as np
import pytest

from hpo.data.trials import Trials
from hpo.decoder import about, population, trust
from hpo.decoder.calibration import calibrate, earliest_trials, join
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.fitting import fit_decoder
from hpo.decoder.population import fit_population
from hpo.models.interface import Shape, TrainingSet
from hpo.models.normalisation import covariances, normalise_training
from hpo.study.catalogue import untuned, untuned_models
from hpo.validation.curves import minutes
from tests.calibration.lab import person
from tests.models.paradigms import simulate
from tests.support import unequal

FEW = [untuned("band_power"), untuned("shrinkage_lda")]
HOLDOUT = person(9, 300)


def score(ensemble, trials=HOLDOUT):
    return np.mean(ensemble.vote(trials.signals).winners == trials.labels)


def swapped(trials):
    return replace(trials, labels=1 - trials.labels)


@pytest.fixture(scope="module")
def others():
    return fit_population([person(seed, 60) for seed in range(3)], FEW)


@pytest.mark.parametrize(("kind", "effect"), [("rhythm", 0.5), ("evoked", 0.6), ("ssvep", 0.45)])
@pytest.mark.slow
def test_other_subjects_help_a_person_with_two_trials_of_each_class(kind, effect):
    def subject(seed, n_trials):
        trials, _ = simulate(kind, n_trials, effect=effect, seed=seed)
        return replace(trials, subjects=np.full(n_trials, f"S{seed}"))

    hertz, new, later = simulate(kind)[1], subject(7, 4), subject(8, 300)
    parent = fit_population([subject(s, 60) for s in range(3)], untuned_models(), "train", hertz)
    alone = calibrate(Ensemble([], Shape.of(new, hertz)), new).ensemble
    assert score(parent, later) > 0.8
    assert score(calibrate(parent, new).ensemble, later) > max(0.75, score(alone, later) + 0.03)


def test_two_trials_of_each_class_correct_a_changed_gain(others):
    def shifted(trials):
        return replace(trials, signals=trials.signals * np.float32([[3], [1], [1]]))

    calibrated = calibrate(others, shifted(person(5, 4))).ensemble
    assert score(calibrated, shifted(HOLDOUT)) > score(others, shifted(HOLDOUT)) + 0.08


def test_a_population_that_is_wrong_about_this_person_does_no_harm():
    wrong, own = (
        fit_population([swapped(person(seed, 60)) for seed in range(3)], FEW),
        person(5, 60),
    )
    alone = calibrate(Ensemble([], wrong.shape), own, candidates=FEW).ensemble
    joined, weights = join(wrong, alone, own)
    assert score(wrong) < 0.2 and sum(weights) < 0.06
    assert score(joined) > score(alone) - 0.02


def test_the_others_count_for_less_as_the_trials_grow(others):
    def weight(n_trials):
        own = person(5, n_trials)
        return sum(join(others, fit_decoder(FEW[:1], TrainingSet(own)), own)[1])

    assert weight(10) > 0.6 > 0.15 > weight(300)


def test_a_population_that_was_tested_on_no_stranger_counts_for_little(others):
    one, own = fit_population([person(0, 180)], FEW), person(5, 10)
    alone = fit_decoder(FEW[:1], TrainingSet(own))
    assert sum(join(one, alone, own)[1]) < 0.3 < 0.6 < sum(join(others, alone, own)[1])
    calibrated = calibrate(one, person(5, 4), candidates=FEW).ensemble
    assert len(calibrated.members) > len(one.members) and calibrated.lead_on_strangers is None


def test_a_population_knows_how_well_it_did_on_the_people_whom_it_left_out(others):
    """Each of the second population is easy to decode, and tells nothing of the next."""
    at_odds = fit_population([person(0, 60), swapped(person(1, 60))], FEW)
    of_noise = fit_population([person(seed, 100, effect=0) for seed in range(3)], FEW)
    assert others.lead_on_strangers == pytest.approx(2 * score(others) - 1, abs=0.15)
    assert at_odds.lead_on_strangers < 0.15 > of_noise.lead_on_strangers


def test_a_populations_share_follows_its_lead_on_strangers(others):
    own = person(5, 20)
    alone = fit_decoder(FEW[:1], TrainingSet(own))
    none, small, large, perfect = (
        sum(join(replace(others, lead_on_strangers=lead), alone, own)[1])
        for lead in (0, 0.1, 0.5, 1)
    )
    assert none < small < large == perfect and large > 2 * none


def test_only_a_weak_population_is_joined_by_members_of_two_trials_a_class(others):
    def n_new_members(lead):
        parent = replace(others, lead_on_strangers=lead)
        calibrated = calibrate(parent, person(5, 4), candidates=FEW).ensemble
        return len(calibrated.members) - len(parent.members)

    assert n_new_members(0.3) > 0 == n_new_members(0.6) == n_new_members(None)


def test_a_population_counts_for_longer_where_a_persons_own_trials_teach_less(others):
    def subject(seed):
        trials, _ = simulate("evoked", 60, effect=0.6, seed=seed)
        return replace(trials, subjects=np.full(60, f"S{seed}"))

    of_ssvep = replace(others, shape=replace(others.shape, frequencies=(10, 12)))
    of_erp = fit_population([subject(0), subject(1)], FEW)
    worths = [
        trust.equal_share(replace(parent, lead_on_strangers=1))
        for parent in (of_ssvep, others, of_erp)
    ]
    assert worths == [5, 20, 80]


@pytest.mark.slow
def test_calibrating_again_and_again_keeps_the_decoder_small(others):
    decoder = others
    for day in range(7):
        decoder = calibrate(decoder, person(20 + day, 8)).ensemble
    assert (
        len(decoder.members) <= 20 + len(untuned_models()) and score(decoder) > score(others) - 0.1
    )


@pytest.mark.slow
def test_the_estimate_is_at_chance_on_shuffled_labels_and_true_on_real_ones(others):
    def estimate(trials):
        found = calibrate(others, trials, candidates=FEW, estimate=True)
        return np.mean(found.estimate.predicted == trials.labels), score(found.ensemble)

    on_noise = [estimate(person(seed, 20, effect=0))[0] for seed in range(30, 50)]
    assert np.mean(on_noise) == pytest.approx(0.5, abs=0.06)
    estimated, true = np.mean([estimate(person(seed, 20)) for seed in range(30, 38)], axis=0)
    assert estimated == pytest.approx(true, abs=0.06)


def test_a_trials_label_has_no_part_in_its_own_estimate(others, monkeypatch):
    from hpo.data.trials.folds import block_folds
    from hpo.decoder import calibration

    trials = person(5, 24, effect=0.2)
    folds = block_folds(trials, 4)
    monkeypatch.setattr(calibration, "_folds", lambda _: (folds, True))
    labels, test = trials.labels.copy(), folds[0].test
    labels[test] = 1 - labels[test]
    before, after = (
        calibrate(others, own, candidates=FEW, estimate=True).estimate.predicted
        for own in (trials, replace(trials, labels=labels))
    )
    assert (before[test] == after[test]).all() and (before != after).any()


@pytest.mark.parametrize(
    ("labels", "said"),
    [
        (np.arange(8) % 2, "too few to tell"),
        (np.repeat([0, 1], 20), "too few blocks"),
        (np.arange(40) % 2, "95% interval"),
    ],
)
def test_no_estimate_is_given_from_few_trials_or_few_blocks(others, labels, said):
    trials = replace(person(5, len(labels)), labels=labels)
    found = calibrate(others, trials, candidates=FEW, estimate=True)
    assert said in about.calibrated(trials, found)


def test_aligned_subjects_share_one_covariance_in_the_recordings_own_unit():
    loud = replace(person(1), signals=person(1).signals * np.float32([[3], [1], [0.5]]))
    trials = Trials.join([person(0), loud])
    x = normalise_training(trials.signals.transpose(0, 2, 1), trials, "subjects")
    first, second = covariances(x[:40]).mean(axis=0), covariances(x[40:]).mean(axis=0)
    np.testing.assert_allclose(np.diag(first), np.diag(second), rtol=0.3)
    assert 100 < np.trace(first) / 3 < 400


def test_a_population_is_as_large_however_many_trials_it_has_seen(monkeypatch):
    monkeypatch.setattr(population, "MOST_TRIALS", 100)
    models = [untuned("band_power")]
    small, large = (fit_population([person(0, n), person(1, n)], models) for n in (30, 400))
    assert [a.shape for a in small.members[0].state.values()] == [
        a.shape for a in large.members[0].state.values()
    ]
    assert np.bincount(population._sample(unequal(350, 50), 80).labels).tolist() == [70, 10]


def test_unequal_classes_each_give_their_earliest_trials():
    trials = unequal(70, 10)
    picked = earliest_trials(trials, 2)
    assert np.bincount(trials.labels[picked]).tolist() == [2, 2]
    assert picked[trials.labels[picked] == 1].tolist() == np.flatnonzero(trials.labels)[:2].tolist()
    assert len(earliest_trials(trials, 50)) == 60


def test_minutes_count_the_pauses_within_a_recording_and_not_between_two():
    trials = person(0, 4)
    assert minutes(trials) == pytest.approx(4 * 1.2 / 60)
    recorded = replace(trials, onsets=np.array([10, 40, 5, 35.0]), files=np.array(list("aabb")))
    assert minutes(recorded) == pytest.approx(2 * 31.2 / 60)
