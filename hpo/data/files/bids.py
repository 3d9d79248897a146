"""BIDS: a file's entities, the tables that apply to it, and which task a study means."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from hpo.data.files.paths import Root
from hpo.data.notes import Kind, Note
from hpo.errors import InputError, suggest
from hpo.study.data import DataSettings

SUFFIXES = (".edf", ".bdf", ".vhdr", ".set", ".fif")


def entities(name: str) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_.]+)", name))


def bids_root(path: Path, root: Root) -> Path | None:
    if re.fullmatch(r"sub-[^_]+_.*eeg\.\w+", path.name) and path.parent.name == "eeg":
        for folder in path.absolute().parents[2:4]:
            if root.allows(folder) and os.path.lexists(folder / "dataset_description.json"):
                return folder
    return None


def sidecar(path: Path, kind: str, root: Root) -> Path | None:
    """The recording's table of this kind: its own, or one that it inherits from a folder above."""
    if (top := bids_root(path, root)) is None:
        return None
    recordings_entities = entities(path.name)
    for folder in path.absolute().parents:
        if (exact := folder / f"{path.name.rpartition('_')[0]}_{kind}.tsv").is_file():
            return root.check(exact, f"its {kind}")
        prefixes = (f"sub-{recordings_entities['sub']}_", "task-", f"{kind}.tsv")
        tables = [
            table
            for table in Root(folder).ending_with((f"{kind}.tsv",))
            if table.name.startswith(prefixes)
            and re.fullmatch(rf"(.*_)?{kind}\.tsv", table.name)
            and entities(table.name).items() <= recordings_entities.items()
        ]
        if tables:
            return root.check(max(tables, key=lambda table: len(table.name)), f"its {kind}")
        if folder == top:
            break
    return None


def choose_task(
    paths: Sequence[Path], data: DataSettings, root: Root
) -> tuple[set[str | None], list[Note]]:
    """The tasks to use, and a note on the others. Two with the same classes are never pooled."""
    by_task: dict[str | None, list[Path]] = {}
    for path in paths:
        by_task.setdefault(entities(path.name).get("task"), []).append(path)
    names = [task for task in by_task if task]
    for task in data.task or ():
        if task not in names:
            hint = suggest(task, names) if names else "Remove it: no file's name has `task-`."
            raise InputError(f"`data.task`: there is no task '{task}'. {hint}")
    if data.task or len(names) < 2:
        return set(data.task or by_task), []
    if data.pattern or data.subjects:
        text = f"the tasks {', '.join(names)} are pooled."
        return set(by_task), [Note(Kind.ASSUMPTION, text, in_study="`data.task` picks one.")]
    classes = {task: _classes_in(by_task[task], data, root) for task in names}
    used = [task for task in names if classes[task] != set()] or names
    labels = [label for task in used for label in classes[task] or ()]
    shared = not all(classes[task] for task in used) or len(set(labels)) < len(labels)
    if len(used) > 1 and (shared or not data.classes):
        raise InputError(
            f"The BIDS folder holds the tasks {', '.join(used)}, which should not be pooled "
            f"unawares. Name one under `data:`, as in `task: {used[0]}`, or list several."
        )
    others = ", ".join(task for task in names if task not in used)
    if not others:
        return set(used), []
    text = f"left out the task {others}: it has none of the classes."
    return set(used), [Note(Kind.LEFT_OUT, text)]


def _classes_in(paths: list[Path], data: DataSettings, root: Root) -> set[int] | None:
    """The classes that a task's tables of events have; None if that cannot be told from them."""
    from hpo.data.recording.codes import as_code, match_classes
    from hpo.data.table import plain, read_table

    tables = [file for path in paths[:20] if (file := sidecar(path, "events", root))]
    if not tables:
        is_rest = entities(paths[0].name)["task"].lower().startswith(("rest", "eyes", "baseline"))
        return set() if is_rest else None
    classes: set[int] = set()
    for path in tables:
        try:
            table = read_table(path, known="onset|duration|trialtype|value")
        except (InputError, OSError):
            return None
        named = [c for c in table.frame if plain(c) in ("trialtype", "value") or c == data.marker]
        for column in named:
            codes = [as_code(cell) for cell in table.text(column)]
            if data.classes:
                classes |= set(match_classes(codes, data.classes, {})[0].values())
            elif len({code for code in codes if code}) > 1 and len(codes) > 3:
                classes.add(0)
    return classes


def listed_start(path: Path, root: Root) -> str | None:
    """The `acq_time` of a recording in `scans.tsv`, or else of its session in `sessions.tsv`."""
    from hpo.data.table import read_table

    session = f"ses-{entities(path.name).get('ses')}"
    for kind, key, name in (("scans", "filename", path.name), ("sessions", "session_id", session)):
        if (file := sidecar(path, kind, root)) is not None and file.is_file():
            table = read_table(file, known="filename|sessionid|acqtime")
            if {key, "acq_time"} <= set(table.frame):
                for listed, time in zip(table.text(key), table.text("acq_time"), strict=True):
                    if listed.rpartition("/")[2] == name and time[:1].isdigit():
                        return time
    return None
