import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hpo.errors import ImpossibleCandidate
from hpo.models.crops import Votes, crop_starts
from hpo.models.interface import Shape
from hpo.models.networks.config import NetworkConfig
from hpo.models.networks.training.batches import CropStream

SHAPE = Shape(n_channels=3, n_times=200, n_classes=2, sfreq=100.0, tmin=-0.5)


def config(**values):
    return NetworkConfig.resolve({"model": "deep_convnet", **values}, SHAPE)


@pytest.mark.parametrize(
    ("n_times", "window", "step", "count"),
    [
        (201, 100, 0.1, 11),
        (201, 50, 0.1, 31),
        (201, 50, 1.0, 4),
        (201, 100, 0.6, 2),
        (200, 50, 0.3, 11),
        (100, 100, 0.5, 1),
        (107, 100, 0.07, 2),  # 100 × 0.07 is 7.000000000000001 in floating point
    ],
)
def test_crop_counts_worked_out_on_paper(n_times, window, step, count):
    assert len(crop_starts(n_times, window, step)) == count


@given(st.integers(1, 300), st.integers(0, 300), st.integers(1, 100))
def test_crops_are_distinct_and_inside_the_trial(window, spare, percent):
    starts = crop_starts(window + spare, window, percent / 100)
    assert starts[0] == 0 and starts[-1] <= spare and len(set(starts)) == len(starts)


def test_every_crop_votes_and_a_tie_goes_to_the_higher_mean():
    first = np.array([[0.99, 0.45, 0.45, 0.45], [0.9, 0.9, 0.4, 0.4], [0.6, 0.6, 0.1, 0.1]])
    votes = Votes.count(np.stack([first, 1 - first], axis=-1))
    assert votes.winners.tolist() == [1, 0, 1]
    assert votes.probabilities.argmax(axis=1).tolist() == [0, 0, 1]


def test_a_tie_is_only_between_the_classes_that_lead():
    votes = Votes.count(np.array([[[0.55, 0.0, 0.45], [0.0, 0.52, 0.48]]]))
    assert votes.probabilities.argmax() == 2 and votes.winners.tolist() == [0]


def test_members_weigh_the_same_whatever_their_number_of_crops():
    many = Votes.count(np.array([[[0.6, 0.4]] * 7 + [[0.4, 0.6]] * 3]))
    assert Votes.merge([many, Votes.count(np.array([[[0.4, 0.6]]]))]).winners.tolist() == [1]


def test_sizes_in_seconds_and_shares_are_the_same_candidate():
    in_samples = config(window_size=50, kernel_size=7, trial_start=0.5)
    assert in_samples.preprocessor.span == (100, 200)
    assert config(window_seconds=0.5, kernel_seconds=0.07, trial_start=0.5) == in_samples
    assert config(window_share=0.5, kernel_size=7, trial_start=0.5) == in_samples
    assert config(window_share=0.5, kernel_size=7, skip=0.5) == in_samples
    assert config(window_size=200, step_size=0.2) == config(window_size=200, step_size=0.7)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"window_size": 201}, "longer than the trial"),
        ({"band_high": 50}, "nothing from 50 Hz"),
        ({"band_low": 30, "band_high": 8}, "not below"),
        ({"trial_end": 2.0}, "within the trial"),
    ],
)
def test_an_impossible_candidate_says_why(values, expected):
    with pytest.raises(ImpossibleCandidate, match=expected):
        config(**values)


def test_a_pass_holds_every_crop_once():
    stream = CropStream(np.arange(16) % 2, config(window_size=50, step_size=1.0), seed=0)
    taken = [stream.take(1), stream.take(1)]
    crops = {pair for b in taken for pair in zip(b.trials.ravel(), b.starts.ravel(), strict=True)}
    assert crops == {(trial, start) for trial in range(16) for start in (0, 50, 100, 150)}


@pytest.mark.parametrize("offsets", ["grid", "any"])
def test_recombined_and_subsampled_crops_stay_in_their_class_and_trial(offsets):
    labels = np.array([0, 1, 1, 0, 1, 1, 1])
    plan = config(window_size=30, subsampling=3, recombined_segments=4, crop_offsets=offsets)
    batches = CropStream(labels, plan, seed=0).take(50)
    assert (labels[batches.trials] == batches.labels[..., None]).all()
    assert (batches.trials[..., 0] != batches.trials[..., 1]).any()
    assert batches.starts.max() + 29 * 3 < 200 and set(batches.starts.ravel() % 3) == {0, 1, 2}
