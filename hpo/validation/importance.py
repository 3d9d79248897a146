"""What a decoder listens to: the channels, bands and times that its decisions go with.

These are activation patterns (Haufe et al. 2014), from each training trial's log-odds while it was
left out. So they need no further fit, and cover the whole ensemble, networks included.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from hpo.data.preprocessing.cleaning import fit_cleaning
from hpo.data.trials import Trials
from hpo.data.trials.people import votes_of
from hpo.data.trials.thinning import thinned
from hpo.metrics import GroupedLabels
from hpo.models.classical.parts.filters import Band, each_band
from hpo.models.classical.parts.geometry import covariance, typical, whitener
from hpo.models.interface import Array
from hpo.models.temperature import log_odds
from hpo.runs.folder import RunFolder
from hpo.runs.records import ImportanceRecord, LinearPattern, ResultRecord
from hpo.search.ensemble import probabilities
from hpo.search.plan import Split
from hpo.study.catalogue import tags

AMPLITUDE = "amplitude"  # in place of a band: the signal itself, which evoked potentials move
_EDGES = (4, 8, 13, 20, 30, 45)  # Hz
_SLOWEST_AT_REST = 1  # Hz
_MOST_STIMULI = 8
_N_TIMES = 8
_SMOOTHING = 1.0  # seconds; a rhythm's power over less is mostly noise
_SHRINKAGE = 0.01
# A squared correlation counts only by what it has over this, divided by the number of trials. One
# in a hundred exceeds that by chance.
_BY_CHANCE = 6.6
_MOST_VALUES = 20_000_000
_MOST_CLASSES = 8  # that patterns are kept for


@dataclass(frozen=True)
class _Features:
    """Each is (n_trials, n_bands, n_channels, n_times), without its mean in each session."""

    amplitudes: Array  # in µV, and of one band
    powers: Array  # logarithms
    sharpened: Array  # the same of whitened channels, each of which stays near its electrode


def describe(run: RunFolder, split: Split, result: ResultRecord) -> ImportanceRecord | None:
    """None if a member's out-of-fold probabilities were not kept, as under release 1.0."""
    plan, search = split.plan, run.searches[split.plan.name]
    members = [search.numbered(number) for number in result.members]
    if any(fold.out_of_fold is None for member in members for fold in member.folds):
        return None
    n_that_fit = len(plan.trials) * _MOST_VALUES // plan.trials.signals.size
    sample = thinned(plan.trials.labels, n_that_fit)
    trials = fit_cleaning(plan.trials[sample].in_memory()).trials
    sessions = GroupedLabels.of_trials(plan.trials).sessions[sample]
    odds = np.array(
        [log_odds(probabilities(run, plan, member.folds))[sample] for member in members]
    )
    decided = result.weighting.apply(odds) if result.weighting else odds.mean(axis=0)
    bands = _bands(
        trials.sfreq,
        split.pipeline.get("band") or (None, None),
        plan.frequencies,
        at_rest=trials.are_at_rest,
    )
    n_times = min(_N_TIMES, trials.signals.shape[-1])
    features = _features(trials, bands, n_times, sessions)
    both = np.concatenate([features.amplitudes, features.sharpened], axis=1)
    shares = _shares(both, _centred(decided, sessions), _n_independent(trials))
    edges = trials.tmin + np.linspace(0, trials.duration, n_times + 1)
    names = {
        "band": [AMPLITUDE, *(f"{low:g}-{high:g} Hz" for low, high in bands)],
        "channel": list(trials.ch_names),
        "time": [f"{edges[i]:.3g} to {edges[i + 1]:.3g} s" for i in range(n_times)],
    }
    patterns: dict[str, LinearPattern] = {}
    # The heaviest member of each kind gives its pattern.
    for number, member_odds in zip(result.members, odds, strict=True):
        kind = tags(search.numbered(number).values["model"]).linear_in
        if kind and kind not in patterns and len(trials.classes) <= _MOST_CLASSES:
            pattern = _pattern(getattr(features, kind), _centred(member_odds, sessions))
            patterns[kind] = LinearPattern(number, pattern.round(4).tolist())
    return ImportanceRecord(
        search=search.name,
        key=result.key,
        names=names,
        shares={
            by: np.moveaxis(shares, axis, 0).sum(axis=(1, 2)).round(5).tolist()
            for axis, by in enumerate(names)
        },
        patterns=patterns,
    )


def _bands(sfreq: float, passed: Any, frequencies: Any, *, at_rest: bool = False) -> list[Band]:
    """Those that the study's own filter lets through. For SSVEP, one at each stimulus."""
    stimuli = sorted(set((frequencies or {}).values()))
    bands = list(pairwise(map(float, (_SLOWEST_AT_REST, *_EDGES) if at_rest else _EDGES)))
    if 0 < len(stimuli) <= _MOST_STIMULI:
        bands = [(max(stimulus - 1, stimulus / 2), stimulus + 1) for stimulus in stimuli]
    low, high = passed[0] or 0, min(passed[1] or sfreq, sfreq / 2)
    return [band for band in bands if band[1] > low and band[0] < high] or [(sfreq / 8, sfreq / 2)]


def _features(trials: Trials, bands: list[Band], n_times: int, sessions: Array) -> _Features:
    spans = np.array_split(np.arange(trials.signals.shape[-1]), n_times)

    def in_bins(x: Array) -> list[Array]:
        return [x[..., span[0] : span[-1] + 1] for span in spans]

    def log_power(x: Array) -> Array:
        width = int(np.clip(_SMOOTHING / trials.duration * n_times, 1, n_times))
        if width % 2 == 0:  # only an odd width is centred on its bin
            width += 1
        by_bin = np.stack([np.vecdot(part, part) / part.shape[-1] for part in in_bins(x)], axis=-1)
        power = uniform_filter1d(by_bin.astype(np.float64), width)
        return np.log(power + 1e-6 * power.mean() + 1e-30)

    powers, sharpened = [], []
    for x in each_band(trials.signals, trials.sfreq, bands):
        powers.append(log_power(x))
        sharpening = whitener(typical(covariance(x)), _SHRINKAGE).astype(np.float32)
        sharpened.append(log_power(sharpening @ x))
    amplitudes = np.stack([part.mean(axis=-1) for part in in_bins(trials.signals)], axis=-1)
    return _Features(
        amplitudes=_centred(amplitudes[:, None], sessions),
        powers=_centred(np.stack(powers, axis=1), sessions),
        sharpened=_centred(np.stack(sharpened, axis=1), sessions),
    )


def _centred(x: Array, sessions: Array) -> Array:
    centred = x.astype(np.float64)
    for session in np.unique(sessions):
        centred[sessions == session] -= centred[sessions == session].mean(axis=0)
    return centred


def _pattern(features: Array, odds: Array) -> Array:
    """(n_classes, ...): how far each feature moves with a standard deviation of the log-odds."""
    return np.tensordot((odds / (odds.std(axis=0) + 1e-12)).T, features, 1) / len(odds)


def _n_independent(trials: Trials) -> int:
    return int(votes_of(trials).max()) + 1 if trials.by_person else len(trials)


def _shares(features: Array, odds: Array, n_independent: int) -> Array:
    """They sum to 1, or are all 0 where nothing stands out. The first band is the amplitudes."""
    correlations = _pattern(features, odds) / (features.std(axis=0) + 1e-12)
    excess = (correlations**2 - _BY_CHANCE / n_independent).clip(0).mean(axis=0)
    # A potential correlates wherever it reaches, so its share goes to where it is largest.
    sizes = excess[0] * features[:, 0].var(axis=0)
    excess[0] = sizes * excess[0].sum() / (sizes.sum() or 1)
    return np.asarray(excess / (excess.sum() or 1))
