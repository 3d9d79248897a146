"""What the user should know about a subject's trials before trusting a score."""

from collections import Counter

import numpy as np

from hpo.data.files.sources import SubjectSources
from hpo.data.loading.subject import LoadedSubject
from hpo.data.notes import Kind, Note, Severity
from hpo.data.recording.codes import list_codes
from hpo.data.trials import Trials
from hpo.errors import InputError

_UNBALANCED = 1.5  # the largest class over the smallest
_REVEALING_SPREAD = 5.0  # the spread between classes over the spread within them


def review(sources: SubjectSources, loaded: LoadedSubject) -> list[Note]:
    """Notes on a subject. A class without training trials is an error."""
    train, notes = loaded.train, []
    sides = (("training set", train), ("holdout", loaded.holdout))
    for side, trials in sides:
        if not len(trials):  # outer folds choose their holdouts later
            continue
        counts = np.bincount(trials.labels, minlength=len(trials.classes))
        listed = ", ".join(f"{c} {n}" for c, n in zip(trials.classes, counts, strict=True))
        if not counts.all():
            name = trials.classes[counts.argmin()]
            has_holdout_files = trials is not train and bool(sources.holdout)
            side_sources = sources.holdout if has_holdout_files else sources.train
            files = ", ".join(source.name for source in side_sources)
            codes = ", ".join(loaded.pipeline.classes[name])
            missing = f"the class '{name}' (code {codes}) is missing from the {side} ({files})"
            if trials is train:
                raise InputError(f"Subject {sources.name}: {missing}. {_cure(loaded, name)}")
            text = f"{missing}, so the score says nothing about it."
            notes.append(Note(Kind.DESIGN, text, Severity.WARNING))
        elif counts.max() > _UNBALANCED * counts.min() + 1:
            text = f"the {side} is unbalanced ({listed}); judge it by balanced accuracy."
            notes.append(Note(Kind.DESIGN, text))
    if sources.holdout_kind == "last part":
        text = (
            f"there is only one session, so its last part ({len(loaded.holdout)} trials) is held "
            "out. Expect a lower score on a new day."
        )
        notes.append(Note(Kind.DESIGN, text))
    same_file = train.files[1:] == train.files[:-1]
    is_close = same_file & (np.diff(train.onsets) < train.duration - 1e-6) & (train.blocks[1:] < 0)
    if n_close := int(is_close.sum()):
        text = (
            f"{n_close} training trials overlap the next in time. That is usual for evoked "
            "responses; otherwise check `data.trial`."
        )
        notes.append(Note(Kind.DESIGN, text))
    if revealing := _channels_revealing_labels(train):
        text = f"channel {', '.join(revealing)} alone gives the label away, as a trigger would."
        cure = "If it is not EEG, leave it out of `data.channels`."
        notes.append(Note(Kind.DESIGN, text, Severity.WARNING, in_study=cure))
    return [note.about(f"Subject {sources.name}") for note in notes]


def _cure(loaded: LoadedSubject, name: str) -> str:
    counts = [count for count in loaded.counts if count.side != "holdout"]
    if any(count.found[name] for count in counts):
        reasons = dict.fromkeys(reason for count in counts for reason in count.left_out)
        return f"All its trials were left out ({'; '.join(reasons)}). Add recordings."
    others = sum((Counter(count.others) for count in counts), Counter[str]())
    listed = f"The other codes are {list_codes(others.elements())}. " if others else ""
    cure = f"{listed}Correct `data.classes`; `hpo inspect FILE` lists a file's codes."
    if len(set(loaded.train.labels)) == 1:
        cure += " If each person has one class, write `protocol: across_people`."
    return cure


def _channels_revealing_labels(trials: Trials) -> list[str]:
    """Channels whose level or swing sets the classes further apart than any brain signal does."""
    if len(trials) < 5 * len(trials.classes):
        return []
    features = np.stack([trials.signals.mean(axis=-1), np.ptp(trials.signals, axis=-1)], axis=1)
    means = np.stack(
        [features[trials.labels == n].mean(axis=0) for n in range(len(trials.classes))]
    )
    within = (features - means[trials.labels]).std(axis=0)
    are_revealing = (np.ptp(means, axis=0) > 2 * _REVEALING_SPREAD * within).any(axis=0)
    return [
        name
        for name, is_revealing in zip(trials.ch_names, are_revealing, strict=True)
        if is_revealing
    ]
