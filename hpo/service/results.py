"""The folder of runs: finding, naming and describing them."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from itertools import count
from pathlib import Path

from hpo.errors import InputError
from hpo.report.analysis import people, symbols, wording
from hpo.report.analysis.cautions import cautions, cut_short
from hpo.report.analysis.outcomes import Outcome, outcomes
from hpo.runs import files, lock, submission
from hpo.runs.budget import n_planned
from hpo.runs.folder import RunFolder, is_run, stored_study
from hpo.runs.history import SearchHistory
from hpo.service.errors import NotFound
from hpo.service.schemas import Answer, Best, RunSummary, Search, State

MAX_NAME_BYTES = 100


def list_folders(results: Path) -> dict[str, Path]:
    """Every run by name. A request's names are looked up here, never joined to a path."""
    return {path.name: path for path in results.iterdir() if _is_listed(path)}


def _is_listed(path: Path) -> bool:
    try:
        is_plain = path.name.isprintable() and not path.is_symlink()
        return is_plain and (is_run(path) or submission.is_submitted(path))
    except OSError:  # such as another user's folder
        return False


def find_folder(results: Path, name: str) -> Path:
    if folder := list_folders(results).get(name):
        return folder
    raise NotFound(f"There is no run named '{name}'.")


def check_name(name: str) -> None:
    plain = name.isprintable() and not set(name) & set("/\\") and not name.startswith(".")
    if not (plain and name.strip() and len(name.encode()) <= MAX_NAME_BYTES):
        raise InputError(
            f"{name!r} cannot name a run. Use up to {MAX_NAME_BYTES} bytes of printable text, "
            "with no slash and no dot at the start."
        )


def make_folder(results: Path, name: str) -> Path:
    """A new folder with this name or, where that is taken, with -2, -3… after it."""
    numbers, folder = count(2), results / name
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = results / f"{name}-{next(numbers)}"
        else:
            return folder


def decoders(folder: Path) -> dict[str, Path]:
    """A run's saved decoders by name: each search's, and any that were made from them."""
    return {
        path.stem: path
        for path in submission.stored_files(folder).values()
        if path.parent == folder / files.MODELS and path.suffix in files.DECODER_SUFFIXES
    }


def holds_its_recordings(folder: Path) -> bool:
    """As the run of `hpo demo` does, or one that was written into the recordings' own folder."""
    with suppress(InputError, OSError, LookupError):
        return Path(stored_study(folder)["data"]["root"]).resolve().is_relative_to(folder)
    return False


@dataclass(frozen=True)
class Progress:
    """What a run's journal says."""

    stage: str | None = None
    message: str = ""
    searches: tuple[Search, ...] = ()
    answers: tuple[Answer, ...] = ()
    simulated: bool = False
    warnings: tuple[str, ...] = ()
    is_cut_short: bool = False


def read_progress(folder: Path) -> Progress:
    return _read_progress(folder, submission.revision(folder)) if is_run(folder) else Progress()


@lru_cache(maxsize=512)
def _read_progress(folder: Path, revision: tuple[int, ...]) -> Progress:
    try:
        run = RunFolder(folder)
        searches = tuple(
            _describe_search(search, n_planned(run.study["search"], search))
            for search in run.searches.values()
        )
        validated = outcomes(run)
        reported = symbols.on_symbols(validated) + people.on_the_result(run, validated)
        answers = tuple(Answer(**answer._asdict()) for answer in reported)
        simulated, is_cut_short = wording.is_simulated(run), bool(cut_short(run))
        warnings = tuple(map(str, cautions(run, validated).all))
    # One unreadable run must not take the list of all runs with it.
    except InputError as error:
        return Progress("failed", str(error))
    except (OSError, LookupError, TypeError, ValueError) as error:
        return Progress("failed", f"The run folder cannot be read: {error!r}")
    stage, message = run.stage.stage, run.stage.message
    return Progress(stage, message, searches, answers, simulated, warnings, is_cut_short)


def _describe_search(search: SearchHistory, budget: int) -> Search:
    sign = -1 if search.objective == "loss" else 1
    finished = search.finished
    progress: list[Best] = []
    for done, candidate in enumerate(finished, 1):
        could_win = candidate.status == "complete" and search.fits(candidate)
        score = candidate.score(search.objective) if could_win else None
        if score is not None and (not progress or score > sign * progress[-1].score):
            progress.append(Best(candidates=done, score=sign * score))
    outcome = Outcome(search, search.result) if search.result else None
    row = outcome.row if outcome else {}
    return Search(
        name=search.name,
        subject=search.subject,
        fraction=search.fraction,
        candidates=len(finished),
        failed=sum(candidate.status == "failed" for candidate in finished),
        budget=budget,
        objective=search.objective,
        best_score=progress[-1].score if progress else None,
        progress=progress,
        accuracy=row.get("accuracy"),
        chance=row.get("chance"),
        metric=search.metric,
        score=row.get("score"),
        score_low=row.get("score_low"),
        score_high=row.get("score_high"),
        score_chance=row.get("score_chance"),
        verdict=row.get("verdict"),
        baseline_score=row.get("baseline_score"),
        against_baseline=outcome.against_baseline if outcome else None,
        adapted_score=row.get("adapted_score"),
        caveats=outcome.caveats if outcome else [],
        classes=search.facts.classes,
    )


def summarize(folder: Path, activity: State | None, position: int | None) -> RunSummary:
    """`activity` is what the queue is doing with the run, if anything."""
    state = activity
    if activity in (None, "queued") and lock.is_held(folder):
        state, position = "running", None
    progress, message = read_progress(folder), ""
    if state is None:
        state, message = _outcome(folder, progress)
    at_work = state == "running" and progress.stage not in ("failed", "stopped", "finished")
    return RunSummary(
        name=folder.name,
        state=state,
        stage=progress.stage if at_work else None,
        message=message,
        position=position,
        candidates=sum(search.candidates for search in progress.searches),
        budget=sum(search.budget for search in progress.searches),
        cut_short=progress.is_cut_short,
        updated=datetime.fromtimestamp(submission.modified(folder), UTC),
    )


def _outcome(folder: Path, progress: Progress) -> tuple[State, str]:
    submitted = submission.read_submission(folder)
    if submitted.error and submitted.journal_size == submission.journal_size(folder):
        return "failed", submitted.error
    match progress.stage:
        case "failed":
            return "failed", progress.message
        case "finished":
            return "finished", ""
        case "searched":
            return "searched", ""
    return "stopped", ""
