"""Simulated experiments, in all but one of which there is nothing to find.

A design is a function that gives the recordings to learn from and those to be judged on. A new
design joins the test of the doors by its row in `NOTHING_TO_FIND`.
"""

from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.signal import lfilter

SFREQ, CHANNELS, CLASSES = 64, ["C3", "Cz", "C4"], ["ill", "well"]
SECONDS = 2  # of a trial


@dataclass(frozen=True)
class Take:
    """One recording."""

    name: str
    signals: np.ndarray  # (n_channels, n_samples), in µV
    onsets: np.ndarray  # in seconds
    labels: np.ndarray

    def raw(self):
        info = mne.create_info(CHANNELS, SFREQ, "eeg")
        raw = mne.io.RawArray(self.signals * 1e-6, info, verbose="error")
        return raw.set_annotations(mne.Annotations(self.onsets, 0, np.array(CLASSES)[self.labels]))

    def epochs(self):
        events = np.c_[self.onsets * SFREQ, 0 * self.labels, self.labels + 1].astype(int)
        codes = {name: number for number, name in enumerate(CLASSES, 1)}
        end, quiet = SECONDS - 1 / SFREQ, {"on_missing": "ignore", "verbose": "error"}
        return mne.Epochs(self.raw(), events, codes, 0, end, None, preload=True, **quiet)

    def only(self, which):
        return replace(self, onsets=self.onsets[which], labels=self.labels[which])


def take(name, seed, labels, *, step=2.5, gains=1.0):
    """Noise, with a cue every `step` seconds."""
    onsets = 1 + step * np.arange(len(labels))
    white = np.random.default_rng(seed).normal(0, 5, (3, int((onsets[-1] + 4) * SFREQ)))
    return Take(name, gains * lfilter([1], [1, -0.6], white), onsets, np.asarray(labels))


def shuffled(seed, n_trials=32):
    return np.random.default_rng(seed).permutation(np.arange(n_trials) % 2)


def gains_of(seed, label):
    """What sets a person or a day apart. By bad luck it goes with their class."""
    return np.exp(
        np.random.default_rng(seed).normal(0, 0.1, (3, 1)) + np.c_[[0.6, 0, -0.6]] * label
    )


def noise():
    return [take("day1", 1, shuffled(1))], [take("day2", 2, shuffled(2))]


def a_real_effect():
    sides = noise()
    for (recording,) in sides:
        for onset in recording.onsets[recording.labels == 1]:
            recording.signals[0, int(onset * SFREQ) : int((onset + SECONDS) * SFREQ)] *= 2
    return sides


def a_copy():
    """Under another name, and as an export would scale and round it."""
    original = take("day1", 1, shuffled(1))
    return [original], [replace(original, name="backup", signals=(1.5 * original.signals).round(2))]


def trials_already_seen():
    """The second recording holds the first, with a few more trials."""
    whole = take("whole", 1, shuffled(1, 36))
    early = replace(whole.only(slice(32)), name="early", signals=whole.signals[:, : 81 * SFREQ])
    return [early], [whole]


def a_partial_overlap():
    """Windows of four long blocks, dealt out at random."""
    windows = take("a", 1, np.repeat([0, 1, 1, 0], 24), step=0.25)
    is_held = np.random.default_rng(0).permutation(96) < 32
    return [windows.only(~is_held)], [replace(windows.only(is_held), name="b")]


def a_drift():
    """One class and then the other, while an electrode dries."""
    sides = [take(f"day{day}", day, np.repeat([0, 1], 16)) for day in (1, 2)]
    for recording in sides:
        recording.signals[0] *= np.geomspace(0.4, 2.5, recording.signals.shape[1])
    return sides[:1], sides[1:]


def only_the_session():
    """Each day has one class, in several runs."""
    days = [
        [
            take(f"ses-{day}_run-{run}", [day, run], [day % 2] * 4, gains=gains_of(day, day % 2))
            for run in range(5)
        ]
        for day in range(4)
    ]
    return days[0] + days[1], days[2] + days[3]


def _visits(people, visits):
    return [
        take(f"sub-{n}_visit{visit}", [n, visit], [n % 2] * 3, gains=gains_of(n, n % 2))
        for n in people
        for visit in visits
    ]


def only_the_person():
    """Too few people for a verdict, though their files are many."""
    return _visits([0, 2, 1], range(4)), _visits([4, 3, 5], range(4))


def the_same_people_again():
    """Enough people for a verdict, but none of them is new."""
    people = [0, 2, 4, 6, 1, 3, 5, 7]
    return _visits(people, [1]), _visits(people, [2])


def random_diagnoses():
    """Everyone can be recognised, and nobody's class has anything to do with their signal."""
    diagnoses = np.random.default_rng(0).permutation(np.arange(12) % 2)
    return [
        [
            take(f"sub-{n}_visit{visit}", [n, visit], [label] * 3, gains=gains_of(n, 0) ** 4)
            for n, label in enumerate(diagnoses)
        ]
        for visit in (1, 2)
    ]


def real_diagnoses():
    return _visits(range(12), [1]), []


def _with_pauses(respond):
    """Trials with idle time between them. `respond` gives a cue's response: its channel and its
    delay in seconds."""
    sides = [take(f"day{day}", day, shuffled(day, 20), step=7) for day in (1, 2)]
    rng = np.random.default_rng(0)
    for recording in sides:
        for onset, label in zip(recording.onsets, recording.labels, strict=True):
            channel, delay = respond(label, rng)
            start = int((onset + delay) * SFREQ)
            recording.signals[channel, start : start + SECONDS * SFREQ] *= 2.5
    return sides[:1], sides[1:]


def real_commands():
    return _with_pauses(lambda label, rng: (2 * label, 0))


def shuffled_classes():
    """Each cue has a response, which has nothing to do with its class."""
    return _with_pauses(lambda label, rng: (2 * rng.integers(2), 0))


def shuffled_cues():
    """The person gives commands, but neither when nor as the cues say."""
    return _with_pauses(lambda label, rng: (2 * rng.integers(2), rng.uniform(0, 7)))


def a_drift_through_the_pauses():
    sides = [take(f"day{day}", day, np.repeat([0, 1], 10), step=7) for day in (1, 2)]
    for recording in sides:
        recording.signals[0] *= np.geomspace(0.4, 2.5, recording.signals.shape[1])
    return sides[:1], sides[1:]


# For a self-paced study, beside those below.
NO_COMMANDS_TO_FIND = [shuffled_classes, shuffled_cues, a_drift_through_the_pauses]

NOTHING_TO_FIND = [
    noise,
    a_copy,
    trials_already_seen,
    a_partial_overlap,
    a_drift,
    only_the_session,
    only_the_person,
    the_same_people_again,
]
