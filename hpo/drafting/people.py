"""The study of a folder whose people are to be classified: its text, and a trial of it."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from hpo.data.dataset import Dataset, load_dataset
from hpo.data.inspection.guess import Doubt, some_of
from hpo.data.inspection.people import People
from hpo.drafting.searches import CONVNET
from hpo.drafting.study_text import comment, opening, quoted
from hpo.search.confounds import confounds
from hpo.search.plan import plan_splits
from hpo.study import Study
from hpo.study.document import parse_document
from hpo.study.section import Origin, validate

_WINDOW = 4.0  # seconds: a few cycles of the slowest rhythm
_FEWEST_WINDOWS = 5  # in a typical recording
_BAND = (1, 45)  # Hz
_RATE, _CONVNET_RATE = 128, 100  # Hz
# People are few, so a longer search mostly fits the folds' noise.
_CANDIDATES = 20


def sections(people: People, space: str, sfreq: float | None, target: Path) -> list[str]:
    return [
        *opening(people.root.path, target),
        *_people_lines(people),
        *_class_lines(people),
        *_window_lines(people, sfreq),
        "preprocess:",
        *_preprocess_lines(people, space),
        "search:",
        f"  space: {quoted(space)}",
        f"  candidates: {_CANDIDATES}  # in each outer fold",
        "validation:",
        "  outer_folds: 5  # each holds out a fifth of the people",
        "protocol: across_people  # all of a person's recordings are on one side",
    ]


def rehearse(lines: list[str], target: Path) -> Dataset:
    """Raises what a run would raise before its first fit."""
    document = parse_document("\n".join(lines).encode(errors="replace"), str(target))
    study = validate(Study, document, Origin(target.resolve().parent))
    dataset = load_dataset(study.data, study.preprocess, shelve=True)
    plan_splits(study, dataset)
    return dataset


def doubts(people: People, dataset: Dataset | None) -> Iterator[Doubt]:
    for guess in (people.classes, people.task):
        if guess and guess.alternatives:
            yield Doubt(guess.reason, guess.alternatives)
    for row in confounds(dataset) if dataset else ():
        if row["tells_class"]:
            yield Doubt(f"The classes also differ in {row['name']} ({row['by_class']}).", keys=())


def summary(people: People, dataset: Dataset | None) -> Iterator[str]:
    names = list(dataset.subjects if dataset else people.files)
    yield f"People: {len(names)} ({some_of(names)})"
    yield "Held out: each person once, in 5 outer folds"
    if dataset is None:
        yield f"Classes: {', '.join(people.classes.value)}"
        return
    everyone = [subject.train for subject in dataset.subjects.values()]
    counts = Counter(trials.classes[n] for trials in everyone for n in sorted(set(trials.labels)))
    yield f"Classes: {', '.join(f'{name} ({count} people)' for name, count in counts.items())}"
    sizes, first = sorted(map(len, everyone)), everyone[0]
    yield f"Trials: {sizes[0]} to {sizes[-1]} of {first.duration:.2g} s for each person"
    yield f"Channels: {len(first.ch_names)} ({some_of(first.ch_names, 8)})"


def _people_lines(people: People) -> list[str]:
    lines = comment(f"{len(people.files)} people, such as {next(iter(people.files))}.")
    if people.pattern:
        lines.append(f"  pattern: {quoted(people.pattern)}")
    else:
        lines.append("  subjects:")
        for name, files in people.files.items():
            lines.append(f"    {quoted(name)}: [{', '.join(map(quoted, files))}]")
    if people.task:
        lines += [*comment(people.task.reason), f"  task: {quoted(people.task.value)}"]
    return lines


def _class_lines(people: People) -> list[str]:
    lines = comment(f"name: code. {people.classes.reason} Rename them freely.")
    lines += [f"  class_from: {quoted(people.class_from)}", "  classes:"]
    for name, codes in people.classes.value.items():
        listed = ", ".join(map(quoted, codes))
        lines.append(f"    {quoted(name)}: {f'[{listed}]' if len(codes) > 1 else listed}")
    if people.table:
        lines.append(
            f"  participants: {quoted(people.table)}  # its columns are tested as confounds"
        )
    return lines


def _window_lines(people: People, sfreq: float | None) -> list[str]:
    lines, summaries = [], people.summaries
    lengths = sorted(summary.shape[-1] / (summary.sfreq or _RATE) for summary in summaries)
    if not summaries[0].is_cut:
        is_long = lengths[len(lengths) // 2] >= _FEWEST_WINDOWS * _WINDOW
        lines.append(f"  window: {_WINDOW if is_long else _WINDOW / 2:g}  # seconds")
    elif summaries[0].tmin >= 0:  # otherwise they are responses to a cue, and stay whole
        lines.append(f"  window: {min(_WINDOW, lengths[0]):g}  # seconds")
    if sfreq is not None:
        lines.append(f"  sfreq: {sfreq:g}")
    elif summaries[0].sfreq is None:
        lines.append("  sfreq:  # FILL IN: the sampling rate in Hz, which the files do not give")
    # A channel that one recording lacks costs that recording. One that several lack is left out.
    n_with = Counter(name for summary in summaries for name in summary.ch_names)
    eeg = dict.fromkeys(name for summary in summaries for name in summary.eeg)
    shared = [name for name in eeg if n_with[name] >= len(summaries) - 1]
    if shared and any(1 < n_with[name] < len(summaries) - 1 for name in eeg):
        lines += comment("The caps differ. These are the channels that they share.")
        lines.append(f"  channels: [{', '.join(map(quoted, shared))}]")
    return lines


def _preprocess_lines(people: People, space: str) -> list[str]:
    rates = {summary.sfreq or _RATE for summary in people.summaries}
    rate = min(*rates, _CONVNET_RATE if space == CONVNET else _RATE)
    lines = [f"  band: [{_BAND[0]}, {min(_BAND[1], int(0.45 * rate))}]  # Hz"]
    if rates != {rate}:
        lines.append(f"  resample: {rate:g}")
    return [*lines, "  # reference: average", "  # notch: 50"]
