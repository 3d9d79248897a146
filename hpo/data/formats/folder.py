"""One session as a folder for each class, with a file for each trial."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpo.data.errors import naming
from hpo.data.files.beside import is_side_file
from hpo.data.files.paths import Root, natural_key
from hpo.data.files.sources import Source
from hpo.data.formats import read_recording
from hpo.data.notes import Kind, Note
from hpo.data.recording import Damage, Hints, Recording, channels, check_size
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
    place = {path: (n + 0.5) / len(own) for own in classes.values() for n, path in enumerate(own)}
    return sorted(paths, key=lambda path: (place[path], natural_key(path)))


def read_folder(folder: Path, hints: Hints, root: Root) -> Recording:
    paths = trial_files(folder, root)
    if not paths:
        raise InputError(
            "it is a folder, but not one with a folder of trials for each class. To use the files "
            f"in it, name them with a glob, as in '{folder.name}/*.edf'."
        )
    names = tuple(path.relative_to(folder).as_posix() for path in paths)
    parts: list[Recording] = []
    for path, name in zip(paths, names, strict=True):
        with naming(name):
            own = replace(
                hints,
                labels=None,
                classes=None,
                marker=None,
                is_windowed=False,
                exploring=True,
                known_labels=None,
                sfreq=parts[0].sfreq if parts else hints.sfreq,
            )
            part = read_recording(Source(path, name, name, hints.signals), own, root=root)
            parts.append(_like(part, parts[0] if parts else part))
        check_size(len(paths) * parts[0].signals.size)
    lengths = [part.signals.shape[-1] for part in parts]
    shortest, usual = min(lengths), int(np.median(lengths))
    if shortest < 0.9 * usual:
        raise InputError(
            f"{names[lengths.index(shortest)]} has {shortest} samples where most trials have "
            f"{usual}, so it may be cut off. Copy it again, or remove it."
        )
    shortened = [
        Note(Kind.CONVERSION, f"its trials differ in length, and are cut to {shortest} samples.")
    ]
    return replace(
        parts[0],
        signals=np.stack([part.signals[:, :shortest] for part in parts]),
        layout=f"a folder for each class ({parts[0].layout})",
        events=Events.of_trials([as_code(path.parent.name) for path in paths]),
        damage=tuple(
            Damage(index, index + 1, damage.reason)
            for index, part in enumerate(parts)
            for damage in part.damage[:1]
        ),
        times=None,
        names={},
        gaps=(),
        trial=None,
        trial_files=names,
        notes=tuple(shortened * (shortest < max(lengths))),
    )


def _like(part: Recording, first: Recording) -> Recording:
    if part.is_cut:
        raise InputError("it holds several trials. In a class's folder, each file is one trial.")
    if part.sfreq != first.sfreq:
        raise InputError(
            f"its rate is {part.sfreq} Hz, and the first trial's is {first.sfreq} Hz. "
            "Give each rate its own session."
        )
    signals = part.signals[channels.pick(part.ch_names, first.ch_names)]
    if part.gaps:
        signals[:, part.gaps[0] :] = np.nan  # such a trial is then left out, with a note
    return replace(part, signals=signals, ch_names=first.ch_names)
