"""Against scikit-learn, SciPy, and figures worked out on paper."""

import numpy as np
import pytest
from scipy import stats
from sklearn import metrics as theirs

from hpo import metrics
from hpo.metrics import GroupedLabels, columns
from hpo.metrics.scores import wolpaw_bits

BALANCED = "balanced_accuracy"


def shuffled(*sizes, seed=0):
    return np.random.default_rng(seed).permutation(np.repeat(np.arange(len(sizes)), sizes))


def answers(true, *recalls):
    """One repeat with exactly these recalls."""
    predicted = true.copy()
    for label, recall in enumerate(recalls):
        own = np.flatnonzero(true == label)
        predicted[own[round(recall * len(own)) :]] = (label + 1) % len(recalls)
    return predicted[None]


def row_of(true, predicted, metric, subjects=None, classes="ab"):
    return columns.of_decoder(
        GroupedLabels.of(true, subjects), predicted, metric, classes, seconds=1
    )


def test_scores_are_scikit_learns():
    true, predicted = np.random.default_rng(0).choice(3, (2, 90), p=[0.6, 0.3, 0.1])
    expected = {
        "accuracy": theirs.accuracy_score(true, predicted),
        BALANCED: theirs.balanced_accuracy_score(true, predicted),
        "kappa": theirs.cohen_kappa_score(true, predicted),
    }
    assert metrics.agreement(true, predicted) == pytest.approx(expected)
    for metric in ("accuracy", BALANCED):
        row = row_of(true, predicted[None], metric, classes="abc")
        assert row["score"] == pytest.approx(expected[metric])
    assert (metrics.confusion(true, predicted, 3) == theirs.confusion_matrix(true, predicted)).all()


def test_roc_auc_is_high_for_a_decoder_that_is_right():
    true, p = np.array([0, 0, 0, 1, 1]), np.array([0.1, 0.2, 0.45, 0.4, 0.9])
    row = columns.of_probabilities(GroupedLabels.of(true), np.stack([1 - p, p], axis=-1)[None])
    assert row == pytest.approx({"roc_auc": 5 / 6, "soft_accuracy": 0.8})


@pytest.mark.parametrize("sizes", [(50, 50), (70, 30)])
def test_accuracy_has_wilsons_interval_and_the_binomial_test(sizes):
    true = shuffled(*sizes)
    row = row_of(true, answers(true, 0.8, 0.8), "accuracy")
    wilson = stats.binomtest(80, 100).proportion_ci(method="wilson")
    assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(wilson))
    assert (row["score_low"], row["score_high"]) == pytest.approx(tuple(wilson))
    assert row["p_chance"] == pytest.approx(
        stats.binomtest(80, 100, sizes[0] / 100, "greater").pvalue
    )
    assert (row["test"], row["verdict"], row["n_blocks"]) == ("binomial", "above chance", None)


def test_the_test_of_balanced_accuracy_is_fishers():
    true = shuffled(100, 20)
    predicted = answers(true, 0.7, 0.55)
    row = row_of(true, predicted, BALANCED)
    exact = stats.fisher_exact(metrics.confusion(true, predicted, 2), "greater").pvalue
    assert row["p_chance"] == pytest.approx(exact, rel=0.15)
    assert (row["score_chance"], row["chance"]) == pytest.approx((0.5, 100 / 120))
    assert row["accuracy"] < row["chance"] and row["verdict"] == "above chance"
    # Twenty targets say less than a hundred and twenty trials would.
    assert row["score_high"] - row["score_low"] > 1.25 * (row["ci_high"] - row["ci_low"])


@pytest.mark.parametrize("metric", ["accuracy", BALANCED])
def test_repeats_are_not_trials(metric):
    true = shuffled(40, 30)
    once = answers(true, 0.7, 0.6)
    one, ten = (row_of(true, predicted, metric) for predicted in (once, np.tile(once, (10, 1))))
    assert ten == pytest.approx(one | {"repeats": 10})


def test_scores_are_means_over_the_repeats():
    true = shuffled(30, 10)
    row = row_of(true, np.vstack([answers(true, 1, 1), answers(true, 1, 0)]), BALANCED)
    names = ("score", "score_std", "accuracy", "accuracy_std", "single_class")
    assert [row[name] for name in names] == pytest.approx([0.75, 0.25, 0.875, 0.125, None])


def test_a_constant_answer_is_called_that_and_transfers_nothing():
    for sizes in ((70, 10), (42, 38)):
        true = shuffled(*sizes)
        row = row_of(true, np.zeros((2, 80), int), BALANCED)
        assert (row["single_class"], row["itr"], row["score"], row["kappa"]) == ("a", 0, 0.5, 0)
        assert (row["p_chance"], row["verdict"]) == (1, "not shown")


def test_the_transfer_rate_is_wolpaws():
    assert wolpaw_bits(1.0, 4) == 2 and wolpaw_bits(0.3, 2) == 0
    equal, unequal = shuffled(50, 50), shuffled(90, 10)
    assert row_of(equal, answers(equal, 1, 0.8), "accuracy")["itr"] == pytest.approx(
        31.86, abs=0.01
    )
    predicted = answers(unequal, 0.9, 0.7)
    bits = 1 - stats.entropy([0.8, 0.2], base=2)
    assert row_of(unequal, predicted, BALANCED)["itr"] == pytest.approx(60 * bits)
    wrong = row_of(unequal, 1 - predicted, BALANCED)
    assert (wrong["itr"], wrong["verdict"]) == (0, "below chance")


@pytest.mark.parametrize("metric", ["accuracy", BALANCED])
@pytest.mark.parametrize(
    ("true", "why"),
    [(np.zeros(30, int), "one class"), (np.repeat([0, 1, 0, 1], 25), "few blocks")],
)
def test_no_verdict_where_no_test_could_give_one(true, why, metric):
    row = row_of(true, true[None], metric)
    assert (row["verdict"], row["withheld"], row["p_chance"]) == ("withheld", why, None)


def test_enough_blocks_are_tested_as_blocks():
    true = np.repeat([0, 1] * 5, 20)
    row = row_of(true, true[None], "accuracy")
    assert (row["test"], row["n_blocks"], row["verdict"]) == (
        "block permutation",
        10,
        "above chance",
    )
    assert row["p_chance"] == pytest.approx(1 / 252, rel=0.25)
    assert row["ci_low"] == pytest.approx(metrics.wilson_interval(1, 10)[0])


def test_the_interval_of_few_blocks_is_widened_by_students_t():
    recalls = np.array([0.7, 0.8, 0.8, 0.9, 0.9, 0.7, 0.8, 0.8])
    grouped = GroupedLabels.of(np.repeat([0, 1] * 4, 50))
    hits = (np.arange(50) < (50 * recalls[:, None]).round()).ravel()
    # The blocks' variance has six degrees of freedom, and a seventh from the allowance for luck.
    between = ((recalls - 0.8) ** 2).sum() / 8**2 * 4 / 3 / (0.8 * 0.2)
    variance = (6 * between + 1 / 8) / 7
    n_effective = 1 / variance / (stats.t.ppf(0.975, 7) / stats.norm.ppf(0.975)) ** 2
    expected = metrics.wilson_interval(0.8, n_effective)
    assert metrics.interval(grouped, hits, "accuracy") == pytest.approx(expected)


def test_what_counts_as_blocked():
    assert np.mean([GroupedLabels.of(shuffled(60, 20, seed=n)).blocked for n in range(300)]) < 0.02
    assert not GroupedLabels.of(np.arange(100) % 2).blocked
    assert GroupedLabels.of(np.repeat(np.arange(40), 2)).n_units == 40
    assert GroupedLabels.of(np.r_[np.full(8, 7), shuffled(*[8] * 7)]).blocked  # rest comes first
    one_of_two = np.r_[np.repeat([0, 1], 20), np.arange(40) % 2]
    assert GroupedLabels.of(one_of_two, np.repeat(["a", "b"], 40)).n_units == 42


@pytest.mark.parametrize("metric", ["accuracy", BALANCED])
def test_knowing_the_subject_is_not_knowing_the_class(metric):
    true, subjects = np.r_[shuffled(116, 84), shuffled(84, 116)], np.repeat(["a", "b"], 200)
    predicted = np.repeat([0, 1], 200)[None]
    row = row_of(true, predicted, metric, subjects)
    assert row["accuracy"] == 0.58 and row["score"] == row["score_chance"]
    assert row["p_chance"] > 0.4 and row["itr"] == 0
    each = columns.by_subject(
        GroupedLabels.of(true, subjects), subjects, np.where(subjects == "a", true, 0)[None], metric
    )
    assert [(r["subject"], r["verdict"] == "above chance") for r in each] == [
        ("a", True),
        ("b", False),
    ]


def test_two_decoders_are_compared_by_mcnemars_test_or_by_block():
    true = shuffled(30, 30)
    ours, other = np.ones(60), np.ones(60)
    other[:10], ours[10:12] = 0, 0
    found = metrics.compare(GroupedLabels.of(true), ours, other, "accuracy")
    assert (found.mean, found.p) == pytest.approx((8 / 60, stats.binomtest(10, 12).pvalue))
    assert found.interval == pytest.approx(
        tuple(stats.ttest_rel(ours, other).confidence_interval())
    )
    in_blocks = metrics.compare(
        GroupedLabels.of(np.repeat([0, 1] * 2, 15)), ours, other, "accuracy"
    )
    assert (in_blocks.mean, in_blocks.p, in_blocks.n) == pytest.approx((8 / 60, 1, 4))


def test_the_baseline_is_compared_in_the_leading_metric():
    true = shuffled(180, 20)
    row = columns.over_baseline(
        GroupedLabels.of(true), answers(true, 0.8, 0.9), [0] * 200, BALANCED
    )
    assert (row["baseline_score"], row["baseline_difference"]) == pytest.approx((0.5, 0.35))
    assert row["p_baseline"] < 0.01 and row["baseline_difference_low"] > 0


@pytest.mark.parametrize(
    ("sizes", "unequal"),
    [((50, 50), False), ((54, 46), False), ((3, 2), False), ((58, 42), True), ((9, 9, 4), True)],
)
def test_what_counts_as_unequal(sizes, unequal):
    assert metrics.are_unequal(shuffled(*sizes)) == unequal


def test_above_chance_takes_both_the_test_and_the_interval():
    few, more = np.arange(4), np.arange(100) % 2
    by_interval = row_of(few, np.array([[0, 1, 2, 0]]), "accuracy")
    assert by_interval["score_low"] > 0.25 and by_interval["p_chance"] > 0.05
    by_test = row_of(more, answers(more, 0.6, 0.58), "accuracy")
    assert by_test["score_low"] < 0.5 and by_test["p_chance"] < 0.05
    assert by_interval["verdict"] == by_test["verdict"] == "not shown"


def test_in_blocks_too_accuracy_must_beat_the_largest_class():
    true = np.repeat([0, 1] * 8, [45, 5] * 8)
    predicted = np.where(np.arange(400) % 5 == 0, 1, true)[None]
    assert row_of(true, predicted, BALANCED)["p_chance"] < 0.01
    assert row_of(true, predicted, "accuracy")["p_chance"] > 0.5


def test_the_transfer_rate_is_per_minute():
    for sizes in ((20, 20), (30, 10)):
        true = shuffled(*sizes)
        assert metrics.transfer_rate(GroupedLabels.of(true), true[None], 4) == pytest.approx(15)


def test_a_permutation_test_counts_the_labels_as_they_are_among_the_shuffles():
    true = shuffled(50, 50)
    assert row_of(true, true[None], BALANCED)["p_chance"] == pytest.approx(1 / 20_001)


def test_a_balanced_interval_never_counts_more_trials_than_kishs_number():
    true = shuffled(100, 100)
    row = row_of(true, answers(true, 1, 0.4), BALANCED)
    assert (row["score_low"], row["score_high"]) == pytest.approx(metrics.wilson_interval(0.7, 200))
