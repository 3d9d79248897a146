"""One session as a folder for each class, with a file for each trial."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.errors import ReadingError, naming
from hpo.data.events.columns import with_all_columns
from hpo.data.events.spec import EventSettings
from hpo.data.files.beside import is_side_file
from hpo.data.files.paths import Root, natural_key
from hpo.data.files.sources import Source
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.reading import read_recording
from hpo.data.notes import Kind, Note
from hpo.data.recording import Damage, Recording, channels, check_size
from hpo.data.recording.codes import as_code
from hpo.data.recording.events import Events
from hpo.errors import InputError


def trial_files(folder: Path, root: Root) -> list[Path]:
    """In time order as far as the names tell it; else each class is spread evenly over the rest."""
    inside = Root(folder, root.limit)
    paths = [path for path in inside.glob("*/*") if path.is_file() and not is_side_file(path)]
    numbers = {path: tuple(map(int, re.findall("[0-9]+", path.stem))) for path in paths}
    if len(set(numbers.values())) == len(paths):
        return sorted(paths, key=numbers.__getitem__)
    classes: dict[Path, list[Path]] = {}
    for path in paths:
        classes.setdefault(path.parent, []).append(path)
    place = {
        path: (n + 0.5) / len(files) for files in classes.values() for n, path in enumerate(files)
    }
    return sorted(paths, key=lambda path: (place[path], natural_key(path)))


def _not_a_session(folder: Path, root: Root) -> InputError:
    """Its advice names the folder's own files, so that it works as it stands."""
    inside = Root(folder, root.limit)
    files = [path for path in inside.glob("**/*") if path.is_file() and not is_side_file(path)]
    if not files:
        return InputError("it is a folder that holds no recording. Check the path.")
    recording = max(files, key=lambda path: path.stat().st_size)  # notes on it are smaller
    wildcard = "*" if recording.parent == folder else "**/*"
    glob = Path(root.name(folder), wildcard + recording.suffix).as_posix()
    return ReadingError(
        "it is a folder, but not one with a folder of trials for each class.",
        in_study=f"To use the files in it, name them with a glob, as in '{glob}'.",
        with_decoder=f"Name the recordings in it, such as '{inside.name(recording)}'.",
    )


def read_folder(folder: Path, options: ReadOptions, root: Root) -> Recording:
    paths = trial_files(folder, root)
    if not paths:
        raise _not_a_session(folder, root)
    names = tuple(path.relative_to(folder).as_posix() for path in paths)
    trials: list[Recording] = []
    options = replace(options, event_columns=(), labels=None)
    for path, name in zip(paths, names, strict=True):
        with naming(name):
            trial = read_recording(Source(path, name, name, options.signals), options, root=root)
            trial = with_all_columns(trial, EventSettings())  # its events may mark it as bad
            trials.append(_like_first(trial, trials[0] if trials else trial))
        check_size(len(paths) * trials[0].signals.size)
        # A trial is too short for its time stamps to give the very same rate each time.
        if options.training_sfreq:
            options = replace(options, training_sfreq=trials[0].sfreq)
        else:
            options = replace(options, sfreq=trials[0].sfreq)
    lengths = [trial.signals.shape[-1] for trial in trials]
    shortest, usual = min(lengths), int(np.median(lengths))
    if shortest < 0.9 * usual:
        raise InputError(
            f"{names[lengths.index(shortest)]} has {shortest} samples where most trials have "
            f"{usual}, so it may be cut off. Copy it again, or remove it."
        )
    shortened = Note(
        Kind.CONVERSION, f"its trials differ in length, and are cut to {shortest} samples."
    )
    return replace(
        trials[0],
        signals=np.stack([trial.signals[:, :shortest] for trial in trials]),
        description=f"a folder for each class ({trials[0].description})",
        events=Events.of_trials([as_code(path.parent.name) for path in paths]),
        damage=tuple(
            Damage(index, index + 1, damage.reason)
            for index, trial in enumerate(trials)
            for damage in trial.damage[:1]
        ),
        times=None,
        names={},
        gaps=(),
        trial=None,
        trial_files=names,
        notes=(shortened,) if shortest < max(lengths) else (),
        markers=(),
        event_list=None,
        cuts={},
    )


def _like_first(trial: Recording, first: Recording) -> Recording:
    if trial.is_cut:
        raise InputError("it holds several trials. In a class's folder, each file is one trial.")
    if trial.sfreq != first.sfreq:
        raise InputError(
            f"its rate is {trial.sfreq} Hz, and the first trial's is {first.sfreq} Hz. "
            "Give each rate its own session."
        )
    signals = trial.signals[channels.pick(trial.ch_names, first.ch_names)]
    if trial.gaps:
        signals[:, trial.gaps[0] :] = np.nan  # such a trial is then left out, with a note
    return replace(trial, signals=signals, ch_names=first.ch_names)
