"""Use a saved decoder."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from hpo.cli.files import check_inputs, check_output, open_decoder
from hpo.errors import InputError

app = typer.Typer()


@app.command()
def predict(
    model: Annotated[Path, typer.Argument(help="models/<search>.hpo or .keras of a run.")],
    recording: Annotated[
        list[Path],
        typer.Argument(help="A recording in any format that hpo reads, or all of one session's."),
    ],
    out: Annotated[Path | None, typer.Option(help="A CSV file. Default: print it.")] = None,
    step: Annotated[
        float | None, typer.Option(help="Slide a window by this many seconds, ignoring cues.")
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(help="Of a file with parts: train, test or a variable. Default: test."),
    ] = None,
    false_per_minute: Annotated[
        float | None,
        typer.Option(
            help="A self-paced decoder's false commands a minute. Default: the study's rate."
        ),
    ] = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Import the user's network that the model names.")
    ] = False,
) -> None:
    """Write class probabilities for each cue, or for a sliding window where there are none.

    A self-paced decoder lists its commands instead, unless there is a --step.
    """
    check_inputs(model, *recording)
    if out is not None:
        check_output(out, model, *recording)
    from hpo.runs.tables import to_csv, write_csv

    decoder = open_decoder(model, allow_code=allow_code)
    from hpo.decoder.decoder import describe_unseen

    if decoder.about:
        print(f"Note: {decoder.about}", file=sys.stderr)
    table = decoder.predict_recording(
        recording, step=step, part=part, false_per_minute=false_per_minute
    )
    if out is None:
        print(to_csv(table), end="")
        return
    try:
        write_csv(table, out)
    except (IsADirectoryError, NotADirectoryError, FileExistsError, PermissionError) as error:
        raise InputError(f"Cannot write {out}: {error.strerror}. Name another file.") from None
    if "command" in table:
        print(f"Wrote {len(table)} {'command' if len(table) == 1 else 'commands'} to {out}")
        return
    if "seen" not in table:  # or else a warning has said so
        print(describe_unseen(decoder, len(table)))
    print(f"Wrote {len(table)} predictions to {out}")
