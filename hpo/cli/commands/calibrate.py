"""Fit a saved decoder to a new person or a new day."""

from pathlib import Path
from typing import Annotated

import typer

from hpo.cli.files import check_inputs, check_output, open_decoder
from hpo.errors import InputError

app = typer.Typer()


@app.command()
def calibrate(
    decoder: Annotated[
        Path, typer.Argument(help="Any decoder, such as models/population.hpo of a run.")
    ],
    recording: Annotated[
        list[Path], typer.Argument(help="The new recordings, with cues, in order of time.")
    ],
    out: Annotated[Path, typer.Option(help="The new decoder's file, such as new-person.hpo.")],
    trials: Annotated[
        int | None, typer.Option(help="Take only the earliest this many trials of each class.")
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(help="Of a file with parts: train, test or a variable. Default: train."),
    ] = None,
    allow_code: Annotated[
        bool, typer.Option("--allow-code", help="Import the user's model that the decoder names.")
    ] = False,
) -> None:
    """Make a new decoder from a saved one and a few labelled trials of a new person or day."""
    check_inputs(decoder, *recording)
    check_output(out, decoder, *recording)
    if trials is not None and trials < 1:
        raise InputError(f"--trials should be at least 1; got {trials}.")

    parent = open_decoder(decoder, allow_code=allow_code)
    calibrated = parent.calibrate(recording, n_per_class=trials, part=part)
    calibrated.save(out)
    print(f"{calibrated.about}\nWrote {out}")
