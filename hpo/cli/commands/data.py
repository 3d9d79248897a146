"""``hpo inspect``, ``init``, ``fetch`` and ``simulate``."""

import io
import shlex
import sys
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from hpo.errors import InputError
from hpo.study.presets import THESIS_SUBJECTS
from hpo.writing import replacing

app = typer.Typer()

_STUDY = Path("study.yaml")
_THESIS_SUBJECTS = ",".join(THESIS_SUBJECTS)

Rate = Annotated[
    float | None, typer.Option(min=1, help="The sampling rate in Hz, if the files do not give it.")
]
Marker = Annotated[str | None, typer.Option(help="The cues' column, channel or stream.")]
Subjects = Annotated[str, typer.Option(help="The subjects' names, separated by commas.")]


def _names(subjects: str) -> list[str]:
    return list(dict.fromkeys(subjects.replace(",", " ").split()))


def _print_any_character() -> None:
    """A terminal that knows only ASCII gets a question mark for µ, rather than a traceback."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")


def _print_rows(title: str | None, rows: list[tuple[str, str]]) -> None:
    if title:
        print(title)
    previous, margin = None, "  " if title else ""
    for key, text in rows:
        label = "" if key == previous else key
        start = f"{margin}{label:<10}"
        print(textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * len(start)))
        previous = key


@app.command()
def inspect(
    path: Annotated[Path, typer.Argument(help="A recording, or a folder of them.")],
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw traces, spectra and time-frequency maps.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(help="The figure's file; by default NAME.png here.")
    ] = None,
    channel: Annotated[str | None, typer.Option(help="The channel of the maps.")] = None,
    sfreq: Rate = None,
    signals: Annotated[str | None, typer.Option(help="The signals' variable or stream.")] = None,
    marker: Marker = None,
) -> None:
    """Show a recording's channels, rate, length, unit and events."""
    from hpo.data.errors import naming
    from hpo.data.events.spec import EventSettings
    from hpo.data.inspection.folders import find_recordings
    from hpo.data.inspection.summary import describe, open_recording, summarise

    _print_any_character()
    is_broken_link = path.is_symlink() and not path.exists()
    files = [path] if path.is_file() or is_broken_link else find_recordings(path)
    to_plot, failures = plot or out is not None, []
    for file in files:
        try:
            with naming(str(file)):
                recording = open_recording(
                    file, EventSettings(marker=marker), sfreq, signals=signals
                )
        except InputError as error:
            failures.append(error)
            if len(files) > 1:
                print(error)
            continue
        summary = summarise(recording)
        _print_rows(str(file), describe(summary))
        if to_plot and (summary.counts or file == files[-1]):  # of a folder, the first with events
            from hpo.data.inspection.plots import preview
            from hpo.report.figures.recording_figure import plot_recording

            figure = out or Path(f"{file.resolve().stem}.png")
            with naming(str(file)):
                plot_recording(preview(recording, summary, channel), file.name, figure)
            print(f"  {'Figure':<10}{figure}")
            to_plot = False
    if len(failures) == len(files):
        raise failures[0]


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(help="The folder that holds the recordings.")],
    out: Annotated[Path, typer.Option(help="The study file to write.")] = _STUDY,
    sfreq: Rate = None,
    space: Annotated[
        str, typer.Option(help="The search space, such as deep_convnet, or a space's file.")
    ] = "auto",
    pattern: Annotated[
        str | None,
        typer.Option(help="How the paths name subjects and sessions: '{subject}/{session}.edf'."),
    ] = None,
    task: Annotated[str | None, typer.Option(help="The task to take, of several.")] = None,
    classes: Annotated[
        str | None,
        typer.Option(help="Codes, or words in the paths: left=769,right=770 or low=1..4,high=6+7."),
    ] = None,
    marker: Marker = None,
    paradigm: Annotated[
        str | None, typer.Option(help="The kind of experiment: rhythm, evoked, ssvep or state.")
    ] = None,
    protocol: Annotated[
        str | None, typer.Option(help="across_people to classify people, or per_subject.")
    ] = None,
) -> None:
    """Write a commented study file for a folder of recordings."""
    from hpo.drafting.draft import draft_study
    from hpo.drafting.study_file import check_target, write_draft

    overrules = any((pattern, task, classes, marker, paradigm, protocol))
    check_target(out, folder, overrules=overrules)
    _print_any_character()
    draft = draft_study(
        folder,
        out,
        sfreq=sfreq,
        space=space,
        pattern=pattern,
        task=task,
        classes=classes,
        marker=marker,
        paradigm=paradigm,
        protocol=protocol,
    )
    write_draft(draft.text, out, folder, overrules=overrules)
    labelled = [("Problem", draft.problem)] if draft.problem else []
    labelled += [("Check", doubt) for doubt in draft.doubts]
    for label, doubt in labelled:
        _print_rows(None, [(label, doubt.text)])
        for alternative in doubt.alternatives:  # on one line, so that its option can be copied
            print(f"{'':<10}{alternative}")
    _print_rows(None, [line.partition(": ")[::2] for line in draft.summary])
    has_options = any(other.option for _, doubt in labelled for other in doubt.alternatives)
    again = " For another reading, run this again with its option." if has_options else ""
    if draft.problem:
        print(f"Wrote {out}, which needs an edit before it runs.{again}")
    else:
        print(f"Wrote {out}, with its reasons.{again} Next: hpo run {shlex.quote(str(out))}")


@app.command()
def fetch(
    dataset: Annotated[str, typer.Argument(help="The preset: kaya2018.")],
    folder: Annotated[Path | None, typer.Argument(help="By default data/DATASET.")] = None,
    subjects: Subjects = _THESIS_SUBJECTS,
    url: Annotated[str | None, typer.Option(help="A mirror that serves URL/<file id>.")] = None,
) -> None:
    """Download a preset's recordings, and write its study beside them."""
    from hpo.data import fetch as fetching

    folder, names = folder or Path("data", dataset), _names(subjects)
    address, progress = url or fetching.KAYA_URL, sys.stderr.isatty()
    fetching.fetch(dataset, folder, subjects=names, url=address, progress=progress, say=print)
    study = folder / f"{dataset}.yaml"
    if not study.exists():
        with replacing(study) as scratch:
            scratch.write_text(f"data:\n  dataset: {dataset}\n  subjects: [{', '.join(names)}]\n")
    print(f"The recordings are in {folder}. Next: hpo run {shlex.quote(str(study))}")


@app.command()
def simulate(
    folder: Annotated[Path, typer.Argument(help="Where to write the recordings and their study.")],
    subjects: Subjects = "B",
    sessions: Annotated[int, typer.Option(help="Sessions for each subject.")] = 3,
    trials: Annotated[int, typer.Option(help="Left and right cues in each session.")] = 150,
    seed: Annotated[int, typer.Option(help="The same seed gives the same recordings.")] = 0,
) -> None:
    """Write simulated motor-imagery recordings in the Kaya layout, and a study of them."""
    from hpo.data import simulate as simulation

    study = simulation.simulate(
        folder, subjects=_names(subjects), n_sessions=sessions, n_trials=trials, seed=seed
    )
    print(f"Wrote simulated recordings to {folder}. Next: hpo run {shlex.quote(str(study))}")
