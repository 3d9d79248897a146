"""Digests by which a trial's raw samples are known again, whichever way they come in.

A trial has two kinds, and no signal can be recovered from either.

- Its *likeness* is 256 bits that depend on the phases of its spectrum. A copy has nearly the same
  bits in any unit, format or rate, and after a zero-phase filter.
- Its *anchors* are hashes of the few samples that follow its sharpest bends. Another trial with
  some of the same samples has the same anchors there, in any unit and with any baseline.

Decoders store digests, so a change to how they are made needs a new format.
"""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft

from hpo.data.recording.channels import channel_key

Array = NDArray[Any]

BAND = (6, 30)  # Hz; the phases are taken here
_N_PHASES, _FEWEST_PHASES = 96, 18
_LONGEST_SECONDS = 2  # of a trial, for its likeness
_FLOOR = 0.01
_N_BITS = 256
_MOST_DIFFERING_BITS = 22  # which is what a mean cosine of 0.96 between the phases gives

_FEW_TRIALS = 100  # which are all compared with each other
_FEWEST_VALUES = 32  # of a trial; smaller ones could be alike by chance

_MOST_CHANNELS = 8
_RAILED = 0.05  # the share of samples at a channel's extremes
_MOST_ANCHORS = 24
_VALUES_IN_ANCHOR = 32
_ANCHOR_STEP_SECONDS = 0.01
# An irrational number of levels, so that no ratio of whole numbers lies between two of them.
_LEVELS = 32 * np.pi
_FEWEST_LEVELS = 6
_VALUES_AT_ONCE = 500_000

# All zeros where nothing is known. `times` are the anchors', in seconds into the trial.
DIGEST = np.dtype(
    [
        ("likeness", np.uint8, _N_BITS // 8),
        ("anchors", np.uint64, _MOST_ANCHORS),
        ("times", np.float32, _MOST_ANCHORS),
    ]
)


def digested_channels(ch_names: Sequence[str]) -> list[str]:
    """A few channels from all over the cap, in an order that does not depend on the file's."""
    names = sorted(ch_names, key=channel_key)
    places = np.linspace(0, len(names) - 1, min(len(names), _MOST_CHANNELS)).round().astype(int)
    return [names[place] for place in (*places[::2], *places[1::2])]


def digest_trials(
    signals: Array, rows: Sequence[int], starts: Array, n_times: int, sfreq: float
) -> Array:
    """The digests of the `n_times` samples from each of `starts` on.

    `signals` is (n_channels, n_samples), or (n_trials, n_channels, n_samples), whose samples are
    then counted as if the trials lay end to end. `rows` are those of `digested_channels`.
    """
    digests = np.zeros(len(starts), DIGEST)
    if len(rows) * n_times < _FEWEST_VALUES:
        return digests
    n_samples, channels = signals.shape[-1], np.array(rows)[:, None]
    n_at_once = max(1, _VALUES_AT_ONCE // (len(rows) * n_times))
    for first in range(0, len(starts), n_at_once):
        chosen = slice(first, first + n_at_once)
        begins = starts[chosen, None, None]
        if signals.ndim == 3:
            samples = (begins % n_samples + np.arange(n_times)).clip(max=n_samples - 1)
            windows = signals[begins // n_samples, channels, samples]
        else:
            windows = signals[channels, (begins + np.arange(n_times)).clip(0, n_samples - 1)]
        windows = _sound_channels_first(windows)
        digests["likeness"][chosen] = _likeness(windows, sfreq)
        digests["anchors"][chosen], digests["times"][chosen] = _anchors(windows, sfreq)
    return digests


def are_railed(signals: Array) -> Array:
    """Along the last axis of finite signals. A loose electrode swings from rail to rail with the
    mains, alike in every recording."""
    lowest, highest = signals.min(axis=-1, keepdims=True), signals.max(axis=-1, keepdims=True)
    n_extreme = np.count_nonzero((signals == lowest) | (signals == highest), axis=-1)
    return np.asarray(n_extreme > max(4, _RAILED * signals.shape[-1]))


def _sound_channels_first(windows: Array) -> Array:
    windows = np.nan_to_num(windows, nan=0, posinf=0, neginf=0)
    is_railed = are_railed(windows)
    order = np.argsort(is_railed, axis=1, kind="stable")
    trials = np.arange(len(windows))[:, None]
    is_ignored = is_railed[trials, order] & ~is_railed.all(axis=1, keepdims=True)
    return np.where(is_ignored[..., None], 0, windows[trials, order])


def _fixed_bytes(purpose: str, size: int) -> bytes:
    """NumPy's random numbers may change between its releases, and these never do."""
    return hashlib.shake_128(purpose.encode()).digest(size)


_PLANES = np.frombuffer(_fixed_bytes("planes", 2 * _N_PHASES * _N_BITS), np.int8) + np.float32(0.5)
_MULTIPLIERS = np.frombuffer(_fixed_bytes("anchors", 8 * (_VALUES_IN_ANCHOR + 2)), "<u8") | 1


def phases(windows: Array, sfreq: float, n_phases: int) -> Array:
    """Unit vectors for (n, n_channels, n_times) windows; zero where there is too little to tell.

    Every frequency counts alike, so no single strong line, such as mains hum or a flicker response,
    can make two different windows look alike.
    """
    n_times = windows.shape[-1]
    low, high = (round(edge * n_times / sfreq) for edge in BAND)
    steps = np.diff(np.nan_to_num(windows.astype(float), posinf=0, neginf=0), append=0.0)
    steps[..., -1] = 0
    taper = np.sin(np.pi * (np.arange(n_times) + 0.5) / n_times) ** 2
    spectrum = fft.rfft(steps * taper)[..., : max(high, 1)]
    # Far below the strongest bin there is only its leakage, which is alike in all windows.
    spectrum *= np.abs(spectrum) > _FLOOR * np.abs(spectrum).max(axis=-1, keepdims=True)
    bins = np.arange(max(low, 1), spectrum.shape[-1])
    # A step between two samples lies half a sample late.
    spectrum = spectrum[..., bins] * np.exp(-1j * np.pi * bins / n_times)
    spectrum = spectrum.reshape(len(windows), windows.shape[1] * len(bins))[:, :n_phases]
    angles = np.zeros((len(windows), n_phases), np.complex64)
    angles[:, : spectrum.shape[1]] = np.sign(spectrum)
    counts = np.count_nonzero(angles, axis=1, keepdims=True)
    # A spike's phases lie on a line, wherever it comes from.
    in_line = np.abs(np.sum(angles[:, 1:] * angles[:, :-1].conj(), axis=1, keepdims=True))
    is_telling = (counts >= _FEWEST_PHASES) & (in_line < 0.85 * counts)
    scales = is_telling / np.sqrt(np.maximum(counts, 1))
    return (angles.view(np.float32) * scales).astype(np.float32)


def _likeness(windows: Array, sfreq: float) -> Array:
    """Each bit says on which side of a fixed plane the phases lie (Charikar's SimHash)."""
    n_times = min(windows.shape[-1], max(2, round(_LONGEST_SECONDS * sfreq)))
    phases_in_channel = max(1, n_times / sfreq * (BAND[1] - BAND[0]) - 1)
    n_channels = int(np.ceil(_N_PHASES / phases_in_channel))
    vectors = phases(windows[:, :n_channels, :n_times], sfreq, _N_PHASES)
    likeness = np.packbits(vectors @ _PLANES.reshape(-1, _N_BITS) > 0, axis=1)
    # A trial that is too short or too smooth to have phases gets bits that only its copies share.
    for index in np.flatnonzero(~vectors.any(axis=1)):
        window = windows[index].astype(float)
        levels = np.rint(1000 * window / (np.abs(window).max() or 1)).astype("<i2")
        likeness[index] = np.frombuffer(hashlib.sha256(levels.tobytes()).digest(), np.uint8)
    return likeness


def _anchors(windows: Array, sfreq: float) -> tuple[Array, Array]:
    """Each anchor joins two neighbouring bends, since one alone could recur by chance."""
    anchors = np.zeros((len(windows), _MOST_ANCHORS), np.uint64)
    times = np.zeros(anchors.shape, np.float32)
    trials, samples, hashes = _bends(windows, sfreq)
    first = np.flatnonzero(trials[1:] == trials[:-1])
    distances = (samples[first + 1] - samples[first]).astype(np.uint64)
    joined = hashes[first] * _MULTIPLIERS[-1] + hashes[first + 1] + distances * _MULTIPLIERS[-2]
    trials, samples = trials[first], samples[first]
    # What recurs within a trial is a machine's doing, such as a test signal.
    in_trial = joined + trials.astype(np.uint64)
    _, kinds, counts = np.unique(in_trial, return_inverse=True, return_counts=True)
    columns = np.arange(len(trials)) - np.searchsorted(trials, trials)
    kept = (counts[kinds] == 1) & (columns < _MOST_ANCHORS)
    anchors[trials[kept], columns[kept]] = joined[kept]
    times[trials[kept], columns[kept]] = samples[kept] / sfreq
    return anchors, times


def _bends(windows: Array, sfreq: float) -> tuple[Array, Array, Array]:
    """Where the first channel bends more sharply than nearby: the trial, the sample, and a hash of
    how the first channels go on from there."""
    signals = windows[:, :4].astype(float)
    n_channels, n_times = signals.shape[1:]
    step = max(1, round(_ANCHOR_STEP_SECONDS * sfreq))
    n_steps = max(4, min(_VALUES_IN_ANCHOR // n_channels, n_times // (4 * step)))
    n_places = n_times - (n_steps + 1) * step
    if n_places < 2:
        return np.empty(0, int), np.empty(0, int), np.empty(0, np.uint64)
    bends = signals[..., : -2 * step] - 2 * signals[..., step:-step] + signals[..., 2 * step :]
    sharpness = np.abs(bends[:, 0])
    sharpest = scipy.ndimage.maximum_filter1d(sharpness, 2 * max(1, n_times // 32) + 1)
    # Bends that are equal in a file's whole numbers stay equal in any unit, but for rounding.
    is_peak = (sharpness >= 0.9999 * sharpest) & (sharpness > 0)
    trials, samples = np.nonzero(is_peak[:, :n_places])
    following = samples[:, None, None] + step * np.arange(n_steps)
    shapes = bends[trials[:, None, None], np.arange(n_channels)[:, None], following]
    sizes = np.abs(shapes).max(axis=-1, keepdims=True)
    shapes *= _LEVELS / np.where(sizes > 0, sizes, 1)
    levels = np.rint(shapes).astype(np.int64).reshape(len(trials), n_channels * n_steps)
    hashes = (levels.view(np.uint64) * _MULTIPLIERS[: levels.shape[1]]).sum(axis=1)
    # A lone spike has few levels. Like mains hum, it has the same ones wherever it comes from.
    n_levels = 1 + np.count_nonzero(np.diff(np.sort(levels), axis=1), axis=1)
    is_telling = (n_levels >= _FEWEST_LEVELS) & ~_are_sines(shapes)
    return trials[is_telling], samples[is_telling], hashes[is_telling]


def _are_sines(shapes: Array) -> Array:
    """In a sine, the sum of a value's two neighbours is always the same multiple of it."""
    middles, sums = shapes[..., 1:-1], shapes[..., :-2] + shapes[..., 2:]
    multiples = (middles * sums).sum(axis=-1) / np.maximum((middles**2).sum(axis=-1), 1)
    errors = sums - multiples[..., None] * middles
    return np.asarray((errors**2).mean(axis=(1, 2)) < 1)


class _LikenessIndex:
    """Finds like bits without comparing every pair. The bits are sorted from each of several places
    on, and in one of those orders a copy is sure to lie near its original."""

    def __init__(self, likeness: Array) -> None:
        self._likeness = likeness

    @cached_property
    def _orders(self) -> list[tuple[Array, Array]]:
        return [(keys.argsort(kind="stable"), np.sort(keys)) for keys in self._keys(self._likeness)]

    @staticmethod
    def _keys(likeness: Array) -> list[Array]:
        wrapped = np.hstack([likeness, likeness[:, :8]])
        starts = range(0, likeness.shape[1], 2)
        return [wrapped[:, start : start + 8].copy().view(">u8")[:, 0] for start in starts]

    def pairs(self, likeness: Array) -> Array:
        """Rows of (a place in the index, a place in `likeness`)."""
        asked = np.flatnonzero(likeness.any(axis=1))
        pairs = []
        for near in self._near(likeness[asked]):
            differing = (self._likeness[near] ^ likeness[asked, None]).view(np.uint64)
            rows, columns = np.nonzero(np.bitwise_count(differing).sum(-1) <= _MOST_DIFFERING_BITS)
            pairs.append(np.c_[near[rows, columns], asked[rows]])
        return np.concatenate(pairs)

    def _near(self, likeness: Array) -> Iterator[Array]:
        """Places in the index that are worth comparing, with a row for each of `likeness`."""
        n_known = len(self._likeness)
        if n_known <= _FEW_TRIALS:
            yield np.broadcast_to(np.arange(n_known), (len(likeness), n_known))
            return
        for (order, known), keys in zip(self._orders, self._keys(likeness), strict=True):
            places = np.searchsorted(known, keys)[:, None] + np.arange(-2, 2)
            yield order[places.clip(0, n_known - 1)]


def copies(digests: Array) -> Array:
    """Rows of (a trial, a later trial that is its copy)."""
    likeness = np.ascontiguousarray(digests["likeness"])
    pairs = _LikenessIndex(likeness).pairs(likeness)
    return np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)


def repeated_trials(digests: Array) -> Array:
    """The trials that are copies of earlier ones."""
    return np.unique(copies(digests)[:, 1])


class Overlaps(NamedTuple):
    """Pairs of trials that share samples. Trials that share the same ones form a chain."""

    first: Array
    second: Array
    shifts: Array  # the seconds from the first one's start to the second one's


def overlaps(digests: Array) -> Overlaps:
    trials, columns = np.nonzero(digests["anchors"])
    anchors, times = digests["anchors"][trials, columns], digests["times"][trials, columns]
    order = np.lexsort((-times, anchors))
    is_shared = anchors[order[1:]] == anchors[order[:-1]]
    one, other = order[:-1][is_shared], order[1:][is_shared]
    _, distinct = np.unique(trials[one] * len(digests) + trials[other], return_index=True)
    one, other, same = one[distinct], other[distinct], copies(digests)
    return Overlaps(
        np.r_[trials[one], same[:, 0]],
        np.r_[trials[other], same[:, 1]],
        np.r_[times[one] - times[other], np.zeros(len(same))],
    )


@dataclass(frozen=True, eq=False)
class Seen:
    """What a decoder remembers of the trials that it was fitted to."""

    likeness: Array
    anchors: Array  # sorted
    # False for a decoder of formats 1 to 3, which kept no digests, and for those made from one.
    is_complete: bool = True

    @staticmethod
    def of(digests: Array) -> "Seen":
        anchors = np.unique(digests["anchors"])
        return Seen(np.unique(digests["likeness"], axis=0), anchors[anchors > 0])

    @staticmethod
    def nothing(*, is_complete: bool = True) -> "Seen":
        return Seen(np.empty((0, _N_BITS // 8), np.uint8), np.empty(0, np.uint64), is_complete)

    def __or__(self, other: "Seen") -> "Seen":
        return Seen(
            np.unique(np.concatenate([self.likeness, other.likeness]), axis=0),
            np.union1d(self.anchors, other.anchors),
            self.is_complete and other.is_complete,
        )

    @cached_property
    def _index(self) -> _LikenessIndex:
        return _LikenessIndex(self.likeness)

    def knows(self, digests: Array) -> Array:
        """For each trial, whether it is one of those trials, or shares samples with one."""
        is_known = np.zeros(len(digests), bool)
        is_known[self._index.pairs(np.ascontiguousarray(digests["likeness"]))[:, 1]] = True
        if len(self.anchors):
            places = np.searchsorted(self.anchors, digests["anchors"]).clip(
                max=len(self.anchors) - 1
            )
            is_known |= (self.anchors[places] == digests["anchors"]).any(axis=1)
        return is_known
