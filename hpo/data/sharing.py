"""Whether subjects can be pooled, and bringing different caps to the channels that they share."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from hpo.data.dataset import Dataset, Subject
from hpo.data.notes import Kind, Note
from hpo.data.recording import channels
from hpo.data.trials import Trials
from hpo.errors import InputError


def why_unlike(subjects: Iterable[Subject]) -> str | None:
    """Why these subjects' trials cannot be pooled, or None if they can."""
    forms = {_describe_shape(subject.train): subject.name for subject in subjects}
    if len(forms) < 2:
        return None
    examples = "; ".join(f"{name} has {form}" for form, name in list(forms.items())[:2])
    return (
        f"Subjects that are trained together need trials of the same shape and classes, but "
        f"{examples}. Set data.channels, data.trial, data.classes and preprocess.resample."
    )


def _describe_shape(trials: Trials) -> str:
    return (
        f"{trials.duration:g} s at {trials.sfreq:g} Hz of {', '.join(trials.ch_names)}, in the "
        f"classes {', '.join(trials.classes)}"
    )


def on_shared_channels(dataset: Dataset, load: Callable[[tuple[str, ...]], Dataset]) -> Dataset:
    """`load` reads the study again on the channels that all subjects have, so that its trials are
    just what a decoder makes of the same files. A note names the channels that are left out."""
    caps = [subject.train.ch_names for subject in dataset.subjects.values()]
    shared = tuple(name for name in caps[0] if all(channels.has(cap, name) for cap in caps))
    if all(cap == shared for cap in caps):
        return dataset
    if not shared:
        raise InputError(
            "`transfer` needs channels that all subjects have, and they share none. Give the "
            "channels the same names in every file, or leave out `transfer`."
        )
    narrowed = load(shared)
    lost = dict.fromkeys(name for cap in caps for name in cap if not channels.has(shared, name))
    if not lost:
        return narrowed
    text = (
        f"The subjects have different channels, so under `transfer` every decoder uses the "
        f"{len(shared)} that they share. It leaves out {', '.join(lost)}."
    )
    return replace(narrowed, notes=[*narrowed.notes, Note(Kind.LEFT_OUT, text)])
