"""From a folder of recordings to a study that will run: draft, edit, preview, estimate, check."""

import re
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hpo import pipeline
from hpo.data.dataset import Subject, load_dataset
from hpo.data.inspection.guess import Doubt
from hpo.drafting.draft import draft_study
from hpo.drafting.study_text import FIRST_LINE
from hpo.errors import InputError, suggest
from hpo.models.interface import Shape
from hpo.runs import submission
from hpo.runs.folder import is_run, stored_study
from hpo.search import provenance
from hpo.search.drawing import REJECTIONS_IN_A_ROW, refusal
from hpo.search.samplers import sample_random
from hpo.service import data_root, editing, pictures, results
from hpo.service.advice import for_the_page
from hpo.service.queue import Queue, error_message_in
from hpo.service.schemas import (
    Draft,
    Edit,
    Edited,
    Estimate,
    OtherReading,
    Preview,
    SessionCounts,
    Source,
)
from hpo.study import Study, catalogue, load_study
from hpo.study.document import parse_document
from hpo.study.keys import choices_of
from hpo.study.settings import SearchSettings

ESTIMATE_SECONDS = 600


def draft(source: Source, root: Path) -> Draft:
    files, unread = data_root.readable_files(root, source.folder)
    folder = data_root.locate(root, source.folder)
    left_out = [f"{path.relative_to(folder)}: {why}" for path, why in unread.items()]
    if not files:
        lines = ["This folder holds no recording that the service can read.", *left_out[:4]]
        raise InputError("\n".join(lines))
    if source.space not in catalogue.built_in_spaces():
        cure = suggest(source.space, catalogue.built_in_spaces())
        raise InputError(f"'{source.space}' is not a built-in space. {cure}")
    with data_root.mirror(root, files) as top:
        choices = source.model_dump(exclude={"folder"})
        drafted = draft_study(top / folder.relative_to(root), top / "study.yaml", **choices)
    left_out += [f"{name}: {why}" for name, why in drafted.skipped.items()]

    def reworded(sentences: Iterable[str]) -> list[str]:
        return [for_the_page(sentence, top) for sentence in sentences]

    # Only loading the study shows whether what stopped it is mended.
    problems = [replace(drafted.problem, keys=())] if drafted.problem else []
    doubts = [*problems, *drafted.doubts]
    return Draft(
        study=for_the_page(drafted.text.removeprefix(f"{FIRST_LINE}\n"), top),
        doubts=reworded(map(_with_its_edits, doubts)),
        settled_by=[list(doubt.keys) for doubt in doubts],
        alternatives=[
            OtherReading(
                doubt=number,
                condition=for_the_page(other.condition),
                source=source.model_copy(update={other.option: for_the_page(other.argument)}),
            )
            for number, doubt in enumerate(doubts)
            for other in doubt.alternatives
            if other.option
        ],
        summary=reworded(line for line in drafted.summary if not line.startswith("Left out:")),
        left_out=reworded(left_out),
    )


def _with_its_edits(doubt: Doubt) -> str:
    return " ".join([doubt.text, *(str(other) for other in doubt.alternatives if other.edit)])


def edit(asked: Edit, root: Path, runs: Path) -> Edited:
    text, problem = editing.edit(asked.study, asked.changes), None
    raw = text.encode(errors="replace")
    content = _mapping(parse_document(raw, editing.SOURCE).content)
    try:
        read(raw, root, runs)
    except InputError as error:
        problem = for_the_page(str(error), root, runs)
    return Edited(
        study=raw.decode(),
        content=content,
        classes=list(_mapping(_mapping(content.get("data")).get("classes"))),
        problem=problem,
        spaces=catalogue.built_in_spaces(),
        protocols=choices_of(Study.model_fields["protocol"].annotation),
    )


def _mapping(section: Any) -> dict[str, Any]:
    return section if isinstance(section, dict) else {}


def read(raw: bytes, root: Path, runs: Path) -> Study:
    study = load_study(parse_document(raw, editing.SOURCE), data_root=root, runs=runs)
    if isinstance(source := study.search.warm_start, Path) and not is_run(source):
        names = [name for name, folder in results.list_folders(runs).items() if is_run(folder)]
        cure = suggest(source.name, names) if names else "Leave it out until one has."
        raise InputError(f"search.warm_start: '{source.name}' is no run that has begun. {cure}")
    return study


def check(study: Study) -> None:
    """Do what a run does before its first fit, so that it cannot fail there when its turn comes."""
    loaded = pipeline.load(study, [])
    provenance.describe(study.search, study.data, loaded.splits, loaded.digests, {}, lambda _: None)
    names = {split.plan.shape: split.plan.name for split in reversed(loaded.splits)}
    for shape, name in names.items():
        if reason := _why_no_candidate(study.search, shape):
            raise InputError(f"No candidate of {name} can run. {reason}")


def check_size_limit(study: Study, raw: bytes, root: Path, queue: Queue) -> None:
    """Only building a model tells its size. That takes seconds, so it is for a lowered limit."""
    if study.search.max_parameters < SearchSettings.model_fields["max_parameters"].default:
        estimate(raw, root, queue)


def _why_no_candidate(search: SearchSettings, shape: Shape) -> str | None:
    """It tries each model's defaults, and then as many draws as make a search give up."""
    by_model = [search.for_model(model) for model in search.models]
    defaults = [settings.space.nearest({}, settings.fixed) for settings in by_model]
    draws = (
        sample_random(by_model[seed % len(by_model)], [], seed)
        for seed in range(REJECTIONS_IN_A_ROW)
    )
    if all(refusal(values, shape) for values in chain(defaults, draws)):
        return refusal(defaults[0], shape)
    return None


def preview(study: Study, root: Path) -> Preview:
    dataset = load_dataset(study.data, study.preprocess, shelve=True)
    result = Preview(classes=[], sessions=[], charts=[], notes=[])
    for subject in dataset.subjects.values():
        result.classes = list(subject.train.classes)
        result.sessions += _sessions(subject)
        result.charts = result.charts or pictures.charts(subject.train.in_memory())
    result.notes = [for_the_page(note, root) for note in dataset.notes]
    return result


def _sessions(subject: Subject) -> Iterator[SessionCounts]:
    for trials, held_out in ((subject.train, False), (subject.holdout, True)):
        for name in dict.fromkeys(trials.sessions.tolist()):
            in_session = trials.sessions == name
            counts = np.bincount(trials.labels[in_session], minlength=len(trials.classes))
            yield SessionCounts(
                subject=subject.name,
                held_out=held_out,
                files=list(dict.fromkeys(trials.files[in_session].tolist())),
                counts=counts.tolist(),
            )


def estimate(raw: bytes, root: Path, queue: Queue) -> Estimate:
    """By the command that would run it, with the same options, so on the same workers."""
    read(raw, root, queue.root)
    with tempfile.TemporaryDirectory(prefix="hpo-") as scratch:
        study = Path(scratch, editing.SOURCE)
        study.write_bytes(raw)
        try:
            output = queue.dry_run(study, ESTIMATE_SECONDS)
        except subprocess.TimeoutExpired:
            raise InputError(
                f"Its first fits took over {ESTIMATE_SECONDS // 60} minutes, so the search will "
                "be long. Set `search.timeout`."
            ) from None
    if match := re.search(r"^Estimated time: .*", output, re.MULTILINE):
        return Estimate(text=match[0])
    raise InputError(for_the_page(error_message_in(output), Path(scratch)))


def study_of(folder: Path, root: Path) -> bytes | None:
    """A run's study as it was sent, or else as the command resolved it."""
    for sent in submission.output_path(folder).parent.glob("*.yaml"):
        if not (sent.is_symlink() or sent.parent.is_symlink()):
            return sent.read_bytes()
    if not is_run(folder):
        return None
    study = stored_study(folder)
    if (recordings := Path(study["data"]["root"])).is_relative_to(root):
        study["data"]["root"] = recordings.relative_to(root).as_posix()
    return yaml.safe_dump(
        study, sort_keys=False, default_flow_style=None, encoding="utf-8", allow_unicode=True
    )
