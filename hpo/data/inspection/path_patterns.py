"""`--pattern`: reading one, and writing the one that takes a given part of the paths for a name."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product
from pathlib import PurePosixPath

from hpo.data.files.sources import pattern_expression
from hpo.errors import InputError

ONLY_SUBJECT = "S1"
_PLACEHOLDERS = ("subject", "session", "group")

Span = tuple[int, int]  # a start and an end in a path


@dataclass(frozen=True)
class PathPattern:
    """As `data.pattern`. It may also hold `{group}`, for sites that each count their subjects
    from 1."""

    text: str

    def __post_init__(self) -> None:
        for name in re.findall(r"\{(.*?)\}", self.text):
            if name not in _PLACEHOLDERS:
                raise InputError(
                    f"{{{name}}} means nothing in a pattern. Use {{subject}}, {{session}} and "
                    "{group}, and * for whatever else varies."
                )

    @cached_property
    def _expression(self) -> re.Pattern[str]:
        return pattern_expression(self.text)

    def fits(self, file: str) -> bool:
        return self._expression.fullmatch(file) is not None

    def names_in(self, file: str) -> dict[str, str]:
        """What stands in the place of each placeholder."""
        match = self._expression.fullmatch(file)
        return match.groupdict() if match else {}

    def subject_of(self, file: str) -> str:
        names = self.names_in(file)
        return "-".join(names[key] for key in ("group", "subject") if key in names) or ONLY_SUBJECT

    def session_of(self, file: str) -> str | None:
        return self.names_in(file).get("session")

    def in_usual_words(self, files: Sequence[str]) -> dict[str, str]:
        """Each path with `sub-1` and `ses-1` for the names that the pattern finds in it, so that
        no other guess takes a person or a session for a class."""
        numbers: dict[str, int] = {}
        rewritten = {}
        for file in files:
            match, path = self._expression.fullmatch(file), file
            names = match.groupdict() if match else {}
            spans = [(match.span(key), key) for key in names if match]
            for (start, end), key in sorted(spans, reverse=True):
                number = numbers.setdefault(names[key], len(numbers) + 1)
                path = (
                    f"{path[:start]} {'sub' if key == 'subject' else 'ses'}-{number} {path[end:]}"
                )
            rewritten[file] = path if "subject" in names else f"sub-0/{path}"
        return rewritten


@dataclass(frozen=True)
class Place:
    """A folder or a word that varies from one path to another."""

    span: Span  # in the first path
    names: tuple[str, ...]  # what each path has there

    @property
    def distinct_names(self) -> list[str]:
        return list(dict.fromkeys(self.names))


def same_grouping(first: Sequence[object], second: Sequence[object]) -> bool:
    """Whether two lists of names put the same items together."""
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


def varying_places(files: Sequence[str]) -> list[Place]:
    """One place for each way in which a pattern can group these files."""
    places: list[Place] = []
    for span in _candidate_spans(files[0]):
        pattern = pattern_for(files, {"subject": span})
        names = tuple(map(pattern.subject_of, files)) if pattern else ()
        is_new = names and not any(same_grouping(names, place.names) for place in places)
        if is_new and len(set(names)) > 1:
            places.append(Place(span, names))
    return places


def pattern_for(files: Sequence[str], spans: Mapping[str, Span]) -> PathPattern | None:
    """The plainest pattern that fits all the files, with each placeholder at its span of the
    first."""
    if any(before[1] > after[0] for before, after in pairwise(sorted(spans.values()))):
        return None
    wanted = {key: files[0][start:end] for key, (start, end) in spans.items()}
    for text in dict.fromkeys(_candidate_patterns(files, spans)):
        pattern = PathPattern(text)
        if pattern.names_in(files[0]) == wanted and all(map(pattern.fits, files)):
            return pattern
    return None


def _candidate_spans(path: str) -> Iterator[Span]:
    """Each word; then its first letters, with and without a number; then two words in a row; then
    each whole name of a folder or of the file."""
    stem = path.removesuffix(PurePosixPath(path).suffix)
    word, start_of_word = r"[^\W_]+", r"(?<![^\W_])"
    for form in (word, r"[^\W\d_]+\d+", r"[^\W\d_]+", rf"{word}[ _-]{word}"):
        for match in re.finditer(rf"{start_of_word}(?=({form}))", stem):
            yield match.span(1)
    for match in re.finditer(r"[^/]+", stem):
        yield match.span()


def _candidate_patterns(files: Sequence[str], spans: Mapping[str, Span]) -> Iterator[str]:
    """From the shortest to the most exact, and for folders of any depth only if need be."""
    marked = files[0]
    for key, (start, end) in sorted(spans.items(), key=lambda item: item[1], reverse=True):
        marked = f"{marked[:start]}\0{key}\0{marked[end:]}"
    *folders, name = marked.split("/")
    suffixes = {PurePosixPath(file).suffix for file in files}
    suffix = PurePosixPath(files[0]).suffix
    for any_above, any_below, is_exact in product((False, True), repeat=3):
        parts = [_as_glob(part, files, is_exact=is_exact) for part in folders]
        stem = _as_glob(name.removesuffix(suffix), files, is_exact=is_exact)
        if len(suffixes) == 1:
            parts.append(stem + suffix)
        else:
            parts.append(stem if stem.endswith("*") else f"{stem}.*")
        named = [n for n, part in enumerate(parts) if "{" in part] or [len(parts) - 1]
        if any_below and named[-1] < len(parts) - 1:
            parts[named[-1] + 1 : -1] = ["**"]
        if any_above:
            parts[: named[0]] = ["**"]
        yield "/".join(parts)


def _as_glob(part: str, files: Sequence[str], *, is_exact: bool) -> str:
    """One name of a folder or a file, in which NUL characters enclose each placeholder's key."""
    before, *rest = part.split("\0")
    if not rest:
        return "*"
    glob = "".join(_as_wildcard(piece, files) for piece in _pieces(before))
    for number, (key, after) in enumerate(zip(rest[::2], rest[1::2], strict=True), 1):
        pieces = _pieces(after)
        wildcards = [_as_wildcard(piece, files) for piece in pieces]
        if wildcards[:1] == ["*"]:  # nothing would say where the name ends
            wildcards[0] = "?" * len(pieces[0])
        is_last = number == len(rest) // 2
        if is_last and not is_exact and len(wildcards) > 1:
            wildcards[1:] = ["*"]
        glob += f"{{{key}}}{''.join(wildcards)}"
    return re.sub(r"\*+", "*", glob)


def _pieces(text: str) -> list[str]:
    """Runs of letters, runs of digits, and each other character."""
    return re.findall(r"[^\W\d_]+|\d+|.", text)


def _as_wildcard(piece: str, files: Sequence[str]) -> str:
    if piece in "{}[]*?":
        return "?"
    varies = piece.isdigit() or (piece.isalpha() and not all(piece in file for file in files))
    return "*" if varies else piece
