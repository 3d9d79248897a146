"""Load a guessed study and plan its folds as a run would, and mend what would stop the run."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hpo.data.checks.duplicates import DuplicateError
from hpo.data.dataset import Dataset, load_dataset
from hpo.data.inspection.guess import Choices, Doubt, Guess, some_of
from hpo.data.inspection.inventory import Inventory
from hpo.data.inspection.study_guess import StudyGuess, guess_study
from hpo.data.inspection.trial import Cut
from hpo.data.trials import Trials
from hpo.drafting import searches, study_text
from hpo.drafting.searches import SearchGuess
from hpo.errors import InputError
from hpo.search.plan import plan_splits
from hpo.study import Study
from hpo.study.document import parse_document
from hpo.study.presets import THESIS_FRACTIONS
from hpo.study.section import Origin, validate

NO_RATE = (
    "The files do not give their sampling rate, on which other guesses depend. Give --sfreq, or "
    "fill in `sfreq:` in the study."
)
_SECONDS_IN_A_DAY = 86_400
_SHORTEST_WINDOW = 1.0  # seconds, to which one may be shortened


@dataclass(frozen=True)
class Rehearsal:
    """It has a `dataset` if the study runs, and a `problem` if not."""

    guess: StudyGuess
    search: SearchGuess
    dataset: Dataset | None = None
    problem: Doubt | None = None
    mends: tuple[Doubt, ...] = ()  # what was left out so that it runs


def rehearse(inventory: Inventory, choices: Choices, space: str, target: Path) -> Rehearsal:
    """A copy of a recording, or one that gives no trials, is left out. So is a subject whose
    trials make no folds, as long as half of the subjects remain."""
    attempts = _Attempts(inventory, space, target)
    while True:
        guess = guess_study(inventory, choices)
        if space == searches.CONVNET:
            guess = searches.suited_to_convnet(guess)
        if guess.problem:
            return Rehearsal(guess, _untried(space), problem=guess.problem)
        if guess.entries[0].summary.sfreq is None:
            return Rehearsal(guess, _untried(space), problem=Doubt(NO_RATE))
        try:
            if rehearsal := attempts.try_guess(guess):
                return rehearsal
        except InputError as error:
            if isinstance(error, DuplicateError) and (copies := _copies(error, guess)):
                inventory.leave_out(copies)
                continue
            problem, mends = Doubt(str(error)), tuple(attempts.mends)
            return Rehearsal(guess, _untried(space), problem=problem, mends=mends)


def _untried(space: str) -> SearchGuess:
    """For a study that the user has to finish, whose trials could not be counted."""
    if space != searches.CONVNET:
        return SearchGuess(space)
    reason = "These are the thesis' percentages of the training trials. They have not been tried."
    return SearchGuess(space, fractions=Guess(list(THESIS_FRACTIONS), reason))


@dataclass
class _Attempts:
    inventory: Inventory
    space: str
    target: Path
    mends: list[Doubt] = field(default_factory=list)

    def try_guess(self, guess: StudyGuess) -> Rehearsal | None:
        """None if files had to be left out, after which everything must be guessed again."""
        n_subjects = len(guess.subjects.value)
        failures: dict[str, str] = {}  # subject → why
        try:
            study, dataset = self._load(guess)
        except DuplicateError:
            raise
        except InputError:
            failures = self._fail_alone(guess) if n_subjects > 1 else {}
            if not failures or 2 * len(failures) > n_subjects:
                raise
            if self._leave_out_faulty_files(guess, failures):
                return None
            study, dataset = self._load(_without(guess, failures))

        without_folds = _without_folds(study, dataset)
        for cut in _finer_windows(guess.cut.value):
            if 2 * len(failures | without_folds) <= n_subjects:
                break
            reason = "The stretches are so short that longer or overlapping windows make no folds."
            finer = replace(guess, cut=replace(guess.cut, value=cut, reason=reason))
            finer_study, finer_dataset = self._load(_without(finer, failures))
            still_without = _without_folds(finer_study, finer_dataset)
            if len(still_without) < len(without_folds):
                guess, study, dataset = finer, finer_study, finer_dataset
                without_folds = still_without
        if 2 * len(failures | without_folds) > n_subjects:
            why = next(iter(without_folds.values()))
            raise InputError(f"A run would stop at {some_of(without_folds)}: {why}")
        if without_folds:
            study, dataset = self._load(_without(guess, failures | without_folds))
        return self._planned(guess, failures | without_folds, study, dataset)

    def _planned(
        self, guess: StudyGuess, failures: dict[str, str], study: Study, dataset: Dataset
    ) -> Rehearsal:
        """The study as it will be written, with all of its searches planned."""
        kept = _without(guess, failures)
        search = searches.guess_search(self.space, study, dataset)
        study = self._study(kept, search)
        subjects = {
            name: replace(subject, fractions=tuple(search.fewer_fractions.get(name, ())) or None)
            for name, subject in dataset.subjects.items()
        }
        splits = plan_splits(study, replace(dataset, subjects=subjects))
        searches.check_models(study, splits[0].plan.shape)
        for name, why in failures.items():
            self.mends.append(
                Doubt(
                    f"Subject {name} is left out, or the run would stop: {why}",
                    keys=("data.subjects",),
                )
            )
            files = [entry.file for entry in guess.subjects.value[name].entries]
            self.inventory.leave_out(dict.fromkeys(files, f"its subject, {name}, is left out."))
        return Rehearsal(kept, search, dataset, mends=tuple(self.mends))

    def _study(self, guess: StudyGuess, search: SearchGuess) -> Study:
        lines = study_text.sections(guess, search, self.inventory, self.target)
        document = parse_document("\n".join(lines).encode(errors="replace"), str(self.target))
        return validate(Study, document, Origin(self.target.resolve().parent))

    def _load(self, guess: StudyGuess) -> tuple[Study, Dataset]:
        study = self._study(guess, SearchGuess(self.space))
        return study, load_dataset(study.data, study.preprocess, shelve=True)

    def _fail_alone(self, guess: StudyGuess) -> dict[str, str]:
        """The subjects who cannot be loaded even by themselves. It stops once those are most."""
        failures = {}
        for name in guess.subjects.value:
            try:
                self._load(guess.with_subjects([name]))
            except DuplicateError:
                raise
            except InputError as error:
                failures[name] = str(error)
                if 2 * len(failures) > len(guess.subjects.value):
                    break
        return failures

    def _leave_out_faulty_files(self, guess: StudyGuess, failures: dict[str, str]) -> bool:
        """An error about one file starts with its name. Its subject may do without it."""
        faulty = {}
        for name, error in failures.items():
            files = {entry.file for entry in guess.subjects.value[name].entries}
            for file in files:
                if len(files) > 1 and error.startswith(f"{file}: "):
                    faulty[file] = error.removeprefix(f"{file}: ")
        self.inventory.leave_out(faulty)
        for file, why in faulty.items():
            self.mends.append(
                Doubt(f"{file} is left out, or the run would stop: {why}", keys=("data.subjects",))
            )
        return bool(faulty)


def _without(guess: StudyGuess, subjects: dict[str, str]) -> StudyGuess:
    return guess.with_subjects(guess.subjects.value.keys() - subjects.keys())


def _without_folds(study: Study, dataset: Dataset) -> dict[str, str]:
    """The subjects whose folds cannot be planned, with the likely cause and the run's error."""
    return {
        name: f"{_scarcest_class(dataset.subjects[name].train)} {error}"
        for name, error in searches.why_no_folds(study, dataset).items()
    }


def _scarcest_class(trials: Trials) -> str:
    counts = np.bincount(trials.labels, minlength=len(trials.classes))
    label = int(counts.argmin())
    files = dict.fromkeys(trials.files[trials.labels == label].tolist())
    unit = "window" if trials.are_windows else "trial"
    amount = f"one training {unit}" if counts[label] == 1 else f"{counts[label]} training {unit}s"
    return (
        f"the class '{trials.classes[label]}' has only {amount}, from {some_of(files)}, which "
        "makes no folds. Record more of it. The run's error would be:"
    )


def _finer_windows(cut: Cut) -> Iterator[Cut]:
    """A fold cannot train on windows that overlap those it tests, and a short stretch has no
    others."""
    if cut.window and cut.step != cut.window:
        yield Cut(window=cut.window, step=cut.window)
    if cut.window and cut.window > _SHORTEST_WINDOW:
        yield Cut(window=_SHORTEST_WINDOW, step=_SHORTEST_WINDOW)


def _copies(error: DuplicateError, guess: StudyGuess) -> dict[str, str]:
    """Of two files with one signal, the one that is called a copy, or was recorded on another day
    than its subject's other files."""
    repeated = {file for pair in error.pairs for file in pair}
    days_apart = {}
    for sides in guess.subjects.value.values():
        starts = {entry.file: entry.summary.start for entry in sides.entries}
        for file in repeated & starts.keys():
            this_start = starts[file]
            waits = [
                abs(start - this_start)
                for other, start in starts.items()
                if other != file and start and this_start
            ]
            days_apart[file] = min(waits, default=0) // _SECONDS_IN_A_DAY

    def signs_of_a_copy(file: str) -> tuple[bool, float]:
        return bool(re.search(r"copy|backup|\(\d\)", file, re.IGNORECASE)), days_apart[file]

    copies: dict[str, str] = {}
    for pair in error.pairs:
        kept, copy = sorted(pair, key=signs_of_a_copy)
        if kept != copy and kept not in copies:
            copies[copy] = f"it repeats {kept}."
    return copies
