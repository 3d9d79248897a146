"""A study's ``data`` section → each subject's recordings, before any is read."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

from hpo.data.files import bids
from hpo.data.files.beside import LABEL_SUFFIXES, find_beside, is_side_file
from hpo.data.files.dates import in_order_of_days
from hpo.data.files.paths import Root, natural_key
from hpo.data.notes import Kind, Note
from hpo.errors import InputError, suggest, suggest_path
from hpo.study.data import DataSettings, Files
from hpo.study.section import for_system, from_system

# In place of a kind of holdout, where outer folds take all recordings in turn.
IN_TURN = "in turn"
_BIDS_PATTERNS = ["sub-{subject}/ses-{session}/eeg/*_eeg.*", "sub-{subject}/eeg/*_eeg.*"]


@dataclass(frozen=True)
class Source:
    """One recording of a study."""

    path: Path
    name: str  # relative to the root
    session: str
    signals: str | None = None
    labels: str | Path | None = None  # a variable, or a file
    events: Path | None = None
    code: str | None = None  # of its class, where a table of people gives that


@dataclass(frozen=True)
class SubjectSources:
    name: str
    train: tuple[Source, ...]
    holdout: tuple[Source, ...]
    holdout_kind: str
    fractions: tuple[int, ...] | None = None
    notes: tuple[Note, ...] = ()

    @property
    def is_cut_in_two(self) -> bool:
        """Whether the last part of the one training recording is the holdout."""
        return not self.holdout and self.holdout_kind != IN_TURN


def root_of(data: DataSettings) -> Root:
    return Root(data.root, data.limit)


def find_sources(data: DataSettings) -> list[SubjectSources]:
    root = root_of(data)
    if not root.check(root.path, "`data.root`").is_dir():
        hint = suggest_path(root.path, root.path, root.allows)
        fetch = f" `hpo fetch {data.dataset} FOLDER` downloads the files." if data.dataset else ""
        raise InputError(
            f"`data.root` is {root.path}, which is not a folder. A relative path starts at the "
            f"study file's folder. {hint}".rstrip()
            + fetch
        )
    if data.subjects:
        subjects = [_listed(name, data, root) for name in choose(list(data.subjects), data.only)]
    else:
        subjects = _by_pattern(data, root)
    _refuse_repeats(subjects)
    return subjects


def choose(names: list[str], only: tuple[str, ...]) -> list[str]:
    """The subjects that ``only`` keeps. ``1`` finds a subject called ``01``."""
    chosen = []
    for wanted in only:
        alike = [name for name in names if natural_key(name) == natural_key(wanted)]
        if not alike:
            raise InputError(f"There is no subject '{wanted}'. {suggest(wanted, names)}")
        chosen.append(wanted if wanted in names else alike[0])
    return list(dict.fromkeys(chosen)) or names


def hold_out(
    name: str, sources: list[Source], data: DataSettings, fractions: tuple[int, ...] | None = None
) -> SubjectSources:
    """Hold out the last session; of a single session, its last files or its one file's end."""
    if not data.has_holdout:
        return SubjectSources(name, tuple(sources), (), IN_TURN, fractions)
    if data.class_from:
        return _hold_out_by_class(name, sources, data, fractions)
    n_train = sum(source.session != sources[-1].session for source in sources)
    kind = "session" if n_train else "last part"
    n_train = n_train or max(1, len(sources) - math.ceil(len(sources) * data.last_part))
    return SubjectSources(name, tuple(sources[:n_train]), tuple(sources[n_train:]), kind, fractions)


def _hold_out_by_class(
    name: str, sources: list[Source], data: DataSettings, fractions: tuple[int, ...] | None
) -> SubjectSources:
    """Where a recording has one class, each class's last recordings are held out."""
    from hpo.data.events.paths import code_in_path

    classes = data.classes or {}
    codes = {source: code_in_path(source.name, classes) for source in sources}
    held: list[Source] = []
    for label, class_codes in classes.items():
        of_class = [source for source in sources if codes[source] in class_codes]
        if len(of_class) < 2:
            raise InputError(
                f"Subject {name} has {len(of_class)} recording of the class '{label}'. It takes "
                "two, since windows of one recording would give the class away. Add one, or "
                "name other people's recordings as the `holdout`. To classify people, or to score "
                "on new ones, write `protocol: across_people`."
            )
        held += hold_out(name, of_class, data.model_copy(update={"class_from": None})).holdout
    train = tuple(source for source in sources if source not in held)
    return SubjectSources(name, train, tuple(sorted(held, key=sources.index)), "session", fractions)


def _listed(name: str, data: DataSettings, root: Root) -> SubjectSources:
    given = data.subjects[name]

    notes: list[Note] = []

    def expand(entries: tuple[Files, ...], side: str) -> list[Source]:
        sources = []
        for entry in entries:
            paths = root.glob(entry.file)
            if re.search(r"[*?]", entry.file):
                paths = _recordings(paths, entry, data, root)
                tasks, task_notes = bids.choose_task(paths, data, root) if paths else (set(), [])
                paths = [p for p in paths if bids.entities(p.name).get("task") in tasks]
                notes.extend(task_notes)
            if not paths:
                raise _no_match(f"Subject {name}, {side}", entry.file, data, root)
            ordered = _in_time(paths, root, notes)
            sources += [_source(path, None, entry, data, root) for path in ordered]
        return list(dict.fromkeys(sources))

    train, holdout = expand(given.train, "train"), expand(given.holdout, "holdout")
    if not (holdout and data.has_holdout):
        sources = list(dict.fromkeys(train + holdout))
        return replace(hold_out(name, sources, data, given.fractions), notes=tuple(notes))
    sides = tuple(train), tuple(holdout)
    return SubjectSources(name, *sides, "session", given.fractions, tuple(notes))


def _recordings(paths: list[Path], entry: Files, data: DataSettings, root: Root) -> list[Path]:
    """A glob's matches, without the files that accompany the others."""
    paths = [path for path in paths if not is_side_file(path)]
    templates = [t for t in (entry.labels or data.labels, entry.events or data.events) if t]
    lists = {find_beside(path, template, root) for template in templates for path in paths}
    return [path for path in paths if path not in lists]


def _in_time(paths: list[Path], root: Root, notes: list[Note]) -> list[Path]:
    ordered = in_order_of_days(paths, root)
    if ordered != paths:
        text = (
            "its recordings are in the order of their dates, or of words such as pre and post, "
            f"rather than of the alphabet: the last is {root.name(ordered[-1])}."
        )
        notes.append(Note(Kind.ASSUMPTION, text))
    return ordered


def _by_pattern(data: DataSettings, root: Root) -> list[SubjectSources]:
    patterns = [data.pattern] if data.pattern else _BIDS_PATTERNS
    parts: dict[Path, dict[str, str]] = {}
    for pattern in patterns:
        expression, entry = pattern_expression(pattern), Files(file=pattern)
        for path in _recordings(root.glob(re.sub(r"\{\w+\}", "*", pattern)), entry, data, root):
            name = from_system(str(path)) if Path(pattern).is_absolute() else root.name(path)
            match = expression.fullmatch(name)
            if match and (data.pattern or path.suffix in bids.SUFFIXES):
                parts[path] = match.groupdict()
    if not parts:
        raise _no_match("`data.pattern`", patterns[0], data, root)
    tasks, notes = bids.choose_task(list(parts), data, root)
    by_subject: dict[str, list[Path]] = {}
    for path in sorted(parts, key=lambda path: natural_key(parts[path].get("session") or path)):
        if bids.entities(path.name).get("task") in tasks:
            name = "-".join(parts[path][key] for key in ("group", "subject") if key in parts[path])
            by_subject.setdefault(name or "S1", []).append(path)
    subjects = []
    for name in choose(sorted(by_subject, key=natural_key), data.only):
        subjects_notes = list(notes)
        sessions: dict[str, list[Source]] = {}
        for path in _in_time(by_subject[name], root, subjects_notes):
            source = _source(path, parts[path].get("session"), entry, data, root)
            sessions.setdefault(source.session, []).append(source)
        sources = [source for session in sessions.values() for source in session]
        subjects.append(replace(hold_out(name, sources, data), notes=tuple(subjects_notes)))
    return subjects


def pattern_expression(pattern: str) -> re.Pattern[str]:
    """A glob as a regular expression, with a named group for each ``{name}`` in it."""
    wildcards = {"**/": "(?:[^/]+/)*", "*": "[^/]*", "?": "[^/]"}
    expression = ""
    for piece in re.split(r"(\{\w+\}|\*\*/|\*|\?)", Path(pattern).as_posix()):
        if re.fullmatch(r"\{\w+\}", piece):
            name = piece[1:-1]
            seen = f"(?P<{name}>" in expression
            # A run of digits is never split between a name and the wildcard after it.
            whole = rf"(?P<{name}>[^/]+?)(?:(?<![0-9])|(?![0-9]))"
            expression += f"(?P={name})" if seen else whole
        elif piece == "*" and expression.endswith("(?![0-9]))"):
            expression += r"(?:(?:(?<=[0-9])|(?![^\W_]))[^/]*)"
        else:
            expression += wildcards.get(piece, re.escape(piece))
    return re.compile(expression)


def _source(
    path: Path, session: str | None, entry: Files, data: DataSettings, root: Root
) -> Source:
    signals, name = entry.signals or data.signals, root.name(path)
    labels: str | Path | None = entry.labels or data.labels
    if isinstance(labels, str) and names_a_file(labels):
        # One template serves a competition whose training files carry their own labels.
        optional = not entry.labels and "{stem}" in labels
        labels = find_beside(path, labels, root) if optional else _require(path, labels, root)
    events = entry.events or data.events
    session = session or (f"{name}:{entry.signals}" if entry.signals else name)
    events_file = _require(path, events, root) if events else None
    return Source(path, name, session, signals, labels, events_file)


def names_a_file(labels: str | None) -> bool:
    """Whether a study's `labels` is a file, and not a variable or a column."""
    return labels is not None and labels.lower().endswith((*LABEL_SUFFIXES, ".xlsx"))


def _require(recording: Path, template: str, root: Root) -> Path:
    file = find_beside(recording, template, root)
    if file is None:
        name = template.replace("{stem}", recording.stem)
        hint = suggest_path(name, recording.parent, root.allows)
        raise InputError(
            f"{root.name(recording)}: there is no '{name}' beside it or in the root. Correct "
            f"`labels:` or `events:`. {hint}".rstrip()
        )
    return file


def _no_match(where: str, pattern: str, data: DataSettings, root: Root) -> InputError:
    hint = suggest_path(for_system(pattern).replace("\\", "/"), root.path, root.allows)
    cure = from_system(hint) or "What it matches are side files or another task's. Correct it."
    if data.dataset:
        cure = f"`hpo fetch {data.dataset} FOLDER` downloads it."
    return InputError(f"{where}: no file matches '{pattern}' in {root.path}. {cure}")


def _refuse_repeats(subjects: list[SubjectSources]) -> None:
    roles: dict[tuple[Path, str | None], str] = {}
    for subject in subjects:
        for side, sources in (("training set", subject.train), ("holdout", subject.holdout)):
            for source in sources:
                role = f"{subject.name}'s {side}"
                first = roles.setdefault((source.path.resolve(), source.signals), role)
                if first != role:
                    raise InputError(
                        f"{source.name} is in both {first} and {role}. The same recording may be "
                        "used only once: remove it from one of them."
                    )
