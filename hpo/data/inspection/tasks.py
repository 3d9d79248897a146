"""Which task each recording belongs to, and which task a study takes."""

import re
from collections.abc import Callable, Collection, Sequence

from hpo.data.events.conventions import is_never_a_class
from hpo.data.files import bids
from hpo.data.inspection.classes import look_like_measurements
from hpo.data.inspection.guess import Alternative, Guess, some_of
from hpo.data.inspection.published import physionet_task
from hpo.data.inspection.summary import Entry
from hpo.errors import InputError, suggest

TASK_WORDS = {
    "imagery": r"imag(ery|ined|ination|ine)|mi",
    "execution": r"execut(ion|ed)|movement|real|overt|me",
    **{task: task for task in ("p300", "ssvep", "n170", "oddball", "mmn", "errp", "rest")},
}
_UNNAMED = "other"

TaskOf = Callable[[Entry], str | None]


def guess_task(
    entries: Sequence[Entry], chosen: str | None, wanted_codes: Collection[str] = ()
) -> tuple[Guess[str | None], list[Entry]]:
    """The task, or None where there is only one, and its recordings."""
    tasks = _group_tasks(entries)
    if chosen is not None:
        names = {name.casefold(): name for name in tasks}
        if chosen.casefold() not in names:
            cure = suggest(chosen, tasks) if len(tasks) > 1 else "Leave it out: they are of one."
            raise InputError(f"--task: the recordings have no task '{chosen}'. {cure}")
        task = names[chosen.casefold()]
        return Guess(task, f"This study is of the task {task}."), tasks[task]
    possible = [
        name
        for name, recordings in tasks.items()
        if all(any(code in entry.summary.counts for entry in recordings) for code in wanted_codes)
    ]
    if not possible or possible == list(tasks) == [_UNNAMED]:
        return Guess(None, ""), list(entries)
    task = possible[0]
    others = [name for name in possible[1:] if any(map(has_cues, tasks[name]))]
    if not others:
        return Guess(task, ""), tasks[task]
    reason = f"Of several tasks, this study takes {task}, and not {some_of(others)}."
    alternatives = [Alternative(f"you want the task {name}", "task", name) for name in others]
    return Guess(task, reason, tuple(alternatives)), tasks[task]


def has_cues(entry: Entry) -> bool:
    return len(_cue_codes(entry)) > 1


def _group_tasks(entries: Sequence[Entry]) -> dict[str, list[Entry]]:
    """The recordings by task, the likeliest first: by their names, or else by their codes."""
    ways: list[TaskOf] = [_bids_task, physionet_task, _task_in_path, _task_by_codes(entries)]
    for task_of in ways:
        tasks: dict[str, list[Entry]] = {}
        for entry in entries:
            tasks.setdefault(task_of(entry) or _UNNAMED, []).append(entry)
        n_named = len(tasks.keys() - {_UNNAMED})
        if n_named > 1 or (n_named and task_of is physionet_task):
            return dict(sorted(tasks.items(), key=lambda task: _preference(*task), reverse=True))
    # A BIDS folder of one task still has a name for it, which the user may give.
    names = set(map(_bids_task, entries)) - {None}
    return {(names.pop() if names else None) or _UNNAMED: list(entries)}


def _preference(task: str, entries: list[Entry]) -> tuple[int, bool, int]:
    """Most recordings with cues, then imagery before other tasks, then most trials."""
    cued = [entry for entry in entries if has_cues(entry)]
    n_trials = sum(entry.summary.counts[code] for entry in cued for code in _cue_codes(entry))
    return len(cued), bool(re.search("imag|left", task)), n_trials


def _cue_codes(entry: Entry) -> list[str]:
    counts = entry.summary.counts
    return [code for code, count in counts.items() if count > 1 and not is_never_a_class(code)]


def _bids_task(entry: Entry) -> str | None:
    return bids.entities(entry.path.name).get("task")


def _task_in_path(entry: Entry) -> str | None:
    words = re.findall(r"p300|n170|[a-z]+", entry.file.lower())
    tasks = [
        task for word in words for task, forms in TASK_WORDS.items() if re.fullmatch(forms, word)
    ]
    return tasks[-1] if tasks and has_cues(entry) else None


def _task_by_codes(entries: Sequence[Entry]) -> TaskOf:
    """Recordings that share no class with one another are of different tasks."""
    families: list[set[str]] = []
    for entry in entries:
        # Files that were labelled from outside have other codes for the same classes. Of ratings,
        # each file has a few that happen to recur.
        codes = set(_cue_codes(entry))
        has_rare_codes = len(codes) < len(entry.summary.counts) / 2
        are_ratings = has_rare_codes and look_like_measurements(entry.summary.counts)
        if len(codes) > 1 and not entry.labels and not are_ratings:
            related = [family for family in families if family & codes]
            families = [family for family in families if not family & codes]
            families.append(codes.union(*related))
    names = {
        code: f"with codes {', '.join(sorted(family)[:4])}"
        for family in families
        for code in family
    }

    def task_of(entry: Entry) -> str | None:
        return next((names[code] for code in _cue_codes(entry) if code in names), None)

    return task_of
