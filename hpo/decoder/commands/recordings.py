"""A self-paced decoder on new recordings: the commands in them, and a calibration on them."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.errors import advising_a_decoders_user, naming
from hpo.data.events.cues import Cues
from hpo.data.formats.options import TEST, TRAIN
from hpo.data.preprocessing.pipeline import Pipeline
from hpo.data.trials import Trials, episodes
from hpo.data.trials.decoding import distinct_names
from hpo.data.trials.folds import Fold, keep_units_whole, training_folds
from hpo.data.trials.labelled import without_copies
from hpo.data.trials.new_recording import read_new
from hpo.data.trials.takes import Take
from hpo.decoder import calibration
from hpo.decoder.commands import threshold
from hpo.decoder.commands.rule import rate_in_words
from hpo.decoder.ensemble import Ensemble
from hpo.decoder.stream import Stream, play
from hpo.errors import InputError
from hpo.metrics.commands import Track, in_words, score_commands

_N_FOLDS = 4
_FEWEST_IDLE_MINUTES = 0.5  # to renew a threshold


def _read(
    paths: Sequence[Path], pipeline: Pipeline, part: str | None, side: str, notes: list[str]
) -> tuple[Trials, list[Take]]:
    by_file = []
    for path, name in zip(paths, distinct_names(paths), strict=True):
        with advising_a_decoders_user(), naming(os.fspath(path)):
            recording, cues = read_new(path, pipeline, part, side=side)
            episodes.refuse_cut(recording)
            notes += [note.about(name).for_decoder() for note in (*recording.notes, *cues.notes)]
            if (cues.labels < 0).any():
                if side == TRAIN:
                    raise InputError("its cues have no labels. Add them, or leave this file out.")
                cues = Cues.at(np.empty(0))
            take = episodes.as_take(recording, cues, pipeline, session="session", file=name)
            by_file.append(episodes.windows_of(recording, take, pipeline, "new"))
    return Trials.join([windows for windows, _ in by_file]), [take for _, take in by_file]


def commands_in(
    paths: Sequence[Path],
    ensemble: Ensemble,
    pipeline: Pipeline,
    part: str | None,
    notes: list[str],
) -> dict[str, list[Any]]:
    """The columns of `Decoder.predict_recording`. Each recording gets a stream of its own."""
    windows, takes = _read(paths, pipeline, part, TEST, notes)
    names, is_seen = list(pipeline.classes), ensemble.seen.knows(windows.digests)
    columns: dict[str, list[Any]] = {
        name: [] for name in ("file", "time", "command", "outcome", "seen")
    }
    scored = []
    for take in takes:
        recording = take.recording
        stream = Stream(ensemble, pipeline, recording.rate, recording.ch_names, strict=True)
        sent = {time: name for time, _ in play(stream, recording) if (name := stream.command())}
        track = Track.of(take).sent(list(sent), [names.index(name) for name in sent.values()])
        columns["file"] += [take.file] * len(track.times)
        columns["time"] += track.times
        columns["command"] += [names[command] for command in track.commands]
        columns["outcome"] += track.outcomes if track.labels else [None] * len(track.times)
        columns["seen"] += take.episodes_of(windows[is_seen]).has(np.array(track.times)).tolist()
        scored += [track] if track.labels else []
    if is_seen.any():
        notes.append(
            f"The decoder was fitted to {is_seen.mean():.0%} of this signal. Its commands there "
            "say nothing about its accuracy."
        )
    else:
        del columns["seen"]
        notes += [f"Against the cues, {in_words(score_commands(scored))}."] if scored else []
    if not scored:
        del columns["outcome"]
    return columns


def calibrated(
    paths: Sequence[Path],
    parent: Ensemble,
    pipeline: Pipeline,
    n_per_class: int | None,
    part: str | None,
    notes: list[str],
) -> tuple[Ensemble, str]:
    """The new ensemble, and what it says of itself. Rest alone renews only the threshold."""
    assert pipeline.pacing
    windows, takes = _read(paths, pipeline, part, TRAIN, notes)
    windows = _earliest(without_copies(windows, notes), n_per_class)
    windows = calibration.sound_trials(parent, windows)
    if not len(windows):
        raise InputError("Too many channels are bad throughout. Check the electrodes.")
    notes += [
        f"{take.file}: it has no cue of the decoder's classes, so all of it counts as idle."
        for take in takes
        if not len(take.cues)
    ]
    # The parent's members are too sure of the signal that they were fitted to.
    seen = windows.groups[parent.seen.knows(windows.digests)]
    unseen = [take.episodes_of(windows[~np.isin(windows.groups, seen)]) for take in takes]
    unseen = [take for take in unseen if take.spans]
    counts = _trials_of_each_command(windows)
    if counts.any():
        ensemble = calibration.calibrate(parent, windows, n_threads=2).ensemble
        by_command = ", ".join(f"{n} {c}" for c, n in zip(windows.classes, counts, strict=False))
        about = f"This decoder was calibrated on {counts.sum()} trials ({by_command})."
        heard = _heard_out_of_fold(parent, ensemble, windows, unseen)
    else:
        ensemble, about = parent, "The recordings have no command, so the models are unchanged."
        heard = [threshold.heard(take, [parent], np.zeros(1, int)) for take in unseen]
    if reason := _why_not_renewed(heard, has_new_signal=bool(unseen)):
        kept = "It keeps the old one, which may not hold" if parent.rule else "It sends no commands"
        return ensemble, f"{about} Its threshold could not be renewed: {reason}. {kept}."
    limits = parent.rule.limits if parent.rule and not counts.any() else None
    rule, rate = threshold.choose_rule(heard or [], limits), pipeline.pacing.false_per_minute
    renewed = (
        f"Its threshold was renewed on {rule.idle_in_words}, for "
        f"{rate_in_words(rate)}. `hpo predict` scores it on a new recording with cues."
    )
    return replace(ensemble, rule=rule), f"{about} {renewed} {rule.shortfall(rate)}".rstrip()


def _trials_of_each_command(windows: Trials) -> Any:
    first = np.unique(windows.groups, return_index=True)[1]
    classes = episodes.classes_of_episodes(windows)[first]
    return np.bincount(classes, minlength=len(windows.classes))[:-1]


def _earliest(windows: Trials, n_per_class: int | None) -> Trials:
    """The first episodes of each command, the idle ones among them, and any recording of rest."""
    if n_per_class is None:
        return windows
    numbers, classes = windows.groups, episodes.classes_of_episodes(windows)
    is_idle = classes == len(windows.classes) - 1
    first = [np.unique(numbers[classes == c])[:n_per_class] for c in np.unique(classes[~is_idle])]
    is_kept = np.isin(numbers, np.concatenate([[], *first]))
    is_rest = ~np.isin(windows.files, windows.files[~is_idle])
    return windows[is_kept | is_rest | (is_idle & (numbers < numbers[is_kept].max(initial=0)))]


def _heard_out_of_fold(
    parent: Ensemble, whole: Ensemble, windows: Trials, takes: Sequence[Take]
) -> list[threshold.Heard] | None:
    """None if the trials are too few to leave some out."""
    if not takes or not (folds := _folds(windows)):
        return None
    inherited = {id(member) for member in parent.members}
    chosen = [member.values for member in whole.members if id(member) not in inherited]
    ensembles = [
        calibration.calibrate(parent, windows[fold.train], candidates=chosen or None).ensemble
        for fold in folds
    ]
    return [threshold.heard_out_of_fold(take, windows, folds, ensembles) for take in takes]


def _folds(windows: Trials) -> list[Fold]:
    n_folds = min(_N_FOLDS, int(_trials_of_each_command(windows).min()))
    try:
        folds = training_folds(windows, n_folds) if n_folds > 1 else []
    except InputError:
        return []
    return folds if folds and keep_units_whole(windows, folds) else []


def _why_not_renewed(heard: list[threshold.Heard] | None, *, has_new_signal: bool) -> str:
    if not has_new_signal:
        return "the first decoder was fitted to all this signal, so record anew"
    if heard is None:
        return "that takes at least two trials of each command, with rest between them"
    if (minutes := threshold.idle_minutes(heard)) < _FEWEST_IDLE_MINUTES:
        return f"there are only {60 * minutes:.0f} s of idle signal, so add a recording of rest"
    return ""
