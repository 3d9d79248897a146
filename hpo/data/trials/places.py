"""Where each trial lies: in which recording, and when.

A continuous file says so itself. Epochs have their events' samples, which are believed as far as
their signals bear them out. All other trials are placed by the samples that they share. So files,
Epochs and arrays that were cut from one recording come to lie in one, whatever they are called.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpo.data.trials import Trials
from hpo.data.trials.digests import Array, Overlaps, overlaps

_PAIRS_COMPARED = 15
_FEWEST_SHARED_SAMPLES = 8
# Two sets of Epochs take turns at least this often before their samples alone show one clock.
_FEWEST_TURNS = 6
_SLACK_SECONDS = 0.02


@dataclass(frozen=True, eq=False)
class Places:
    """A trial of which nothing is known is a recording by itself."""

    recordings: Array  # each is numbered by its first trial
    starts: Array  # in seconds, on that recording's clock
    reach: float  # trials that start less than this far apart share samples
    repeated: Array  # rows of two trials with the same samples, though they lie apart

    @property
    def order(self) -> Array:
        """The trials in order of time."""
        return np.lexsort((self.starts, self.recordings))

    def touching(self, chosen: Array) -> Array:
        """For each trial, whether it is one of the `chosen` or shares samples with one."""
        is_chosen = np.zeros(len(self.starts), bool)
        is_chosen[chosen] = True
        if not is_chosen.any():
            return is_chosen
        # With the recordings end to end, only the nearest chosen trial on each side can touch.
        length = np.ptp(self.starts) + 2 * self.reach + 1
        times = np.unique(self.recordings, return_inverse=True)[1] * length + self.starts
        chosen_times = np.sort(times[is_chosen])
        after = np.searchsorted(chosen_times, times)
        nearest = chosen_times[np.c_[after - 1, after].clip(0, len(chosen_times) - 1)]
        is_touching = is_chosen | (np.abs(nearest - times[:, None]) < self.reach).any(axis=1)
        is_touching[self.repeated[is_chosen[self.repeated].any(axis=1)]] = True
        return is_touching


def places_of(trials: Trials) -> Places:
    shared, files = overlaps(trials.digests), file_numbers(trials)
    is_timed = np.isfinite(trials.onsets) & np.isnan(trials.event_times)
    recordings = np.where(is_timed, files, np.arange(len(trials)))
    starts = np.where(is_timed, trials.onsets, 0.0)
    for members in _on_one_clock(trials, files):
        if (times := _believed_times(trials, members, shared)) is not None:
            recordings[members], starts[members] = members.min(), times
    recordings, starts = _joined(recordings, starts, shared)
    is_apart = np.abs(starts[shared.second] - starts[shared.first]) >= trials.duration
    repeated = np.c_[shared.first, shared.second][is_apart]
    return Places(recordings, starts, trials.duration - 0.5 / trials.sfreq, repeated)


def event_times(epochs: Any) -> Array:
    """The cues of `mne.Epochs` in seconds. Their events keep the recording's rate when they are
    resampled, and MNE has no public name for that rate."""
    return np.asarray(
        epochs.events[:, 0] / np.ravel(getattr(epochs, "_raw_sfreq", epochs.info["sfreq"]))[0]
    )


def file_numbers(trials: Trials) -> Array:
    """Each file is numbered by its first trial. Two variables of one file are two sessions."""
    files, sessions = (
        np.unique(names, return_inverse=True)[1] for names in (trials.files, trials.sessions)
    )
    _, first, pairs = np.unique(
        files * len(files) + sessions, return_index=True, return_inverse=True
    )
    return first[pairs]


def _on_one_clock(trials: Trials, files: Array) -> list[Array]:
    """The trials that have events' times, in sets that were cut from one recording."""
    timed = np.flatnonzero(np.isfinite(trials.event_times))
    timed = timed[files[timed].argsort(kind="stable")]
    by_subject: dict[str, list[Array]] = {}
    for members in np.split(timed, np.flatnonzero(np.diff(files[timed])) + 1):
        if not len(members):
            continue
        clocks = by_subject.setdefault(trials.subjects[members[0]], [])
        for index, earlier in enumerate(clocks):
            if _share_a_clock(trials, earlier, members):
                clocks[index] = np.r_[earlier, members]
                break
        else:
            clocks.append(members)
    return [members for clocks in by_subject.values() for members in clocks]


def _share_a_clock(trials: Trials, one: Array, other: Array) -> bool:
    both = np.r_[one, other]
    order = trials.event_times[both].argsort(kind="stable")
    both, is_turn = both[order], np.diff(order < len(one))
    gaps = np.diff(trials.event_times[both])
    if _overlap_as_timed(trials, both[:-1][is_turn], both[1:][is_turn]):
        return True
    if is_turn.sum() < _FEWEST_TURNS or is_turn.all():
        return False
    # The cues of two recordings would sometimes fall far closer together than those of one do.
    closest = gaps[~is_turn].min()
    return bool(closest > 0 and gaps[is_turn].min() > 0.75 * closest)


def _overlap_as_timed(trials: Trials, first: Array, second: Array) -> bool | None:
    """Whether pairs of trials have the same signal where their events say that they overlap. None
    if the events say that of no pair."""
    times, n_times = trials.event_times, trials.signals.shape[-1]
    shifts = np.rint((times[second] - times[first]) * trials.sfreq).astype(int)
    overlapping = np.flatnonzero(n_times - shifts >= _FEWEST_SHARED_SAMPLES)
    if not len(overlapping):
        return None
    chosen = overlapping[:: max(1, len(overlapping) // _PAIRS_COMPARED)]
    earlier, later = (np.asarray(trials.signals[side[chosen]]) for side in (first, second))
    # Evoked responses make unrelated trials somewhat alike, so a wrong partner sets the standard.
    strangers = np.roll(later, len(chosen) // 2, axis=0)
    as_timed, by_chance = (
        np.median(
            [_distance(*pair) for pair in zip(earlier, partners, shifts[chosen], strict=True)]
        )
        for partners in (later, strangers)
    )
    return bool(as_timed < 0.25 * (min(by_chance, 1) if len(chosen) > 1 else 0.2))


def _distance(earlier: Array, later: Array, shift: int) -> float:
    """One minus the correlation in the middle of the overlap, which filters' edges leave alone."""
    n_shared = earlier.shape[-1] - shift
    middle = slice(n_shared // 4, n_shared - n_shared // 4)
    one, other = (part[:, middle].astype(float) for part in (earlier[:, shift:], later))
    one, other = (part - part.mean(axis=1, keepdims=True) for part in (one, other))
    sizes = np.sqrt((one**2).sum(axis=1) * (other**2).sum(axis=1))
    return 1 - float(np.median((one * other).sum(axis=1) / np.where(sizes > 0, sizes, 1)))


def _believed_times(trials: Trials, members: Array, shared: Overlaps) -> Array | None:
    """Events that a script made up, such as 0, 1, 2, give at most the trials' order."""
    times = trials.event_times[members]
    in_order = members[times.argsort(kind="stable")]
    if _overlap_as_timed(trials, in_order[:-1], in_order[1:]) is False:
        closest = np.diff(np.sort(times)).min()
        if closest == 0:
            return None
        times = times * trials.duration / closest
    starts = np.full(len(trials), np.nan)
    starts[members] = times
    errors = np.abs(starts[shared.second] - starts[shared.first] - shared.shifts)
    return None if (errors > _SLACK_SECONDS).any() else times


def _joined(recordings: Array, starts: Array, shared: Overlaps) -> tuple[Array, Array]:
    """Recordings that share samples become one, on the clock of the first of them."""
    ones, others = recordings[shared.first], recordings[shared.second]
    offsets = starts[shared.first] + shared.shifts - starts[shared.second]
    is_link = ones != others
    neighbours: dict[int, dict[int, float]] = {}
    for one, other, offset in zip(
        *(a[is_link].tolist() for a in (ones, others, offsets)), strict=True
    ):
        neighbours.setdefault(one, {})[other] = offset
        neighbours.setdefault(other, {})[one] = -offset
    joined_to, moved_by = np.arange(len(starts)), np.zeros(len(starts))
    for root in sorted(neighbours):
        waiting = [root] if joined_to[root] == root else []
        while waiting:
            one = waiting.pop()
            for other, offset in neighbours[one].items():
                if joined_to[other] != root:
                    joined_to[other], moved_by[other] = root, moved_by[one] + offset
                    waiting.append(other)
    return joined_to[recordings], starts + moved_by[recordings]
